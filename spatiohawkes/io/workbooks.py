"""An Excel sheet as rows of cells."""

import datetime
import io
import unicodedata
import warnings
from itertools import islice
from typing import Any

from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.io.columns import is_usual
from spatiohawkes.io.header import Rows


def sheet_rows(data: bytes, sheet: str | int | None) -> Rows:
    """The rows of the named sheet, or else of the one that looks most like events."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _likeliest(book.worksheets) if sheet is None else _named(book, sheet)
            return _rows(chosen)
    except (KeyError, OSError, SyntaxError, TypeError) as error:
        raise InputError(f"The workbook is damaged: {error}.") from None


def _named(book: Any, sheet: str | int) -> Any:
    for position, candidate in enumerate(book.worksheets):
        if sheet == position or str(sheet).strip().lower() == candidate.title.strip().lower():
            return candidate
    raise unknown_name("sheet", sheet, book.sheetnames)


def _likeliest(sheets: list[Any]) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    merits = [_merit(_rows(sheet, 50)) for sheet in visible]
    best = [sheet for sheet, merit in zip(visible, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and any(max(merits)):
        others = first_few(repr(sheet.title) for sheet in best[1:])
        warn(f"Only sheet {best[0].title!r} was read, not {others}. Choose with sheet= (--sheet).")
    return best[0]


def _merit(rows: Rows) -> tuple[int, bool]:
    return max((sum(map(is_usual, cells)) for cells in rows.values()), default=0), len(rows) > 1


def _rows(sheet: Any, limit: int | None = None) -> Rows:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    rows = ([_cell(value) for value in row] for row in islice(sheet.values, limit))
    found = {n: cells for n, cells in enumerate(rows, 1) if any(cell != "" for cell in cells)}
    width = max(map(len, found.values()), default=0)
    return {number: cells + [""] * (width - len(cells)) for number, cells in found.items()}


def _cell(value: Any) -> Any:
    """Numbers stay numbers, and all else is text as a CSV file would have it."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
