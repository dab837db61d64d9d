"""Build a quality mesh of a domain."""

import math

import numpy as np
import scipy  # Its submodules load on first use.
import shapely
from numpy.typing import ArrayLike

from spatiohawkes.meshing import envelope, seeds
from spatiohawkes.meshing.arrays import Floats, Ints, norm
from spatiohawkes.meshing.checks import GeometryError, as_number, as_points
from spatiohawkes.meshing.delaunay import Delaunay, join_segments
from spatiohawkes.meshing.domain import boundary_rings, contains, prepared_copy, ring_segments
from spatiohawkes.meshing.frame import GRID, Frame, snap
from spatiohawkes.meshing.refinement import SAFETY, Limits, refine
from spatiohawkes.meshing.triangulation import Triangulation
from spatiohawkes.messages import naming

# Delaunay refinement need not end above this angle.
MAX_MIN_ANGLE = 30.0
# In working units: features closer than this are treated as coincident.
RESOLUTION = 1e-4
# The lattice's spacing, as a share of the longest edge allowed.
LATTICE_SPACING = 0.99
# How far the lattice stays from other nodes, as a share of its spacing.
CLEARANCE = 0.47


def triangulate(
    domain: shapely.MultiPolygon,
    max_edge: float | tuple[float, float],
    *,
    extension: float | None = None,
    cutoff: float | None = None,
    points: ArrayLike | None = None,
    min_angle: float = 25.0,
    max_nodes: int = 1_000_000,
) -> Triangulation:
    """Build a constrained Delaunay mesh that covers a domain.

    Parameters
    ----------
    domain : shapely.MultiPolygon
        As `clean_domain` returns it.
    max_edge : float or (float, float)
        The longest edge, or the longest in triangles that touch the domain and in the others.
    extension : float, optional
        The least width of the band meshed round the domain; by default a fifth of the square
        root of its convex hull's area. With 0 the mesh follows the boundary and leaves holes out.
    cutoff : float, optional
        The finest detail to keep; by default a fifth of the inner edge. A boundary with finer
        detail is simplified outwards.
    points : array_like, shape (n, 2), optional
        Places for nodes. A point is skipped if it is within ``cutoff`` of an earlier one that
        was kept, or outside the meshed region.
    min_angle : float
        The smallest angle in degrees, at most 30. Sharp corners of the boundary keep smaller ones.
    max_nodes : int
        Refuse to build a larger mesh.

    Returns
    -------
    Triangulation

    Raises
    ------
    GeometryError
        If an option is invalid, or the mesh would exceed ``max_nodes``.
    """
    inner, outer = _edge_limits(max_edge)
    if extension is None:
        extension = 0.2 * math.sqrt(domain.convex_hull.area)
    extension = as_number(extension, "extension", allow_zero=True)
    cutoff = inner / 5 if cutoff is None else as_number(cutoff, "cutoff", allow_zero=True)
    wanted = as_points([] if points is None else points, "points")

    low, high = np.reshape(domain.bounds, (2, 2))
    diameter = math.dist(low, high)
    frame = Frame((low + high) / 2, min(inner, diameter))
    # However coarse the mesh, the domain keeps its overall shape.
    detail = max(frame.length(min(cutoff, diameter / 20)), 4 * RESOLUTION)
    limits = Limits(
        inner=frame.length(inner),
        outer=frame.length(outer),
        min_angle=_angle_limit(min_angle),
        min_edge=min(detail, 1.0) / 50,
        max_nodes=int(as_number(max_nodes, "max_nodes")),
    )
    shape = frame.shape(domain)
    region, fine = _regions(shape, frame.length(extension), detail, limits)
    wanted = wanted[contains(region.buffer(RESOLUTION / 2), frame.to_working(wanted))]
    wanted = wanted[seeds.thin(frame.to_working(wanted), max(cutoff / frame.unit, 4 * RESOLUTION))]
    limits.check_size(len(wanted), "at least")
    nodes, triangles = _fill(shape, region, fine, frame.to_working(wanted), limits)
    exact = np.concatenate([shapely.get_coordinates(domain), wanted])
    return Triangulation(frame.restore(nodes, exact), triangles)


def _edge_limits(max_edge: float | tuple[float, float]) -> tuple[float, float]:
    values = np.asarray(max_edge, dtype=object).ravel().tolist()
    if len(values) not in (1, 2):
        raise GeometryError(
            naming("{max_edge} must be a number or (inner, outer); received {!r}", max_edge)
        )
    inner, outer = as_number(values[0], "max_edge"), as_number(values[-1], "max_edge")
    if outer < inner:
        raise GeometryError(
            naming("{max_edge} must be (inner, outer) with inner <= outer; received {!r}", max_edge)
        )
    return inner, outer


