"""A file as a clean table: numbers are numbers, dates are datetimes, and nothing is renamed."""

import re
from contextlib import suppress

import pandas as pd

from spatiohawkes.data.checks import require_flags
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.io.cells import holds_cells, present
from spatiohawkes.io.dates import to_datetimes
from spatiohawkes.io.formats import FilePath, read_cells, reading
from spatiohawkes.io.numbers import decimal_mark, to_numbers

# Leading zeros, or more digits than an integer holds, mark a label.
_CODE = re.compile(r"0\d+|\d{19,}")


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
    require_spellings(dayfirst, decimal)
    with reading(path) as file:
        cells = read_cells(file, sheet, layer, encoding)
        mark = decimal or decimal_mark(*cells)
        return typed(cells.table, mark, dayfirst).reset_index(drop=True)


def require_spellings(dayfirst: bool | None, decimal: str | None) -> None:
    require_choice("decimal", decimal, [".", ",", None])
    if dayfirst is not None:
        require_flags(dayfirst=dayfirst)


def typed(table: pd.DataFrame, decimal: str | None, dayfirst: bool | None) -> pd.DataFrame:
    result = table.copy()
    for label, column in table.items():
        if holds_cells(column):
            result[label] = _typed_column(column, decimal, dayfirst)
    return result


def _typed_column(column: pd.Series, decimal: str | None, dayfirst: bool | None) -> pd.Series:
    texts = [cell for cell in present(column) if isinstance(cell, str)]
    if not any(map(_CODE.fullmatch, texts)):
        with suppress(InputError):
            return to_numbers(column, decimal)
        with suppress(InputError):
            return to_datetimes(column, dayfirst)
    flags = column.astype(str).str.lower()
    if flags.isin(["true", "false"]).all():
        return flags == "true"
    return column.mask(column == "").map(str, na_action="ignore")
