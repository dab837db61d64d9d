"""Fits, their tables, their checks and their predictions."""
