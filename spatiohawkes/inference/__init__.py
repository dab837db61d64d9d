"""Sparse Cholesky, marginal likelihoods and the optimiser. Nothing here knows a model."""
