"""The events' times: from one column, a date and a time of day, or year, month and day."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, warn
from spatiohawkes.io.cells import bad_cell, holds_cells, present
from spatiohawkes.io.columns import DATES, TIMES, bare_name, find_column, usual_columns
from spatiohawkes.io.dates import CLOCK, is_date, to_datetimes
from spatiohawkes.io.numbers import to_numbers

_PARTS = {
    "year": ["year", "yr"],
    "month": ["month", "mo"],
    "day": ["day", "dy"],
    "hour": ["hour", "hr"],
    "minute": ["minute", "min"],
    "second": ["second", "sec"],
}
_SERIAL_OF_1990 = 32_874
# What numbers in a column of dates count: their range, their unit in ms, and their origin.
_COUNTS = [
    (1e4, 8e4, 86_400_000, "1899-12-30"),
    (1e8, 5e9, 1000, "1970-01-01T00:00Z"),
    (1e11, 5e12, 1, "1970-01-01T00:00Z"),
]


def time_columns(table: pd.DataFrame, time: str | Sequence[str] | None) -> list[Any]:
    """The columns that hold the times: none, one, a date and a time of day, or more parts."""
    if time is not None and not isinstance(time, str):
        if not 1 <= len(time) <= len(_PARTS):
            raise InputError(f"time= names one to six columns, but has {len(time)} names.")
        return [find_column(table, name) for name in time]
    usual = [c for c in usual_columns(table, TIMES + DATES) if len(present(table[c].head(1000)))]
    usual = usual or usual_columns(table, TIMES + DATES)
    if time is not None:
        named = find_column(table, time)
        usual = [named, *(label for label in usual if label != named)]
    elif parts := _part_columns(table, usual):
        return parts
    elif not usual:
        return _with_hours(table, _unusual_column(table))
    labels = _with_partner(table, usual)
    return labels if time is not None else _with_hours(table, _with_dates(table, labels))


def read_times(
    table: pd.DataFrame, labels: list[Any], decimal: str | None, dayfirst: bool | None
) -> pd.Series:
    if len(labels) > 1 and labels[1:] == _hour_columns(table)[: len(labels) - 1]:
        days = _moments(table[labels[0]], decimal, dayfirst, dated=True)
        _require_dates(days, labels[1])
        seconds = sum(
            to_numbers(table[label], decimal) * 60.0 ** (2 - k)
            for k, label in enumerate(labels[1:])
        )
        return days + pd.to_timedelta(np.round(1000 * seconds), unit="ms")
    if len(labels) == 4 and _is_clock(table[labels[3]]):
        days = read_times(table, labels[:3], decimal, dayfirst)
        return _with_clock(days, table[labels[3]], decimal)
    if len(labels) > 2:
        return _from_parts([to_numbers(table[label], decimal) for label in labels])
    column = table[labels[0]]
    if len(labels) == 2:
        days = _moments(column, decimal, dayfirst, dated=True)
        return _with_clock(days, table[labels[1]], decimal)
    name = bare_name(labels[0])
    return _moments(column, decimal, dayfirst, dated="date" in name or name == "timestamp")


def _leading_parts(table: pd.DataFrame, first: int = 0) -> list[Any]:
    found = (usual_columns(table, names) for names in list(_PARTS.values())[first:])
    return [labels[0] for labels in takewhile(len, found)]


def _hour_columns(table: pd.DataFrame) -> list[Any]:
    """Hours from 0 to 24, then any minutes and seconds."""
    labels = _leading_parts(table, 3)
    with suppress(InputError):
        if labels and 0 <= (hours := to_numbers(table[labels[0]], ";")).min() <= hours.max() <= 24:
            return labels
    return []


def _with_hours(table: pd.DataFrame, labels: list[Any]) -> list[Any]:
    """A date with no time of day takes it from the columns for hours and minutes."""
    if len(labels) != 1 or _has_clock(column := table[labels[0]]) or not _is_dated(column):
        return labels
    if hours := _hour_columns(table):
        return [*labels, *hours]
    clocks = [label for label in usual_columns(table, ["hour"]) if len(present(table[label]))]
    if clocks and not _is_clock(table[clocks[0]]):
        warn(f"Column {clocks[0]!r} is not hours from 0 to 24, so the times are the dates alone.")
        return labels
    return labels + clocks[:1]


def _part_columns(table: pd.DataFrame, usual: list[Any]) -> list[Any]:
    labels = _leading_parts(table)
    if len(labels) < 3 or not all(_is_clock(table[label]) for label in usual):
        return []
    return labels[:3] + usual[:1] if usual else labels


def _unusual_column(table: pd.DataFrame) -> list[Any]:
    """A table's only column, or its only column of dates."""
    if len(table.columns) == 1 and not hasattr(table, "geom_type"):
        return list(table.columns)
    dated = [label for label, column in table.items() if _is_dated(column)]
    clocks = [label for label, column in table.items() if _is_clock(column)]
    if len(dated) != 1:
        return []
    return _with_partner(table, dated + clocks if len(clocks) == 1 else dated)


def _with_partner(table: pd.DataFrame, labels: list[Any]) -> list[Any]:
    """The first of `labels`, joined by its date or its time of day if it lacks one."""
    first = labels[0]
    clocks = [label for label in labels if _is_clock(table[label])]
    if first in clocks:
        days = usual_columns(table, DATES) or [c for c in table if _is_dated(table[c])]
        days = [label for label in days if label not in clocks]
        if days and _has_clock(table[days[0]]):
            return days[:1]
        return [*days[:1], first]
    if clocks and bare_name(first) not in TIMES and not _has_clock(table[first]):
        dated = _is_dated(table[first]) or bare_name(first) in DATES
        return [first, clocks[0]] if dated else [first]
    return [first]


