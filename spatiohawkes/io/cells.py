"""What one cell holds. A column of cells is indexed by the file's own row numbers."""

import re
from typing import Any

import pandas as pd

from spatiohawkes.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", ".", "?", "<na>"}

_VALUE = re.compile(
    r"[-+\u2212]?[.,]?\d[\d\s.,:/'\"°+-]*([a-z]{1,4}\.?[\d\s.,:+-]*){0,3}$"
    r"|([a-z]{3,9}\.?[,\s-]+){1,2}\d\d?(st|nd|rd|th)?\b.*\d\d.{0,6}$"
    r"|\d\d?\w{0,2}\.?[\s-]\w{3,10}\.?[\s,-]+\d\d|point\s*z?\s*\(",
    re.IGNORECASE,
)


def is_missing(cell: Any) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else bool(pd.isna(cell))


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number, a date or a point, and so not like a heading."""
    return bool(_VALUE.match(cell)) if isinstance(cell, str) else not is_missing(cell)


def is_word(cell: Any) -> bool:
    return not is_missing(cell) and not is_value(cell)


def holds_cells(column: pd.Series) -> bool:
    """Whether a column is still text, or text among numbers."""
    kinds = ("string", "mixed-integer", "mixed-integer-float", "floating", "integer", "empty")
    if column.dtype != object:
        return isinstance(column.dtype, pd.StringDtype)
    return pd.api.types.infer_dtype(column, skipna=True) in kinds or all(
        isinstance(cell, str | int | float | None) for cell in column
    )


def present(column: pd.Series) -> pd.Series:
    """The cells that are not blank or marked as missing."""
    cells = column.dropna().astype(object)
    return cells.loc[[not (isinstance(cell, str) and cell.lower() in MISSING) for cell in cells]]


def bad_cell(column: pd.Series, cell: Any, problem: str) -> InputError:
    """An error that names the first row where `column` holds `cell`."""
    row = column.index[column == cell][0]
    return InputError(f"{cell!r} in row {row} of column {column.name!r} {problem}")
