"""A regression whose smooths and random effects change in time.

A latent vector would need its own quadrature over time. These terms have few coefficients, so they
are further columns of the regression instead, with their coefficients in theta. The columns are
scaled so that a term's coefficients are independent, with its `stdev` as their prior's standard
deviation. `estimation/smoothness.py` applies that prior and estimates the `stdev`.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.linalg

from spatiohawkes._types import Floats, Ints
from spatiohawkes.components.smooths import Basis, Groups, Penalised
from spatiohawkes.formulas.formula import Design, evaluated
from spatiohawkes.inference.coefficients import IDENTITY
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import refuse_above

_MAX_COEFFICIENTS = 500  # Of one term, since the columns and their Hessian are dense.


@dataclass(frozen=True)
class PenalisedTerm:
    """One `s()` or `re()`, with the slots of its coefficients and of the log of its `stdev`."""

    basis: Basis
    slots: Ints
    stdev_slot: int

    @classmethod
    def add_to(cls, parameters: Parameters, component: Penalised) -> "PenalisedTerm":
        """Reserve slots for a component's coefficients, which `coefs` does not list."""
        size = component.size
        label = component.name
        refuse_above(size - 1, f"The number of groups in {label}", _MAX_COEFFICIENTS)
        slots = [parameters.reserve(f"coefficient {k + 1} of {label}", 0.0) for k in range(size)]
        return cls(component.basis, np.array(slots), component.stdev_slot)

    @property
    def is_random_effect(self) -> bool:
        return isinstance(self.basis, Groups)

    def columns(self, table: pd.DataFrame) -> Floats:
        """Return the basis at each row, scaled so that its coefficients are independent."""
        return (self.basis.rows(table) @ self.basis.root).toarray()


@dataclass(frozen=True)
class _Ends:
    """A smooth's lowest and highest fitted value, and what is needed to hold it level there."""

    values: Floats
    rows: Floats  # Of its columns, at those two values.
    line: int  # The design's column for its straight part.


@dataclass(frozen=True)
class PenalisedDesign:
    """A design's columns, followed by those of its penalised terms.

    Beyond the fitted values of its covariate, a smooth is held level, with its straight part.
    Other terms in the same covariate carry on, so a cycle beside `s(t)` keeps turning.
    """

    design: Design
    plain_slots: Ints
    terms: tuple[PenalisedTerm, ...] = ()

    @property
    def slots(self) -> Ints:
        return np.append(self.plain_slots, coefficient_slots(self.terms))

    @property
    def transform(self) -> Floats:
        """The matrix that turns `plain_columns` into the columns that theta multiplies."""
        size = len(coefficient_slots(self.terms))
        return scipy.linalg.block_diag(self.design.transform, np.eye(size))

    def matrix(self, table: pd.DataFrame) -> Floats:
        """Return the columns, one for each of `slots`."""
        if not self.terms:
            return self.design.matrix(table)
        return self.plain_columns(table) @ self.transform

    def plain_columns(self, table: pd.DataFrame) -> Floats:
        """Return the design's columns in the user's units, and then the terms'."""
        plain = self.design.plain_columns(table)
        if not self.terms:
            return plain
        plain = plain.copy()
        penalised = []
        for term, ends in zip(self.terms, self._ends, strict=True):
            columns = term.columns(table)
            if ends is not None:
                values = evaluated(term.basis.term, table)
                columns[values < ends.values[0]] = ends.rows[0]
                columns[values > ends.values[1]] = ends.rows[1]
                plain[:, ends.line] = np.clip(values, *ends.values)
            penalised.append(columns)
        return np.hstack([plain, *penalised])

    def offset(self, table: pd.DataFrame) -> Floats:
        return self.design.offset(table)

    @cached_property
    def _ends(self) -> list[_Ends | None]:
        return [None if term.is_random_effect else self._ends_of(term) for term in self.terms]

    def _ends_of(self, term: PenalisedTerm) -> _Ends:
        sample = self.design.sample
        assert sample is not None
        values = evaluated(term.basis.term, sample)
        extremes = [values.argmin(), values.argmax()]
        distances = np.abs(self.design.plain_columns(sample) - values[:, None]).max(axis=0)
        return _Ends(values[extremes], term.columns(sample.iloc[extremes]), int(distances.argmin()))


def coefficient_slots(terms: Sequence[PenalisedTerm]) -> Ints:
    """Return the slots of all these terms' coefficients, term by term."""
    return np.array([slot for term in terms for slot in term.slots], int)


def stdev_slots(terms: Sequence[PenalisedTerm]) -> Ints:
    return np.array([term.stdev_slot for term in terms], int)


def with_new_groups(
    terms: Sequence[PenalisedTerm], theta: Floats, rng: np.random.Generator
) -> Floats:
    """Return theta for a new data set, with random effects drawn afresh and the same curves."""
    return _with_draws([term for term in terms if term.is_random_effect], theta, rng)


def theta_to_simulate(
    parameters: Parameters,
    values: Mapping[str, float],
    terms: Sequence[PenalisedTerm],
    rng: np.random.Generator,
) -> Floats:
    """Return the theta with these values, and with each term drawn at random given its stdev."""
    if not terms:
        return parameters.resolve(values)
    named = deepcopy(parameters)
    zeros = {}
    for slot in coefficient_slots(terms):
        named.define(f"slot {slot}", IDENTITY, {slot: 1.0})
        zeros[f"slot {slot}"] = 0.0
    return _with_draws(terms, named.resolve({**values, **zeros}), rng)


def _with_draws(terms: Sequence[PenalisedTerm], theta: Floats, rng: np.random.Generator) -> Floats:
    theta = theta.copy()
    for term in terms:
        theta[term.slots] = rng.normal(0, np.exp(theta[term.stdev_slot]), len(term.slots))
    return theta
