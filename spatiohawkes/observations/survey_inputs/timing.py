"""This module reads the column of times that the tables of all the surveys have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError, about, counted, first_few
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.occasions import Occasions
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import in_window

_MOST_YEARS = 100  # Up to this many whole numbers are each a time of their own.


@dataclass(frozen=True)
class Timing:
    """The name of the column of times, and the slices that its values fall into.

    The intensity is `standing` if it is a density at each time, and not a rate over time.
    """

    column: str
    slices: Occasions
    standing: bool

    @classmethod
    def read(
        cls, column: Any, tables: Mapping[str, Any], knots: Any, unit: str | None, *, standing: bool
    ) -> "Timing":
        """Find the slices from each survey's table, given by the survey's name."""
        if not isinstance(column, str):
            raise InputError(
                naming(
                    "{times=} must be the name of a column that each survey's table has, but is "
                    "of type {}.",
                    type(column).__name__,
                )
            )
        clock = None
        each = []
        for name, table in tables.items():
            with about(f"In {name!r}"):
                values = _column_of(table, column)
                if len(values):
                    clock = clock or Clock.suiting(values, unit)
                    each.append(clock.to_numbers(values))
        if clock is None:
            raise InputError("The surveys have no rows.")
        numbers = np.concatenate(each)
        distinct = np.unique(numbers)
        _require_several(distinct, clock)
        whole = clock.origin is None and not (distinct % 1).any()
        if knots is None and whole and len(distinct) <= _MOST_YEARS:
            knots = distinct
        read = Slices.read(numbers, knots, None, clock)
        slices = Occasions(read.knots, read.window, clock)
        _require_several(slices.knots[np.unique(slices.index_of(numbers))], clock)
        return cls(column, slices, standing)

    def slices_of(self, table: Any) -> Ints:
        """Return each row's slice. New data may lie between the fitted slices, or after them."""
        slices = self.slices
        numbers = slices.clock.to_numbers(_column_of(table, self.column))
        positions = slices.position_of(numbers)
        if slices.window is not None:
            inside = in_window(numbers, slices.window)
            positions[inside] = slices.index_of(numbers[inside])
        first = slices.clock.format(slices.knots[0])
        refuse_rows(positions < 0, f"There are times before the first one, {first},", table)
        return positions if (positions % 1).any() else positions.astype(int)

    def exposures(self, positions: Ints) -> dict[int, float]:
        """Return how long a map of events was kept in each of these slices."""
        slices = self.slices
        step = slices.spacing if self.standing and slices.window is not None else 1.0
        return {position: slices.exposure(position) / step for position in positions.tolist()}

    def describe(self, positions: Ints) -> str:
        return first_few(map(self.slices.clock.format, self.slices.moments(positions).times))

    def notes(self) -> list[str]:
        """Say so if rows of different times were put together."""
        if self.slices.window is None:
            return []
        return [
            naming(
                "Each row was taken at the nearest of {}: {}. Other times go in {time_knots=}.",
                counted(len(self.slices), "time"),
                self.describe(np.arange(len(self.slices))),
            )
        ]


def _column_of(table: Any, column: str) -> pd.Series:
    if not isinstance(table, pd.DataFrame) or column not in table.columns:
        columns = first_few(getattr(table, "columns", []), 8)
        has = f"Its columns are {columns}." if columns else "Give it as a table that has one."
        raise InputError(naming("There is no column for {}. {}", Option("times", column), has))
    refuse_rows(table[column].isna().to_numpy(), f"Missing values of {column}", table)
    return table[column]


def _require_several(times: Floats, clock: Clock) -> None:
    if len(times) < 2:
        raise InputError(
            naming(
                "All the surveys are at one time, {}, so a field or an effect that changes in time "
                "is not identified. Leave out {times=}, or add surveys from another time.",
                clock.format(times[0]),
            )
        )
