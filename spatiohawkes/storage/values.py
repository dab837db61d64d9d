"""Other libraries' types, taken apart into plain values and put together again."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes.inference.coefficients import Link, link_accepting


def taken_apart(value: Any) -> tuple[str, list[Any]] | None:
    """A key of `BUILDERS`, and the arguments that it takes. None for any other type."""
    for part in (_container, _table, _time):
        if (found := part(value)) is not None:
            return found
    if isinstance(value, Link):
        return "link", [value.accepts]
    if isinstance(value, shapely.Geometry):
        return "geometry", [np.frombuffer(value.wkb, np.uint8)]
    if type(value).__module__.startswith("pyproj"):
        return "crs", [value.to_wkt()]
    if sp.issparse(value):
        rows = sp.csr_array(value)
        return "sparse", [rows.data, rows.indices, rows.indptr, rows.shape]
    return None


def _container(value: Any) -> tuple[str, list[Any]] | None:
    if type(value) in (list, tuple, set, range):
        return "tuple" if isinstance(value, range) else type(value).__name__, list(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return "objects", [list(value.flat), value.shape]
    return ("slice", [value.start, value.stop, value.step]) if isinstance(value, slice) else None


def _table(value: Any) -> tuple[str, list[Any]] | None:
    if isinstance(value, pd.DataFrame):
        return "table", [value.index, value.columns, *(own.array for _, own in value.items())]
    if isinstance(value, pd.Series):
        return "series", [value.array, value.index, value.name]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.MultiIndex):
        return "levels", [list(value.names), *map(value.get_level_values, range(value.nlevels))]
    if isinstance(value, pd.Index):
        return "index", [value.array, value.name]
    if isinstance(value, pd.Categorical):
        return "categories", [np.array(value.codes), value.categories, value.ordered]
    if isinstance(value, pd.arrays.DatetimeArray):
        plain = value if value.tz is None else value.tz_convert(None)
        return "datetimes", [np.asarray(plain), _zone(value.tz)]
    if isinstance(value, pd.arrays.NumpyExtensionArray | pd.arrays.TimedeltaArray):
        return "column", [np.asarray(value), None if value.dtype.kind != "O" else str(value.dtype)]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "column", [value.to_numpy(object, na_value=None), str(value.dtype)]
    return None


def _time(value: Any) -> tuple[str, list[Any]] | None:
    if isinstance(value, datetime.datetime):
        return "moment", [pd.DatetimeIndex([value]).array]
    if isinstance(value, pd.Period):
        return "period", [value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, datetime.date):
        return "date", [value.isoformat()]
    return (
        ("duration", [pd.Timedelta(value).value]) if isinstance(value, datetime.timedelta) else None
    )


def _zone(zone: Any) -> str | float | None:
    """A zone's name, or else its fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    return "dateutil/" + zone._filename.rpartition("zoneinfo/")[2]


def _datetimes(values: Any, zone: Any) -> Any:
    if zone is None:
        return pd.array(values)
    zone = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
    return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _crs(wkt: str) -> Any:
    import pyproj

    return pyproj.CRS.from_wkt(wkt)


BUILDERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "objects": _objects,
    "slice": slice,
    "table": lambda index, names, *columns: pd.DataFrame(dict(enumerate(columns)), index).set_axis(
        names, axis=1
    ),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda names, *levels: pd.MultiIndex.from_arrays(levels, names=names),
    "index": lambda values, name: pd.Index(
        values, dtype=values.dtype, name=name, tupleize_cols=False
    ),
    "categories": lambda codes, labels, ordered: pd.Categorical.from_codes(codes, labels, ordered),
    "datetimes": _datetimes,
    "column": lambda values, dtype: (
        values if dtype in (None, "object") else pd.array(values, dtype)
    ),
    "moment": lambda values: values[0],
    "date": datetime.date.fromisoformat,
    "period": lambda ordinal, step: pd.Period(ordinal=ordinal, freq=step),
    "interval": pd.Interval,
    "duration": pd.Timedelta,
    "link": link_accepting,
    "geometry": lambda wkb: shapely.from_wkb(wkb.tobytes()),
    "crs": _crs,
    "sparse": lambda data, indices, starts, shape: sp.csr_array((data, indices, starts), shape),
}
