"""Sparse Cholesky, the Laplace approximation and the optimiser. Nothing here knows a model."""
