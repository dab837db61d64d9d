"""What one cell holds. A column of cells is indexed by the file's own row numbers."""

import re
from collections.abc import Sequence
from itertools import product, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spatiohawkes.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", ".", "?", "<na>"}
TEXT = pd.StringDtype("pyarrow")

Rows = dict[int, list[Any]]
"""Cells by row number, with no blank rows. A blank cell is ""."""

_MISSING_IN_ANY_CASE = pa.array(
    [None, *("".join(x) for w in MISSING for x in product(*zip(w, w.upper(), strict=True)))],
    pa.large_string(),
)
_SAMPLE_CELLS = 40
_VALUE = re.compile(
    r"[-+\u2212]?[.,]?\d[\d\s.,:/'\"°+-]*([a-z]{1,4}\.?[\d\s.,:+-]*){0,3}$"
    r"|([a-z]{3,9}\.?[,\s-]+){1,2}\d\d?(st|nd|rd|th)?\b.*\d\d.{0,6}$"
    r"|\d\d?\w{0,2}\.?[\s-]\w{3,10}\.?[\s,-]+\d\d|point\s*z?\s*\(",
    re.IGNORECASE,
)


def is_missing(cell: Any) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else pd.isna(cell) is True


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


def cell_table(rows: Rows, labels: Sequence[Any]) -> pd.DataFrame:
    """Short rows are filled with blanks. Text is held by Arrow, which works on whole columns."""
    index = pd.Index(list(rows), dtype="int64")
    found = zip_longest(*rows.values(), fillvalue="")
    columns = {}
    for label in labels:
        cells = next(found, ("",) * len(rows))
        columns[label] = pd.Series(cells, index, TEXT if set(map(type, cells)) <= {str} else object)
    return pd.DataFrame(columns, index)


def present(column: pd.Series) -> pd.Series:
    """The cells that are not blank or marked as missing."""
    if isinstance(column.dtype, pd.StringDtype):
        cells = column
        missing = np.array(pc.is_in(in_arrow(column), _MISSING_IN_ANY_CASE))
    else:
        cells = column.astype(object)
        missing = np.array([is_missing(cell) for cell in cells.tolist()], bool)
    return cells[~missing] if missing.any() else cells


def sample_of(column: pd.Series) -> list[str]:
    """The first cells that are present, as text."""
    cells = [cell for cell in column.array[:_SAMPLE_CELLS].tolist() if not is_missing(cell)]
    if len(cells) < _SAMPLE_CELLS / 2 < len(column) / 2:
        cells = present(column).iloc[:_SAMPLE_CELLS].tolist()
    return list(map(str, cells))


def in_arrow(texts: pd.Series) -> pa.Array | pa.ChunkedArray:
    return pa.array(texts.array).cast(pa.large_string())


def bad_cell(column: pd.Series, cell: Any, problem: str) -> InputError:
    """An error that names the first row where `column` holds `cell`."""
    row = column.index[column.isin([cell])][0]
    return InputError(f"{cell!r:.80} in row {row} of column {column.name!r} " + problem)
