"""Add nodes to a triangulation until its edges are short and its angles wide."""

from dataclasses import dataclass

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import (
    Bools,
    Floats,
    Ints,
    centroids,
    edge_vectors,
    longest_edges,
    norm,
)
from spatiohawkes.meshing.checks import GeometryError
from spatiohawkes.meshing.delaunay import Delaunay
from spatiohawkes.meshing.domain import prepared_copy
from spatiohawkes.messages import Advice, Option, naming

# Nodes move a little when snapping is undone, so the limits are met with this much to spare.
SAFETY = 1e-4
SPLIT_AT = 0.37


@dataclass(frozen=True)
class Limits:
    """What a mesh must satisfy; lengths are in working units."""

    inner: float
    outer: float
    min_angle: float
    min_edge: float
    max_nodes: int

    def check_size(self, nodes: float, qualifier: str = "about") -> None:
        if nodes > self.max_nodes:
            size = f"{qualifier} {nodes:,.0f}" if nodes < 1e18 else "over 1e18"
            raise GeometryError(
                naming(
                    "the mesh would have {} nodes, and the limit is {}; use a larger {max_edge}{} "
                    "(in the units of the domain), or raise {max_nodes}",
                    size,
                    Option("max_nodes", self.max_nodes, written=f"max_nodes={self.max_nodes:,}"),
                    Advice(naming(" or {cutoff}"), command=""),
                )
            )


def refine(delaunay: Delaunay, domain: shapely.Geometry, limits: Limits) -> tuple[Floats, Ints]:
    """Return nodes and triangles that meet the limits, splitting edges and angles in turn."""
    domain = prepared_copy(domain)
    while True:
        limits.check_size(len(delaunay), "at least")
        room = min(limits.max_nodes - len(delaunay) + 1, 2**31)
        delaunay.improve_angles(limits.min_angle, limits.min_edge, room)
        limits.check_size(len(delaunay), "at least")
        nodes, triangles = delaunay.arrays()
        too_long = _too_long(nodes.take(triangles, axis=0), domain, limits)
        if not too_long.any():
            return nodes, triangles
        delaunay.insert(_splitting_points(nodes, triangles, too_long))


def _too_long(corners: Floats, domain: shapely.Geometry, limits: Limits) -> Bools:
    longest = longest_edges(corners) * (1 + SAFETY)
    too_long = longest > limits.outer
    doubtful = np.flatnonzero((longest > limits.inner) & ~too_long)
    centre = centroids(corners[doubtful])[:, None]
    enlarged = centre + (corners[doubtful] - centre) * (1 + SAFETY)
    too_long[doubtful] = shapely.intersects(domain, shapely.polygons(enlarged))
    return too_long


def _splitting_points(nodes: Floats, triangles: Ints, too_long: Bools) -> Floats:
    """Return a point on the longest edge of each flagged triangle, towards its newer end.

    A midpoint or a circumcentre can fall at the centre of a lattice triangle. That makes new long
    edges, and the splitting then spreads through the whole lattice.
    """
    flagged = triangles[too_long]
    longest = norm(edge_vectors(nodes[flagged])).argmax(axis=1)
    rows = np.arange(len(flagged))
    tail, head = flagged[rows, longest], flagged[rows, (longest + 1) % 3]
    is_tail = np.zeros(len(nodes), dtype=np.bool_)
    is_tail[tail] = True
    near = triangles[is_tail[triangles].any(axis=1)]
    shared = np.isin(head * len(nodes) + tail, near * len(nodes) + np.roll(near, -1, axis=1))
    newer, older = nodes[np.maximum(tail, head)], nodes[np.minimum(tail, head)]
    on_edge = newer + SPLIT_AT * (older - newer)
    # A point on a boundary edge can round to outside, so that triangle is split from within.
    points = np.where(shared[:, None], on_edge, centroids(nodes[flagged]))
    return np.unique(points, axis=0)
