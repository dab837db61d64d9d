"""Precision matrices of latent Gaussian fields."""
