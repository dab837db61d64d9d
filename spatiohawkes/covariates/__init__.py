"""Covariates over space and time, from the forms in which users give them."""
