"""Columns by name, however it is spelt, and the names that usually mean a role."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from spatiohawkes.errors import InputError, unknown_name

LONGITUDES = ["longitude", "lon", "long", "lng", "decimallongitude", "locationlong", "londd"]
LATITUDES = ["latitude", "lat", "decimallatitude", "locationlat", "latdd"]
EASTINGS = ["x", "easting", "eastings", "xcoord", "xcoordinate", "coordx", "pointx", "utmx"]
NORTHINGS = ["y", "northing", "northings", "ycoord", "ycoordinate", "coordy", "pointy", "utmy"]
GEOMETRIES = ["geometry", "wkt", "geom", "thegeom"]
TIMES = ["time", "times", "eventtime", "origintime", "timeofday", "t"]
DATES = ["datetime", "timestamp", "eventdate", "date", "dates", "origindate"]
MAGNITUDES = ["magnitude", "magnitudes", "mag", "mw", "ml", "mb"]
STREAMS = ["stream", "streams", "type", "calltype", "eventtype"]

_USUAL = {
    *(LONGITUDES + LATITUDES + EASTINGS + NORTHINGS + GEOMETRIES),
    *(TIMES + DATES + MAGNITUDES + STREAMS),
}
_UNIT = re.compile(r"\(.*?\)|\[.*?\]|[\s_](utc|gmt|deg|degrees|wgs84|k?m)\s*$", re.IGNORECASE)


def find_column(table: pd.DataFrame, name: str) -> Any:
    """The label of the column that `name` means, whatever its case, spaces and underscores.

    Parameters
    ----------
    table : pandas.DataFrame
    name : str

    Returns
    -------
    str
        The label as `table` spells it.

    Examples
    --------
    >>> find_column(pd.DataFrame(columns=["Call Type"]), "call_type")
    'Call Type'
    """
    if name in table.columns:
        return name
    found = [label for label in table.columns if _key(label) == _key(name)]
    found = found or [label for label in table.columns if bare_name(label) == _key(name)]
    if len(found) > 1:
        raise InputError(f"{name!r} could be any of the columns {found}. Spell it exactly.")
    if not found:
        raise unknown_name("column", name, table.columns)
    return found[0]


def usual_columns(table: pd.DataFrame, names: Sequence[str]) -> list[Any]:
    """The columns that have one of `names`, in the order of `names`."""
    return [label for name in names for label in table.columns if bare_name(label) == name]


def is_usual(label: Any) -> bool:
    return bare_name(label) in _USUAL


def bare_name(label: Any) -> str:
    """A label without its case, punctuation and unit: "Time (UTC)" is "time"."""
    return _key(_UNIT.sub("", str(label)))


def unused_name(name: str, taken: Any) -> str:
    """`name`, or else the first of name_2, name_3... that is free."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}_{count}"
    return candidate


def _key(label: Any) -> str:
    return re.sub(r"[\W_]", "", str(label).casefold())
