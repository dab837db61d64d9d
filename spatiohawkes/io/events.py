"""A file of events as a table that the models take."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from spatiohawkes.data.plane import read_crs
from spatiohawkes.errors import InputError, first_few, warn
from spatiohawkes.io import columns
from spatiohawkes.io.formats import FilePath, read_cells, reading
from spatiohawkes.io.numbers import decimal_mark, to_numbers
from spatiohawkes.io.points import coordinate_columns, with_points
from spatiohawkes.io.tables import require_spellings, typed
from spatiohawkes.io.times import read_times, time_columns


def read_events(
    path: FilePath,
    *,
    time: str | Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    magnitude: str | None = None,
    stream: str | None = None,
    crs: Any = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read events from CSV or other text, Excel, GeoPackage, GeoJSON, Shapefile or Parquet.

    The encoding, delimiter, decimal mark, header row and spelling of dates are detected.

    Parameters
    ----------
    path : str or path
        A text file or a Shapefile may be zipped.
    time : str or list of str, optional
        The column of times; or a date and a time of day; or year, month, day and any of hour,
        minute and second. Like the other columns, it is found unasked if its name is a usual one.
    x, y : str, optional
        The columns of longitude and latitude, or of projected coordinates.
    magnitude, stream : str, optional
        The columns of magnitudes and of event types.
    crs : optional
        The CRS of coordinates that have none, such as ``"EPSG:2193"``. Columns named as longitude
        and latitude default to EPSG:4326.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 0. By default, the one with the usual columns.
    layer : str, optional
        The layer, where a file has several of points.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if no date in the column shows it.
    decimal : {".", ","}, optional
        The decimal mark in 1,234. Needed only if no number in the file shows it.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1250"``.

    Returns
    -------
    geopandas.GeoDataFrame or pandas.DataFrame
        A GeoDataFrame if there are coordinates. The columns for `time`, `magnitude` and `stream`
        take those names, and the others keep theirs. Blank cells are missing values.

    Raises
    ------
    InputError
        If a value that is needed is unreadable or ambiguous. The message gives its row.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "quakes.csv")
    ...     _ = path.write_text("Date;Lon;Lat;ML\\n22.02.2011;172,68;-43,58;6,3")
    ...     events = read_events(path)
    >>> print(events.time[0], events.magnitude[0], events.geometry[0], events.crs)
    2011-02-22 00:00:00 6.3 POINT (172.68 -43.58) EPSG:4326
    """
    require_spellings(dayfirst, decimal)
    crs = read_crs(crs)
    with reading(path) as file:
        table, delimiter = read_cells(file, sheet, layer, encoding)
        if table.empty:
            raise InputError("The table has no rows.")
        mark = decimal or decimal_mark(table, delimiter)
        times = time_columns(table, time)
        roles = _roles(table, magnitude, stream)
        table = with_points(table, coordinate_columns(table, x, y, crs), crs, mark)
        if "magnitude" in roles:
            table[roles["magnitude"]] = to_numbers(table[roles["magnitude"]], mark)
        if "stream" in roles:
            table[roles["stream"]] = _one_spelling(table[roles["stream"]])
        if times:
            table = _with_times(table, times, read_times(table, times, mark, dayfirst))
        for role, label in roles.items():
            table = _renamed(table, label, role)
        return typed(table, mark, dayfirst).reset_index(drop=True)


def _roles(table: pd.DataFrame, magnitude: str | None, stream: str | None) -> dict[str, Any]:
    """The columns named; else the one with the role's own name, or the only usual one."""
    named = {"magnitude": magnitude, "stream": stream}
    roles = {role: columns.find_column(table, name) for role, name in named.items() if name}
    for role, usual in (("magnitude", columns.MAGNITUDES), ("stream", columns.STREAMS)):
        found = columns.usual_columns(table, usual[:3] if role == "magnitude" else usual[:1])
        found = found[:1] or columns.usual_columns(table, usual)
        if role not in roles and len(found) == 1 and found[0] not in roles.values():
            roles[role] = found[0]
    return roles


def _one_spelling(labels: pd.Series) -> pd.Series:
    """Buzz and buzz are one stream. Codes such as A and a may well be two."""
    commonest: dict[str, str] = {}
    changes = {}
    for label in labels.value_counts().index:
        word = isinstance(label, str) and len(label) > 2
        if word and commonest.setdefault(label.casefold(), label) != label:
            changes[label] = commonest[label.casefold()]
    if not changes:
        return labels
    merged = first_few(f"{old!r} as {new!r}" for old, new in changes.items())
    warn(f"Labels that differ only in case were read as one stream: {merged}.")
    return labels.astype(object).replace(changes)


def _with_times(table: pd.DataFrame, labels: list[Any], times: pd.Series) -> pd.DataFrame:
    """A date and a time of day merge into one column. Year, month and day also stay."""
    if len(labels) > 2:
        label = columns.unused_name("time", table.columns)
    else:
        label, table = labels[0], table.drop(columns=labels[1:])
    table[label] = times
    return _renamed(table, label, "time")


def _renamed(table: pd.DataFrame, label: Any, name: str) -> pd.DataFrame:
    """Another column that has `name` already makes way, as name_2."""
    if label == name:
        return table
    return table.rename(columns={label: name, name: columns.unused_name(name, table.columns)})
