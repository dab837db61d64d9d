"""Dual cells: the polygon round each node that joins edge midpoints and triangle centroids."""

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import (
    Floats,
    Ints,
    barycentric,
    centroids,
    cross,
    rounding_distance,
)
from spatiohawkes.meshing.clipping import classify_mesh
from spatiohawkes.meshing.domain import Shapes, ring_segments
from spatiohawkes.meshing.overlay import intersect
from spatiohawkes.meshing.triangulation import Triangulation


def dual_weights(mesh: Triangulation, domain: shapely.MultiPolygon) -> Floats:
    """Compute the area of each node's dual cell inside the domain.

    Parameters
    ----------
    mesh : Triangulation
    domain : shapely.MultiPolygon
        As `clean_domain` returns it.

    Returns
    -------
    ndarray, shape (n,)
        Never negative, and exactly 0 for a cell outside the domain. The sum is the area of the
        part of the domain that the mesh covers.
    """
    whole, crossed = classify_mesh(mesh, domain)
    shares = np.zeros(mesh.triangles.shape)
    shares[whole] = 1 / 3
    shares[crossed] = _corner_shares(mesh.corners[crossed], mesh.areas[crossed], domain)
    areas = shares * mesh.areas[:, None]
    weights = np.zeros(len(mesh.nodes))
    np.add.at(weights, mesh.triangles.ravel(), areas.ravel())
    return weights


def _corner_shares(corners: Floats, areas: Floats, domain: shapely.Geometry) -> Floats:
    """Return the share of each triangle that is in the domain and in each corner's cell.

    A corner's cell is a wedge with its tip at the centroid. The sides of the wedge sweep no area
    about that tip, so by Green's theorem only the clipped outline within the wedge counts.
    """
    polygons, source = intersect(shapely.polygons(corners), domain)
    rings, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    starts, ends, ring = ring_segments(rings)
    triangle = source[polygon[ring]]
    parents = corners.take(triangle, axis=0)
    start, end = barycentric(starts, parents), barycentric(ends, parents)
    swept = cross(start[:, :2] - 1 / 3, end[:, :2] - 1 / 3)
    shares = np.zeros((len(corners), 3))
    for corner in range(3):
        np.add.at(shares[:, corner], triangle, swept * _share_in_wedge(start, end, corner))
    noise = rounding_distance(corners) / np.sqrt(areas)
    return np.where(shares > noise[:, None], shares, 0.0)


def _share_in_wedge(start: Floats, end: Floats, corner: int) -> Floats:
    """Return the share of each segment on which the corner's coordinate is the largest."""
    enter, leave = np.zeros(len(start)), np.ones(len(start))
    for other in (corner - 1, corner - 2):
        before, after = start[:, corner] - start[:, other], end[:, corner] - end[:, other]
        changes = (before < 0) != (after < 0)
        crossing = np.divide(before, before - after, out=np.ones(len(start)), where=changes)
        enter = np.where(before < 0, np.maximum(enter, crossing), enter)
        leave = np.where(after < 0, np.minimum(leave, crossing), leave)
    return np.maximum(leave - enter, 0.0)


def dual_cells(mesh: Triangulation, domain: shapely.MultiPolygon | None = None) -> Shapes:
    """Build each node's dual cell.

    Parameters
    ----------
    mesh : Triangulation
    domain : shapely.MultiPolygon, optional
        Clip the cells to this, as `clean_domain` returns it.

    Returns
    -------
    ndarray of shapely geometries, shape (n,)
        Polygons, or multipolygons for cells in several parts. A cell outside the domain is an
        empty polygon.
    """
    cells = _whole_cells(mesh)
    if domain is None:
        return cells
    whole, _ = classify_mesh(mesh, domain)
    uses = np.bincount(mesh.triangles.ravel())
    inside = np.bincount(mesh.triangles[whole].ravel(), minlength=len(uses)) == uses
    partial = np.flatnonzero(~inside & (dual_weights(mesh, domain) > 0))
    clipped = np.where(inside, cells, np.array(shapely.Polygon(), dtype=object))
    parts, source = intersect(cells[partial], domain)
    _gather(parts, partial[source], clipped)
    return clipped


def _whole_cells(mesh: Triangulation) -> Shapes:
    """Walk anticlockwise round each node, through a midpoint and a centroid a triangle."""
    node = mesh.triangles.ravel()
    following, preceding = (np.roll(mesh.triangles, shift, axis=1).ravel() for shift in (-1, 1))
    here = mesh.nodes[node]
    first, last = (here + mesh.nodes[following]) / 2, (here + mesh.nodes[preceding]) / 2
    centre = np.repeat(centroids(mesh.corners), 3, axis=0)
    on_boundary = np.isin(node, mesh.boundary_edges)
    cells = np.empty(len(mesh.nodes), dtype=object)

    order = np.lexsort((np.arctan2(*(centre - here).T[::-1]), node))
    order = order[~on_boundary[order]]
    interior, ring = np.unique(node[order], return_inverse=True)
    if len(interior):
        walk = np.stack([first[order], centre[order]], axis=1).reshape(-1, 2)
        cells[interior] = shapely.polygons(shapely.linearrings(walk, indices=np.repeat(ring, 2)))

    # The triangles at a boundary node can form several fans, so they are merged instead.
    kites = shapely.polygons(np.stack([here, first, centre, last], axis=1)[on_boundary])
    owner = node[on_boundary]
    order = np.argsort(owner, kind="stable")
    boundary, starts = np.unique(owner[order], return_index=True)
    cells[boundary] = [shapely.union_all(group) for group in np.split(kites[order], starts[1:])]
    return cells


def _gather(parts: Shapes, node: Ints, cells: Shapes) -> None:
    """Store polygons, sorted by node, as one geometry a node."""
    alone = np.bincount(node)[node] == 1
    cells[node[alone]] = parts[alone]
    if not alone.all():
        shapely.multipolygons(parts[~alone], indices=node[~alone], out=cells)
