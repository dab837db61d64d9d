"""How many offspring an event has, given its magnitude and its other columns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import scipy
from scipy.special import exprel

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Completeness, Events
from spatiohawkes.formulas.formula import Design, formula_variables, special_terms
from spatiohawkes.inference.coefficients import IDENTITY
from spatiohawkes.inference.differences import with_slopes
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.messages import naming

_TAG = "[productivity]"
_MAX_EFFECT = 12.0

Table = TypeVar("Table", bound=Events)


@dataclass(frozen=True)
class Productivity:
    """An event's kernel is multiplied by mark * exp(effects @ (columns - origin)).

    The columns are any magnitude, and then the traits.

    Where a share of the events went unrecorded, each recorded one also excites for them. They are
    the smallest under Gutenberg and Richter's law.
    """

    slots: Ints
    marked: bool = False
    completeness: Completeness | None = None
    zero: Floats = field(default_factory=lambda: np.empty(0))  # The columns where all terms are 0.
    origin: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def declare(
        cls,
        parameters: Parameters,
        magnitudes: Floats | None,
        design: Design | None,
        completeness: Completeness | None,
    ) -> "Productivity":
        slots = [] if magnitudes is None else [add_slope(parameters, "a", magnitudes)]
        zero = [0.0] * len(slots)
        if design is not None:
            names = [name + _TAG for name in design.names[1:]]
            transform = design.transform
            effects = parameters.add_regression(names, transform[1:, 1:], np.zeros(len(names)))
            parameters.lower[effects] = -_MAX_EFFECT
            parameters.upper[effects] = _MAX_EFFECT
            slots += [*effects]
            zero += [*transform[0, 1:]]
        return cls(
            np.array(slots, int),
            magnitudes is not None,
            completeness,
            np.array(zero),
            np.zeros(len(zero)),
        )

    @property
    def baseline(self) -> dict[int, float]:
        """The weights of its logarithm where all terms are zero, which is where `alpha` stands."""
        weights = zip(self.slots, self.zero - self.origin, strict=True)
        return {slot: weight for slot, weight in weights if weight}

    def rows(self, theta: Floats, events: Events) -> Floats:
        """Return each event's multiple and its derivative in each slot, shape (1 + slots, n)."""
        if not len(self.slots):
            return events.marks[None]
        columns = (
            np.vstack([*[events.magnitudes] * self.marked, events.traits.T]) - self.origin[:, None]
        )
        value = events.marks * np.exp(theta[self.slots] @ columns)
        rows = np.vstack([value, value * columns])
        if self.completeness is not None:
            partly = np.flatnonzero(events.detected < 1)
            b = self.completeness.b
            stands_for = self.stands_for(events)[partly]
            rows[:2, partly] += with_slopes(
                lambda moved: self._unseen(moved, stands_for, b), theta, self.slots[:1]
            )
        return rows

    def started(self, events: Events) -> Floats:
        a = [0.5 / (events.magnitudes.std() or np.inf)] * self.marked
        return np.append(a, np.zeros(events.traits.shape[1]))

    def stands_for(self, events: Events) -> Floats:
        """Return how many events each recorded one represents."""
        most = np.inf if self.completeness is None else self.completeness.most_represented
        return np.minimum(1 / events.detected, most)

    def _unseen(self, theta: Floats, count: Floats, b: float) -> Floats:
        a = theta[self.slots[0]]
        missing = np.log(count)
        return (
            np.exp(-a * self.origin[0])
            * count
            * missing
            * exprel((a / b / np.log(10) - 1) * missing)
        )


def add_slope(parameters: Parameters, name: str, magnitudes: Floats) -> int:
    """Add a slope in magnitude, bounded so that its exponential stays finite."""
    reach = 30 / (np.ptp(magnitudes) or 1e-9)
    return parameters.add(name, IDENTITY, 0.0, -reach, reach)


def trait_columns(formula: str, table: object) -> pd.DataFrame:
    """Return the columns of the user's table that a productivity's formula uses."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            naming("{productivity=} names columns of the events, so give them as a table.")
        )
    named = pd.DataFrame(table).rename(columns=str)
    columns = named[formula_variables(formula, named.columns)]
    for name, column in columns.items():
        problem = naming("Missing values of {!r}, which {productivity=} uses", name)
        refuse_rows(column.isna().to_numpy(), problem, table)
    return columns.reset_index(drop=True)


def read_productivity(formula: str | None, table: object) -> Design | None:
    if formula is None:
        return None
    for term in special_terms(formula, "s", "re"):
        raise InputError(
            naming("{productivity=} cannot penalise {}. Use bs() or C() there.", term.label)
        )
    columns = trait_columns(formula, table)
    design = Design.train(formula, columns, np.ones(len(columns)))
    if design.names[0] != "intercept":
        raise InputError(
            naming("The formula in {productivity=} must keep its intercept, which is alpha.")
        )
    return design


def with_traits(events: Table, design: Design, columns: pd.DataFrame) -> Table:
    if not len(events):
        return replace(events, traits=np.empty((0, len(design.names) - 1)))
    marks = events.marks * np.exp(design.offset(columns))
    return replace(events, traits=design.matrix(columns)[:, 1:], marks=marks)


def with_traits_of(design: Design | None, table: object) -> Callable[[Events], Events]:
    """Return a function that gives their traits to events, which are the rows of this table."""
    if design is None:
        return lambda events: events
    columns = trait_columns(str(design.formula), table)
    return lambda events: with_traits(events, design, columns)


def columns_behind(events: Events, design: Design) -> pd.DataFrame:
    """Return the user's columns that give these events' traits."""
    sample = design.sample
    assert sample is not None
    known = with_traits(Events.of(np.zeros(len(sample))), design, sample)
    points, wanted = (np.column_stack([rows.traits, rows.marks]) for rows in (known, events))
    return sample.iloc[scipy.spatial.KDTree(points).query(wanted)[1]].reset_index(drop=True)
