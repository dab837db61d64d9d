"""How a model states its likelihood: sums of losses of linear predictors.

A term has rows eta = offset + X theta[slots] + sum over effects of loading * B x, where x is the
latent vector, and a loss that adds up one function of each row's eta.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints


class RowDerivatives(NamedTuple):
    """A loss's total, and its first three derivatives in each row's predictor."""

    value: float
    first: Floats
    second: Floats
    third: Floats | None = None  # Only Laplace's gradient needs it.


class OwnDerivatives(NamedTuple):
    """Derivatives in a loss's own parameters, one row for each of `slots`."""

    slots: Ints
    gradient: Floats
    of_first: Floats
    of_second: Floats | None  # Only Laplace's gradient needs it.
    curvature: Floats  # An approximation will do: it only guides the optimiser.


class Loss(Protocol):
    """Minus the log-likelihood of a term's rows."""

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives: ...

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None: ...


@dataclass(frozen=True)
class Effect:
    """Adds `matrix @ x` to the predictor, times theta[loading] where that is given."""

    matrix: sp.csr_array
    loading: int | None = None

    def scale(self, theta: Floats) -> float:
        return 1.0 if self.loading is None else float(theta[self.loading])


@dataclass(frozen=True)
class Term:
    loss: Loss
    design: Floats
    slots: Ints
    effects: tuple[Effect, ...] = ()
    offset: Floats | float = 0.0

    def fixed_part(self, theta: Floats) -> Floats:
        return self.design @ theta[self.slots] + self.offset

    def first(self, count: int) -> "Term":
        """The first rows, without their latent effects."""
        offset = np.broadcast_to(self.offset, len(self.design))[:count]
        return Term(self.loss, self.design[:count], self.slots, (), offset)

    def beyond(self, first: int) -> Self:
        """On the part of the latent vector that begins at `first`."""
        parts = [replace(effect, matrix=effect.matrix[:, first:]) for effect in self.effects]
        return replace(self, effects=tuple(effect for effect in parts if effect.matrix.nnz))

    def latent_part(self, theta: Floats, latent: Floats) -> Floats:
        parts = [effect.matrix @ (effect.scale(theta) * latent) for effect in self.effects]
        return sum(parts[1:], parts[0]) if parts else np.zeros(len(self.design))

    def spread(self, theta: Floats, by_row: Floats) -> Floats | float:
        """The transpose of `latent_part`."""
        return sum(effect.scale(theta) * (effect.matrix.T @ by_row) for effect in self.effects)


def add_curvature(
    total: Floats, slots: Ints, design: Floats, second: Floats, own: OwnDerivatives | None
) -> None:
    """Add one term's second derivatives in the parameters, with the latent vector held."""
    total[np.ix_(slots, slots)] += design.T @ (second[:, None] * design)
    if own is not None:
        cross = own.of_first @ design
        total[np.ix_(own.slots, slots)] += cross
        total[np.ix_(slots, own.slots)] += cross.T
        total[np.ix_(own.slots, own.slots)] += own.curvature


class DirectLikelihood:
    """The objective of a model with no latent vector."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        self._theta: Floats = np.empty(0)
        self.exact_curvature = False

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = 0.0, np.zeros(len(theta))
        curvature = np.zeros((len(theta), len(theta)))
        for term in self._terms:
            eta = term.fixed_part(theta)
            rows = term.loss.in_predictor(theta, eta)
            own = term.loss.in_parameters(theta, eta)
            value += rows.value
            gradient[term.slots] += rows.first @ term.design
            if own is not None:
                gradient[own.slots] += own.gradient
            add_curvature(curvature, term.slots, term.design, rows.second, own)
        self._theta, self._curvature = theta.copy(), curvature
        return value, gradient

    def curvature(self, theta: Floats) -> Floats:
        if not np.array_equal(theta, self._theta):
            self(theta)
        return self._curvature
