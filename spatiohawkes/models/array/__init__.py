"""Calls on an array of recorders."""
