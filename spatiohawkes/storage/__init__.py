"""Saved fits: a ZIP of JSON and plain arrays, with no pickle."""
