"""The part of an intensity that no event triggers."""
