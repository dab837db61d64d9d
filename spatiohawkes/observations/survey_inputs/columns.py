"""This module reads a survey's amounts, columns and places from the user's tables."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.measured import Unmapped
from spatiohawkes.errors import InputError, counted
from spatiohawkes.formulas.formula import used_by
from spatiohawkes.inputs.checks import (
    column_or_values,
    finite_numbers,
    refuse_rows,
    require_same_order,
)
from spatiohawkes.spaces.plane.places import Places, geometries_of, read_points


def corners(source: Any, name: str) -> Places:
    """Return the vertices of any shapes, with their CRS."""
    if (found := geometries_of(source)) is None:
        places = read_points(source, name)
    else:
        places = Places(shapely.get_coordinates(found[0]), found[1])
    if not len(places.xy):
        raise InputError(f"There is nothing in {name}.")
    if not np.isfinite(places.xy).all():
        raise InputError(f"There are missing or infinite coordinates in {name}.")
    return places


def as_table(source: Any) -> pd.DataFrame:
    return source if isinstance(source, pd.DataFrame) else pd.DataFrame()


def labelled(source: Any, count: int) -> pd.DataFrame:
    """Return a table with no columns, under the labels of the user's rows."""
    has_labels = isinstance(source, pd.Series | pd.DataFrame)
    return pd.DataFrame(index=source.index if has_labels else range(count))


def columns_used(
    formulas: list[Covariates],
    source: Any,
    count: int,
    but: Collection[str] = (),
    measured: Collection[str] = (),
) -> pd.DataFrame:
    """Return what the formulas use of the user's table: what has no layer, or was `measured`."""
    found = labelled(source, count)
    table = as_table(source).rename(columns=str)
    for covariates in formulas:
        for name in used_by(covariates.formula, table):
            layer = covariates.sources.get(name)
            unmapped = layer is None or isinstance(layer, Unmapped)
            if (unmapped or name in measured) and name not in but:
                refuse_rows(table[name].isna().to_numpy(), f"Missing values of {name}", table)
                found[name] = table[name].array
    return found


def heading(given: Any, default: str) -> str:
    return given if isinstance(given, str) else default


def amounts(given: Any, table: Any, count: int, noun: str, positive: bool = False) -> Floats:
    """Return a number for each row, from one number, the name of a column, or values."""
    values = column_or_values(given, table, noun)
    if np.ndim(values):
        if np.shape(values) != (count,):
            raise InputError(
                f"Expected one {noun} for each of {counted(count, 'row')}, got {np.size(values):,}."
            )
        require_same_order(table, values, f"{noun}s")
        values = pd.Series(values).set_axis(labelled(table, count).index)
    numbers = np.broadcast_to(finite_numbers(values, f"{noun}s"), count).copy()
    refuse_rows(positive & (numbers <= 0), f"The {noun} must be above zero, but is not", table)
    return numbers


def results(given: Any, table: Any, count: int, noun: str) -> Floats:
    """Return what was found in each row, from the name of a column, or values."""
    if np.ndim(given) == 0 and not isinstance(given, str):
        raise InputError(f"Expected a column's name, or a {noun} per row, got {given!r}.")
    return amounts(given, table, count, noun)


def efforts(given: Any, table: Any, results: Floats) -> Floats:
    """Return each row's effort, which may be zero only where its result is."""
    effort = amounts(1 if given is None else given, table, len(results), "effort")
    refuse_rows(effort < 0, "The effort is negative", table)
    refuse_rows((effort == 0) & (results > 0), "There are events where the effort is zero", table)
    return effort
