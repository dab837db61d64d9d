"""This package draws events from a model."""
