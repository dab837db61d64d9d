"""Classifying sequences of events, with one Hawkes process a class."""
