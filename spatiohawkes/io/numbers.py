"""Numbers from text, with either decimal mark, grouped digits, or degrees and minutes."""

import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spatiohawkes.errors import InputError
from spatiohawkes.io.cells import bad_cell, holds_cells, in_arrow, present
from spatiohawkes.messages import naming


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{2,3}})*[{groups}]\d{{3}})"
    return re.compile(rf"[-+\u2212]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")


_SPACERS = " '\u2019\u00a0\u202f\u2009"
_PATTERNS = {".": _pattern(".", "," + _SPACERS), ",": _pattern(",", "." + _SPACERS)}
_PLAIN = {
    ".": str.maketrans("\u2212", "-", "," + _SPACERS),
    ",": str.maketrans("\u2212,", "-.", "." + _SPACERS),
}
_ANGLE = re.compile(
    r"([-NSEW]?)\s*([\d.]+)\s*[°º]?(?:\s*(?<![\d.])([\d.]+)\s*['\u2032\u2019]?)?"
    r"(?:\s*(?<![\d.])([\d.]+)\s*(?:[\"\u2033\u201d]|'')?)?\s*([NSEW]?)"
)
_SAMPLE_CELLS = 2000


def decimal_mark(table: pd.DataFrame, delimiter: str | None) -> str | None:
    """The mark that the table's numbers show, for those such as 1,234 that do not show it."""
    shown = set()
    for _, column in table.head(_SAMPLE_CELLS).items():
        marks = _marks_that_fit(present(column)) if holds_cells(column) else []
        if len(marks) == 1:
            shown.add(marks[0])
    if shown:
        return shown.pop() if len(shown) == 1 else None
    return ";" if delimiter == ";" else None


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def to_numbers(column: pd.Series, decimal: str | None) -> pd.Series:
    """The column as numbers. Raises at the first cell that is not one."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    cells = present(column)
    if (numbers := _plain_numbers(cells, decimal)) is not None:
        return numbers.reindex(column.index)
    cells = cells.astype(object)
    for cell in cells:
        if not isinstance(cell, str | Real | Decimal):
            raise InputError(f"Column {column.name!r} must hold numbers, but has {cell!r:.60}.")
    mark = _mark_of(cells, decimal)
    plain = _PLAIN[mark]
    values = [cell.translate(plain) if isinstance(cell, str) else cell for cell in cells]
    # Python's float rounds correctly, which pandas.to_numeric does not.
    numbers = pd.Series([_number(value) for value in values], cells.index, name=column.name)
    return (numbers if len(numbers) else numbers.astype(float)).reindex(column.index)


def to_degrees(column: pd.Series, decimal: str | None) -> pd.Series:
    """As `to_numbers`, but also reads 43.5 S and 43°30'00"S."""
    cells = present(column)
    if (numbers := _plain_numbers(cells, decimal)) is not None:
        return numbers.reindex(column.index)
    if column.dtype.kind in "iuf" or not any(
        isinstance(cell, str) and re.search(r"[°ºNSW]|^E|E$", cell) for cell in cells
    ):
        return to_numbers(column, decimal)
    return pd.Series([_angle(cell, cells) for cell in cells], cells.index).reindex(column.index)


def _plain_numbers(cells: pd.Series, decimal: str | None) -> pd.Series | None:
    """All at once, if they have nothing but digits and the table's own mark."""
    if not isinstance(cells.dtype, pd.StringDtype) or cells.empty:
        return None
    texts = in_arrow(cells)
    has_point = pc.any(pc.match_substring(texts, ".")).as_py()
    if decimal in (",", ";") and not has_point:
        texts = pc.replace_substring(texts, ",", ".")
    elif decimal == ",":
        return None
    try:
        pc.cast(texts[:100], pa.float64())  # Arrow is slow to fail on a long column.
        values = np.array(pc.cast(texts, pa.float64()))
    except pa.ArrowInvalid:
        return None
    if not np.isfinite(values).all():
        return None
    if not has_point and (values % 1 == 0).all():
        with suppress(pa.ArrowInvalid):
            values = np.array(pc.cast(pc.utf8_ltrim(texts, "+"), pa.int64()))
    return pd.Series(values, cells.index, name=cells.name)


def _angle(cell: Any, cells: pd.Series) -> float:
    match = _ANGLE.fullmatch(str(cell).upper().replace(",", ".").replace("\u2212", "-"))
    if match and all(_PATTERNS["."].fullmatch(part or "0") for part in match.groups()[1:4]):
        degrees, minutes, seconds = (float(part or 0) for part in match.groups()[1:4])
        if max(minutes, seconds) <= 60:
            sign = -1 if {match[1], match[5]} & set("-SW") else 1
            return sign * (degrees + minutes / 60 + seconds / 3600)
    raise bad_cell(cells, cell, "is not an angle.")


def _number(value: Any) -> int | float:
    if isinstance(value, str):
        return int(value) if value.lstrip("+-").isdigit() and len(value) < 19 else float(value)
    return value if isinstance(value, int) else float(value)


def _marks_that_fit(cells: pd.Series) -> list[str]:
    texts = [cell for cell in cells.tolist() if isinstance(cell, str)]
    return [mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts))]


def _mark_of(cells: pd.Series, decimal: str | None) -> str:
    """`decimal` is the table's mark, or ";" if only its delimiter hints at a comma."""
    marks = _marks_that_fit(cells)
    if len(marks) == 1:
        return marks[0]
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not marks:
        for text in texts:
            if not is_number(text):
                raise bad_cell(cells, text, "is not a number.")
        odd = next(text for text in texts if not _PATTERNS["."].fullmatch(text))
        raise bad_cell(cells, odd, "has a decimal comma, but other rows have a decimal point.")
    if decimal in _PATTERNS:
        return decimal
    with_comma = next((text for text in texts if "," in text), None)
    if with_comma is None:
        return "."
    if decimal == ";":
        return ","
    raise bad_cell(
        cells,
        with_comma,
        naming(
            'may have a decimal comma or a thousands separator. Pass {decimal=","} or '
            '{decimal="."}.'
        ),
    )
