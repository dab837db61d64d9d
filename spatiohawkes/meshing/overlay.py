"""Intersect many small shapes with one detailed domain, and cut polygons into triangles."""

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import Floats, Ints, signed_areas
from spatiohawkes.meshing.delaunay import Delaunay, join_segments
from spatiohawkes.meshing.domain import Shapes, polygon_parts, ring_segments

# An intersection costs as much as reading this many vertices, so smaller tiles gain nothing.
TILE_VERTICES = 300
# Ear clipping has the lower overhead, but is quadratic in the number of vertices.
EAR_CLIPPING_VERTICES = 30
# An awkward share keeps the sides of a tile off the domain's vertices.
TILE_MARGIN = 0.0137035999


def intersect(shapes: Shapes, domain: shapely.Geometry) -> tuple[Shapes, Ints]:
    """Return the polygons that the shapes share with the domain, and the shape each is from.

    The domain is halved along with the shapes, so each shape meets only the coast near it.
    """
    bounds = shapely.bounds(shapes)
    tiles = np.empty(len(shapes), dtype=object)
    pending = [(np.arange(len(shapes)), domain)]
    while pending:
        group, tile = pending.pop()
        if len(group) <= 2 or shapely.get_num_coordinates(tile) <= TILE_VERTICES:
            # Cropping is fast because it does not guard against rounding, so it is checked.
            tiles[group] = tile if tile is domain or tile.is_valid else domain
            continue
        low = bounds[group, :2]
        order = group[np.argsort(low[:, np.ptp(low, axis=0).argmax()], kind="stable")]
        halves = order[: len(order) // 2], order[len(order) // 2 :]
        pending += [(half, _crop(tile, bounds[half])) for half in halves]
    return polygon_parts(shapely.intersection(shapes, tiles))


def _crop(region: shapely.Geometry, bounds: Floats) -> shapely.Geometry:
    low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    margin = TILE_MARGIN * (high - low)
    try:
        return shapely.clip_by_rect(region, *(low - margin), *(high + margin))
    except shapely.errors.GEOSException:
        return region


def split_into_triangles(polygons: Shapes) -> tuple[Floats, Ints]:
    """Return anticlockwise triangles that tile the polygons, and the polygon each is from."""
    simple = (shapely.get_num_coordinates(polygons) <= EAR_CLIPPING_VERTICES) & (
        shapely.get_num_interior_rings(polygons) == 0
    )
    try:
        corners, source = _clip_ears(polygons[simple])
        blocks, sources = [corners], [np.flatnonzero(simple)[source]]
    except shapely.errors.GEOSException:
        # Ear clipping gives up on some slivers, which exact predicates can handle.
        simple[:] = False
        blocks, sources = [], []
    others = np.flatnonzero(~simple)
    rings, owner = shapely.get_rings(polygons[others], return_index=True)
    starts, ends, ring = ring_segments(rings)
    limits = np.searchsorted(owner[ring], np.arange(len(others) + 1))
    for index, first, last in zip(others, limits[:-1], limits[1:], strict=True):
        vertices, triangles = Delaunay(
            *join_segments(starts[first:last], ends[first:last])
        ).arrays()
        blocks.append(vertices[triangles])
        sources.append(np.full(len(triangles), index))
    return np.concatenate(blocks), np.concatenate(sources)


def _clip_ears(polygons: Shapes) -> tuple[Floats, Ints]:
    collections = shapely.constrained_delaunay_triangles(polygons)
    closed, source = shapely.get_coordinates(collections, return_index=True)
    corners = closed.reshape(-1, 4, 2)[:, :3]
    clockwise = signed_areas(corners) < 0
    return np.where(clockwise[:, None, None], corners[:, ::-1], corners), source[::4]
