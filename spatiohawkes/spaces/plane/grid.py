"""This module lays a regular grid over the domain, in the user's CRS."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.limits import MAX_CELLS, refuse_size
from spatiohawkes.messages import naming
from spatiohawkes.spaces.plane.cells import Pieces
from spatiohawkes.spaces.plane.region import Region

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Grid:
    x: Floats
    y: Floats
    inside: Bools  # A row for each y.
    places: Floats  # The centres of the cells inside, in the plane.
    region: Region

    @property
    def crs(self) -> Any:
        return self.region.plane.crs

    @cached_property
    def pieces(self) -> Pieces:
        """The parts of the domain that the cells stand for."""
        return Pieces.of(self)

    @classmethod
    def over(
        cls,
        region: Region,
        shape: int | tuple[int, int],
        max_cells: int = MAX_CELLS,
        layers: int = 1,
        *,
        thin: bool = False,
    ) -> "Grid":
        """Lay a grid over the region.

        `shape` is (rows, columns), or the number of square cells along the longer side.

        `max_cells` limits the cells in all the `layers` that the caller will fill. With `thin`,
        parts of the domain that pass between the cells' centres get cells too.
        """
        if (
            np.shape(shape) not in ((), (2,))
            or np.asarray(shape).dtype.kind != "i"
            or np.min(shape) < 2
        ):
            raise InputError(
                naming("{shape} must be one or two integers above 1, but is {!r}.", shape)
            )
        low, high = np.reshape(region.outline.bounds, (2, 2))
        if np.ndim(shape):
            counts = np.array(shape)[::-1]
            step = (high - low) / counts
        else:
            step = np.full(2, (high - low).max() / shape)
            counts = np.maximum(np.ceil((high - low) / step - 1e-9), 2)
        refuse_size(layers * counts.prod(dtype=float), "cells", max_cells, "max_cells", "grid")
        x, y = (
            middle + size * (np.arange(count) - (count - 1) / 2)
            for middle, size, count in zip((low + high) / 2, step, counts, strict=True)
        )
        places = region.plane.project(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        inside = region.contains(places)
        if thin:
            cells, spots = _passed_over(region, x, y, inside)
            inside[cells], places[cells] = True, spots
        if not inside.any():
            raise InputError(f"No cell of a grid of shape {shape} has its centre in the domain.")
        return cls(x, y, inside.reshape(len(y), len(x)), places[inside], region)

    @classmethod
    def for_map(cls, region: Region, cells: int) -> "Grid":
        """Return a grid whose cells are square as drawn, allowing for the latitude."""
        if region.plane.centre is None:
            return cls.over(region, cells, thin=True)
        west, south, east, north = region.outline.bounds
        sides = np.array([north - south, (east - west) * np.cos(np.radians(south + north) / 2)])
        rows, columns = np.maximum(np.ceil(cells * sides / sides.max()), 2)
        return cls.over(region, (int(rows), int(columns)), thin=True)

    def boxes_at(self, xy: Floats) -> tuple[Ints, Ints]:
        """Return the row and column nearest to each place, which is given as on maps."""
        return _nearest(self.y, xy[:, 1]), _nearest(self.x, xy[:, 0])

    def fill(self, values: Floats) -> Floats:
        image = np.full(self.inside.shape, np.nan)
        image[self.inside] = values
        return image

    def nearest_inside(self) -> Ints:
        """Return for each cell the position among `places` of the nearest cell in the domain."""
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(~self.inside, return_distances=False, return_indices=True)
        return (np.cumsum(self.inside) - 1).reshape(self.inside.shape)[tuple(nearest)]

    def dataset(self, columns: dict[str, Floats]) -> "xarray.Dataset":
        """Return the columns as a Dataset, with the CRS in the CF form that GDAL reads."""
        import xarray

        attributes = {} if self.crs is None else {"grid_mapping": "spatial_ref"}
        layers = {
            name: (("y", "x"), self.fill(values), attributes, {"_FillValue": np.nan})
            for name, values in columns.items()
        }
        coordinates: dict[str, Any] = {
            name: (name, centres, _axis_attributes(name, self.crs), {"_FillValue": None})
            for name, centres in (("x", self.x), ("y", self.y))
        }
        meaning = {"long_name": "area of the domain that the cell stands for, in the fit's units"}
        coordinates["area"] = (("y", "x"), self.fill(self.pieces.cell_areas), meaning | attributes)
        if self.crs is not None:
            with warnings.catch_warnings(action="ignore"):  # What CF cannot name is in crs_wkt.
                coordinates["spatial_ref"] = ((), 0, self.crs.to_cf())
        return xarray.Dataset(layers, coordinates, {"Conventions": "CF-1.8"})


def _nearest(centres: Floats, values: Floats) -> Ints:
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, values)


def _passed_over(region: Region, x: Floats, y: Floats, inside: Bools) -> tuple[Ints, Floats]:
    """Return the boundary's cells that have no inside neighbour, and a place inside each."""
    from scipy.ndimage import binary_dilation

    spacing = region.diameter / (3 * max(len(x), len(y)))
    rings = shapely.get_rings(shapely.get_parts(region.domain))
    xy, ring = shapely.get_coordinates(shapely.segmentize(rings, spacing), return_index=True)
    joined = ring[1:] == ring[:-1]
    middles = (xy[1:] + xy[:-1])[joined] / 2
    nudges = 1e-3 * np.diff(xy, axis=0)[joined, ::-1] * (-1, 1)
    spots = np.vstack([middles + nudges, middles - nudges])
    column, row = map(_nearest, (x, y), region.plane.for_maps(spots).T)
    wanted = ~binary_dilation(inside.reshape(len(y), len(x)))[row, column]
    wanted[wanted] = region.contains(spots[wanted])
    cells, first = np.unique((row * len(x) + column)[wanted], return_index=True)
    return cells, spots[wanted][first]


def _axis_attributes(name: str, crs: Any) -> dict[str, str]:
    """Return an axis's CF attributes, without which GDAL cannot place a NetCDF file."""
    found = {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
    if crs is not None and crs.is_geographic:
        angle, way = ("longitude", "east") if name == "x" else ("latitude", "north")
        found |= {"standard_name": angle, "units": f"degrees_{way}"}
    elif crs is not None and crs.axis_info:
        metres = crs.axis_info[0].unit_conversion_factor
        found["units"] = {1: "m", 1000: "km"}.get(metres, f"{metres} m")
    return found
