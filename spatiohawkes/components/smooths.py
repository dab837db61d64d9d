"""The penalised terms of a formula, s(x) and re(group), each a block of the latent vector."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.components.base import Component, Prior, tag_of
from spatiohawkes.errors import InputError
from spatiohawkes.formulas.formula import Design, evaluated, finite_values, special_terms
from spatiohawkes.formulas.special_terms import Special
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.integration.quadrature import Sites

# The penalty on a spline's straight part, which belongs to the regression.
_STRAIGHT = 1e4
_LOG_START, _LOG_LOWEST, _LOG_HIGHEST = np.log([0.3, 1e-3, 20.0])


class Basis(Protocol):
    """Functions of a covariate, with a penalty on their coefficients."""

    term: Special
    penalty: sp.csr_array  # The coefficients' precision at a stdev of one.
    root: sp.csr_array  # Triangular. The penalty's inverse is root @ root.T.

    def rows(self, table: pd.DataFrame) -> sp.csr_array:
        """Return each function's value at each row, of shape (rows, coefficients)."""


class Spline:
    """Cubic B-splines with a penalty on the second derivative (O'Sullivan, 1986).

    It is scaled so that `stdev` is the typical distance from the straight line.
    """

    def __init__(self, term: Special, sample: pd.DataFrame, repeats: Ints) -> None:
        from scipy.interpolate import BSpline

        self.term, x = term, finite_values(term, sample)
        if len(distinct := np.unique(x)) < 3:
            raise InputError(f"{term.label} needs a covariate with three values or more.")
        self._low, self._span = x.min(), np.ptp(x)
        # Mostly at quantiles, but never so close that the penalty loses its digits.
        even = np.linspace(0, 1, term.size - 2)
        inner = 0.9 * (np.quantile(distinct, even) - self._low) / self._span + 0.1 * even
        self._knots = np.r_[np.zeros(4), inner[1:-1], np.ones(4)]
        splines = BSpline(self._knots, np.eye(term.size), 3)
        self._end_slopes = sp.csr_array(splines([0.0, 1.0], nu=1))
        gaps = np.diff(inner)
        nodes = inner[:-1, None] + gaps[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))
        bends = splines(nodes.ravel(), nu=2) * np.sqrt(np.repeat(gaps / 2, 2))[:, None]
        rows, shares = self.rows(sample).toarray(), repeats / repeats.sum()
        score = (x - shares @ x) / np.sqrt(shares @ (x - shares @ x) ** 2)
        straight = np.array([shares, shares * score]) @ rows
        wiggly = scipy.linalg.null_space(straight)
        covariance = wiggly @ np.linalg.solve((bends @ wiggly).T @ (bends @ wiggly), wiggly.T)
        scale = shares @ ((rows @ covariance) * rows).sum(axis=1)
        penalty = scale * bends.T @ bends + _STRAIGHT * straight.T @ straight
        self.penalty = sp.csr_array(penalty)
        self.root = sp.csr_array(np.linalg.inv(np.linalg.cholesky(penalty)).T)

    def rows(self, table: pd.DataFrame) -> sp.csr_array:
        """Return the splines' values. Beyond the trained values, the curve runs straight on."""
        from scipy.interpolate import BSpline

        if not len(table):
            return sp.csr_array((0, self.term.size))
        x = (finite_values(self.term, table) - self._low) / self._span
        beyond = sp.csr_array(np.column_stack([np.minimum(x, 0), np.maximum(x - 1, 0)]))
        within = BSpline.design_matrix(np.clip(x, 0, 1), self._knots, 3)
        return sp.csr_array(within + beyond @ self._end_slopes)


class Groups:
    """One coefficient for each group, and a last one for any that the fit did not see."""

    def __init__(self, term: Special, sample: pd.DataFrame, repeats: Ints) -> None:
        self.term, self._levels = term, pd.Index(np.asarray(evaluated(term, sample))).unique()
        if len(self._levels) < 2:
            raise InputError(f"{term.label} needs two groups or more.")
        self.penalty = self.root = sp.eye_array(len(self._levels) + 1, format="csr")

    def rows(self, table: pd.DataFrame) -> sp.csr_array:
        size, count = len(self._levels) + 1, len(table)
        columns = self._levels.get_indexer(np.asarray(evaluated(self.term, table))) % size
        return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size))


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalised(Component):
    """The coefficients of a basis, whose one slot is the log of their standard deviation."""

    basis: Basis

    @property
    def size(self) -> int:
        return self.basis.root.shape[0]

    def rows(self, sites: Sites) -> sp.csr_array:
        return self.basis.rows(sites.table)

    def prior(self) -> Prior:
        return _ScaledPenalty(self.basis, self.slots)


class Smooth(Penalised):
    """The wiggly part of a curve, `s(x)`. Its straight part belongs to the regression."""

    form: ClassVar[str] = "smooth"

    def redrawn(
        self, prior: Prior, theta: Floats, latent: Floats, rng: np.random.Generator
    ) -> Floats:
        """Keep the fitted curve, since a new data set would follow the same one."""
        return latent[self.span]


class RandomEffect(Penalised):
    """An independent effect of each group, `re(group)`."""

    form: ClassVar[str] = "random_effect"

    @property
    def covariate(self) -> str:
        return self.basis.term.expression.strip("`")


def add_penalised(
    parameters: Parameters, design: Design, owner: str = "", unit: float = 1.0
) -> tuple[Penalised, ...]:
    """Declare a formula's smooths and random effects. `unit` is that of the predictor."""
    components = []
    for term in special_terms(design.formula, "s", "re"):
        assert design.sample is not None
        assert design.repeats is not None
        kind, basis = (Smooth, Spline) if term.kind == "s" else (RandomEffect, Groups)
        name = f"stdev{tag_of(term.label, owner)}"
        slot = parameters.reserve(name, _LOG_START, _LOG_LOWEST, _LOG_HIGHEST)
        parameters.define(name, LOG, {slot: 1.0}, np.log(unit))
        trained = basis(term, design.sample, design.repeats)
        components.append(kind(name=term.label, owner=owner, slots=np.array([slot]), basis=trained))
    return tuple(components)


class _ScaledPenalty:
    """The prior whose precision is a basis's penalty over stdev^2."""

    def __init__(self, basis: Basis, slots: Ints) -> None:
        self.slots = slots
        self.pattern = Pattern.covering([basis.penalty])
        # Beyond every node, so that an ordering by place takes them last.
        self.coordinates = np.full((self.pattern.size, 2), np.inf)
        self._penalty = self.pattern.values_of(basis.penalty)
        self._root = basis.root

    def precision(self, theta: Floats) -> Precision:
        (log_stdev,), root, size = theta[self.slots], self._root, self.pattern.size
        values = np.exp(-2 * log_stdev) * self._penalty
        return Precision(
            values=values,
            jacobian=-2 * values[None],
            log_determinant=-2 * float(size * log_stdev + np.log(root.diagonal()).sum()),
            log_determinant_gradient=np.array([-2.0 * size]),
            solve=lambda right: np.exp(2 * log_stdev) * (root @ (root.T @ right)),
        )

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        return 0.0, np.zeros(1), np.zeros((1, 1))

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        return np.exp(theta[self.slots]) * (self._root @ rng.standard_normal(self.pattern.size))
