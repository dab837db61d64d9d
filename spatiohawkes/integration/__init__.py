"""The meshes and the quadratures on which an intensity is integrated, in space and in time."""
