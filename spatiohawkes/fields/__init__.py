"""This package builds the precision matrices of latent Gaussian fields."""
