"""What a map shows where: the main view, insets for distant islands, and the cells of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.plane.region import Region

_MAX_INSETS, _INSET_CELLS = 4, 100
_FAR = 0.4  # The empty band that sets islands apart, over the size of what stays.
_LEAST_ZOOM = 1.6  # Insets must enlarge the main view this much.
_MOST_ZOOM = 20  # For one grid under all the views.


class View(NamedTuple):
    outline: shapely.MultiPolygon
    grid: Grid
    rows: slice  # Its cells among the layout's `places`.

    def image(self, values: Floats) -> Floats:
        """Lay values out as an image. Cells outside the domain copy their nearest neighbour."""
        return np.asarray(values, float)[self.rows][self.grid.nearest_inside()]


@dataclass(frozen=True)
class MapLayout:
    views: list[View]  # The main one first.
    places: Floats  # Where the map needs values, in the plane.

    @classmethod
    def whole(cls, region: Region, grid: Grid) -> "MapLayout":
        return cls([View(region.outline, grid, slice(None))], grid.places)

    @classmethod
    def over(cls, region: Region, main_grid: Callable[[Region], Grid], insets: bool) -> "MapLayout":
        outlines = split(region.outline, region.plane.crs, insets)
        if len(outlines) == 1:
            return cls.whole(region, main_grid(region))
        parts = shapely.get_parts(region.domain)
        views = list[View]()
        start = 0
        spots = region.plane.for_maps(shapely.get_coordinates(shapely.point_on_surface(parts)))
        for outline in outlines:
            shown = replace(region, domain=shapely.multipolygons(parts[in_view(spots, outline)]))
            grid = Grid.for_map(shown, _INSET_CELLS) if views else main_grid(shown)
            views.append(View(outline, grid, slice(start, start := start + len(grid.places))))
        return cls(views, np.concatenate([view.grid.places for view in views]))

    @classmethod
    def in_equal_cells(
        cls, region: Region, shape: int, max_cells: int, insets: bool
    ) -> "MapLayout":
        """Lay out views on one grid, so that counts compare. `shape` is for the main view."""
        outlines = split(region.outline, region.plane.crs, insets)
        if len(outlines) > 1 and isinstance(shape, int):
            whole, main = (
                sides(outline.bounds, None).max() for outline in (region.outline, outlines[0])
            )
            shape = round(shape * min(whole / main, _MOST_ZOOM))
        grid = Grid.over(region, shape, max_cells, thin=True)
        return cls([View(outline, grid, slice(None)) for outline in outlines], grid.places)

    def by_cell(self, values: Callable[[Grid], Floats]) -> Floats:
        """Join the values that a function gives for the cells of each view's grid."""
        return np.concatenate([values(view.grid) for view in self.views])

    @property
    def crs(self) -> CRS | None:
        return self.views[0].grid.crs

    @property
    def outlines(self) -> list[shapely.MultiPolygon]:
        return [view.outline for view in self.views]


def aspect_of(bounds: tuple[float, ...], crs: CRS | None) -> float:
    """Return how much longer a unit north is on the ground than a unit east."""
    geographic = crs is not None and crs.is_geographic
    return 1 / np.cos(np.radians((bounds[1] + bounds[3]) / 2)) if geographic else 1.0


def sides(bounds: tuple[float, ...], crs: CRS | None) -> Floats:
    """Return the width and the height of the bounds on the ground, in units north."""
    xmin, ymin, xmax, ymax = bounds
    return np.array([(xmax - xmin) / aspect_of(bounds, crs), ymax - ymin])


def in_view(xy: Floats, outline: shapely.MultiPolygon) -> Bools:
    low, high = np.reshape(outline.bounds, (2, 2))
    margin = 0.02 * (high - low)
    return ((xy >= low - margin) & (xy <= high + margin)).all(axis=1)


def split(
    outline: shapely.MultiPolygon, crs: CRS | None, insets: bool = True
) -> list[shapely.MultiPolygon]:
    """Split an outline into its bulk, and then each group of islands that lies far from it."""
    parts = shapely.get_parts(outline)
    boxes = shapely.bounds(parts)
    areas = shapely.area(parts)
    groups = [np.arange(len(parts))]

    def box(rows: Ints) -> tuple[float, ...]:
        return (*boxes[rows, :2].min(axis=0), *boxes[rows, 2:].max(axis=0))

    def size(rows: Ints) -> float:
        return sides(box(rows), crs).max()

    def cut(rows: Ints) -> list[Ints]:
        """The two sides of the widest empty band, the larger first, if it is wide enough."""
        widest = 0.0
        halves = [rows]
        for axis, unit in enumerate([1 / aspect_of(box(rows), crs), 1] if len(rows) > 1 else []):
            order = rows[np.argsort(boxes[rows, axis])]
            gaps = unit * (
                boxes[order[1:], axis] - np.maximum.accumulate(boxes[order[:-1], axis + 2])
            )
            if gaps.max() > widest:
                widest = gaps.max()
                halves = np.split(order, [gaps.argmax() + 1])
        halves.sort(key=lambda half: -areas[half].sum())
        return halves if widest > _FAR * size(halves[0]) else [rows]

    k = 0
    while insets and k < len(groups) <= _MAX_INSETS:
        groups[k], *far = cut(groups[k])
        groups += far
        k += not far
    # Where the islands are many and alike, none of them is the mainland.
    if size(np.concatenate(groups)) < _LEAST_ZOOM * size(groups[0]) or (
        areas[groups[0]].sum() < areas.sum() / 2
    ):
        return [outline]
    groups[1:] = sorted(groups[1:], key=lambda rows: -box(rows)[3])
    return [shapely.multipolygons(parts[rows]) for rows in groups]
