"""A quadrature that follows the steps of rasters and polygon layers."""

from typing import NamedTuple

import numpy as np
import shapely

from spatiohawkes import meshing
from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.lattice import Lattice
from spatiohawkes.covariates.layers import Layer
from spatiohawkes.covariates.rasters import Raster
from spatiohawkes.integration.cutting import count_sites, cut_by_faces, interpolated, pixel_rule
from spatiohawkes.meshing.arrays import barycentric, signed_areas
from spatiohawkes.meshing.clipping import classify_mesh
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.meshing.subdivision import clip_finely, divisions_needed, subdivide

# In another CRS a pixel's edge curves. Triangles shrink until it strays by this share of a pixel.
_BEND = 0.005
_MAX_TRIANGLES = 100_000
# Pieces under the first share of a triangle get one point; under the second if points are many.
_SMALL_SHARES = (1 / 60, 1 / 12)
_MANY_POINTS = 200_000


class _Tiles(NamedTuple):
    corners: Floats
    parent: Ints  # The triangle of the mesh.
    full_areas: Floats  # The area of each, had no boundary cut it.


def piecewise_quadrature(
    domain: shapely.MultiPolygon,
    steps: list[Raster | Layer],
    mesh: meshing.Triangulation | None,
    edge: float,
    max_pixels: int,
) -> meshing.Quadrature:
    """Return a quadrature on pieces that cross no edge of a pixel or a polygon.

    `edge` is the longest on which the smooth part of the integrand is resolved, or infinite.
    """
    lattices = [step.lattice for step in steps if isinstance(step, Raster)]
    cover = _cover(domain) if mesh is None else mesh
    flat = mesh is None and np.isinf(edge)
    # Long thin triangles along a coast would each cut many pixels.
    edge = min(edge, np.sqrt(domain.area) / 4) if mesh is None else edge
    tiles = _tiles(cover, domain, edge)
    while 4 * len(tiles.parent) < _MAX_TRIANGLES and _bend(tiles.corners, lattices) > _BEND:
        edge = min(edge, 2 * np.sqrt(signed_areas(tiles.corners).max())) / 2
        tiles = _tiles(cover, domain, edge)
    for faces in _distinct([step.faces for step in steps if isinstance(step, Layer)]):
        near = faces[shapely.STRtree(faces).query(domain)]
        if shapely.covers(near, domain).any():
            continue
        corners, source = cut_by_faces(tiles.corners, near)
        tiles = _Tiles(corners, tiles.parent[source], tiles.full_areas[source])
    tiles = _Tiles(*(part[np.argsort(tiles.parent, kind="stable")] for part in tiles))
    lines = _lines(tiles.corners, lattices, max_pixels)
    sizes = signed_areas(tiles.corners) / tiles.full_areas
    smallest = np.inf if flat else _smallest(lines, sizes, max_pixels)
    local, source = pixel_rule(lines, sizes, smallest)
    shares = barycentric(tiles.corners.reshape(-1, 2), cover.corners[tiles.parent.repeat(3)])
    return meshing.Quadrature(
        interpolated(tiles.corners, local, source),
        local[:, 2] * signed_areas(tiles.corners)[source],
        tiles.parent[source],
        interpolated(shares.reshape(-1, 3, 3), local, source),
    )


def _cover(domain: shapely.MultiPolygon) -> meshing.Triangulation:
    """Return two triangles that cover the domain, to stand in for a mesh."""
    low, high = np.reshape(domain.bounds, (2, 2))
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 1.0274 - 0.0131
    return meshing.Triangulation(low + (high - low).max() * square, [[0, 1, 2], [0, 2, 3]])


def _tiles(mesh: meshing.Triangulation, domain: shapely.MultiPolygon, edge: float) -> _Tiles:
    whole, crossed = classify_mesh(mesh, domain)
    inner, inner_source = subdivide(
        mesh.corners[whole], divisions_needed(mesh.corners[whole], edge)
    )
    outer, outer_source = clip_finely(mesh.corners[crossed], domain, edge)
    parent = np.concatenate([whole[inner_source], crossed[outer_source]])
    full_areas = np.minimum(mesh.areas[parent], edge**2 / 3)
    return _Tiles(np.concatenate([inner, outer]), parent, full_areas)


def _bend(corners: Floats, lattices: list[Lattice]) -> float:
    """Return how far pixel coordinates are from linear on the larger triangles, in pixels."""
    sample = corners[np.argsort(signed_areas(corners))[-200:]]
    bends = [0.0]
    for lattice in lattices:
        linear = lattice.pixels(sample.reshape(-1, 2)).reshape(-1, 3, 2).mean(axis=1)
        bends.append(np.median(np.abs(lattice.pixels(sample.mean(axis=1)) - linear).max(axis=1)))
    return max(bends)


def _distinct(layers: list[Shapes]) -> list[Shapes]:
    kept: list[Shapes] = []
    for faces in layers:
        if not any(len(k) == len(faces) and shapely.equals_exact(k, faces).all() for k in kept):
            kept.append(faces)
    return kept


def _lines(corners: Floats, lattices: list[Lattice], max_pixels: int) -> Floats:
    """Return the pixel coordinates to cut along. Past the limit, the finest grids are sampled."""
    grids: list[Floats] = []
    for lattice in lattices:
        pixels = lattice.pixels(corners.reshape(-1, 2)).reshape(-1, 3, 2)
        # A place that the raster's CRS cannot hold is reported when its value is looked up.
        pixels[~np.isfinite(pixels).all(axis=(1, 2))] = 0.0
        if not any(_same_lines(pixels, other) for other in grids):
            grids.append(pixels)
    # Grids of a and b pixels cut each other into about (sqrt(a) + sqrt(b))**2 pieces.
    widths = [np.sqrt(np.abs(signed_areas(pixels)).sum()) for pixels in grids]
    left = np.sqrt(max_pixels)
    kept = [np.empty((len(corners), 3, 0))]
    for k in np.argsort(widths):
        if left > 0:
            kept.append(grids[k] * (left / max(widths[k], left)))
        left -= widths[k]
    return np.ascontiguousarray(np.concatenate(kept, axis=2).transpose(0, 2, 1))


def _same_lines(pixels: Floats, other: Floats) -> bool:
    """Say whether two grids differ only in where they begin, and in which way their rows run."""
    for sign in ([1, 1], [1, -1]):
        shift = pixels - other * sign
        if np.abs(shift - np.round(shift[0, 0])).max() < 1e-7:
            return True
    return False


def _smallest(lines: Floats, sizes: Floats, max_pixels: int) -> float:
    """Return the share of a triangle below which a piece gets a single point."""
    fine, coarse = _SMALL_SHARES
    if lines.shape[1]:
        # Counting is slow, and needless where nearly every tile has very many pixels.
        pixels = np.abs(signed_areas(lines[:, :2].transpose(0, 2, 1)))
        if np.sum(pixels[pixels * fine <= sizes] + 4) < pixels.sum() / 300:
            return fine
    fewest = count_sites(lines, sizes, np.inf)
    if count_sites(lines, sizes, fine) <= max(_MANY_POINTS, 1.2 * fewest):
        return fine
    affordable = count_sites(lines, sizes, coarse) <= max(max_pixels, 1.2 * fewest)
    return coarse if affordable else 0.5
