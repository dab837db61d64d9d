"""Plane geometry for point processes: domains, meshes, dual cells and quadrature.

Coordinates are plane numbers at any scale; nothing here knows a CRS.
"""

from meshing.checks import GeometryError
from meshing.clipping import clipped_triangles
from meshing.domain import clean_domain
from meshing.dual import dual_cells, dual_weights
from meshing.generation import triangulate
from meshing.integration import Quadrature, domain_quadrature, quadrature
from meshing.metrics import triangle_metrics
from meshing.triangulation import Triangulation

__all__ = [
    "GeometryError",
    "Quadrature",
    "Triangulation",
    "clean_domain",
    "clipped_triangles",
    "domain_quadrature",
    "dual_cells",
    "dual_weights",
    "quadrature",
    "triangle_metrics",
    "triangulate",
]
