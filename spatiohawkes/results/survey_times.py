"""This module finds the times at which a fit to surveys answers, and tabulates totals by time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.sources import TimeCovariate
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.messages import Option, naming
from spatiohawkes.predictor import Predictor
from spatiohawkes.results.design_based import COLUMNS, ENDINGS
from spatiohawkes.spaces.time.occasions import Occasions


def positions_at(slices: Occasions, predictor: Predictor, time: Any) -> list[Any]:
    """Return where the user's times lie among the slices. A fraction lies between two.

    With no `time`, they are all the slices that the formula can be evaluated in.
    """
    if time is None:
        return [k for k in range(len(slices)) if not _missing_level(slices, predictor, k)]
    numbers = slices.clock.to_numbers(time, Option.bare("time"))
    positions = slices.position_of(numbers)
    if not len(numbers) or positions.min() < 0:
        first = slices.clock.format(slices.knots[0])
        raise InputError(naming("{time} must not be before the first survey, {}.", first))
    for position in positions:
        require_level(slices, predictor, position)
    return [position if position % 1 else int(position) for position in positions.tolist()]


def require_level(slices: Occasions, predictor: Predictor, position: float) -> None:
    """Refuse a time that a term such as C(year) has no coefficient for."""
    if problem := _missing_level(slices, predictor, position):
        raise InputError(problem)


def _missing_level(slices: Occasions, predictor: Predictor, position: float) -> str | None:
    moments = slices.moments(np.array([position]))
    for name, source in predictor.covariates.sources.items():
        if not isinstance(source, TimeCovariate):
            continue
        (value,) = source.over(moments)
        for design in predictor.designs:
            sample = design.sample
            if sample is None or name not in sample or value in set(sample[name]):
                continue
            try:
                design.matrix(sample.iloc[:1].assign(**{name: value}))
            except InputError:
                return (
                    f"The formula {design.formula!r} has no level for the {name} "
                    f"{slices.clock.format(moments.times[0])}, since no survey was made then. Its "
                    f"levels are {first_few(sorted(set(sample[name])), 12)}. To predict other "
                    f"times, fit a trend such as {name} or s({name}) in place of C({name}), or "
                    "leave the change to field(time='ar1')."
                )
    return None


def labels_of(slices: Occasions, positions: Floats | Sequence[float]) -> pd.Index:
    """Return the times of these slices as the user gave them: dates, or numbers such as years."""
    numbers = slices.moments(np.asarray(positions)).times
    whole = slices.clock.origin is None and not (numbers % 1).any()
    return pd.Index(numbers.astype(int) if whole else slices.clock.to_times(numbers), name="time")


def by_time(totals: Sequence[pd.DataFrame], labels: pd.Index) -> pd.DataFrame:
    """Put each time's table of totals in one row. Any individuals come after the count."""
    names = [*COLUMNS, *(f"individuals{ending}" for ending in ENDINGS)]
    rows = np.array([table.to_numpy().ravel() for table in totals])
    table = pd.DataFrame(rows, labels, names[: rows.shape[1]])
    table.attrs = dict(totals[0].attrs)
    return table


def individuals_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the individuals of a table by time, under the names that its count has."""
    return table.iloc[:, len(COLUMNS) :].set_axis(COLUMNS, axis=1)


def each_time(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Undo `by_time`: return each time's table of totals, under that time in words."""
    kinds = ["count", "individuals"][: table.shape[1] // len(COLUMNS)]
    return {
        label: pd.DataFrame(row.reshape(len(kinds), -1), kinds, COLUMNS)
        for label, row in zip(table.index.astype(str), table.to_numpy(), strict=True)
    }
