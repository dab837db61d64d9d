"""Datetimes from text. The order of day and month is decided once for a column, or refused.

A table of moments has each row's `start` on its own clock, that clock's `offset` from UTC in
minutes where the text gives one, and an `end` where the text is a span or a month.
"""

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spatiohawkes.errors import InputError
from spatiohawkes.io.cells import TEXT, bad_cell, in_arrow, present
from spatiohawkes.messages import Advice, naming

_ORDER_OPTION = naming(
    "Pass {dayfirst=True} or {dayfirst=False}{}.",
    Advice(" (on the command line, --dayfirst/--monthfirst)", command=""),
)
# The first letters of each month in English, then in other languages of Western Europe.
_MONTHS = [
    "jan|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|déc|dez|dic",
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
# Hours from UTC. CST, IST and BST are left out, as each is the name of several zones.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "jst": 9, "kst": 9, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "hst": -10},
}
CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d?(?:[.,]\d+)?))?"
    r"|(?=\s*[ap]\.?m))\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    rf"\s*(?:(?P<zone>{'|'.join(_ZONES)})\b)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?\b)?",
    re.IGNORECASE,
)
_FILLER = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\b(of|at|de)\b|[年月日]"
)
_COMPACT_DAY = re.compile(r"^(\d{4})(\d\d)(\d\d)(?=\D|$)")
_COMPACT_CLOCK = re.compile(r"(?<=\d)[t_ ](\d\d)(\d\d)(\d\d)(?=[z.+-]|$)")
_DOTTED_CLOCK = re.compile(r"(?<=\d )(\d\d?)\.(\d\d)\.(\d\d)$")
_ISO_SPAN = re.compile(r"(\d{4}-[^/]+)/([^/]+)|(\d{4})/(\d{4})")
_UNKNOWN = ["unknown", "not known", "not recorded", "\\n", "0000-00-00", "0000-00-00 00:00:00"]
_LONGEST_DATE = 100
_LONG_COLUMN = 500
_Years = TypeVar("_Years", int, pd.Series)


class _Spelt(NamedTuple):
    """A date's three numbers. If `settled` they are year, month and day; else the year is last."""

    numbers: tuple[int, int, int]
    settled: bool
    unit: str = "day"  # Or the week, month or year that begins on it, or "clock".
    seconds: float = 0.0
    offset: float = np.nan

    def start(self, dayfirst: bool | None) -> datetime.datetime:
        a, b, c = self.numbers
        year, month, day = (a, b, c) if self.settled else (c, b, a) if dayfirst else (c, a, b)
        year = year if year >= 100 else full_year(year)
        return datetime.datetime(year, month, day) + datetime.timedelta(seconds=self.seconds)

    def end(self, dayfirst: bool | None) -> datetime.datetime:
        start = self.start(dayfirst)
        if self.unit not in ("month", "year"):
            return start + datetime.timedelta({"clock": 0, "day": 1, "week": 7}[self.unit])
        return (start + datetime.timedelta(31 if self.unit == "month" else 366)).replace(day=1)


def is_date(text: str) -> bool:
    return _spell_out(text) is not None


def is_span(text: str) -> bool:
    return not is_date(text) and _bounds(text) is not None


def moments_of(
    start: pd.Series, offset: pd.Series | float = np.nan, end: pd.Series | None = None
) -> pd.DataFrame:
    ends = np.full(len(start), np.datetime64("NaT", "us")) if end is None else end
    return pd.DataFrame({"start": start, "offset": offset, "end": ends})


def to_moments(column: pd.Series, dayfirst: bool | None) -> pd.DataFrame:
    """A column of text as a table of moments. Raises at the first cell that is not one."""
    cells = present(column)
    cells = cells if isinstance(cells.dtype, pd.StringDtype) else cells.map(str).astype(TEXT)
    moments = _plain_iso(cells)
    if moments is None:
        moments = _days_and_clocks(cells, dayfirst)
    if moments is None:
        cells = cells[~cells.str.lower().isin(_UNKNOWN)]
        codes, texts = pd.factorize(cells)
        moments = _spelt_moments(cells, texts.tolist(), dayfirst).take(codes).set_axis(cells.index)
    return moments.reindex(column.index)


