"""The public data of the papers behind the models, downloaded once into the user's cache."""

from spatiohawkes.datasets.catalogue import load, names

__all__ = ["load", "names"]
