"""The times in given columns: dates, counts of days or seconds, parts, and times of day."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.origin import rows_named
from spatiohawkes.io.cells import bad_cell, present, sample_of
from spatiohawkes.io.dates import (
    CLOCK,
    full_year,
    is_date,
    is_span,
    moments_of,
    month_number,
    plain_clocks,
    time_of_day,
    to_moments,
)
from spatiohawkes.io.headings import heading
from spatiohawkes.io.numbers import to_numbers

DAY = pd.Timedelta(days=1)
# The digits of 20240131, 2024013113 and so on. From its least year on, none is a Unix time too.
_LEAST_YEARS = {6: 1500, 8: 1500, 10: 1900, 12: 1900, 14: 1500}
_UNIX_1990 = 631_152_000
_SERIAL_1990 = 32_874
_MOSTLY = 0.9


class TimeColumns(NamedTuple):
    date: tuple[str, ...]  # One column, or the year, the month and the day.
    clock: tuple[str, ...] = ()  # One column, or the hour, the minute and the second.

    def __str__(self) -> str:
        return " with ".join(map(repr, self.date + self.clock))


@dataclass(frozen=True)
class TimeReader:
    """Gives tables of moments, as `to_moments` does, and collects notes on what it assumed."""

    table: pd.DataFrame
    decimal: str | None
    dayfirst: bool | None
    day_zero: str  # Of a spreadsheet's serial dates.
    notes: list[str] = field(default_factory=list)
    # Choosing among columns reads each of them several times.
    _moments: dict[tuple[TimeColumns, bool | None], tuple[pd.DataFrame, list[str]]] = field(
        default_factory=dict
    )
    _clocks: dict[tuple[tuple[str, ...], bool], pd.DataFrame | None] = field(default_factory=dict)

    def on_rows(self, count: int) -> "TimeReader":
        """A reader of about this many rows, from all over the table, whose notes go nowhere."""
        if len(self.table) <= count:
            return replace(self, notes=[])
        sample = self.table.iloc[np.linspace(0, len(self.table) - 1, count).astype(int)]
        return TimeReader(sample, self.decimal, self.dayfirst, self.day_zero)

    def read(self, columns: TimeColumns) -> pd.DataFrame:
        if (key := (columns, self.dayfirst)) not in self._moments:
            fresh = replace(self, notes=[])
            self._moments[key] = fresh._read(columns), fresh.notes
        self.notes.extend(self._moments[key][1])
        return self._moments[key][0]

    def clock(self, labels: tuple[str, ...], *, hours: bool = False) -> pd.DataFrame | None:
        """The seconds since midnight and the zone's offset, or None if these are not clocks."""
        if (labels, hours) not in self._clocks:
            self._clocks[labels, hours] = self._clock(labels, hours)
        return self._clocks[labels, hours]

    def _read(self, columns: TimeColumns) -> pd.DataFrame:
        first = self.table[columns.date[0]]
        if not columns.clock:
            several = len(columns.date) > 1
            return self._from_parts(columns.date) if several else self._from_column(first, False)
        counted = len(columns.date) == 1 and kind_of(first) == "numbers"
        days = self._from_column(first, True) if counted else self.read(TimeColumns(columns.date))
        return self._with_clock(days, columns)

    def _clock(self, labels: tuple[str, ...], hours: bool) -> pd.DataFrame | None:
        column = self.table[labels[0]]
        if kind_of(column) == "clocks":
            cells = present(column).astype(str)
            if (plain := plain_clocks(cells)) is not None:
                return pd.DataFrame({"seconds": plain, "offset": np.nan}, column.index)
            read = {text: time_of_day(text) for text in cells.unique()}
            for text in (text for text, found in read.items() if not found):
                if CLOCK.fullmatch(text):
                    raise bad_cell(cells, text, "is not a time of day such as 13:45.")
            known = {text: found for text, found in read.items() if found}
            found = pd.DataFrame(known.values(), list(known), ["seconds", "offset"], dtype=float)
            return found.reindex(cells).set_axis(cells.index).reindex(column.index)
        if column.dtype.kind == "m":
            return pd.DataFrame({"seconds": column.dt.total_seconds(), "offset": np.nan})
        try:
            first, *rest = (to_numbers(self.table[label], ";").astype(float) for label in labels)
        except InputError:
            return None
        hours = hours or bool(rest) or heading(labels[0]).part == "hour"
        if hours and _mostly(first.dropna().between(0, 24)):
            seconds = 3600 * first.where(first.between(0, 24))
            for part, size in zip(rest, (60, 1), strict=False):
                seconds += size * part.where(part.between(0, 60)).fillna(0)
        else:
            seconds = None if rest else _seconds_in(first, sample_of(column))
        return None if seconds is None else pd.DataFrame({"seconds": seconds, "offset": np.nan})

    def _from_column(self, column: pd.Series, dated: bool) -> pd.DataFrame:
        if column.dtype.kind == "M":
            local = pd.Series(pd.DatetimeIndex(column).tz_localize(None), column.index)
            if column.dt.tz is None:
                return moments_of(local)
            utc = pd.Series(pd.DatetimeIndex(column).tz_convert(None), column.index)
            return moments_of(local, (local - utc).dt.total_seconds() / 60)
        if column.dtype.kind == "m":
            return moments_of(column)
        kind = kind_of(column)
        if kind == "clocks":
            raise InputError(
                f"Column {column.name!r} holds times of day, but no column holds their dates."
            )
        if kind in ("dates", "spans") or (kind == "text" and heading(column.name).says_date):
            return to_moments(_with_full_years(column), self.dayfirst)
        return self._from_numbers(to_numbers(column, self.decimal), dated)

    def _from_numbers(self, numbers: pd.Series, dated: bool) -> pd.DataFrame:
        """Such as 20240131, Unix times and a spreadsheet's serial dates; or else plain numbers."""
        known, name = numbers.dropna().astype(float), heading(numbers.name)
        dated = dated or name.says_date
        if known.empty:
            return moments_of(numbers)
        if dated or "month" in name.words or "day" in name.words or known.nunique() > 4:
            with suppress(InputError):
                if (digits := _as_iso(known, months="month" in name.words)) is not None:
                    return to_moments(digits, None).reindex(numbers.index)
        if name.words == ("t",) and not dated:
            return moments_of(numbers)
        soon, typical = pd.Timestamp.now() + 366 * DAY, known.abs().median()
        for per_second in (1, 1e3, 1e6, 1e9):
            sure = dated or per_second > 1
            low, high = (-5e9, 5e9) if sure else (_UNIX_1990, soon.timestamp())
            if typical >= 1e8 * per_second and (known / per_second).between(low, high).all():
                if not sure:
                    self._note_guess(numbers, "seconds since 1970")
                return moments_of(_after("1970-01-01", numbers * (1e6 / per_second)), 0.0)
        low, high = (
            (1e4, 8e4) if dated else (_SERIAL_1990, (soon - pd.Timestamp("1899-12-30")).days)
        )
        if known.between(low, high).all() and (
            dated or (len(known) > 1 and not name.has_short_unit)
        ):
            if not dated:
                self._note_guess(numbers, "a spreadsheet's dates")
            return moments_of(_after(self.day_zero, (numbers * 86_400_000.0).round() * 1000))
        return moments_of(numbers)

    def _note_guess(self, numbers: pd.Series, meaning: str) -> None:
        self.notes.append(
            f"The numbers in column {numbers.name!r} were read as {meaning}. "
            "If they are plain numbers, name the column t."
        )

    def _from_parts(self, labels: tuple[str, ...]) -> pd.DataFrame:
        """With no day, or a day of 0, the time is known to a month; with no month, to a year."""
        year = to_numbers(self.table[labels[0]], self.decimal).astype(float)
        year = year.where(~year.between(0, 99), full_year(year))
        last = self.table[labels[-1]]
        by_year = heading(labels[-1]).part == "day of year"
        blank = pd.Series(np.nan, year.index)
        month = blank if by_year else _months(self.table[labels[1]])
        day = to_numbers(last, self.decimal).astype(float) if by_year or len(labels) > 2 else blank
        month, day = month.where(month != 0), day.where((day != 0) & (by_year | month.notna()))
        sound = year.between(1, 9998) & (year % 1 == 0) & month.fillna(1).isin(range(1, 13))
        count = ((year - 1970) * 12 + month.fillna(1) - 1).where(sound)
        opens, closes = (
            pd.Series(own.to_numpy().astype("datetime64[M]").astype("datetime64[us]"), year.index)
            for own in (count, count + np.where(month.isna(), 12, 1))
        )
        start = opens + _elapsed((day.fillna(1).where(lambda d: d.between(1, 367)) - 1) * 86_400e6)
        if (bad := year.notna() & ~(start < closes)).any():
            row = bad.idxmax()
            raise InputError(
                f"The year, month and day in row {row} are not a date in the calendar."
            )
        return moments_of(start, end=closes.where(day.isna()))

    def _with_clock(self, moments: pd.DataFrame, columns: TimeColumns) -> pd.DataFrame:
        """A date that has a time of day keeps it, and so does one with nothing in the clock."""
        label, start = columns.clock[0], moments["start"]
        if start.dtype.kind != "M":
            raise InputError(f"Column {columns.date[0]!r} must hold dates, to go with {label!r}.")
        clock = self.clock(
            columns.clock, hours=len(columns.date) > 1 and not heading(label).says_clock
        )
        if clock is None:
            if len(present(self.table[label])):
                raise InputError(f"Column {label!r} must hold times of day, such as 13:45.")
            return moments
        if _is_shifted_midnight(start):
            start = (start + pd.Timedelta(hours=11)).dt.normalize()
        bare = (start == start.dt.normalize()) & ~(moments["end"] - start > DAY)
        if (lacking := bare & clock["seconds"].isna()).any():
            self.notes.append(
                f"Column {label!r} has no time of day in {rows_named(start.index[lacking])}, "
                "so midnight was taken."
            )
        return moments_of(
            start + _elapsed(1e6 * clock["seconds"].where(bare).fillna(0)),
            moments["offset"].mask(bare, clock["offset"]),
            moments["end"].mask(bare),
        )


