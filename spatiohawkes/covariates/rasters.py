"""This module reads the part of a raster near the domain, as a covariate constant on each pixel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.lattice import Lattice
from spatiohawkes.covariates.layer_times import LayerTimes
from spatiohawkes.covariates.nodata import REACH, fill_coast, first_hole
from spatiohawkes.covariates.raster_formats import OpenRaster, opened
from spatiohawkes.covariates.sources import Source, Varying, called, coded, decoded
from spatiohawkes.errors import InputError, counted
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.moments import Moment

# More values than this near the domain, over all times, are read at a coarser step.
MAX_VALUES = 25_000_000
# The share of the domain's extent that is kept on each side, for predictions just outside.
_MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class Raster:
    values: Floats  # By row and column of pixels, with NaN for nodata.
    levels: tuple[Any, ...] | None  # With these, the values are positions among them.
    lattice: Lattice

    def __call__(self, xy: Floats) -> Any:
        # The nudge settles a place on an edge the same way whatever the rounding.
        column, row = np.floor(self.lattice.pixels(xy).T + 1e-9)
        height, width = self.values.shape
        held = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        found = np.full(len(xy), np.nan)
        found[held] = self.values.take((row[held] * width + column[held]).astype(int))
        return decoded(found, self.levels)


@dataclass(frozen=True, eq=False)
class VaryingRaster(Varying):
    when: LayerTimes
    slices: tuple[Raster, ...]

    def at_time(self, moment: Moment) -> Source:
        return self.slices[self.when.layer_at(moment.number, moment.clock)]

    def breaks(self, clock: Clock) -> Floats:
        return self.when.breaks(clock)


def read_raster(
    name: str, given: Any, region: Region, *, labels: bool, gaps: bool = False
) -> tuple[Source, list[str]]:
    """Return a raster as a covariate, and notes on any changes. With `gaps` it may lack values."""
    with opened(name, given, region.plane.crs) as file:
        lattice = _lattice(file, region)
        low, high = _extent(name, file, lattice, region)
        depth = 1 if file.times is None else len(file.times.stamps)
        stride = int(np.ceil(np.sqrt(depth * np.prod(high - low, dtype=float) / MAX_VALUES)))
        low -= low % stride
        cube = _read_window(file, lattice, low, high, stride)
    if cube is None:
        raise _no_overlap(name, file, region)
    cube, notes = (cube, []) if file.packing is None else file.packing.unpack(cube)
    codes, levels = coded(cube.ravel(), labels=labels)
    values = codes.reshape(cube.shape)
    lattice = lattice.window(low, stride)
    notes += _notes(name, stride, fill_coast(values, lattice, region))
    slices = tuple(Raster(image, levels, lattice) for image in values)
    if file.times is not None:
        # Nodata matters only at the times that a model uses, and is found when they are.
        return VaryingRaster(file.times, slices), notes
    if not gaps and (hole := first_hole(values[0], lattice, region)) is not None:
        x, y = region.plane.as_given(hole[None])[0]
        raise InputError(
            f"{called(name)} is missing in part of the domain, for example at ({x:.7g}, {y:.7g}): "
            "the raster has nodata or an invalid value there, or does not reach it. Fill it, or "
            "shrink the domain."
        )
    return slices[0], notes


def _notes(name: str, stride: int, filled: int) -> list[str]:
    notes = []
    if stride > 1:
        notes.append(
            f"{called(name)} has over {MAX_VALUES:,} values near the domain, so one pixel in "
            f"each block of {stride} by {stride} is used."
        )
    if filled:
        notes.append(
            f"{called(name)} has no data in {counted(filled, 'pixel')} on the domain's edge, "
            "where the nearest valid value is used."
        )
    return notes


def _lattice(file: OpenRaster, region: Region) -> Lattice:
    plane = region.plane
    lattice = Lattice(file.affine, None if plane.crs is None else file.crs, plane)
    if not getattr(lattice.crs or plane.crs, "is_geographic", False):
        return lattice
    middle = np.reshape(region.domain.bounds, (2, 2)).mean(axis=0, keepdims=True)
    file_middle = file.affine[0] @ [file.shape[1] / 2, file.shape[0] / 2, 1]
    longitude = replace(lattice, meridian=file_middle).coordinates(middle)[0, 0]
    return replace(lattice, meridian=float(longitude))


def _extent(name: str, file: OpenRaster, lattice: Lattice, region: Region) -> tuple[Ints, Ints]:
    """Return the first and the last-plus-one (column, row) to keep, perhaps off the raster."""
    corners = np.reshape(region.domain.bounds, (2, 2))
    probes = np.stack(np.meshgrid(*np.linspace(corners[0], corners[1], 61).T), axis=-1).reshape(
        -1, 2
    )
    pixels = lattice.pixels(probes)
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if not len(pixels):
        raise _no_overlap(name, file, region)
    margin = _MARGIN * np.ptp(pixels, axis=0) + REACH + 1
    low, high = np.floor(pixels.min(axis=0) - margin), np.ceil(pixels.max(axis=0) + margin)
    # One pixel beyond the raster is kept, for a domain that just overhangs it.
    first, last = np.array([-1.0, -1.0]), np.add(file.shape[::-1], 1.0)
    if _period(lattice):
        first[0], last[0] = -np.inf, np.inf
    low, high = np.maximum(low, first), np.minimum(high, last)
    if (high <= low).any():
        raise _no_overlap(name, file, region)
    return low.astype(int), high.astype(int)


def _period(lattice: Lattice) -> int:
    """Count the columns in a turn of the globe, or return zero if they are not longitudes."""
    if lattice.meridian is None or lattice.affine[0, 1] or lattice.affine[1, 0]:
        return 0
    return round(360 / abs(lattice.affine[0, 0]))


def _read_window(file: OpenRaster, lattice: Lattice, low: Ints, high: Ints, stride: int) -> Any:
    """Read a window, with NaN where it is off the raster. Return None if all of it is."""
    columns, rows = (_middles(low[k], high[k], stride, file.shape[1 - k]) for k in range(2))
    turns = np.zeros_like(columns)
    if period := _period(lattice):
        turns, columns = np.divmod(columns, period)
    down = np.flatnonzero((rows >= 0) & (rows < file.shape[0]))
    held = (columns >= 0) & (columns < file.shape[1])
    if not len(down) or not held.any():
        return None
    sides = [columns[held & (turns == turn)] for turn in np.unique(turns[held])]
    block = np.concatenate([file.read(rows[down], side) for side in sides], axis=2)
    cube = np.full((len(block), len(rows), len(columns)), np.nan, dtype=block.dtype)
    cube[:, down[0] : down[-1] + 1, held] = block
    return cube


def _middles(first: int, last: int, stride: int, size: int) -> Ints:
    """Return the pixel that stands for each block. The raster's last block may be short."""
    starts = np.arange(first, last, stride)
    return np.minimum(starts + stride // 2, np.where(starts < size, size - 1, last + stride))


def _no_overlap(name: str, file: OpenRaster, region: Region) -> InputError:
    corners = np.array([[0, 0, 1], [file.shape[1], file.shape[0], 1]]) @ file.affine.T
    bounds = shapely.multipoints(corners).bounds
    return no_overlap(name, bounds, file.crs, region)


def no_overlap(name: str, bounds: Any, crs: Any, region: Region) -> InputError:
    def spans(box: Any, system: Any) -> str:
        named = "no CRS" if system is None else system.name
        return f"x {box[0]:.7g} to {box[2]:.7g}, y {box[1]:.7g} to {box[3]:.7g}, {named}"

    return InputError(
        f"{called(name)} ({spans(bounds, crs)}) does not overlap the domain "
        f"({spans(region.outline.bounds, region.plane.crs)}). Check the CRS and units of each."
    )
