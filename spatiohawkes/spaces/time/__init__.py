"""The time of a fit: its clock, its window and its slices."""