def to_datetimes(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """For a column whose cells are all instants or days, and all with a zone or all without."""
    moments = to_moments(column, dayfirst)
    if moments["end"].count() or moments["offset"].count() not in (0, moments["start"].count()):
        raise InputError(f"Column {column.name!r} has spans, or a time zone on some rows only.")
    return in_one_zone(moments["start"], moments["offset"])


def in_one_zone(local: pd.Series, offsets: pd.Series) -> pd.Series:
    """In the one zone that is given, or else in UTC. Times with no zone are taken to be in it."""
    with suppress(pd.errors.OutOfBoundsDatetime):
        local = local.dt.as_unit(pd.to_datetime(["2000-01-01"]).unit)  # As pandas reads text.
    given = offsets.dropna().unique()
    if not len(given):
        return local
    common = given[0] if len(given) == 1 else 0.0
    shifts = (60 * offsets.fillna(common)).to_numpy().astype("timedelta64[s]")
    zone = datetime.timezone(datetime.timedelta(minutes=common))
    return (local - shifts).dt.tz_localize(datetime.UTC).dt.tz_convert(zone)


def time_of_day(text: str) -> tuple[float, float] | None:
    """The seconds since midnight and the zone's offset, from 04:15, 4:15 am, 0415 and the like."""
    clock = CLOCK.fullmatch(text) if "-" not in text else None
    if clock is None and len(text) < _LONGEST_DATE:
        # Spreadsheets and databases put a time of day on a day of their own.
        text = re.sub(r"^(1899-12-3[01]|1900-01-01|12/30/1899|30/12/1899)[t ]|^t", "", text.lower())
        span = re.fullmatch(r"(\d\d?:\d\d)\s*[-\u2013]\s*(\d\d?:\d\d)", text)
        text = span[1] if span and span[1].zfill(5) < span[2].zfill(5) else text
        text = re.sub(r"^([^/]*:[^/]*)/.*", r"\1", text)
        text = re.sub(r"\s*(h|hrs?|uhr)$", "", "12:00" if text == "noon" else text)
        text = re.sub(r"^(\d\d?)\.(\d\d)(?= ?[ap]\.?m)", r"\1:\2", text)
        text = re.sub(r"^(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)
        clock = CLOCK.fullmatch(re.sub(r"^(\d\d?)(\d\d)(?= ?(z|utc|gmt)?$)", r"\1:\2", text))
    return _clock_reading(clock) if clock else None


def plain_clocks(cells: pd.Series) -> pd.Series | None:
    """The seconds since midnight, all at once, if each cell is like 04:15 or 04:15:30."""
    moments = _plain_iso("1970-01-01T" + cells.astype(TEXT))
    if moments is None or moments["offset"].count() or not cells.str.contains(":").all():
        return None
    return (moments["start"] - pd.Timestamp(0).as_unit("us")).dt.total_seconds()


def month_number(word: str) -> int | None:
    return next((k for k, start in enumerate(_MONTHS, 1) if re.match(start, word)), None)


def full_year(year: _Years) -> _Years:
    """Events lie in the past, so two digits mean the latest such year up to next year."""
    latest = datetime.date.today().year + 1
    return latest - (latest - year) % 100


def _plain_iso(cells: pd.Series) -> pd.DataFrame | None:
    """All at once, if they are ISO 8601 and end with the same zone."""
    if cells.empty or not _ISO.match(first := cells.iloc[0]):
        return None
    texts, offset = in_arrow(cells), np.nan
    if zone := re.search(r":[\d.]+( ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?))$", first):
        reading = time_of_day(f"00:00:00{zone[1]}")
        if reading is None or not pc.all(pc.ends_with(texts, zone[1])).as_py():
            return None
        texts, offset = pc.utf8_slice_codeunits(texts, 0, -len(zone[1])), reading[1]
    try:
        start = np.array(pc.cast(texts, pa.timestamp("us")))
    except pa.ArrowInvalid:
        return None
    sound = start.min() >= np.datetime64("0100-01-01")
    return moments_of(pd.Series(start, cells.index), offset) if sound else None


def _days_and_clocks(cells: pd.Series, dayfirst: bool | None) -> pd.DataFrame | None:
    """A long column has few distinct days, so it is quicker to read them apart from the clocks."""
    if len(cells) < _LONG_COLUMN or not cells.str.fullmatch(r"[\w./-]+ [\d:.]+").all():
        return None
    halves = pc.split_pattern(in_arrow(cells), " ")
    days, clocks = (
        pd.Series(pd.array(pc.list_element(halves, k), TEXT), cells.index, name=cells.name)
        for k in (0, 1)
    )
    if (seconds := plain_clocks(clocks)) is None or not all(map(is_date, days.unique())):
        return None
    elapsed = np.round(1e6 * seconds.to_numpy()).astype("timedelta64[us]")
    return moments_of(to_moments(days, dayfirst)["start"] + elapsed)


def _spelt_moments(cells: pd.Series, texts: list[str], dayfirst: bool | None) -> pd.DataFrame:
    firsts, lasts = {}, {}
    for text in texts:
        if (bounds := _bounds(text)) is None:
            raise bad_cell(cells, text, "is not a date such as 2024-01-31 or 2024-01-31 13:45.")
        firsts[text], lasts[text] = bounds
    unsettled = {text: parts.numbers for text, parts in firsts.items() if not parts.settled}
    if unsettled:
        _refuse_half_converted(cells, firsts)
        if dayfirst is None:
            _refuse_year_first(cells, unsettled)
            dayfirst = _day_is_first(cells, unsettled)
    starts, ends = [], []
    for text in texts:
        try:
            start, last = firsts[text].start(dayfirst), lasts[text]
            end = None if last is None else last.end(dayfirst)
        except (ValueError, OverflowError):
            raise bad_cell(cells, text, "is not a date in the calendar.") from None
        if end is not None and end < start:
            raise bad_cell(cells, text, "ends before it starts.")
        starts.append(start)
        ends.append(end)
    start, end = (pa.array(own, pa.timestamp("us")).to_pandas() for own in (starts, ends))
    return moments_of(start, pd.Series([own.offset for own in firsts.values()], dtype=float), end)


def _bounds(text: str) -> tuple[_Spelt, _Spelt | None] | None:
    """The first day or instant, and the last if the text is a span."""
    if len(text) > _LONGEST_DATE:
        return None
    if iso := _ISO_SPAN.fullmatch(text):
        first, last = filter(None, iso.groups())
        # ISO 8601 lets the end leave out what it shares with the start: 2020-05-15/18.
        if ":" in last[:3]:
            last = first[:11] + last
        elif not re.match(r"\d{4}", last):
            last = first[:10][: -len(last.partition("T")[0])] + last
    elif day := _spell_out(text):
        return day, None
    elif period := _period(text):
        return period, period
    else:
        first, *rest = re.split(
            r"\s+(?:-|to|/)\s+|\s*(?:\u2013|--)\s*|(?<=^\d{4})-(?=\d{4}$)", text
        )
        last = rest[0] if len(rest) == 1 else ""
    opens, closes = (_spell_out(own) or _period(own) for own in (first, last))
    return (opens, closes) if opens and closes else None


def _period(text: str) -> _Spelt | None:
    """A year, a month or an ISO week."""
    text = text.lower()
    if re.fullmatch(r"(1\d|2[01])\d\d", text):
        return _Spelt((int(text), 1, 1), True, "year")
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        with suppress(ValueError):
            monday = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
            return _Spelt((monday.year, monday.month, monday.day), True, "week")
    year, month = r"(?P<year>(1\d|2[01])\d\d)", r"(?P<month>\d\d?|[^\W\d_]{3,10}\.?)"
    found = re.fullmatch(rf"{year}[-/m]{month}(-00)?", text)
    found = found or re.fullmatch(rf"{month}(?:[-/]|(?<!\d),? ){year}", text)
    if not found:
        return None
    number = int(found["month"]) if found["month"].isdecimal() else month_number(found["month"])
    return (
        _Spelt((int(found["year"]), number, 1), True, "month") if number and number < 13 else None
    )


def _spell_out(text: str) -> _Spelt | None:
    if len(text) > _LONGEST_DATE:
        return None
    text = text.lower()
    if text[:8].isdigit():
        text = _COMPACT_DAY.sub(r"\1-\2-\3", text)
    if ":" not in text[:17]:
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", _COMPACT_CLOCK.sub(r" \1:\2:\3", text))
    if not (clock := CLOCK.search(text)):
        return _day(text)
    day, reading = _day(f"{text[: clock.start()]} {text[clock.end() :]}"), _clock_reading(clock)
    return _Spelt(day.numbers, day.settled, "clock", *reading) if day and reading else None


@lru_cache(maxsize=2**15)
def _day(text: str) -> _Spelt | None:
    tokens = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text))
    digits = [token for token in tokens if token.isdecimal()]
    if len(tokens) != 3 or len(digits) < 2 or any(len(t) not in (1, 2, 4) for t in digits):
        return None
    if len(digits) == 3:
        a, b, c = map(int, digits)
        settled = len(digits[0]) == 4
        # Registers write an unknown day as 00, which makes it a month.
        whole = (settled and digits[2] != "00") or (not settled and len(digits[2]) > 1)
        return _Spelt((a, b, c), settled) if whole else None
    month = month_number(next(token for token in tokens if token not in digits))
    year, day = map(int, digits if len(digits[0]) == 4 else digits[::-1])
    return _Spelt((year, month, day), True) if month else None