def kind_of(column: pd.Series) -> str | None:
    """What most of a column's first cells are: dates, spans, clocks, numbers or text."""
    if column.dtype.kind in "Mmiuf":
        kind = "dates" if column.dtype.kind == "M" else "numbers"
        return kind if column.notna().any() else None
    if column.dtype.kind == "b" or column.dtype.name == "geometry":
        return None
    if not (sample := sample_of(_with_full_years(column))):
        return None
    spelt = [text for text in sample if not text.replace(".", "", 1).lstrip("-").isdigit()]
    # Bare digits count with the rest: 0415 among times of day, and 2021 among dates.
    short = sum(text.isdigit() and len(text) <= 4 for text in sample)
    clocks = sum(bool(CLOCK.fullmatch(text) or time_of_day(text)) for text in spelt)
    if clocks and clocks + short > len(sample) / 2:
        return "clocks"
    dates, spans = sum(map(is_date, spelt)), sum(map(is_span, spelt))
    if dates + spans and dates + spans + short > len(sample) / 2:
        return "dates" if dates else "spans"
    worded = sum(not set(text) <= set("0123456789.,+-\u2212eE '\u00a0\u202f") for text in spelt)
    return "text" if worded > len(sample) / 2 else "numbers"


def has_clock(moments: pd.DataFrame) -> bool:
    return bool(hours_of(moments["start"]).any()) and not _is_shifted_midnight(moments["start"])


