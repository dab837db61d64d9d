"""Figures. Every module here but `labels` imports matplotlib, so callers import it late."""
