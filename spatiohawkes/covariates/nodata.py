"""This module fills pixels with no data along the domain's edge, and finds any inside it."""

import numpy as np
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.lattice import Lattice
from spatiohawkes.spaces.plane.region import Region

# A pixel on the edge takes a value from at most this many pixels away.
REACH = 3
# An overlap thinner than this share of a pixel is rounding, or the error of a projection.
_HAIR = 0.02
_BLOCK = 1_000_000


def fill_coast(values: Floats, lattice: Lattice, region: Region) -> int:
    """Fill, in place, the empty pixels that the domain's edge cuts. Returns how many there were.

    `values` has the axes time, row and column.
    """
    cells = np.argwhere(
        np.isnan(values).any(axis=0) & _near_edge(values.shape[1:], lattice, region)
    )
    shapely.prepare(region.domain)
    inner, outer = (_squares(cells, lattice, inset) for inset in (_HAIR, -_HAIR))
    cut = shapely.intersects(region.domain, outer) & ~shapely.contains(region.domain, inner)
    cells = cells[cut]
    overlapping = shapely.intersects(region.domain, inner[cut])
    changed = np.zeros(len(cells), bool)
    for image in values:
        nearest = _nearest_valid(image, cells)
        changed |= np.isnan(image[tuple(cells.T)]) & ~np.isnan(nearest)
        image[tuple(cells.T)] = nearest
    return int(np.sum(changed & overlapping))


def first_hole(image: Floats, lattice: Lattice, region: Region) -> Floats | None:
    """Return a place in the domain that has no value, or None."""
    empty = np.flatnonzero(np.isnan(image))
    for start in range(0, len(empty), _BLOCK):
        row, column = np.divmod(empty[start : start + _BLOCK], image.shape[1])
        places = lattice.places(np.column_stack([column, row]) + 0.5)
        if (inside := region.contains(places)).any():
            return places[inside.argmax()]
    # The domain may also reach beyond the pixels that were kept.
    corners = shapely.get_coordinates(region.domain)
    pixels = lattice.pixels(corners)
    held = ((pixels > -_HAIR) & (pixels < np.add(image.shape[::-1], _HAIR))).all(axis=1)
    return None if held.all() else corners[held.argmin()]


def _near_edge(shape: tuple[int, ...], lattice: Lattice, region: Region) -> Bools:
    """Mark the pixels that the domain's boundary passes through, and their neighbours."""
    from scipy.ndimage import maximum_filter

    middle = np.array([shape[1], shape[0]]) / 2
    origin, *neighbours = lattice.places(middle + np.array([[0, 0], [1, 0], [0, 1]]))
    boundary = region.domain.boundary
    side = np.linalg.norm(neighbours - origin, axis=1).min()
    step = np.fmax(side / 3 if np.isfinite(side) else 0.0, boundary.length / _BLOCK)
    pixels = np.floor(lattice.pixels(shapely.get_coordinates(shapely.segmentize(boundary, step))))
    column, row = pixels[((pixels >= 0) & (pixels < shape[::-1])).all(axis=1)].astype(int).T
    crossed = np.zeros(shape, bool)
    crossed[row, column] = True
    return maximum_filter(crossed, 3)


def _squares(cells: Ints, lattice: Lattice, inset: float) -> Floats:
    """Return the pixels at these (row, column) as polygons in the plane."""
    square = inset + (1 - 2 * inset) * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    corners = lattice.places((cells[:, None, ::-1] + square).reshape(-1, 2)).reshape(-1, 4, 2)
    finite = np.isfinite(corners).all(axis=(1, 2))
    squares = np.full(len(cells), None)
    squares[finite] = shapely.polygons(corners[finite])
    return squares


def _nearest_valid(image: Floats, cells: Ints) -> Floats:
    steps = np.argwhere(np.ones((2 * REACH + 1,) * 2)) - REACH
    found = np.full(len(cells), np.nan)
    for step in steps[np.argsort(np.hypot(*steps.T), kind="stable")]:
        row, column = np.clip(cells + step, 0, np.subtract(image.shape, 1)).T
        found = np.where(np.isnan(found), image[row, column], found)
    return found
