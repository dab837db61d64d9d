"""Measures of the size and shape of triangles."""

import numpy as np

from spatiohawkes.meshing.arrays import Floats, edge_vectors, norm
from spatiohawkes.meshing.triangulation import Triangulation


def triangle_metrics(mesh: Triangulation) -> dict[str, Floats]:
    """Measure every triangle.

    Parameters
    ----------
    mesh : Triangulation

    Returns
    -------
    dict of ndarray
        One value a triangle for ``area``, ``min_edge``, ``max_edge``, ``min_angle`` and
        ``max_angle`` (degrees), ``inradius``, ``circumradius``, ``radius_edge`` (circumradius
        over shortest edge, at best 1/sqrt(3)) and ``radius_ratio`` (inradius over circumradius,
        at best 1/2).
    """
    edges = edge_vectors(mesh.corners)
    lengths = norm(edges)
    dot_products = -(edges * np.roll(edges, 1, axis=1)).sum(axis=2)
    angles = np.degrees(np.arctan2(2 * mesh.areas[:, None], dot_products))
    inradius = 2 * mesh.areas / lengths.sum(axis=1)
    circumradius = lengths.prod(axis=1) / (4 * mesh.areas)
    return {
        "area": mesh.areas.copy(),
        "min_edge": lengths.min(axis=1),
        "max_edge": lengths.max(axis=1),
        "min_angle": angles.min(axis=1),
        "max_angle": angles.max(axis=1),
        "inradius": inradius,
        "circumradius": circumradius,
        "radius_edge": circumradius / lengths.min(axis=1),
        "radius_ratio": inradius / circumradius,
    }
