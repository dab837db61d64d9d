"""Saved fits: a ZIP of JSON and plain arrays, with no pickle.

`document` is the format. `documents/` alone knows the classes that compute, and turns a fit into
a document and back. `archive` writes and reads the file, and `version_1` reads older ones.
"""
