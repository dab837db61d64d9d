"""This module reads points and polygons from the containers that users hold them in."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.messages import Advice, Option, naming
from spatiohawkes.spaces.plane.projection import polygons_in

_COORDINATE_NAMES = [
    ("x", "y"),
    ("longitude", "latitude"),
    ("lon", "lat"),
    ("long", "lat"),
    ("lng", "lat"),
    ("easting", "northing"),
]
_EVENTS = Advice(Option.bare("locs"), command="the events")


class Places(NamedTuple):
    xy: Floats
    crs: Any


def geometries_of(source: Any) -> tuple[Any, Any] | None:
    """Return the shapely geometries in `source` and their CRS, or None if it holds none."""
    if isinstance(source, shapely.Geometry):
        return np.array([source]), None
    if isinstance(source, pd.Series | pd.DataFrame) and hasattr(source, "geom_type"):
        return np.asarray(source.geometry.array), source.crs
    listed = isinstance(source, list | tuple | np.ndarray | pd.Series)
    if listed and isinstance(
        next((item for item in source if item is not None), None), shapely.Geometry
    ):
        return np.array(list(source), dtype=object), None
    return None


def read_points(source: Any, name: str = _EVENTS) -> Places:
    found = geometries_of(source)
    if found is not None:
        geometries, crs = found
        if isinstance(source, shapely.MultiPoint):
            geometries = shapely.get_parts(source)
        absent = shapely.is_missing(geometries) | shapely.is_empty(geometries)
        refuse_rows(absent, "Missing coordinates of " + name, source)
        several = shapely.get_num_coordinates(geometries) != 1
        refuse_rows(
            several, naming("Expected one point a row in {}, but found other shapes", name), source
        )
        xy = shapely.get_coordinates(geometries)
        refuse_rows(
            ~np.isfinite(xy).all(axis=1), "Missing or infinite coordinates of " + name, source
        )
        return Places(xy, crs)
    if isinstance(source, pd.DataFrame):
        source = source[_coordinate_columns(source, name)]
    xy = finite_numbers(source, "coordinates of " + name)
    if xy.size == 0:
        return Places(np.empty((0, 2)), None)
    if xy.ndim != 2 or xy.shape[1] != 2:
        hint = " Write one point as [(x, y)], and many as numpy.column_stack([x, y])."
        raise InputError(
            naming("{} must have one (x, y) row a point, but its shape is {}.", name, xy.shape)
            + (hint if xy.shape[:1] == (2,) else "")
        )
    return Places(np.array(xy, order="C"), None)


def read_polygons(source: Any, name: str = "domain") -> tuple[shapely.MultiPolygon, Any]:
    """Return all the polygons in `source`, not yet repaired, and their CRS."""
    found = geometries_of(source)
    if found is None:
        raise InputError(
            f"{name} must be a shapely polygon, a GeoSeries or a GeoDataFrame, "
            f"but is of type {type(source).__name__}. For a rectangle, use "
            "shapely.box(xmin, ymin, xmax, ymax)."
        )
    geometries, crs = found
    polygons = shapely.MultiPolygon(polygons_in(geometries))
    if polygons.is_empty:
        kinds = {shape.geom_type for shape in geometries if shape and not shape.is_empty}
        raise InputError(f"{name} must hold polygons, but holds {first_few(kinds) or 'nothing'}.")
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise InputError(f"{name} has missing or infinite coordinates.")
    return polygons, crs


def _coordinate_columns(table: pd.DataFrame, name: str) -> list[Any]:
    columns = {str(column).lower(): column for column in table.columns}
    for pair in _COORDINATE_NAMES:
        if all(label in columns for label in pair):
            return [columns[label] for label in pair]
    raise InputError(
        naming(
            "{} needs a geometry, or columns x and y, but its columns are {}.",
            name,
            first_few(table.columns, 10) or "none",
        )
    )
