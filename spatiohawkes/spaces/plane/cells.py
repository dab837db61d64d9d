"""This module cuts the domain into pieces along a grid's lines, so that a map can hold means.

Each piece belongs to a cell that the grid shows: its own, or else the nearest. So the shown cells
share out the whole domain, and intensity times area adds up to the domain's count.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.meshing.domain import Shapes, boundary_rings, ring_segments
from spatiohawkes.meshing.overlay import intersect

if TYPE_CHECKING:
    from spatiohawkes.spaces.plane.grid import Grid

_GOLDEN = (np.sqrt(5) - 1) / 2
# Steps that spread pairs of numbers evenly over the unit square (Roberts' R2 sequence).
_SHIFTS = np.array([0.7548776662466927, 0.5698402909980532])
_NEGLIGIBLE = 1e-9  # As a share of a cell's area.


@dataclass(frozen=True)
class Pieces:
    """The part of each of a grid's boxes that lies in the domain, in the plane.

    Boxes are numbered along the rows, whether or not the grid shows them as cells.
    """

    grid: "Grid"
    corners: Floats  # Each box's corners, in order round it: (boxes, 4, 2).
    areas: Floats  # The area of each box's piece, which is 0 outside the domain.
    is_cut: Bools  # Whether the boundary takes a part of the box away.
    polygons: Shapes  # What is left of the cut boxes,
    polygon_boxes: Ints  # and the box that each is in.

    @classmethod
    def of(cls, grid: "Grid") -> "Pieces":
        corners = _corners(grid)
        diagonals = corners[:, 2:] - corners[:, :2]
        whole = np.abs(_cross(diagonals[:, 0], diagonals[:, 1])) / 2
        touched = _on_boundary(grid)
        touched = touched[whole[touched] > 0]
        shapes = shapely.make_valid(shapely.polygons(corners[touched]))
        polygons, source = intersect(shapes, grid.region.domain)
        boxes = touched[source]
        areas = np.where(grid.inside.ravel(), whole, 0.0)
        areas[touched] = np.bincount(source, shapely.area(polygons), len(touched))
        areas[areas < _NEGLIGIBLE * whole] = 0
        is_cut = (areas > 0) & (areas < (1 - _NEGLIGIBLE) * whole)
        return cls(grid, corners, areas, is_cut, polygons[is_cut[boxes]], boxes[is_cut[boxes]])

    @cached_property
    def cells(self) -> Ints:
        """The cell that each box's piece belongs to, as a position among the grid's `places`."""
        return self.grid.nearest_inside().ravel()

    @cached_property
    def cell_areas(self) -> Floats:
        """The area of the domain that each cell stands for."""
        return np.bincount(self.cells, self.areas, len(self.grid.places))

    def edges(self, boxes: Ints) -> tuple[Floats, Floats, Ints]:
        """Return the start and end of each edge of these pieces, and where each piece's begin.

        `boxes` must rise. A piece's holes run the other way from its outline.
        """
        whole = boxes[~self.is_cut[boxes]]
        wanted = np.isin(self.polygon_boxes, boxes)
        oriented = shapely.orient_polygons(self.polygons[wanted])
        rings, polygon = shapely.get_rings(oriented, return_index=True)
        starts, ends, ring = ring_segments(rings)
        starts = np.vstack([starts, self.corners[whole].reshape(-1, 2)])
        ends = np.vstack([ends, np.roll(self.corners[whole], -1, axis=1).reshape(-1, 2)])
        box = np.append(self.polygon_boxes[wanted][polygon[ring]], np.repeat(whole, 4))
        order = np.argsort(box, kind="stable")
        return starts[order], ends[order], np.append(np.searchsorted(box[order], boxes), len(box))

    def points(self, boxes: Ints, pairs: Ints) -> tuple[Floats, Floats, Ints]:
        """Spread so many pairs of points over each box, and return those in the domain.

        With the points come the area that each stands for, and its cell. A pair is mirrored in
        the box's centre, so a slope averages out exactly. The points are in no rows, and each box
        shifts them differently, so that pixels and narrow strips are met in proportion.
        """
        row = np.repeat(np.arange(len(boxes)), pairs)
        rank = np.arange(len(row)) - (np.cumsum(pairs) - pairs)[row]
        shifts = ((boxes[:, None] + 1) * _SHIFTS % 1)[row]
        across = (rank + shifts[:, 0]) / (2 * pairs[row])
        up = (rank * _GOLDEN + shifts[:, 1]) % 1
        a, b, c, d = self.corners[boxes].transpose(1, 0, 2)
        reach = (across - 0.5)[:, None] * ((b + c - a - d) / 2)[row]
        reach += (up - 0.5)[:, None] * ((c + d - a - b) / 2)[row]
        twist = ((across - 0.5) * (up - 0.5))[:, None] * (a + c - b - d)[row]
        middle = ((a + b + c + d) / 4)[row] + twist
        xy = np.vstack([middle + reach, middle - reach])
        box = np.tile(boxes[row], 2)
        kept = ~self.is_cut[box]
        kept[~kept] = self.grid.region.contains(xy[~kept])
        missed = np.isin(self.polygon_boxes, np.setdiff1d(boxes[self.is_cut[boxes]], box[kept]))
        spots = shapely.get_coordinates(shapely.point_on_surface(self.polygons[missed]))
        xy = np.vstack([xy[kept], spots])
        box = np.append(box[kept], self.polygon_boxes[missed])
        return xy, self.areas[box] / np.bincount(box)[box], self.cells[box]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _corners(grid: "Grid") -> Floats:
    plane = grid.region.plane
    x, y = (np.append(axis, 2 * axis[-1] - axis[-2]) for axis in (grid.x, grid.y))
    x = x - (x[1] - x[0]) / 2
    y = y - (y[1] - y[0]) / 2
    if plane.centre is not None:
        y = y.clip(-90, 90)
    lattice = np.stack(np.meshgrid(x, y), axis=-1)
    lattice = plane.project(lattice.reshape(-1, 2)).reshape(lattice.shape)
    round_a_box = lattice[:-1, :-1], lattice[:-1, 1:], lattice[1:, 1:], lattice[1:, :-1]
    return np.stack(round_a_box, axis=2).reshape(-1, 4, 2)


def _on_boundary(grid: "Grid") -> Ints:
    """Return every box that the domain's boundary passes through, and a few beside them."""
    rings = boundary_rings(grid.region.outline)
    spacing = 0.9 * min(grid.x[1] - grid.x[0], grid.y[1] - grid.y[0])
    starts, ends, _ = ring_segments(shapely.segmentize(rings, spacing))
    rows, columns = zip(grid.boxes_at(starts), grid.boxes_at(ends), strict=True)
    return np.unique([row * len(grid.x) + column for row in rows for column in columns])
