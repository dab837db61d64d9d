"""This module opens GeoTIFFs and xarray grids behind one interface, without reading them yet."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.axis_units import to_crs_units, with_origin_in_metres
from spatiohawkes.covariates.layer_times import LayerTimes, is_time, with_time_bounds
from spatiohawkes.covariates.packing import Packing
from spatiohawkes.covariates.sources import called
from spatiohawkes.errors import InputError, first_few, warn
from spatiohawkes.messages import Advice, naming
from spatiohawkes.spaces.plane.places import _COORDINATE_NAMES
from spatiohawkes.spaces.plane.projection import read_crs

_DEGREE_NAMES = {"lon", "long", "lng", "longitude"}
_MAPPING_NAMES = ("spatial_ref", "crs")
# Coordinates may stray from a regular grid by this share of a pixel, as rounded ones do.
_IRREGULARITY = 0.02


class OpenRaster(NamedTuple):
    affine: Floats  # (2, 3), from (column, row, 1) at a pixel's corner to (x, y).
    shape: tuple[int, int]
    crs: Any
    times: LayerTimes | None  # None where it does not vary in time.
    read: Callable[[Ints, Ints], Any]  # From rows and columns to (time, row, column) values.
    packing: Packing | None = None  # What still has to be applied to those values.


def is_xarray(given: Any, kind: str) -> bool:
    """Say whether `given` is this kind of xarray object, without the slow import of xarray."""
    return any(
        base.__name__ == kind and base.__module__.startswith("xarray")
        for base in type(given).__mro__
    )


def is_raster(given: Any) -> bool:
    """Say whether `given` is a path, a gridded DataArray, or a pair (raster, band)."""
    if isinstance(given, tuple | list) and len(given) == 2 and not isinstance(given[0], tuple):
        return is_raster(given[0]) and isinstance(given[1], str | int)
    return isinstance(given, str | os.PathLike) or (
        is_xarray(given, "DataArray") and _axes(given) is not None
    )


@contextmanager
def opened(name: str, given: Any, user_crs: Any) -> Iterator[OpenRaster]:
    """Open a raster's band: the one in a pair (raster, band), or the only one, or `name`."""
    given, band = given if isinstance(given, tuple | list) else (given, None)
    if isinstance(given, str | os.PathLike):
        with _file(name, given) as file:
            yield _from_file(name, file, 1 + _band(name, band, file.descriptions))
    elif "band" in given.dims:
        yield _from_array(name, given.isel(band=_band(name, band, _band_names(given))), user_crs)
    else:
        yield _from_array(name, given, user_crs)


def bands_of(given: Any) -> dict[str, Any]:
    """Return a raster's named bands, each as a pair (raster, band)."""
    if isinstance(given, str | os.PathLike):
        with _file("covariates", given) as file:
            names = file.descriptions
    else:
        names = _band_names(given) if "band" in given.dims else [None]
    if not all(names):
        raise InputError(
            naming(
                "{covariates} must map names to covariates, as {{'elev': raster}} does, "
                "since this raster's bands have no names."
            )
        )
    return {str(name): (given, name) for name in names}


def _band_names(array: Any) -> list[str | None]:
    """Return the bands' names, from their coordinate or the attribute that rioxarray uses."""
    count = array.sizes["band"]
    described = array.attrs.get("long_name")
    if "band" in array.coords and array["band"].dtype.kind not in "iuf":
        return [str(name) for name in array["band"].to_numpy()]
    return list(described) if np.shape(described) == (count,) else [None] * count


def _band(name: str, band: str | int | None, names: Sequence[str | None]) -> int:
    """Return the position of a band that is given by its name, or by its number from 1."""
    if band is None and len(names) == 1:
        return 0
    if (wanted := name if band is None else band) in names:
        return list(names).index(str(wanted))
    if isinstance(band, int) and 1 <= band <= len(names):
        return band - 1
    listed = first_few((label or k + 1 for k, label in enumerate(names)), 20)
    raise InputError(
        naming(
            "{} must have one band, but its raster has {}, and none is {!r}. Give it as "
            "{}; the bands are: {}.",
            called(name),
            len(names),
            wanted,
            Advice("a pair (raster, band)", command="NAME=FILE:BAND"),
            listed,
        )
    )


@contextmanager
def _file(name: str, given: str | os.PathLike[str]) -> Iterator[Any]:
    path = Path(given).expanduser()
    if not path.exists():
        raise InputError(f"{called(name)} is read as a raster's path, but there is no file {path}.")
    import rasterio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path)
        with file:
            yield file
    except rasterio.errors.RasterioIOError as error:
        raise InputError(
            f"{called(name)} cannot be read as a raster: {error}"
            + Advice(" For a polygon layer, pass geopandas.read_file(path).", command="")
        ) from None


def variables_of(dataset: Any) -> dict[str, Any]:
    """Return the grids in a Dataset, each with its CRS."""
    mappings = {_mapping_name(array) for array in dataset.data_vars.values()} | {*_MAPPING_NAMES}
    dataset = dataset.set_coords([n for n, v in dataset.items() if n in mappings and not v.ndim])
    inherited = {"crs": dataset.attrs["crs"]} if "crs" in dataset.attrs else {}
    grids = {
        str(name): with_time_bounds(array.assign_attrs({**inherited, **array.attrs}), dataset)
        for name, array in dataset.items()
        if _axes(array) is not None
    }
    if not grids:
        raise InputError(
            "No variable of the Dataset has the dimensions x and y, or lon and lat. "
            f"Its dimensions are {first_few(dataset.dims) or 'none'}."
        )
    return grids


