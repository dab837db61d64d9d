"""From a model to its estimate: starts, stages, tests of its parts and the mesh."""
