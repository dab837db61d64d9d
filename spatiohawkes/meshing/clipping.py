"""Sort triangles by where they lie in a domain, and clip those on its boundary."""

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import (
    Bools,
    Floats,
    Ints,
    centroids,
    longest_edges,
    rounding_distance,
    signed_areas,
)
from spatiohawkes.meshing.domain import boundary_rings, contains, ring_segments
from spatiohawkes.meshing.overlay import intersect, split_into_triangles
from spatiohawkes.meshing.search import TriangleTree
from spatiohawkes.meshing.triangulation import Triangulation

# In a piece thinner than this many rounding errors, an interior point may round to outside.
MIN_THICKNESS = 4


def clipped_triangles(mesh: Triangulation, domain: shapely.MultiPolygon) -> tuple[Floats, Ints]:
    """Tile the part of the domain that the mesh covers with triangles.

    Parameters
    ----------
    mesh : Triangulation
    domain : shapely.MultiPolygon
        As `clean_domain` returns it.

    Returns
    -------
    corners : ndarray, shape (p, 3, 2)
        Anticlockwise pieces. A triangle that lies inside the domain is one piece.
    parent : ndarray, shape (p,)
        The mesh triangle that holds each piece, in ascending order.
    """
    whole, crossed = classify_mesh(mesh, domain)
    pieces, source = clip(mesh.corners[crossed], domain)
    return sort_by_parent([mesh.corners.take(whole, axis=0), pieces], [whole, crossed[source]])


def sort_by_parent(blocks: list[Floats], parents: list[Ints]) -> tuple[Floats, Ints]:
    parent = np.concatenate(parents)
    order = np.argsort(parent, kind="stable")
    return np.concatenate(blocks).take(order, axis=0), parent[order]


def classify_mesh(mesh: Triangulation, domain: shapely.Geometry) -> tuple[Ints, Ints]:
    """Return the triangles inside the domain, and those that its boundary crosses."""
    near = mesh.tree.overlapping(domain.bounds)
    crossed = _crossed(mesh.tree, domain)[near]
    inside = contains(domain, centroids(mesh.corners.take(near, axis=0)))
    return near[inside & ~crossed], near[crossed]


def classify(corners: Floats, domain: shapely.Geometry) -> tuple[Bools, Bools]:
    """Flag the triangles inside the domain, and those that its boundary crosses."""
    crossed = _crossed(TriangleTree(corners), domain)
    return contains(domain, centroids(corners)) & ~crossed, crossed


def clip(corners: Floats, domain: shapely.Geometry) -> tuple[Floats, Ints]:
    """Return triangles that tile the given ones inside the domain, and the source of each."""
    polygons, source = intersect(shapely.polygons(corners), domain)
    pieces, polygon = split_into_triangles(polygons)
    thinnest = MIN_THICKNESS * rounding_distance(pieces)
    solid = 2 * signed_areas(pieces) > thinnest * longest_edges(pieces)
    return pieces[solid], source[polygon[solid]]


def _crossed(tree: TriangleTree, domain: shapely.Geometry) -> Bools:
    starts, ends, _ = ring_segments(boundary_rings(domain))
    return tree.crossed_by(starts, ends)
