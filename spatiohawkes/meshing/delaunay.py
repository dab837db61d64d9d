"""Constrained Delaunay triangulation: the only module that speaks to pythoncdt."""

import math
from typing import Any

import numpy as np
import pythoncdt as cdt

from spatiohawkes.meshing.arrays import Floats, Ints

# CDT numbers the corners of its enclosing triangle first.
ENCLOSING_VERTICES = 3


class Delaunay:
    """A growing triangulation of the region that closed chains of segments bound.

    Vertices must be distinct. They keep their indices as more are added.
    """

    def __init__(self, vertices: Floats, segments: Ints) -> None:
        self._cdt = cdt.Triangulation(
            cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0
        )
        self.insert(vertices)
        self._cdt.insert_edges(_buffer(segments.astype(np.uint32)))

    def __len__(self) -> int:
        return self._cdt.vertices_count() - ENCLOSING_VERTICES

    def insert(self, vertices: Floats) -> None:
        self._cdt.insert_vertices(_buffer(vertices))
        self._known_outside: set[int] | None = None

    def improve_angles(self, min_angle: float, min_edge: float, max_new: int) -> None:
        """Add vertices until no angle is under ``min_angle`` degrees, where that is possible."""
        self._cdt.refine_triangles(
            max_new,
            cdt.RefinementCriterion.SMALLEST_ANGLE,
            math.radians(min_angle),
            self._outside(),
            min_edge,
        )

    def arrays(self) -> tuple[Floats, Ints]:
        """Return the vertices and the anticlockwise triangles inside the region."""
        vertices = self._cdt.vertices_array().view(np.float64).reshape(-1, 2)
        triangles = self._cdt.triangles_array()["vertices"]
        inside = np.ones(len(triangles), dtype=np.bool_)
        inside[list(self._outside())] = False
        kept = triangles.compress(inside, axis=0).astype(np.int64)
        return vertices[ENCLOSING_VERTICES:], kept - ENCLOSING_VERTICES

    def _outside(self) -> set[int]:
        """Return the triangles outside the region; refinement keeps this set up to date."""
        if self._known_outside is None:
            self._known_outside = self._cdt.collect_outer_triangles_and_holes()
        return self._known_outside


def join_segments(starts: Floats, ends: Floats) -> tuple[Floats, Ints]:
    """Return the distinct vertices of closed chains, and their segments as index pairs.

    Vertices come in order of appearance, which rounding cannot change.
    """
    both = np.hstack([starts, ends]).reshape(-1, 2)
    keys = both.view(np.complex128).ravel()
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return both[first[order]], np.argsort(order)[index].reshape(-1, 2)


def _buffer(array: np.ndarray) -> Any:
    """Make an array contiguous; before Python 3.12, type checkers do not see it as a buffer."""
    return np.ascontiguousarray(array)
