"""Covariates over time: observed series, functions of time, and time itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, require_choice, unknown_name
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.instants import Instants
from spatiohawkes.inputs.sequences import one_each

TIME_NAMES = ("t", "time")


@dataclass(frozen=True)
class Observed:
    """Values at sorted times. Each holds until the next, unless they are joined by lines."""

    name: str
    times: Floats
    values: Any
    linear: bool
    clock: Clock

    def __call__(self, times: Floats) -> Any:
        # The last value lasts as long as the longest before it. A lone one lasts for ever.
        end = self.times[-1] + (np.diff(self.times).max() if len(self.times) > 1 else np.inf)
        slack = 8 * np.spacing(np.abs(self.times).max())
        if len(times) and (times.min() < self.times[0] - slack or times.max() > end + slack):
            needed = times.min() if times.min() < self.times[0] - slack else times.max()
            first, last, at = map(self.clock.format, (self.times[0], self.times[-1], needed))
            raise InputError(
                f"The covariate {self.name!r} runs from {first} to {last}, but is needed at {at}. "
                "It must cover the whole window: extend it, or shorten the window."
            )
        if self.linear:
            return np.interp(times, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)]

    def breaks(self, levels: Floats | None) -> Floats:
        """Where it jumps or bends, and where it crosses these levels."""
        if not self.linear:
            return self.times[1:][np.asarray(self.values[1:] != self.values[:-1])]
        crossings = [self.times]
        for level in () if levels is None else levels:
            above = self.values - level
            k = np.flatnonzero(above[:-1] * above[1:] < 0)
            share = above[k] / (above[k] - above[k + 1])
            crossings.append(self.times[k] + share * (self.times[k + 1] - self.times[k]))
        return np.concatenate(crossings)


@dataclass(frozen=True)
class OfTime:
    """The user's function, called with times of the user's kind."""

    name: str
    function: Callable[[Any], Any]
    clock: Clock

    def __call__(self, times: Floats) -> Any:
        given = self.clock.to_times(times.copy())
        try:
            values = self.function(given)
        except (TypeError, ValueError, AttributeError):
            values = [self.function(time) for time in given]  # Written for one time at a time.
        values = np.full(len(times), values) if np.ndim(values) == 0 else values
        if np.shape(values) != times.shape:
            raise InputError(f"The covariate {self.name!r} must give one value for each time.")
        bad = pd.Series(values).replace([np.inf, -np.inf], np.nan).isna().to_numpy()
        if bad.any():
            at = self.clock.format(times[bad][0])
            raise InputError(f"The covariate {self.name!r} is missing or infinite at {at}.")
        return values


@dataclass(frozen=True)
class TimeCovariates:
    """One set of covariates for each sequence, or one for all. Only `names` are evaluated."""

    sets: list[dict[str, Observed | OfTime]]
    names: list[str]
    interpolation: str

    @classmethod
    def read(
        cls, given: Any, clock: Clock, sequences: list[Any] | None, interpolation: str
    ) -> "TimeCovariates":
        require_choice("interpolation", interpolation, ["previous", "linear"])
        by_name = isinstance(given, Mapping) and sequences and set(given) >= set(sequences)
        each = [given]
        if isinstance(given, list) or by_name:
            each = one_each(given, sequences or [0], "covariates")
        sets = [_read_set(own, clock, interpolation == "linear") for own in each]
        return cls(sets, list(sets[0]), interpolation)

    def using(self, names: list[str]) -> "TimeCovariates":
        for own in self.sets:
            for name in set(names) - {*own, *TIME_NAMES}:
                raise unknown_name("covariate", name, [*own, "t"])
        return replace(self, names=names)

    def table(self, instants: Instants) -> pd.DataFrame:
        if len(self.sets) == 1:
            return self._table(self.sets[0], instants.times)
        pieces = np.split(instants.times, np.searchsorted(instants.sequence, range(len(self.sets))))
        tables = [self._table(own, times) for own, times in zip(self.sets, pieces[1:], strict=True)]
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)

    def breaks(self, n_sequences: int, levels: Mapping[str, Floats] | None = None) -> Instants:
        """Where any covariate is known to jump or bend, or crosses one of its levels."""
        levels, parts = levels or {}, [Instants.on_one(np.empty(0))]
        for sequence in range(n_sequences):
            own = self.sets[sequence if len(self.sets) > 1 else 0]
            for name in self.names:
                if isinstance(source := own.get(name), Observed):
                    parts.append(Instants.on_one(source.breaks(levels.get(name)), sequence))
                elif source is None and name in levels:
                    parts.append(Instants.on_one(levels[name], sequence))
        return Instants.union(*parts)

    @property
    def stepwise(self) -> bool:
        sources = [own.get(name) for own in self.sets for name in self.names]
        return all(isinstance(source, Observed) and not source.linear for source in sources)

    @property
    def has_functions(self) -> bool:
        return any(isinstance(own.get(name), OfTime) for own in self.sets for name in self.names)

    def _table(self, own: dict[str, Any], times: Floats) -> pd.DataFrame:
        columns = {name: own[name](times) if name in own else times for name in self.names}
        return pd.DataFrame(
            {name: pd.Series(values).reset_index(drop=True) for name, values in columns.items()},
            index=range(len(times)),
        )


def covariates_or_path(covariates: Any, path: Any) -> Any:
    if covariates is not None and path is not None:
        raise InputError("covariates= goes with a formula and path= with a function. Give one.")
    return covariates if path is None else path


def _read_set(given: Any, clock: Clock, linear: bool) -> dict[str, Observed | OfTime]:
    if given is None:
        return {}
    if isinstance(given, tuple) and len(given) == 2:
        times, values = given
        given = pd.DataFrame(np.asarray(values)).add_prefix("x")
        given = dict(zip(given, ((times, given[name]) for name in given), strict=True))
    elif isinstance(given, pd.Series):
        given = {"x" if given.name is None else given.name: given}
    elif isinstance(given, pd.DataFrame):
        axis = [name for name in given.columns if str(name).lower() in TIME_NAMES]
        given = dict((given.set_index(axis[0]) if axis else given).items())
    if not isinstance(given, Mapping):
        raise InputError(
            "Covariates over time must be a table indexed by time, or map names to series or "
            f"functions, but are of type {type(given).__name__}."
        )
    return {str(name): _source(str(name), value, clock, linear) for name, value in given.items()}


def _source(name: str, given: Any, clock: Clock, linear: bool) -> Observed | OfTime:
    if callable(given):
        return OfTime(name, given, clock)
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
        if np.shape(given[0]) != np.shape(given[1]):
            raise InputError(f"The covariate {name!r} needs one value for each of its times.")
        given = pd.Series(given[1]).set_axis(pd.Index(given[0]))
    if not isinstance(given, pd.Series) or not len(given):
        raise InputError(
            f"The covariate {name!r} is needed over the whole window, not only at the events. "
            "Give a Series indexed by time, a pair (times, values), or a function of time."
        )
    times = clock.to_numbers(given.index, f"the times of {name!r}")
    order = np.argsort(times, kind="stable")
    given, times = given.iloc[order], times[order]
    refuse_rows(np.append(False, np.diff(times) == 0), f"Repeated times of {name!r}", given)
    if pd.api.types.is_numeric_dtype(given) and not pd.api.types.is_bool_dtype(given):
        numbers = finite_numbers(given, f"values of {name!r}")
        whole = pd.api.types.is_integer_dtype(given) and not linear
        return Observed(name, times, numbers.astype(int) if whole else numbers, linear, clock)
    refuse_rows(given.isna().to_numpy(), f"Missing values of {name!r}", given)
    return Observed(name, times, given.array, False, clock)
