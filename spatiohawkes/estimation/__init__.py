"""This package takes a model to its estimate, by starts, stages, tests and refined meshes."""