def crs_of(array: Any) -> Any:
    """Return the CRS in the CF grid mapping, or in an attribute `crs`, or None."""
    import pyproj

    for name in (_mapping_name(array), *_MAPPING_NAMES):
        attributes = array.coords[name].attrs if name in array.coords else {}
        if text := attributes.get("crs_wkt") or attributes.get("spatial_ref"):
            return read_crs(text)
        if "grid_mapping_name" in attributes:
            if axes := _axes(array):
                attributes = with_origin_in_metres(attributes, array[axes[0]])
            try:
                return pyproj.CRS.from_cf(attributes)
            except (pyproj.exceptions.CRSError, KeyError) as error:
                raise InputError(f"The grid mapping {name!r} is not a CRS: {error}") from None
    return read_crs(array.attrs.get("crs"))


def _mapping_name(array: Any) -> str | None:
    return array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")


def _from_file(name: str, file: Any, band: int) -> OpenRaster:
    if file.transform.is_identity and file.crs is None:
        raise InputError(f"{called(name)} has no coordinates: {file.name} is not georeferenced.")

    def read(rows: Ints, columns: Ints) -> Floats:
        # A row at a time where rows are skipped, so that the whole window is never in memory.
        whole = rows[-1] - rows[0] < len(rows)
        spans = [(rows[0], rows[-1] + 1)] if whole else [(row, row + 1) for row in rows]
        first, last = columns.min(), columns.max() + 1
        blocks = [
            file.read(band, window=(span, (first, last)), masked=True)[:, columns - first]
            for span in spans
        ]
        values = np.ma.concatenate(blocks).astype(float).filled(np.nan)
        return values[None] * file.scales[band - 1] + file.offsets[band - 1]

    crs = read_crs(file.crs.to_wkt()) if file.crs else None
    return OpenRaster(np.reshape(file.transform[:6], (2, 3)), file.shape, crs, None, read)


def _axes(array: Any) -> tuple[Any, Any] | None:
    dimensions = {str(dimension).lower(): dimension for dimension in array.dims}
    for x, y in _COORDINATE_NAMES:
        if x in dimensions and y in dimensions:
            return dimensions[x], dimensions[y]
    marked = {array[dimension].attrs.get("axis"): dimension for dimension in array.dims}
    return (marked["X"], marked["Y"]) if {"X", "Y"} <= set(marked) else None


def _from_array(name: str, array: Any, user_crs: Any) -> OpenRaster:
    axes = _axes(array)
    assert axes is not None
    x, y = axes
    if x not in array.coords or y not in array.coords or min(array[x].size, array[y].size) < 2:
        raise InputError(f"{called(name)} needs two or more coordinates along {x} and along {y}.")
    array = array.squeeze()
    time = _time_dimension(name, array, axes)
    crs = crs_of(array)
    if crs is None and user_crs is not None and (mapping := _mapping_name(array)):
        warn(
            f"{called(name)} names the grid mapping {mapping!r}, but does not hold it, so its CRS "
            'is a guess. Open the file with decode_coords="all", or pass the whole Dataset.'
        )
    if crs is None and user_crs is not None and str(x).lower() in _DEGREE_NAMES:
        crs = user_crs if user_crs.is_geographic else read_crs(4326)
    cyclic = getattr(crs or user_crs, "is_geographic", False)
    across, left, width = _regular(name, array[x], cyclic=cyclic)
    up, bottom, height = _regular(name, array[y], cyclic=False)

    def read(rows: Ints, columns: Ints) -> Any:
        part = array.isel({x: across[columns], y: up[rows]}).transpose(..., y, x)
        return _floats_or_labels(part.to_numpy()).reshape(-1, len(rows), len(columns))

    affine = np.array([[width, 0, left], [0, height, bottom]])
    affine *= to_crs_units([array[x], array[y]], crs or user_crs)
    times = None if time is None else LayerTimes.read(name, array, time)
    packing = Packing.of(name, array) if array.dtype.kind in "iuf" else None
    return OpenRaster(affine, (len(up), len(across)), crs, times, read, packing)


def _time_dimension(name: str, array: Any, axes: tuple[Any, Any]) -> Any:
    others = [dimension for dimension in array.dims if dimension not in axes]
    for dimension in others:
        if not is_time(array[dimension]) or len(others) > 1:
            raise InputError(
                f"{called(name)} must have one band, but has the dimensions "
                f"{dict(array.sizes)}. Choose one with .isel(), or name a dimension 'time'."
            )
        if dimension not in array.indexes or array.indexes[dimension].has_duplicates:
            raise InputError(f"{called(name)} needs distinct coordinates along {dimension}.")
    return others[0] if others else None


def _regular(name: str, coordinate: Any, *, cyclic: bool) -> tuple[Ints, float, float]:
    """Return the order that sorts the pixels, the first one's outer edge, and their size."""
    given = np.asarray(coordinate, dtype=float)
    order = np.argsort(given)
    centres = given[order]
    gaps = np.diff(centres)
    if cyclic and gaps.max() > 1.5 * np.median(gaps):
        # A grid across the antimeridian, with longitudes that jump there.
        split = gaps.argmax() + 1
        order = np.roll(order, -split)
        centres = np.r_[centres[split:], centres[:split] + 360]
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    rounding = np.spacing(np.abs(coordinate.to_numpy()).max())
    stray = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
    if not (step > 0 and stray <= _IRREGULARITY * step + rounding):
        raise InputError(
            f"{called(name)} must be on a regular grid, but its steps along {coordinate.name} run "
            f"from {gaps.min():.6g} to {gaps.max():.6g}. Regrid it, for example with .interp()."
        )
    return order, centres[0] - step / 2, step


def _floats_or_labels(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "iuf":
        return values.astype(float)
    labels = values.astype(object)
    labels[pd.isna(values)] = None
    return labels
