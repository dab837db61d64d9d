"""A sheet of an Excel or OpenDocument workbook as rows of cells."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.io.cells import Rows
from spatiohawkes.io.columns import is_usual
from spatiohawkes.messages import Advice, naming

DAY_ZERO = "1899-12-30"
_MAC_DAY_ZERO = "1904-01-01"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14


class _Sheet(NamedTuple):
    title: str
    visible: bool
    values: Callable[[], Iterable[Iterable[object]]]


def sheet_rows(data: bytes, kind: str, sheet: str | int | None) -> tuple[Rows, str]:
    """The named sheet, or else the one most like events; and the day zero of its serial dates."""
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets, day_zero = {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](data)
            return _rows(_likeliest(sheets) if sheet is None else _named(sheets, sheet)), day_zero
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # The libraries raise all kinds on a damaged file.
        raise InputError(f"The workbook is damaged, or has a password: {error}.") from None


def _xlsx(data: bytes) -> tuple[list[_Sheet], str]:
    import openpyxl

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
        return sheet.values

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [
        _Sheet(s.title, s.sheet_state == "visible", partial(values, s)) for s in book.worksheets
    ]
    return sheets, _MAC_DAY_ZERO if book.epoch.year == 1904 else DAY_ZERO


def _xls(data: bytes) -> tuple[list[_Sheet], str]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else _whole(cell.value)

    def values(sheet: Any) -> Iterable[Iterable[object]]:
        return (map(value, row) for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    sheets = [_Sheet(s.name, not s.visibility, partial(values, s)) for s in book.sheets()]
    return sheets, _MAC_DAY_ZERO if book.datemode else DAY_ZERO


def _ods(data: bytes) -> tuple[list[_Sheet], str]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = ElementTree.fromstring(archive.read("content.xml"))
    sheets = [
        _Sheet(table.get(f"{_TABLE}name", ""), True, partial(_ods_rows, table))
        for table in content.iter(f"{_TABLE}table")
    ]
    zeros = (own.get(f"{_TABLE}date-value") for own in content.iter(f"{_TABLE}null-date"))
    return sheets, datetime.date.fromisoformat((next(zeros, None) or DAY_ZERO)[:10]).isoformat()


def _ods_rows(table: Element) -> Iterator[list[object]]:
    """Equal cells and rows are stored once with a count, and blank ones run to the sheet's edge."""
    blank_rows = 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells: list[object] = []
        position = 0
        for cell in row:
            count = min(int(cell.get(f"{_TABLE}number-columns-repeated", 1)), _MOST_COLUMNS)
            if (value := _ods_value(cell)) != "":
                cells += [""] * (position - len(cells)) + [value] * count
            position += count
        count = min(int(row.get(f"{_TABLE}number-rows-repeated", 1)), _MOST_ROWS)
        if cells:
            yield from [[]] * blank_rows + [cells] * count
        blank_rows = 0 if cells else min(blank_rows + count, _MOST_ROWS)


def _ods_value(cell: Element) -> object:
    if (number := cell.get(f"{_OFFICE}value")) is not None:
        return _whole(float(number))
    if clock := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", cell.get(f"{_OFFICE}time-value", "")):
        return str(
            datetime.timedelta(0, float(clock[3]), minutes=int(clock[2]), hours=int(clock[1]))
        )
    stored = cell.get(f"{_OFFICE}date-value") or cell.get(f"{_OFFICE}boolean-value")
    return stored or "\n".join("".join(line.itertext()) for line in cell.findall("{*}p"))


def _whole(value: object) -> object:
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )


def _named(sheets: list[_Sheet], sheet: str | int) -> _Sheet:
    for position, candidate in enumerate(sheets):
        if sheet == position or str(sheet).strip().lower() == candidate.title.strip().lower():
            return candidate
    raise unknown_name("sheet", sheet, [own.title for own in sheets])


def _likeliest(sheets: list[_Sheet]) -> _Sheet:
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
    merits = [_merit(_rows(sheet, 50)) for sheet in visible]
    best = [sheet for sheet, merit in zip(visible, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and any(max(merits)):
        others = first_few(repr(sheet.title) for sheet in best[1:])
        warn(
            naming(
                "Only sheet {!r} was read, not {}. Choose with {sheet=}{}.",
                best[0].title,
                others,
                Advice(" (--sheet)", command=""),
            )
        )
    return best[0]


def _merit(rows: Rows) -> tuple[int, bool]:
    return max((sum(map(is_usual, cells)) for cells in rows.values()), default=0), len(rows) > 1


def _rows(sheet: _Sheet, limit: int | None = None) -> Rows:
    rows = ([_cell(value) for value in row] for row in islice(sheet.values(), limit))
    found = {n: cells for n, cells in enumerate(rows, 1) if any(cell != "" for cell in cells)}
    width = max(map(len, found.values()), default=0)
    return {number: cells + [""] * (width - len(cells)) for number, cells in found.items()}


def _cell(value: object) -> str | float:
    """Numbers stay numbers, and all else is text as a CSV file would have it."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
