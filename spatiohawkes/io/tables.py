"""A file as a clean table: numbers are numbers, dates are datetimes, and nothing is renamed."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.inputs.checks import require_flags
from spatiohawkes.io.cells import TEXT, holds_cells, present, sample_of
from spatiohawkes.io.dates import is_date, to_datetimes
from spatiohawkes.io.formats import FilePath, read_cells, reading
from spatiohawkes.io.numbers import decimal_mark, is_number, to_numbers

# Leading zeros, or more digits than an integer holds, mark a label.
_CODE = r"0\d+|\d{19,}"
_INTEGER = r"0|-?[1-9]\d{0,17}"


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table or a map layer, with its own column names.

    Parameters
    ----------
    path, sheet, layer, dayfirst, decimal, encoding
        As in `read_events`.

    Returns
    -------
    pandas.DataFrame or geopandas.GeoDataFrame
        A column that is not all numbers or all unambiguous dates stays text.
    """
    return read_labelled_table(
        path,
        lambda heading: False,
        sheet=sheet,
        layer=layer,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
    )


def read_labelled_table(
    path: FilePath,
    holds_labels: Callable[[str], bool],
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table whose columns of labels, known by their headings, must stay as written."""
    require_spellings(dayfirst, decimal)
    with reading(path) as file:
        cells = read_cells(file, sheet, layer, encoding)
        labels = [heading for heading in cells.table if holds_labels(str(heading))]
        mark = decimal or decimal_mark(cells.table.drop(columns=labels), cells.delimiter)
        return typed(cells.table, mark, dayfirst, labels).reset_index(drop=True)


def require_spellings(dayfirst: bool | None, decimal: str | None) -> None:
    if decimal is not None:
        require_choice("decimal", decimal, [".", ","])
    if dayfirst is not None:
        require_flags(dayfirst=dayfirst)


def typed(
    table: pd.DataFrame, decimal: str | None, dayfirst: bool | None, labels: Collection[str] = ()
) -> pd.DataFrame:
    """Give each column its type. Those in `labels` stay text, unless they are plain integers."""
    result = table.copy()
    for label, column in table.items():
        if len(column) and holds_cells(column):
            result[label] = (
                _label_column(column)
                if label in labels
                else _typed_column(column, decimal, dayfirst)
            )
    return result


def _label_column(column: pd.Series) -> pd.Series:
    """Keep labels such as 1.1 and 1.10 apart, which are one number."""
    if all(re.fullmatch(_INTEGER, str(cell)) for cell in present(column).unique()):
        return to_numbers(column, None)
    return _text_column(column)


def _typed_column(column: pd.Series, decimal: str | None, dayfirst: bool | None) -> pd.Series:
    # The first cells spare most columns of text a reading in full.
    first = sample_of(column)
    with suppress(InputError):
        if all(map(is_number, first)) and not _has_codes(column):
            return to_numbers(column, decimal)
    with suppress(InputError):
        if first and all(map(is_date, first)) and not _has_codes(column):
            return to_datetimes(column, dayfirst)
    if str(column.iloc[0]).lower() in ("true", "false"):
        flags = column.astype(str).str.lower()
        if flags.isin(["true", "false"]).all():
            return flags == "true"
    return _text_column(column)


def _text_column(column: pd.Series) -> pd.Series:
    texts = (
        column if isinstance(column.dtype, pd.StringDtype) else column.map(str, na_action="ignore")
    )
    values = texts.to_numpy(dtype=object, na_value=np.nan)
    return pd.Series(np.where(values == "", np.nan, values), column.index)


def _has_codes(cells: pd.Series) -> bool:
    if not isinstance(cells.dtype, pd.StringDtype):
        cells = pd.Series([cell for cell in cells if isinstance(cell, str)], dtype=TEXT)
    return bool(cells.str.fullmatch(f"(?:{_CODE})").any())
