"""This package holds what was seen of an intensity, and gives its likelihood."""
