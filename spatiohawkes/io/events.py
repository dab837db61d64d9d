"""A file of events as a table that the models take."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from spatiohawkes.errors import InputError, counted, first_few, require_choice, warn
from spatiohawkes.inputs.origin import DROP_OPTION, from_file, rows_named
from spatiohawkes.io import columns
from spatiohawkes.io.dates import in_one_zone
from spatiohawkes.io.formats import FilePath, read_cells, reading
from spatiohawkes.io.numbers import decimal_mark, to_numbers
from spatiohawkes.io.points import coordinate_columns, with_points
from spatiohawkes.io.tables import require_spellings, typed
from spatiohawkes.io.time_choice import Choice, TimeFinder
from spatiohawkes.io.times import DAY, TimeReader
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.plane.projection import read_crs

# The least and the most days in each period that a whole column may be written in.
_PERIODS = {"week": (7, 7), "month": (28, 31), "year": (365, 366)}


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
    incomplete: str = "keep",
) -> pd.DataFrame:
    """Read events from a table, a workbook, a map layer, QuakeML, GPX or a Darwin Core archive.

    The encoding, delimiter, decimal mark, header row and spelling of dates are detected.

    Parameters
    ----------
    path : str or path
        The file may be zipped or gzipped.
    time : str or list of str, optional
        The column of times; or a date and a time of day; or year, month, day and any of hour,
        minute and second. By default the event's own time, and not that of its report or edit.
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
        The layer, where a file has several of points; or the file, in an archive of several.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if no date in the column shows it.
    decimal : {".", ","}, optional
        The decimal mark in 1,234. Needed only if no number in the file shows it.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1250"``.
    incomplete : {"keep", "drop", "raise"}
        What becomes of rows with no place or time. A fit refuses those that are kept. "drop" counts
        them in a warning, and also leaves out spans of several days among exact dates.

    Returns
    -------
    geopandas.GeoDataFrame or pandas.DataFrame
        A GeoDataFrame if there are coordinates. The columns for `time`, `magnitude` and `stream`
        take those names, and the others keep theirs. Blank cells are missing values. Where some
        times are spans, `time` is their start and `time_end` their end.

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
    return read_rows(**locals())


def read_rows(
    path: FilePath,
    *,
    timed: bool = True,
    placed: bool = True,
    time: str | Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    magnitude: str | None = None,
    stream: str | None = None,
    crs: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    incomplete: str = "keep",
    labels: str | None = None,
    **part: Any,
) -> pd.DataFrame:
    """As `read_events`, for a caller that may have no use for times, or for places.

    The column named by `labels` stays as written.
    """
    require_spellings(dayfirst, decimal)
    require_choice("incomplete", incomplete, ["keep", "drop", "raise"])
    crs = read_crs(crs)
    with reading(path) as file:
        table, delimiter, day_zero = read_cells(file, **part)
        if table.empty:
            raise InputError("The table has no rows.")
        mark = decimal or decimal_mark(table, delimiter)
        lacking = vague = pd.Series(False, table.index)
        roles = _roles(table, magnitude, stream) if timed else {}
        if placed:
            table = with_points(table, coordinate_columns(table, x, y, crs), crs, mark)
        if placed and hasattr(table, "geom_type"):
            lacking = table.geometry.isna() | table.geometry.is_empty
        reader = TimeReader(pd.DataFrame(table), mark, dayfirst, day_zero)
        if timed and (choice := TimeFinder(reader).choose(time)):
            times, ends = _times(reader, choice)
            table, vague = _with_times(table, choice, times, ends), _vague(times, ends, incomplete)
            lacking = lacking | times.isna()
        notes = _incomplete_notes(lacking, vague, incomplete)
        if notes:
            table = table[~(lacking | vague)].copy()
        table = typed(_with_roles(table, roles, mark), mark, dayfirst, [labels] if labels else [])
        return from_file(table, path, lacking.index[lacking], notes)


