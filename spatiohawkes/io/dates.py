"""Datetimes from text. The order of day and month is decided once for a column, or refused."""

import datetime
import re
from typing import NamedTuple

import pandas as pd

from spatiohawkes.errors import InputError
from spatiohawkes.io.cells import bad_cell, present

_ORDER_OPTION = (
    "Pass dayfirst=True or dayfirst=False (on the command line, --dayfirst/--monthfirst)."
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
CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?P<part>[.,]\d+)?)?"
    r"|(?=\s*[ap]\.?m))\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?\b)?",
    re.IGNORECASE,
)
_FILLER = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\b(of|at|de)\b|[年月日]"
)


class _Spelt(NamedTuple):
    """A date's three numbers. If `settled` they are year, month and day; else the year is last."""

    numbers: tuple[int, int, int]
    settled: bool
    clock: str


def is_date(text: str) -> bool:
    return _spell_out(text) is not None


def to_datetimes(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """A column of text as datetimes. Raises at the first cell that is not one."""
    cells = present(column).astype(str)
    iso = cells if all(map(_ISO.fullmatch, cells)) else cells.map(_iso_spellings(cells, dayfirst))
    zones = iso.str[10:].str.extract(r"(Z|[-+][\d:]+)$")[0]
    if zones.notna().any() and zones.isna().any():
        raise bad_cell(cells, cells[zones.isna()].iloc[0], "has no time zone, but others have.")
    moments = pd.to_datetime(iso, format="ISO8601", utc=zones.nunique() > 1, errors="coerce")
    if moments.isna().any():
        raise bad_cell(cells, cells[moments.isna()].iloc[0], "is not a date in the calendar.")
    return moments.reindex(column.index)


def _iso_spellings(cells: pd.Series, dayfirst: bool | None) -> dict[str, str]:
    spelt = {}
    for text in cells.unique():
        parts = _spell_out(text)
        if parts is None:
            raise bad_cell(cells, text, "is not a date such as 2024-01-31 or 2024-01-31 13:45.")
        spelt[text] = parts
    unsettled = {text: parts.numbers for text, parts in spelt.items() if not parts.settled}
    if unsettled:
        _refuse_half_converted(cells, spelt)
        if dayfirst is None:
            _refuse_year_first(cells, unsettled)
            dayfirst = _day_is_first(cells, unsettled)
    return {text: _iso(parts, dayfirst) for text, parts in spelt.items()}


def _iso(parts: _Spelt, dayfirst: bool | None) -> str:
    a, b, c = parts.numbers
    year, month, day = (a, b, c) if parts.settled else (c, b, a) if dayfirst else (c, a, b)
    return f"{_full_year(year):04}-{month:02}-{day:02}{parts.clock}"


def _full_year(year: int) -> int:
    """Events lie in the past, so two digits mean the latest such year up to next year."""
    latest = datetime.date.today().year + 1
    return year if year >= 100 else latest - (latest - year) % 100


def _spell_out(text: str) -> _Spelt | None:
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?=\D|$)", r"\1-\2-\3", text.lower())
    text = re.sub(r"(?<=\d)[t ](\d\d)(\d\d)(\d\d)(?=[z.+-]|$)", r" \1:\2:\3", text)
    text = re.sub(r"(?<=\d )(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)
    clock = CLOCK.search(text)
    if clock:
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    tokens = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text))
    digits = [token for token in tokens if token.isdecimal()]
    if len(tokens) != 3 or len(digits) < 2 or any(len(t) not in (1, 2, 4) for t in digits):
        return None
    time = _iso_clock(clock) if clock else ""
    if len(digits) == 3:
        a, b, c = map(int, digits)
        settled = len(digits[0]) == 4
        return _Spelt((a, b, c), settled, time) if settled or len(digits[2]) > 1 else None
    word = next(token for token in tokens if token not in digits)
    month = next((k for k, start in enumerate(_MONTHS, 1) if re.match(start, word)), None)
    year, day = map(int, digits if len(digits[0]) == 4 else digits[::-1])
    return _Spelt((year, month, day), True, time) if month else None


def _iso_clock(clock: re.Match[str]) -> str:
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone = "Z" if clock["utc"] else ""
    if clock["offset"]:
        sign, digits = clock["offset"][0], clock["offset"][1:].replace(":", "")
        zone = sign + (digits.zfill(4) if len(digits) > 2 else f"{digits:0>2}00")
    part = (clock["part"] or "").replace(",", ".")
    return f"T{hour:02}:{clock['minute'] or '00'}:{clock['second'] or '00'}{part}{zone}"


def _day_is_first(cells: pd.Series, dates: dict[str, tuple[int, int, int]]) -> bool:
    day_first = next((text for text, (a, _, _) in dates.items() if a > 12), None)
    month_first = next((text for text, (_, b, _) in dates.items() if b > 12), None)
    if day_first and day_first == month_first:
        raise bad_cell(cells, day_first, "is not a date in the calendar.")
    if day_first and month_first:
        raise bad_cell(cells, month_first, f"has the month first, but {day_first!r} the day.")
    open_date = next((text for text, (a, b, _) in dates.items() if a != b), None)
    if open_date and not day_first and not month_first:
        raise bad_cell(cells, open_date, f"may have the day or the month first. {_ORDER_OPTION}")
    return not month_first


def _refuse_year_first(cells: pd.Series, dates: dict[str, tuple[int, int, int]]) -> None:
    """In 24-01-15, the year is probably the end that varies less."""
    firsts, middles, lasts = map(set, zip(*dates.values(), strict=True))
    if max(lasts) <= 31 and max(middles) <= 12 and len(firsts) < len(lasts):
        raise bad_cell(
            cells,
            next(iter(dates)),
            f"may have the year first; if so, write it in full. Otherwise: {_ORDER_OPTION}",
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