def _with_dates(table: pd.DataFrame, labels: list[Any]) -> list[Any]:
    """Beside a column of dates, numbers may be times of day, as 1345 or 0.573, or a count."""
    days = [label for label in usual_columns(table, DATES) if label not in labels]
    if len(labels) > 1 or not days or _is_dated(table[labels[0]]):
        return labels
    with suppress(InputError):
        if _day_shares(to_numbers(table[labels[0]], ";")) is not None:
            return days[:1] if _has_clock(table[days[0]]) else [days[0], labels[0]]
    warn(f"The times were read from {labels[0]!r}, not {days[0]!r}. Choose with time= (--time).")
    return labels


def _day_shares(numbers: pd.Series) -> pd.Series | None:
    """Times of day as shares of a day, or None if these numbers are not times of day."""
    known = numbers.dropna()
    if known.between(0, 1, inclusive="left").all():
        return numbers
    if known.between(0, 2359).all() and (known % 100).isin(range(60)).all() and known.max() > 99:
        return (numbers // 100 * 60 + numbers % 100) / 1440
    return None


def _sample(column: pd.Series) -> list[str]:
    return [str(cell) for cell in present(column.head(200))]


def _is_dated(column: pd.Series) -> bool:
    sample = _sample(column.head(20)) if column.dtype.kind in "OM" else []
    return bool(sample) and all(is_date(text) and not text.isdigit() for text in sample)


def _is_clock(column: pd.Series) -> bool:
    sample = _sample(column.head(20)) if column.dtype.kind == "O" else []
    return sum(bool(CLOCK.fullmatch(text)) for text in sample) > len(sample) / 2


def _has_clock(column: pd.Series) -> bool:
    clocks = [CLOCK.search(text) for text in _sample(column)]
    return any(clock and not clock[0].startswith(("00:00", "0:00")) for clock in clocks)


def _moments(
    column: pd.Series, decimal: str | None, dayfirst: bool | None, dated: bool
) -> pd.Series:
    if column.dtype.kind in "Mm":
        return column
    if column.dtype.kind not in "iuf" and not holds_cells(column):
        column = column.astype(object).map(str, na_action="ignore")
    if _is_clock(column):
        raise InputError(
            f"Column {column.name!r} holds times of day, but no column holds their dates."
        )
    sample = _sample(column)
    if sum(is_date(text) and not text.isdigit() for text in sample) > len(sample) / 2:
        return to_datetimes(column, dayfirst)
    numbers = to_numbers(column, decimal)
    if not dated and bare_name(column.name) != "t" and _are_recent_serials(numbers.dropna()):
        warn(
            f"The numbers in column {column.name!r} were read as a spreadsheet's dates. "
            "If they are plain numbers, name the column t."
        )
        dated = True
    return _counted_dates(numbers, dated)


def _are_recent_serials(numbers: pd.Series) -> bool:
    today = (pd.Timestamp.now() - pd.Timestamp(_COUNTS[0][-1])).days
    return len(numbers) > 1 and bool(numbers.between(_SERIAL_OF_1990, today + 366).all())


def _counted_dates(numbers: pd.Series, dated: bool) -> pd.Series:
    """Numbers such as 20240131; under a heading that says dates, also serial and Unix times."""
    known = numbers.dropna()
    if known.empty:
        return numbers
    compact = known.between(15e6, 22e6).all() or known.between(15e12, 22e12).all()
    if compact and (known % 1 == 0).all() and (dated or known.nunique() > 4):
        with suppress(InputError):
            digits = (
                known.astype("int64").astype(str).str.replace(r"^(.{8})(?=.)", r"\1 ", regex=True)
            )
            return to_datetimes(digits, None).reindex(numbers.index)
    for low, high, unit, origin in _COUNTS:
        if dated and known.between(low, high).all():
            elapsed = pd.to_timedelta((numbers * float(unit)).round(), unit="ms")
            return pd.Timestamp(origin).as_unit("us") + elapsed
    return numbers


def _require_dates(days: pd.Series, partner: Any) -> None:
    if days.dtype.kind != "M":
        raise InputError(f"Column {days.name!r} must hold dates, to go with {partner!r}.")


def _with_clock(days: pd.Series, clock: pd.Series, decimal: str | None) -> pd.Series:
    _require_dates(days, clock.name)
    if not _is_clock(clock):
        shares = _day_shares(to_numbers(clock, decimal))
        if shares is None:
            raise InputError(f"Column {clock.name!r} must hold times of day, such as 13:45.")
        return days + pd.to_timedelta((shares * 86_400_000).round(), unit="ms")
    cells = present(clock).astype(str)
    for text in cells.unique():
        if not CLOCK.fullmatch(text):
            raise bad_cell(cells, text, "is not a time of day such as 13:45.")
    joined = (days.dt.strftime("%Y-%m-%d ") + cells).rename(clock.name)
    return to_datetimes(joined, None)


def _from_parts(parts: list[pd.Series]) -> pd.Series:
    table = pd.DataFrame(dict(zip(_PARTS, parts, strict=False))).dropna()
    moments = pd.to_datetime(table, errors="coerce")
    if moments.isna().any():
        row = moments.index[moments.isna()][0]
        raise InputError(f"The year, month and day in row {row} are not a date in the calendar.")
    return moments.reindex(parts[0].index)
