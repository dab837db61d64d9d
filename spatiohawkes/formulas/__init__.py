"""Formulas, their special terms, and the design matrices that they become."""
