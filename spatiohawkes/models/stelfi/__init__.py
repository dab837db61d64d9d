"""Spatiotemporal self-exciting processes."""
