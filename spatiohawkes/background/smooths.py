"""The penalised terms of a formula, s(x) and re(group), each a block of the latent vector."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.formula import Design, evaluated, special_terms
from spatiohawkes.data.special_terms import Special
from spatiohawkes.errors import InputError
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern

# The penalty on a spline's straight part, which belongs to the regression.
_STRAIGHT = 1e4
_LOG_START, _LOG_LOWEST, _LOG_HIGHEST = np.log([0.3, 1e-3, 20.0])


class Basis(Protocol):
    term: Special
    penalty: sp.csr_array  # The coefficients' precision at a stdev of one.
    root: sp.csr_array  # Triangular. The penalty's inverse is root @ root.T.

    def rows(self, table: pd.DataFrame) -> sp.csr_array: ...


class Spline:
    """Cubic B-splines with a penalty on the second derivative (O'Sullivan, 1986).

    It is scaled so that `stdev` is the typical distance from the straight line.
    """

    def __init__(self, term: Special, sample: pd.DataFrame, repeats: Ints) -> None:
        from scipy.interpolate import BSpline

        self.term, x = term, _finite(term, sample)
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
        """Beyond the values that it was trained on, the curve runs straight on."""
        from scipy.interpolate import BSpline

        if not len(table):
            return sp.csr_array((0, self.term.size))
        x = (_finite(self.term, table) - self._low) / self._span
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

    @property
    def name(self) -> str:
        return self.term.expression.strip("`")

    def rows(self, table: pd.DataFrame) -> sp.csr_array:
        size, count = len(self._levels) + 1, len(table)
        columns = self._levels.get_indexer(np.asarray(evaluated(self.term, table))) % size
        return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size))


@dataclass
class Block:
    """A basis whose coefficients begin at `first` in the latent vector. It is their prior too."""

    basis: Basis
    slots: Ints
    first: int
    coordinates: Floats
    pattern: Pattern

    @classmethod
    def all_in(
        cls,
        design: Design,
        parameters: Parameters,
        first: int,
        dimensions: int,
        owner: str = "",
        unit: float = 1.0,
    ) -> tuple["Block", ...]:
        """`dimensions` are those of the fields' coordinates, and `unit` that of the predictor."""
        blocks = []
        for term in special_terms(design.formula, "s", "re"):
            assert design.sample is not None
            assert design.repeats is not None
            basis = (Spline if term.kind == "s" else Groups)(term, design.sample, design.repeats)
            name = f"stdev[{term.label},{owner}]" if owner else f"stdev[{term.label}]"
            slot = parameters.reserve(name, _LOG_START, _LOG_LOWEST, _LOG_HIGHEST)
            parameters.define(name, LOG, {slot: 1.0}, np.log(unit))
            # Beyond every node, so that an ordering by place takes them last.
            nowhere = np.full((basis.root.shape[0], dimensions), np.inf)
            blocks.append(
                cls(basis, np.array([slot]), first, nowhere, Pattern.covering([basis.penalty]))
            )
            first += len(nowhere)
        return tuple(blocks)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.coordinates))

    def precision(self, theta: Floats) -> Precision:
        (log_stdev,), root, size = theta[self.slots], self.basis.root, len(self.coordinates)
        values = np.exp(-2 * log_stdev) * self.pattern.values_of(self.basis.penalty)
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
        noise = rng.standard_normal(len(self.coordinates))
        return np.exp(theta[self.slots]) * (self.basis.root @ noise)

    def redrawn(self, theta: Floats, latent: Floats, rng: np.random.Generator) -> Floats:
        """For a new data set: groups are drawn afresh, while a curve is what it is."""
        return latent[self.span] if isinstance(self.basis, Spline) else self.draw(theta, rng)


def _finite(term: Special, table: pd.DataFrame) -> Floats:
    values = evaluated(term, table)
    if not (finite := np.isfinite(values)).all():
        example = table.iloc[np.argmin(finite)].to_dict()
        raise InputError(f"The formula's term {term.label!r} is not finite where {example}.")
    return values