def _clock_reading(clock: re.Match[str]) -> tuple[float, float] | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    offset = 60.0 * _ZONES[clock["zone"].lower()] if clock["zone"] else np.nan
    if clock["offset"]:
        digits = clock["offset"][1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        offset = (60.0 * hours + minutes) * (-1 if clock["offset"][0] == "-" else 1)
    seconds = 3600 * hour + 60 * minute + second
    # Rounding gives 60 seconds, and a day may end at 24:00.
    sound = minute < 60 and second < 61 and seconds < 86_401 and not abs(offset) > 900
    return (seconds, offset) if sound else None


def _day_is_first(cells: pd.Series, dates: dict[str, tuple[int, int, int]]) -> bool:
    day_first = next((text for text, (a, _, _) in dates.items() if a > 12), None)
    month_first = next((text for text, (_, b, _) in dates.items() if b > 12), None)
    if day_first and day_first == month_first:
        raise bad_cell(cells, day_first, "is not a date in the calendar.")
    if day_first and month_first:
        raise bad_cell(cells, month_first, f"has the month first, but {day_first!r} the day.")
    open_date = next((text for text, (a, b, _) in dates.items() if a != b), None)
    if open_date and not day_first and not month_first:
        raise bad_cell(cells, open_date, "may have the day or the month first. " + _ORDER_OPTION)
    return not month_first


def _refuse_year_first(cells: pd.Series, dates: dict[str, tuple[int, int, int]]) -> None:
    """In 24-01-15, the year is probably the end that varies less."""
    firsts, middles, lasts = map(set, zip(*dates.values(), strict=True))
    if max(lasts) <= 31 and max(middles) <= 12 and len(firsts) < len(lasts):
        raise bad_cell(
            cells,
            next(iter(dates)),
            "may have the year first; if so, write it in full. Otherwise: " + _ORDER_OPTION,
        )


def _refuse_half_converted(cells: pd.Series, spelt: dict[str, _Spelt]) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    converted = [parts.numbers for text, parts in spelt.items() if _ISO.fullmatch(text)]
    left = [parts.numbers for parts in spelt.values() if not parts.settled]
    swappable = len(converted) > 2 and all(day <= 12 for _, _, day in converted)
    if swappable and all(max(a, b) > 12 for a, b, _ in left):
        raise InputError(
            f"In column {cells.name!r} only the dates up to the 12th are stored as dates, so a "
            "spreadsheet has probably swapped their days and months. Import the original again, "
            "with that column as text."
        )
