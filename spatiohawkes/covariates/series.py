"""This module holds covariates over time: observed series, functions of time, and time itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, require_choice, unknown_name, warn
from spatiohawkes.events.sequences import one_each
from spatiohawkes.events.timeline import Record
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.messages import Advice, naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.instants import Instants

TIME_NAMES = ("t", "time")
_ALWAYS = np.array([-1e300])
_FORMS = Advice(
    "Give a Series indexed by time, a pair (times, values), or a function of time.",
    command=naming("Give a table of times and values in {covariates}."),
)


@dataclass(frozen=True)
class Observed:
    """Values at sorted times. Each holds until the next, unless they are joined by lines.

    A missing value is an error only where it is needed.
    """

    name: str
    times: Floats
    values: Any
    linear: bool
    clock: Clock
    numbered: bool = False  # Its times are the row numbers that pandas gives by default.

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
        rows = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        if self._missing.any():
            self._require_known(rows, times)
        return np.interp(times, self.times, self.values) if self.linear else self.values[rows]

    @cached_property
    def _missing(self) -> Any:
        return np.asarray(pd.isna(self.values))

    def _require_known(self, rows: Any, times: Floats) -> None:
        needed = np.zeros(len(self.times) + 1, bool)
        needed[rows] = True
        if self.linear:
            needed[rows + (times > self.times[rows])] = True
        labelled = pd.Series(0, index=self.clock.to_times(self.times))
        problem = f"Missing or infinite values of {self.name!r}"
        refuse_rows(needed[:-1] & self._missing, problem, labelled)

    def breaks(self, levels: Floats | None) -> Floats:
        """Return the times at which the series jumps or bends, or crosses these levels."""
        if not self.linear:
            codes, _ = pd.factorize(self.values)
            return self.times[1:][np.diff(codes) != 0]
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
        if isinstance(given, list) and sequences is None and len(given) == 2:
            each = [tuple(given)]
        elif isinstance(given, list) or by_name:
            each = one_each(given, sequences or [0], "covariates")
        sets = [_read_set(of_sequence, clock, interpolation == "linear") for of_sequence in each]
        return cls(
            sets,
            list(dict.fromkeys(name for of_sequence in sets for name in of_sequence)),
            interpolation,
        )

    def require_beyond_events(self, records: list[Record]) -> None:
        """Refuse a covariate that is known only at the events, and warn of one with no times.

        A column of the events' own table says nothing of the times between them.
        """
        numbered = []
        for sources, record in zip(self.sets, records, strict=False):
            for name, source in sources.items():
                if isinstance(source, Observed) and _at_events(source, record):
                    raise InputError(
                        naming(
                            "The covariate {!r} has one value an event, but is needed over the "
                            "whole window. {} A property of the events goes in {marks=}.",
                            name,
                            _FORMS,
                        )
                    )
                numbered += [name] * getattr(source, "numbered", False)
        if numbered:
            warn(
                f"The rows of the covariate {numbered[0]!r} are numbered 0, 1, 2 and so on, and "
                "those are taken as its times. Name the index or the column of times 'time'."
            )

    def using(self, names: list[str]) -> "TimeCovariates":
        for sources in self.sets:
            for name in sorted(set(names) - {*sources, *TIME_NAMES}):
                if name in self.names or not self.names:
                    raise InputError(
                        naming("{covariates=} lacks {!r}, for one sequence or for all.", name)
                    )
                raise unknown_name("covariate", name, [*sources, "t"])
        return replace(self, names=names)

    def table(self, instants: Instants) -> pd.DataFrame:
        if len(self.sets) == 1:
            return self._table(self.sets[0], instants.times)
        pieces = np.split(instants.times, np.searchsorted(instants.sequence, range(len(self.sets))))
        tables = [
            self._table(sources, times)
            for sources, times in zip(self.sets, pieces[1:], strict=True)
        ]
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)

    def breaks(self, n_sequences: int, levels: Mapping[str, Floats] | None = None) -> Instants:
        """Return where any covariate is known to jump or bend, or crosses one of its levels."""
        levels = levels or {}
        parts = [Instants.on_one(np.empty(0))]
        for sequence in range(n_sequences):
            sources = self.sets[sequence if len(self.sets) > 1 else 0]
            for name in self.names:
                if isinstance(source := sources.get(name), Observed):
                    parts.append(Instants.on_one(source.breaks(levels.get(name)), sequence))
                elif source is None and name in levels:
                    parts.append(Instants.on_one(levels[name], sequence))
        return Instants.union(*parts)

    @property
    def stepwise(self) -> bool:
        sources = [of_sequence.get(name) for of_sequence in self.sets for name in self.names]
        return all(isinstance(source, Observed) and not source.linear for source in sources)

    @property
    def has_functions(self) -> bool:
        return any(
            isinstance(sources.get(name), OfTime) for sources in self.sets for name in self.names
        )

    def _table(self, sources: dict[str, Any], times: Floats) -> pd.DataFrame:
        columns = {name: sources[name](times) if name in sources else times for name in self.names}
        return pd.DataFrame(
            {name: pd.Series(values).reset_index(drop=True) for name, values in columns.items()},
            index=range(len(times)),
        )


def covariates_or_path(covariates: Any, path: Any) -> Any:
    if covariates is not None and path is not None:
        raise InputError(
            naming("{covariates=} goes with a formula and {path=} with a function. Give one.")
        )
    return covariates if path is None else path


def _at_events(source: Observed, record: Record) -> bool:
    if len(record.times) < 3:
        return False
    if source.numbered:
        return len(source.times) == len(record.times)
    return np.array_equal(source.times[source.times <= record.times[-1]], record.times)


def _indexed_by_time(table: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Index a table by its column called time, or else by its only column of datetimes."""
    axis = [name for name in table.columns if str(name).lower() in TIME_NAMES]
    if not axis and clock.origin is not None and pd.api.types.is_numeric_dtype(table.index):
        axis = list(table.select_dtypes(["datetime", "datetimetz"]))
        if len(axis) != 1:
            raise InputError("The table of covariates needs an index of times, or a column 'time'.")
    return table.set_index(axis[0]) if axis else table