def hours_of(start: pd.Series) -> Floats:
    """The distinct times of day."""
    known = start.to_numpy()[start.notna()]
    return pd.unique((known - known.astype("datetime64[D]")) / np.timedelta64(1, "h"))


def _is_shifted_midnight(start: pd.Series) -> bool:
    """Map servers write a date as its midnight in UTC: 05:00 in winter, and 04:00 in summer."""
    if start.count() < 4 or ((hours := hours_of(start)) % 1).any():
        return False
    return bool(hours.min() > 0 and np.ptp(hours) <= 1)


def _mostly(flags: pd.Series) -> bool:
    return len(flags) > 0 and bool(flags.mean() >= _MOSTLY)


def _seconds_in(numbers: pd.Series, texts: list[str]) -> pd.Series | None:
    """From shares of a day, as 0.573, or from 1345, 134500 or 13.45."""
    known = numbers.dropna()
    if known.empty:
        return None
    if all(len(text) == 5 and text[2] == "." for text in texts):
        numbers, digits = (100 * numbers).round(), 4
    elif known.between(0, 1, inclusive="left").all():
        return (numbers * 86_400_000).round() / 1000
    elif (known > 2400).mean() > 0.5 or all(len(text) == 6 and text.isdigit() for text in texts):
        digits = 6
    elif known.max() > 99 or all(len(text) == 4 and text.isdigit() for text in texts):
        digits = 4
    else:
        return None
    full = numbers * 10 ** (6 - digits)
    hour, minute, second = full // 10_000, full // 100 % 100, full % 100
    sound = full.between(0, 240_000) & (minute < 60) & (second < (60 if digits == 6 else 1e-9))
    sound &= (numbers % 1 == 0) | (digits == 6 and all(text[6:7] == "." for text in texts))
    return (
        (3600 * hour + 60 * minute + second).where(sound) if _mostly(sound[known.index]) else None
    )


def _as_iso(known: pd.Series, *, months: bool) -> pd.Series | None:
    """Numbers such as 20240131 and 202401311345 as text, or None if they are not like that."""
    for digits, year in _LEAST_YEARS.items():
        scale = 10.0 ** (digits - 4)
        fits = known.between(year * scale, 2200 * scale).all() and (known % 1 == 0).all()
        if fits and (digits > 6 or months):
            text = known.astype("int64").astype(str)
            if digits == 6:
                return text.str[:4] + "-" + text.str[4:]
            return text.str[:8] + " " + text.str[8:].str.ljust(6, "0")
    return None


def _with_full_years(column: pd.Series) -> pd.Series:
    """A spreadsheet saves 2021-01 as Jan-21, which under another heading could be a day."""
    if heading(column.name).part != "month" or not isinstance(column.dtype, pd.StringDtype):
        return column
    short = column.str.fullmatch(r"[A-Za-z]{3}-\d\d", na=False)
    if not short.any():
        return column
    years = full_year(column[short].str[4:].astype(int)).astype(str)
    return column.mask(short, column[short].str[:4] + years)


def _months(column: pd.Series) -> pd.Series:
    if column.dtype.kind not in "iuf":
        named = {cell: month_number(str(cell).lower()) or cell for cell in present(column).unique()}
        column = column.astype(object).map(lambda cell: named.get(cell))
    return to_numbers(column, ";").astype(float)


def _elapsed(microseconds: pd.Series) -> pd.Series:
    whole = np.round(microseconds.to_numpy(dtype=float, na_value=np.nan))
    return pd.Series(whole.astype("timedelta64[us]"), microseconds.index)


def _after(origin: str, microseconds: pd.Series) -> pd.Series:
    return pd.Timestamp(origin).as_unit("us") + _elapsed(microseconds)
