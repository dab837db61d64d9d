"""Hawkes processes in time alone, with one stream or many."""
