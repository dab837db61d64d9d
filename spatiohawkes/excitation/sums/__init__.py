"""Compiled sums over earlier events, and the masses of kernels inside a boundary."""
