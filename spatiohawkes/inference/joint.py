"""The joint density of the data and a latent Gaussian vector, as a function of that vector."""

from collections.abc import Callable, Sequence
from copy import copy
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.averaging import averaged
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.row_products import row_products
from spatiohawkes.inference.terms import RowDerivatives, Term


class Precision(NamedTuple):
    """A prior's precision Q at given parameters. Derivatives have a row for each slot."""

    values: Floats
    jacobian: Floats
    log_determinant: float
    log_determinant_gradient: Floats
    solve: Callable[[Floats], Floats]  # Valid until the prior is evaluated again.


class Prior(Protocol):
    """A zero-mean Gaussian prior for one block of the latent vector."""

    pattern: Pattern
    slots: Ints
    coordinates: Floats

    def precision(self, theta: Floats) -> Precision: ...

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log density of its own parameters, with its gradient and Hessian over `slots`.

        All are zero where the parameters have no prior.
        """


class Point(NamedTuple):
    """Minus the log joint density at one latent vector, without the prior's constant."""

    latent: Floats
    value: float
    gradient: Floats
    predictors: list[Floats]
    rows: list[RowDerivatives]


class Structure:
    """What stays the same for all parameters: the Hessian's pattern, and the ways into it."""

    def __init__(self, priors: Sequence[Prior], terms: Sequence[Term]) -> None:
        self.priors, self.terms = priors, terms
        bounds = np.cumsum([0] + [prior.pattern.size for prior in priors])
        self.blocks = [slice(int(a), int(b)) for a, b in pairwise(bounds)]
        own = [prior.pattern.lower(np.ones(len(prior.pattern))) for prior in priors]
        couplings = [_coupling(term) for term in terms if term.effects]
        self.pattern = Pattern.covering([sp.block_diag(own), *couplings])
        self.prior_positions = [
            self.pattern.locate(prior.pattern.rows + start, prior.pattern.columns + start)
            for prior, start in zip(priors, bounds, strict=False)
        ]
        self.products = [
            [
                (a, b, row_products(self.pattern, a.matrix, b.matrix))
                for a, b in combinations_with_replacement(term.effects, 2)
            ]
            for term in terms
        ]


def _coupling(term: Term) -> sp.sparray:
    """Which unknowns share a row, stored zeros included."""
    matrices = [effect.matrix for effect in term.effects]
    ones = [sp.csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), m.shape) for m in matrices]
    reach = sum(ones[1:], ones[0])
    return reach.T @ reach


class Joint:
    """The joint density at one value of the parameters."""

    def __init__(self, structure: Structure, theta: Floats) -> None:
        self.structure, self.theta = structure, theta.copy()
        self.precisions = [prior.precision(theta) for prior in structure.priors]
        self.prior_values = np.zeros(len(structure.pattern))
        for precision, positions in zip(self.precisions, structure.prior_positions, strict=True):
            self.prior_values[positions] = precision.values
        self._prior_matrix = structure.pattern.matrix(self.prior_values)
        self._fixed_parts = [term.fixed_part(theta) for term in structure.terms]
        self.losses = [term.loss for term in structure.terms]

    def averaged(self, variances: Sequence[Floats]) -> "Joint":
        """With each loss averaged over Gaussian noise of these variances in its predictors."""
        other = copy(self)
        other.losses = [
            averaged(term.loss, variance) if term.effects else term.loss
            for term, variance in zip(self.structure.terms, variances, strict=True)
        ]
        return other

    def at(self, latent: Floats) -> Point:
        gradient = self._prior_matrix @ latent
        value = 0.5 * float(latent @ gradient)
        predictors, rows = [], []
        terms = self.structure.terms
        for term, loss, fixed_part in zip(terms, self.losses, self._fixed_parts, strict=True):
            predictors.append(fixed_part + term.latent_part(self.theta, latent))
            rows.append(loss.in_predictor(self.theta, predictors[-1]))
            value += rows[-1].value
            gradient += term.spread(self.theta, rows[-1].first)
        return Point(latent, value, gradient, predictors, rows)

    def hessian(self, point: Point, *, convex: bool = False) -> Floats:
        """Values on the pattern. `convex` leaves out the rows with negative curvature."""
        values = self.prior_values.copy()
        for products, rows in zip(self.structure.products, point.rows, strict=True):
            second = np.maximum(rows.second, 0) if convex else rows.second
            for a, b, product in products:
                values += a.scale(self.theta) * b.scale(self.theta) * (product.T @ second)
        return values
