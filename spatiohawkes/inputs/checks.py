"""This module holds the checks that all inputs share."""

import os
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatiohawkes._types import Bools, Floats, Seed
from spatiohawkes.errors import InputError, counted, first_few, unknown_name
from spatiohawkes.inputs.origin import DROP_OPTION, origin_of, rows_named
from spatiohawkes.meshing import GeometryError
from spatiohawkes.messages import Advice, Message, Option, as_option, message_of, naming

LIMIT_VARIABLE = "SPATIOHAWKES_LIMIT_FACTOR"


def refuse_rows(
    bad: Bools | np.bool_, problem: str, source: Any = None, *, typed: bool = False
) -> None:
    """Raise, naming the first bad rows: in their file, or by label in `source`, or by position.

    Values that are `typed` after a flag have no rows on the command line.
    """
    if not bad.any():
        return
    origin = origin_of(source)
    if origin is not None and (in_file := origin.rows_of(source)) is not None:
        message = problem + f" in {rows_named(in_file[bad])} of {origin}."
        if np.isin(in_file[bad], origin.incomplete).any():
            message += " " + DROP_OPTION + " to leave out rows with no place or time."
        raise InputError(message)
    labelled = isinstance(source, pd.Series | pd.DataFrame)
    rows = source.index[bad] if labelled else np.flatnonzero(bad)
    place = f" in {counted(len(rows), 'row')}: {first_few(rows)}"
    raise InputError(problem + (Advice(place, command="") if typed else place) + ".")


def describe_rows(rows: Bools | np.bool_, source: Any = None) -> str:
    """Name the first of these rows: in their file, or by label in `source`, or by position."""
    origin = origin_of(source)
    if origin is not None and (in_file := origin.rows_of(source)) is not None:
        return f"{rows_named(in_file[rows])} of {origin}"
    labelled = isinstance(source, pd.Series | pd.DataFrame)
    return rows_named(source.index[rows] if labelled else np.flatnonzero(rows))


def finite_numbers(values: Any, name: str) -> Floats:
    """Return `values` as floats of the same shape, and refuse any missing or infinite one."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            numbers = values.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(values, np.ma.MaskedArray):
            numbers = np.ma.filled(values.astype(float), np.nan)
        else:
            numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(naming("Expected numbers for {}: {}.", name, error)) from None
    finite = np.isfinite(np.atleast_1d(numbers))
    if not finite.all():
        bad = ~finite.reshape(len(finite), -1).all(axis=1)
        subject = name.removeprefix("the ") if name.startswith("the ") else name
        refuse_rows(bad, "Missing or infinite " + subject, values)
    return numbers


def positive_number(value: Any, name: str) -> float:
    """Refuse all but a finite number above zero. `name` is a keyword, or else a `Message`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(
            naming("{} must be a positive number, but is {!r}.", as_option(name), value)
        )
    if not 0 < value < np.inf:
        raise InputError(naming("{} must be a positive number, but is {}.", as_option(name), value))
    return float(value)


def positive_count(value: Any, name: str, most: float = 1_000_000) -> int:
    """Return `value` as a positive whole number, and refuse one above `most`."""
    if positive_number(value, name) % 1:
        raise InputError(naming("{} must be a whole number, but is {}.", as_option(name), value))
    refuse_above(value, as_option(name), most)
    return int(value)


def refuse_above(size: float, what: str, limit: float) -> None:
    """Refuse a `size` above `limit`, which the variable named by `LIMIT_VARIABLE` can scale.

    This serves the limits that are met too seldom to have an option each.
    """
    if size <= limit:
        return
    given = os.environ.get(LIMIT_VARIABLE) or "1"
    limit *= positive_number(float(finite_numbers(given, LIMIT_VARIABLE)), Message(LIMIT_VARIABLE))
    if size > limit:
        raise InputError(
            naming(
                "{} is {:,.15g}, above the limit of {:,.0f}. If there is the memory and "
                "the time, the environment variable {} multiplies that limit.",
                what,
                size,
                limit,
                LIMIT_VARIABLE,
            )
        )


def require_flags(**flags: Any) -> None:
    """Refuse any flag that is not a boolean, since the string "False" would count as true."""
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(
                naming("{} must be True or False, but is {!r}.", as_option(name), value)
            )


def column_or_values(given: Any, table: Any, option: str) -> Any:
    """Return the column of `table` that `given` names, or else `given` itself."""
    if not isinstance(given, str):
        return given
    if not isinstance(table, pd.DataFrame):
        raise InputError(Option(option, given) + " names a column, but the events are not a table.")
    if given not in table.columns:
        raise unknown_name(naming("column for {}", Option(option)), given, table.columns)
    return table[given]


def require_same_length(count: int, values: Any, name: str) -> None:
    if not isinstance(values, Sized) or getattr(values, "ndim", 1) == 0:
        raise InputError(naming("Expected {} with one value an event, got {!r:.60}.", name, values))
    if len(values) != count:
        raise InputError(
            naming("There are {}, but {:,} {}.", counted(count, "event"), len(values), name)
        )


def require_same_order(table: Any, values: Any, name: str) -> None:
    """Refuse a Series that has the table's row labels in another order.

    Rows are paired by position, which is wrong if one of the two was sorted on its own.
    """
    if not isinstance(table, pd.Series | pd.DataFrame) or not isinstance(values, pd.Series):
        return
    if not table.index.equals(values.index) and set(table.index) == set(values.index):
        raise InputError(
            f"The {name} and the events have the same row labels in different orders. Pair them "
            f"by label with {name}.loc[events.index], or by position with {name}.to_numpy()."
        )


def require_enough_events(count: int, needed: int) -> None:
    if count == 0:
        raise InputError("There are no events to fit.")
    if count < needed:
        raise InputError(
            f"Too few events: this model needs at least {needed}, but there are only {count}."
        )


def random_generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            naming("{seed} must be a non-negative integer or a NumPy generator, but is {!r}.", seed)
        ) from None


@contextmanager
def geometry_errors() -> Iterator[None]:
    """Pass on the geometry package's complaints as InputError."""
    try:
        yield
    except GeometryError as error:
        raise InputError(message_of(error)) from None


def normal_quantile(level: float) -> float:
    """Return the half-width, in standard errors, of a two-sided interval."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(
            naming("{level} must lie between 0 and 1, as 0.95 does, but is {!r}.", level)
        )
    return float(ndtri(0.5 + level / 2))


def tails(level: float) -> list[float]:
    """Return the probabilities below the two ends of a central interval."""
    normal_quantile(level)
    return [(1 - level) / 2, (1 + level) / 2]
