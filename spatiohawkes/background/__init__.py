"""The background is the part of an intensity that no event triggers."""
