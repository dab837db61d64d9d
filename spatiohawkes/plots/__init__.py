"""Figures. Importing any module here imports matplotlib, so callers do it late."""
