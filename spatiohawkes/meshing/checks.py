"""The package's error, and the input checks that several modules share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spatiohawkes.meshing.arrays import Floats
from spatiohawkes.messages import Option, naming

ROWS_SHOWN = 5


class GeometryError(ValueError):
    """A domain, a mesh or an option that cannot be used."""


def first_rows(bad: ArrayLike) -> str:
    """Name the first flagged rows, for a message."""
    rows = np.flatnonzero(bad)
    shown = ", ".join(str(row) for row in rows[:ROWS_SHOWN])
    rest = f" and {len(rows) - ROWS_SHOWN:,} more" if len(rows) > ROWS_SHOWN else ""
    return f"{'row' if len(rows) == 1 else 'rows'} {shown}{rest}"


def as_points(values: ArrayLike, name: str) -> Floats:
    """Return a finite, contiguous (n, 2) array, which may share memory with ``values``."""
    try:
        points = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise GeometryError(f"{name} must be an (n, 2) array of numbers: {error}") from error
    if points.shape == (0,):
        return points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] != 2:
        raise GeometryError(f"{name} must have shape (n, 2); received {points.shape}")
    if not np.isfinite(points).all():
        rows = first_rows(~np.isfinite(points).all(axis=1))
        raise GeometryError(f"{name} must be finite; found missing or infinite values in {rows}")
    return points


def as_number(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """Return a finite number that is positive or, if allowed, zero."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        expected = "non-negative" if allow_zero else "positive"
        raise GeometryError(
            naming(
                "{} must be a finite, {} number; received {!r}", Option.bare(name), expected, value
            )
        )
    return number
