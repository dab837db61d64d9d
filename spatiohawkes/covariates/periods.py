"""This module holds covariates that change by period, each value lasting until the next."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.series import Observed
from spatiohawkes.covariates.sources import Placeless, Source, Varying, called
from spatiohawkes.errors import InputError
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.moments import Moment, Moments


@dataclass(frozen=True)
class ValuesByPeriod(Placeless):
    name: str
    starts: pd.Index  # As the user gave them.
    values: np.ndarray

    def over(self, moments: Moments) -> np.ndarray:
        starts = self.breaks(moments.clock)
        order = np.argsort(starts)
        steps = Observed(self.name, starts[order], self.values[order], False, moments.clock)
        return steps(moments.times)

    def breaks(self, clock: Clock) -> Floats:
        return clock.to_numbers(self.starts, f"the periods of {self.name!r}")


@dataclass(frozen=True)
class SurfacesByPeriod(Varying):
    periods: ValuesByPeriod  # Its values are positions among the surfaces.
    surfaces: tuple[Source, ...]

    def at_time(self, moment: Moment) -> Source:
        return self.surfaces[self.periods.over(Moments.repeated(moment, 1))[0]]

    def breaks(self, clock: Clock) -> Floats:
        return self.periods.breaks(clock)


def is_by_period(given: object, other_lengths: Collection[int]) -> bool:
    """Say whether a covariate is given by period.

    A Series as long as the events or the nodes belongs to those, unless its index has dates.
    """
    if not isinstance(given, pd.Series):
        return isinstance(given, Mapping)
    if isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex):
        return len(given) not in other_lengths or given.index.is_unique
    numbered = isinstance(given.index, pd.RangeIndex) or given.index.dtype.kind not in "if"
    return not numbered and len(given) not in other_lengths


def by_period(name: str, given: Mapping | pd.Series, read: Callable[[object], Source]) -> Varying:
    """Make a covariate from a map of each period's start to its number, label or surface."""
    starts = given.index if isinstance(given, pd.Series) else pd.Index(list(given))
    starts = starts.to_timestamp() if isinstance(starts, pd.PeriodIndex) else starts
    values = list(given) if isinstance(given, pd.Series) else list(given.values())
    if not len(starts) or not starts.is_unique:
        raise InputError(
            f"{called(name)} needs one value for each period, under the period's start."
        )
    if isinstance(given, pd.Series) or all(isinstance(value, Real) for value in values):
        return ValuesByPeriod(name, starts, np.array(values))
    surfaces = tuple(map(read, values))
    if any(isinstance(surface, Varying) for surface in surfaces):
        raise InputError(f"{called(name)} is given by period, so each part must be at one time.")
    return SurfacesByPeriod(ValuesByPeriod(name, starts, np.arange(len(starts))), surfaces)
