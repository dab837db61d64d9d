"""This package specifies each family of models, and builds its parameters and terms."""
