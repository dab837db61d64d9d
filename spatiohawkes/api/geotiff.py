"""Writing a predicted grid as a GeoTIFF."""

import os
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats
from spatiohawkes.covariates.raster_formats import crs_of, is_xarray
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.messages import Option, naming


@suggests_options
def write_geotiff(grid: Any, path: str | os.PathLike[str]) -> Path:
    """Write a grid from `predict()` as a GeoTIFF, north up, with its CRS and NaN for nodata.

    Parameters
    ----------
    grid : xarray.Dataset or xarray.DataArray
        Each variable becomes a band, or a band for each time. Bands are described by their
        variable and time, as in ``"intensity time=2024-05-01"``.
    path : str or Path
        A file that is already there is replaced.
    """
    import rasterio

    arrays = _arrays(grid)
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
    arrays = [array.sortby("x").sortby("y", ascending=False) for array in arrays]
    bands = [band for array in arrays for band in _bands(array)]
    x = arrays[0]["x"].to_numpy()
    y = arrays[0]["y"].to_numpy()
    crs = crs_of(arrays[0])
    width, height = _step(x, "x"), _step(y, "y")
    profile = {
        "width": len(x),
        "height": len(y),
        "count": len(bands),
        "crs": None if crs is None else crs.to_wkt(),
        "transform": rasterio.Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2),
    }
    with rasterio.open(
        target, "w", driver="GTiff", dtype="float64", nodata=np.nan, compress="deflate", **profile
    ) as file:
        for number, (description, image) in enumerate(bands, 1):
            file.write(image, number)
            file.set_band_description(number, description)
    return target


def _arrays(grid: Any) -> list[Any]:
    """Return the grid's variables that have x and y coordinates. Refuse a grid with none."""
    arrays = [grid] if is_xarray(grid, "DataArray") else []
    if is_xarray(grid, "Dataset"):
        arrays = list(grid.data_vars.values())
    arrays = [array for array in arrays if {"x", "y"} <= set(array.dims) & set(array.coords)]
    if not arrays:
        found = f" with the dimensions {first_few(grid.dims)}" if hasattr(grid, "dims") else ""
        raise InputError(
            naming(
                "grid must be an xarray grid with x and y coordinates, as predict() gives with no "
                "{}, but is of type {}{}.",
                Option("where", written="`where`"),
                type(grid).__name__,
                found,
            )
        )
    return arrays


def _bands(array: Any) -> list[tuple[str, Floats]]:
    """Split a variable into images of shape (y, x), each with its description."""
    array = array.transpose(..., "y", "x")
    images = array.to_numpy().astype(float)
    others = array.dims[:-2]
    labels = [[f"{name}={label}" for label in array.get_index(name).astype(str)] for name in others]
    names = [
        " ".join([str(array.name or "value"), *combination]) for combination in product(*labels)
    ]
    return list(zip(names, images.reshape(-1, *images.shape[-2:]), strict=True))


def _step(centres: Floats, axis: str) -> float:
    """Return the distance between cell centres, which must be even."""
    steps = np.diff(centres)
    if not len(steps) or np.ptp(steps) >= 1e-3 * abs(steps.mean()):
        raise InputError(f"A GeoTIFF needs two or more evenly spaced coordinates along {axis}.")
    return float(steps.mean())