def _read_set(given: Any, clock: Clock, linear: bool) -> dict[str, Observed | OfTime]:
    if given is None:
        return {}
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[1]) == 2:
        given = {f"x{k}": (given[0], column) for k, column in enumerate(np.asarray(given[1]).T)}
    elif isinstance(given, tuple) or callable(given):
        given = {"x": given}
    elif isinstance(given, pd.Series):
        given = {"x" if given.name is None else given.name: given}
    elif isinstance(given, pd.DataFrame):
        given = dict(_indexed_by_time(given, clock).items())
    if not isinstance(given, Mapping):
        raise InputError(
            "Covariates over time must be a table indexed by time, or map names to series or "
            f"functions, but are of type {type(given).__name__}."
        )
    return {str(name): _source(str(name), value, clock, linear) for name, value in given.items()}


def _source(name: str, given: Any, clock: Clock, linear: bool) -> Observed | OfTime:
    if callable(given):
        return OfTime(name, given, clock)
    if np.isscalar(given):
        if pd.isna(given) or given in (np.inf, -np.inf):
            raise InputError(f"The covariate {name!r} is missing or infinite.")
        return Observed(name, _ALWAYS, _values(pd.Series([given]), False), False, clock)
    numbered = isinstance(given, pd.Series) and _is_default(given.index)
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
        if np.shape(given[0]) != np.shape(given[1]):
            raise InputError(f"The covariate {name!r} needs one value for each of its times.")
        given = pd.Series(given[1]).set_axis(pd.Index(given[0]))
    if not isinstance(given, pd.Series) or not len(given):
        raise InputError(
            f"The covariate {name!r} is needed over the whole window, not only at the events. "
            + _FORMS
        )
    times = clock.to_numbers(given.index, f"the times of {name!r}")
    order = np.argsort(times, kind="stable")
    given = given.iloc[order]
    times = times[order]
    refuse_rows(np.append(False, np.diff(times) == 0), f"Repeated times of {name!r}", given)
    values = _values(given, linear)
    return Observed(name, times, values, linear and isinstance(values, np.ndarray), clock, numbered)


def _is_default(index: pd.Index) -> bool:
    plain = isinstance(index, pd.RangeIndex) and index.name is None
    return plain and (index.start, index.step) == (0, 1)


def _values(given: pd.Series, linear: bool) -> Any:
    """Return numbers as a NumPy array, with NaN where infinite, or labels as a pandas array."""
    if not pd.api.types.is_numeric_dtype(given) or pd.api.types.is_bool_dtype(given):
        return given.array
    if pd.api.types.is_integer_dtype(given) and not linear and not given.hasnans:
        return given.to_numpy(dtype=int)
    numbers = given.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)
