"""Log-Gaussian Cox processes."""
