"""Plane geometry for point processes: domains, meshes, dual cells and quadrature.

This is the public face of `spatiohawkes/meshing/`, where the code lives. Coordinates are plane
numbers at any scale; nothing here knows a CRS.

An unrelated package on PyPI has this name too. So a wheel ships this file as `meshing.py`, which
overwrites none of that package's files and gives way to it. Keep the folder to this one file.
"""

from spatiohawkes.meshing import (
    GeometryError as GeometryError,
    Quadrature as Quadrature,
    Triangulation as Triangulation,
    __all__ as __all__,
    __path__ as __path__,  # It lets `import meshing.domain` find that module.
    clean_domain as clean_domain,
    clipped_triangles as clipped_triangles,
    domain_quadrature as domain_quadrature,
    dual_cells as dual_cells,
    dual_weights as dual_weights,
    quadrature as quadrature,
    triangle_metrics as triangle_metrics,
    triangulate as triangulate,
)
