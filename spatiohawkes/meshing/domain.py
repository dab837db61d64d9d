"""Repair of polygons, and access to their parts as arrays."""

import copy

import numpy as np
import shapely
from numpy.typing import NDArray

from spatiohawkes.meshing.arrays import Bools, Floats, Ints
from spatiohawkes.meshing.checks import GeometryError, as_points

Shapes = NDArray[np.object_]


def clean_domain(geometry: shapely.Geometry) -> shapely.MultiPolygon:
    """Turn a geometry into the form that the rest of the package expects.

    Parameters
    ----------
    geometry : shapely.Geometry
        A polygon, multipolygon or collection. Self-touching rings, bow ties and overlapping
        parts are repaired without loss of area. Points, lines and heights are dropped.

    Returns
    -------
    shapely.MultiPolygon
        Valid, with anticlockwise exteriors, clockwise holes and no repeated vertices.

    Raises
    ------
    GeometryError
        If there is no area, or a coordinate is not finite.
    """
    if not isinstance(geometry, shapely.Geometry):
        raise GeometryError(
            f"the domain must be a shapely polygon; received {type(geometry).__name__}"
        )
    as_points(shapely.get_coordinates(geometry), "the domain's coordinates")
    domain = shapely.force_2d(as_multipolygon(geometry))
    if not domain.is_valid:
        # The default method counts crossings, which turns an overlap into a hole.
        repaired = shapely.make_valid(domain, method="structure", keep_collapsed=False)
        domain = as_multipolygon(repaired)
    if not domain.area > 0:
        raise GeometryError(
            f"the domain must enclose an area; received a {geometry.geom_type} with none"
        )
    return as_multipolygon(shapely.orient_polygons(shapely.remove_repeated_points(domain)))


def polygon_parts(geometries: shapely.Geometry | Shapes) -> tuple[Shapes, Ints]:
    """Return the non-empty polygons at any depth, and the geometry each came from."""
    parts = np.atleast_1d(np.asarray(geometries, dtype=object))
    source = np.arange(len(parts))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, container = shapely.get_parts(parts, return_index=True)
        source = source[container]
    keep = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    return parts[keep], source[keep]


def as_multipolygon(geometries: shapely.Geometry | Shapes) -> shapely.MultiPolygon:
    parts, _ = polygon_parts(geometries)
    return shapely.multipolygons(parts) if len(parts) else shapely.MultiPolygon()


def ring_segments(rings: Shapes) -> tuple[Floats, Floats, Ints]:
    """Return the start, the end and the ring of every segment."""
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[:-1] == ring[1:]
    return vertices[:-1][joined], vertices[1:][joined], ring[:-1][joined]


def boundary_rings(region: shapely.Geometry) -> Shapes:
    return shapely.get_rings(polygon_parts(region)[0])


def prepared_copy(region: shapely.Geometry) -> shapely.Geometry:
    """Index a private copy: threads cannot safely share a prepared geometry."""
    private = copy.copy(region)
    shapely.prepare(private)
    return private


def contains(region: shapely.Geometry, points: Floats) -> Bools:
    return shapely.contains_xy(prepared_copy(region), points[:, 0], points[:, 1])