def _times(reader: TimeReader, choice: Choice) -> tuple[pd.Series, pd.Series | None]:
    """The times, and the ends of those that are spans."""
    moments, notes = reader.read(choice.columns), reader.notes
    if choice.milliseconds is not None:
        rest = to_numbers(reader.table[choice.milliseconds], reader.decimal).fillna(0)
        rest = rest.where(moments["start"].dt.microsecond == 0, 0).to_numpy(dtype="int64")
        moments = moments.assign(start=moments["start"] + rest.astype("timedelta64[ms]"))
    for spare in choice.spares if moments["start"].hasnans else ():
        with suppress(InputError):
            other = replace(reader, notes=[]).read(spare)
            filled = moments["start"].isna() & other["start"].notna() & other["end"].isna()
            if filled.any():
                moments = pd.concat([moments[~filled], other[filled]]).sort_index()
                rows = rows_named(moments.index[filled])
                notes.append(f"{choice.columns} is blank in {rows}, so {spare} was read there.")
    for note in dict.fromkeys(notes):
        warn(note)
    start, offsets = moments["start"], moments["offset"]
    stored = reader.table[choice.columns.date[0]]
    if start.dtype.kind != "M":
        return start, None
    alone = not choice.columns.clock and choice.milliseconds is None
    if stored.dtype.kind == "M" and alone and stored.count() == start.count():
        return stored, None  # With its own zone, which may have summer time.
    times = in_one_zone(start, offsets)
    if times.dt.tz is not None and (bare := start.notna() & offsets.isna()).any():
        warn(
            f"Some times have a time zone. Those with no zone were taken as {times.dt.tz}: "
            f"{rows_named(start.index[bare])}."
        )
    return times, in_one_zone(moments["end"], offsets) if moments["end"].count() else None


def _vague(times: pd.Series, ends: pd.Series | None, incomplete: str) -> pd.Series:
    """The rows whose time is a span of days. If all are months, that is just a coarse clock."""
    if ends is None:
        return pd.Series(False, times.index)
    days = (ends - times) / DAY
    for period, bounds in _PERIODS.items():
        if days[times.notna()].between(*bounds).all():
            warn(
                naming(
                    "The times are {}s, and each was read as its first day. Fit with {} to "
                    "allow for that.",
                    period,
                    Option("resolution", period),
                )
            )
            return pd.Series(False, times.index)
    vague = days > 1
    if vague.any() and incomplete == "keep":
        warn(
            naming(
                "The time in {} is known only to a span of days, and was read as its start. "
                "{} to leave such rows out.",
                rows_named(times.index[vague]),
                DROP_OPTION,
            )
        )
    return vague


def _incomplete_notes(lacking: pd.Series, vague: pd.Series, incomplete: str) -> list[str]:
    if incomplete == "keep" or not (lacking | vague).any():
        return []
    rows = lacking.index[lacking | vague]
    fault = "no place or no exact day" if vague.any() else "no place or time"
    if len(rows) == len(lacking):
        raise InputError(f"Every row has {fault}.")
    if incomplete == "raise":
        raise InputError(
            naming(
                "There is {} in {}. {} to leave such rows out.",
                fault,
                rows_named(rows),
                DROP_OPTION,
            )
        )
    note = f"Left out {counted(len(rows), 'row')} with {fault}: {rows_named(rows)}."
    warn(note)
    return [note]


def _with_roles(table: pd.DataFrame, roles: dict[str, Any], decimal: str | None) -> pd.DataFrame:
    for role, label in roles.items():
        if label not in table:
            raise InputError(f"Column {label!r} cannot be both the {role} and something else.")
        column = table[label]
        table[label] = to_numbers(column, decimal) if role == "magnitude" else _one_spelling(column)
    for role, label in roles.items():
        table = _renamed(table, label, role)
    return table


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


def _with_times(
    table: pd.DataFrame, choice: Choice, times: pd.Series, ends: pd.Series | None
) -> pd.DataFrame:
    label, *merged = choice.merged or [columns.unused_name("time", table.columns)]
    table = table.drop(columns=[other for other in merged if other != label])
    table[label] = times
    table = _renamed(table, label, "time")
    if ends is not None:
        table[label := columns.unused_name("time_end", table.columns)] = ends
        table = _renamed(table, label, "time_end")
    return table


def _renamed(table: pd.DataFrame, label: Any, name: str) -> pd.DataFrame:
    """Another column that has `name` already makes way, as name_2."""
    if label == name:
        return table
    return table.rename(columns={label: name, name: columns.unused_name(name, table.columns)})