def _angle_limit(min_angle: float) -> float:
    angle = as_number(min_angle, "min_angle", allow_zero=True)
    if angle > MAX_MIN_ANGLE:
        raise GeometryError(
            naming(
                "{min_angle} must be at most {:g} degrees; received {!r}", MAX_MIN_ANGLE, min_angle
            )
        )
    return angle


def _regions(
    domain: shapely.Geometry, extension: float, detail: float, limits: Limits
) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Return the region to mesh and the zone that gets the inner edge, if they are affordable."""
    # No shape of the same area has a smaller band than a disc.
    with np.errstate(over="ignore"):  # An infinite area is refused below.
        area = domain.area
    least_band = extension * (2 * math.sqrt(math.pi * area) + math.pi * extension)
    limits.check_size(_count(area, limits.inner) + _count(least_band, limits.outer))
    snapped = shapely.transform(domain, snap)
    if extension == 0:
        region = envelope.plain_outline(domain, detail) or envelope.grow(snapped, 0.0, detail)
    else:
        region = envelope.grow(snapped, extension, max(detail, min(extension, limits.outer) / 2))
    fine = region
    if extension > 0 and limits.outer > limits.inner:
        fine = envelope.grow(snapped, 0.7 * limits.inner, limits.inner)
    fine_area = min(fine.area, region.area)
    limits.check_size(
        _count(fine_area, limits.inner)
        + _count(region.area - fine_area, limits.outer)
        + region.length / (limits.inner if fine is region else limits.outer) / 2
    )
    return region, fine


def _count(area: float, max_edge: float) -> float:
    spacing = LATTICE_SPACING * max_edge
    return area / spacing / spacing / seeds.ROW_HEIGHT


def _fill(
    domain: shapely.Geometry,
    region: shapely.Geometry,
    fine: shapely.Geometry,
    points: Floats,
    limits: Limits,
) -> tuple[Floats, Ints]:
    """Return the nodes and triangles of the region's mesh."""
    starts, ends, points = _boundary(region, points)
    lines = shapely.linestrings(np.stack([starts, ends], axis=1))
    near_domain = shapely.intersects(prepared_copy(fine), lines) | (fine is region)
    spacing = np.where(near_domain, limits.inner, limits.outer) * (1 - 2 * SAFETY)
    rim, segments = join_segments(*seeds.divide_segments(starts, ends, spacing))
    # The lattice comes first, so that refinement sees its nodes as the oldest.
    interior = np.concatenate([_lattices(region, fine, points, limits), points])
    given = np.concatenate([interior, rim])
    nodes, triangles = refine(Delaunay(snap(given), segments + len(interior)), domain, limits)
    # Undo the snapping, so that the mesh covers the region exactly.
    added = nodes[len(given) :].copy()
    on_boundary, _, places = seeds.project(added, starts, ends, 2 * GRID)
    added[on_boundary] = places
    return np.concatenate([given, added]), triangles


def _boundary(region: shapely.Geometry, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the region's segments, broken at the points on them, and the points inside it."""
    starts, ends, _ = ring_segments(boundary_rings(region))
    on_boundary, segment, places = seeds.project(points, starts, ends, RESOLUTION)
    new = np.minimum(norm(places - starts[segment]), norm(places - ends[segment])) > RESOLUTION
    starts, ends = seeds.break_segments(starts, ends, segment[new], places[new])
    return starts, ends, np.delete(points, on_boundary, axis=0)


def _lattices(
    region: shapely.Geometry, fine: shapely.Geometry, points: Floats, limits: Limits
) -> Floats:
    """Return lattice nodes that keep clear of the boundary, the points and each other."""
    inner, outer = LATTICE_SPACING * limits.inner, LATTICE_SPACING * limits.outer
    zone = region.buffer(-CLEARANCE * inner)
    zones = [(zone, inner)]
    if fine is not region:
        band = region.buffer(-CLEARANCE * outer) - fine.buffer(CLEARANCE * (outer - inner / 2))
        zones = [(zone & fine, inner), (band, outer)]
    tree, kept = scipy.spatial.KDTree(points), []
    for zone, spacing in zones:
        lattice = seeds.hexagonal_lattice(zone, spacing)
        distance, _ = tree.query(lattice, distance_upper_bound=CLEARANCE * spacing)
        kept.append(lattice[np.isinf(distance)])
    return np.concatenate(kept)
