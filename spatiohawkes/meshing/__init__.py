"""Plane geometry for point processes: domains, meshes, dual cells and quadrature.

Coordinates are plane numbers at any scale; nothing here knows a CRS.
"""

from spatiohawkes.meshing.checks import GeometryError
from spatiohawkes.meshing.clipping import clipped_triangles
from spatiohawkes.meshing.domain import clean_domain
from spatiohawkes.meshing.dual import dual_cells, dual_weights
from spatiohawkes.meshing.generation import triangulate
from spatiohawkes.meshing.integration import Quadrature, domain_quadrature, quadrature
from spatiohawkes.meshing.metrics import triangle_metrics
from spatiohawkes.meshing.triangulation import Triangulation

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
