"""Values as JSON and a list of arrays, and back.

What JSON lacks is an object whose key "$" names its type. The names and their parts are the same
in every version of the format, so they may be added to but never changed.
"""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import scipy.sparse as sp
import shapely

from spatiohawkes.errors import InputError
from spatiohawkes.saving.functions import GivenFunctions, Places, Supplied

Json = Any
Arrays = Callable[[int], np.ndarray]

_TYPE = "$"
_INLINE = 16  # Smaller arrays stand in the JSON itself.


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.places = Places()

    def encode(self, value: object) -> Json:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {_TYPE: "float", "parts": [str(value)]}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, Mapping) and all(type(k) is str and k != _TYPE for k in value):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return self._array(value)
        if isinstance(value, Supplied):
            return {_TYPE: "function", "place": self.places.of(value)}
        for take_apart in (_container, _table, _time, _geography):
            if (found := take_apart(value)) is not None:
                return {_TYPE: found[0], "parts": self.encode(found[1])}
        raise InputError(f"This fit holds a {type(value).__name__}, which a file cannot hold.")

    def _array(self, value: np.ndarray | np.generic) -> Json:
        entry = {_TYPE: "scalar" if isinstance(value, np.generic) else "array"}
        if value.size > _INLINE or value.dtype.kind not in "biuf":
            self.arrays.append(np.asarray(value))
            return entry | {"file": len(self.arrays) - 1}
        items = [item if np.isfinite(item) else str(item) for item in value.ravel().tolist()]
        return entry | {"dtype": value.dtype.name, "shape": value.shape, "items": items}


def decode(written: Json, arrays: Arrays, functions: GivenFunctions) -> Any:
    if isinstance(written, list):
        return [decode(item, arrays, functions) for item in written]
    if not isinstance(written, dict):
        return written
    if _TYPE not in written:
        return {key: decode(item, arrays, functions) for key, item in written.items()}
    if written[_TYPE] in ("array", "scalar"):
        array = array_in(written, arrays)
        return array if written[_TYPE] == "array" else array[()]
    if written[_TYPE] == "function":
        return functions.find(*written["place"])
    return BUILDERS[written[_TYPE]](*decode(written["parts"], arrays, functions))


def array_in(entry: Json, arrays: Arrays) -> np.ndarray:
    if "file" in entry:
        return arrays(entry["file"])
    return np.array(entry["items"], entry["dtype"]).reshape(entry["shape"])


# Each of these gives a key of `BUILDERS` and the parts that it takes, or None for other types.


def _container(value: Any) -> tuple[str, list[Any]] | None:
    if isinstance(value, tuple | set | range):
        return "set" if isinstance(value, set) else "tuple", list(value)
    if isinstance(value, sp.csr_array):
        entries = value.tocoo()
        return "entries", [entries.data, entries.row, entries.col, value.shape]
    if isinstance(value, np.ndarray):
        return "objects", [list(value.flat), value.shape]
    return ("mapping", [list(value), list(value.values())]) if isinstance(value, Mapping) else None


def _geography(value: Any) -> tuple[str, list[Any]] | None:
    if isinstance(value, shapely.Geometry):
        return "geometry", [np.frombuffer(value.wkb, np.uint8)]
    return ("crs", [value.to_wkt()]) if isinstance(value, pyproj.CRS) else None


def _table(value: Any) -> tuple[str, list[Any]] | None:
    if isinstance(value, pd.DataFrame):
        return "table", [value.index, value.columns, *(column.array for _, column in value.items())]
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
        return "moment", [pd.DatetimeIndex([value]).as_unit(pd.Timestamp(value).unit).array]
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
    return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone).array


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _sparse(data: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: Any) -> sp.csr_array:
    if shape[0] > len(data) + 1_000_000:  # Even an empty row takes memory.
        raise ValueError(f"a matrix of shape {shape} lacks its entries")
    return sp.csr_array((data, (rows, columns)), shape)


BUILDERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "mapping": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "objects": _objects,
    "entries": _sparse,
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
    "geometry": lambda wkb: shapely.from_wkb(wkb.tobytes()),
    "crs": pyproj.CRS.from_wkt,
}
