"""This package checks events, clocks, windows, regions, covariates and formulas, in one plane."""
