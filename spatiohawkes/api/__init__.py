"""The public calls. Each reads its arguments, builds a model and returns its fit."""
