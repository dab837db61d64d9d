"""The region to mesh: the domain itself, or a simpler shape that covers it."""

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import Floats, cross, expand, norm
from spatiohawkes.meshing.domain import (
    Shapes,
    as_multipolygon,
    boundary_rings,
    contains,
    polygon_parts,
    ring_segments,
)

# Shares of the finest detail to keep. MARGIN exceeds the two tolerances together, so
# simplifying never cuts into the domain.
COAST_TOLERANCE = 0.05
OUTLINE_TOLERANCE = 0.22
MARGIN = 0.3
CLOSING = 0.25
# Simplifying and buffering are quadratic on a jagged line, so they are given short runs.
SIMPLIFY_RUN = 512
BUFFER_RUN = 32
ARC_SEGMENTS = 8
# Arcs are drawn as chords, and GEOS smooths its input by a hundredth of the distance.
BUFFER_ALLOWANCE = 1.025
STRAIGHT_TURN = 1e-9


def plain_outline(domain: shapely.Geometry, detail: float) -> shapely.MultiPolygon | None:
    """Return the domain with only its true corners, or None if it has finer detail than given."""
    # A feature of exactly this size is kept, however it rounds.
    detail *= 1 - 1e-6
    polygons = []
    for part in polygon_parts(domain)[0]:
        rings = [_corners_of(ring) for ring in shapely.get_rings(part)]
        if any(len(ring) < 3 or norm(np.diff(ring, axis=0)).min() < detail for ring in rings):
            return None
        polygons.append(shapely.Polygon(rings[0], rings[1:]))
    outline = shapely.MultiPolygon(polygons)
    vertices, _, _ = ring_segments(boundary_rings(outline))
    rings_touch = len(np.unique(vertices, axis=0)) < len(vertices)
    return None if rings_touch or shapely.minimum_clearance(outline) < detail else outline


def _corners_of(ring: shapely.LinearRing) -> Floats:
    vertices = shapely.get_coordinates(ring)
    leaving = np.diff(vertices, axis=0)
    arriving = np.roll(leaving, 1, axis=0)
    turn = np.arctan2(cross(arriving, leaving), (arriving * leaving).sum(axis=1))
    return vertices[:-1][np.abs(turn) > STRAIGHT_TURN]


def grow(domain: shapely.Geometry, distance: float, detail: float) -> shapely.MultiPolygon:
    """Cover everything within ``distance`` of the domain, leaving out finer detail than given."""
    swollen = _dilate(domain, distance * BUFFER_ALLOWANCE + (MARGIN + CLOSING) * detail, detail)
    # Shrinking again widens the channels and holes that were nearly closed.
    closed = shapely.buffer(swollen, -CLOSING * detail, quad_segs=2)
    filled = [
        shapely.Polygon(
            part.exterior,
            [hole for hole in part.interiors if shapely.Polygon(hole).area > detail**2 / 2],
        )
        for part in polygon_parts(closed)[0]
    ]
    return _simplify(shapely.union_all(filled), OUTLINE_TOLERANCE * detail)


def _simplify(region: shapely.Geometry, tolerance: float) -> shapely.MultiPolygon:
    # As rings, GEOS would also drop each first vertex, and could move twice the tolerance.
    rings, polygon = shapely.get_rings(polygon_parts(region)[0], return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    lines = shapely.multilinestrings(shapely.linestrings(vertices, indices=ring))
    simpler = shapely.get_parts(shapely.simplify(lines, tolerance))
    vertices, ring = shapely.get_coordinates(simpler, return_index=True)
    polygons = shapely.polygons(shapely.linearrings(vertices, indices=ring), indices=polygon)
    return as_multipolygon(polygons)


def _dilate(domain: shapely.Geometry, radius: float, detail: float) -> shapely.Geometry:
    """Buffer the boundary, then fill the gaps in that band that are land."""
    runs = _runs(boundary_rings(domain), SIMPLIFY_RUN)
    coast = shapely.simplify(runs, COAST_TOLERANCE * detail, preserve_topology=False)
    strips = shapely.buffer(_runs(coast, BUFFER_RUN), radius, quad_segs=ARC_SEGMENTS)
    band = shapely.union_all(strips)
    faces = polygon_parts(shapely.difference(band.envelope, band))[0]
    # No face reaches the coast, so any one of its points tells land from water.
    is_land = contains(domain, shapely.get_coordinates(shapely.point_on_surface(faces)))
    return shapely.union_all([band, *faces[is_land]])


def _runs(lines: Shapes, length: int) -> Shapes:
    """Cut lines into runs of at most ``length`` segments, and closed ones into at least two."""
    vertices = shapely.get_coordinates(lines)
    sizes = shapely.get_num_coordinates(lines).astype(np.int64)
    counts = np.maximum(-(-(sizes - 1) // length), 1 + (shapely.is_closed(lines) & (sizes > 2)))
    line, position = expand(counts)
    segments, offset = (sizes - 1)[line], (np.cumsum(sizes) - sizes)[line]
    first, last = (segments * (position + step) // counts[line] for step in (0, 1))
    run, along = expand(last - first + 1)
    return shapely.linestrings(vertices[(offset + first)[run] + along], indices=run)
