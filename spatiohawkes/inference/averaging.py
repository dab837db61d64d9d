"""A loss's mean over Gaussian noise in its predictors, which the variational bound needs.

The result's `second` is twice its derivative in the noise's variance. That equals the mean second
derivative, up to the quadrature's error, and keeps the bound and its gradient consistent.
"""

from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.terms import Loss, OwnDerivatives, RowDerivatives


def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


NODES, WEIGHTS = gauss_hermite(11)


def spread_of(variance: Floats) -> Floats:
    """The standard deviation, kept just above zero so that it can divide."""
    return np.sqrt(np.maximum(variance, 0) + 1e-10)


def averaged(loss: Loss, variance: Floats) -> Loss:
    """By the loss's own method `averaged` where it has one, and otherwise by quadrature."""
    own = getattr(loss, "averaged", None)
    return _Quadrature(loss, spread_of(variance)) if own is None else own(variance)


@dataclass(frozen=True)
class _Quadrature:
    loss: Loss
    spread: Floats

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        at_nodes = [self.loss.in_predictor(theta, eta + node * self.spread) for node in NODES]
        first = np.array([rows.first for rows in at_nodes])
        value = float(WEIGHTS @ [rows.value for rows in at_nodes])
        return RowDerivatives(value, WEIGHTS @ first, (WEIGHTS * NODES) @ first / self.spread)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None:
        found = (self.loss.in_parameters(theta, eta + node * self.spread) for node in NODES)
        if not (at_nodes := [own for own in found if own is not None]):
            return None
        return OwnDerivatives(
            slots=at_nodes[0].slots,
            gradient=WEIGHTS @ [own.gradient for own in at_nodes],
            of_first=np.tensordot(WEIGHTS, [own.of_first for own in at_nodes], 1),
            of_second=None,
            curvature=np.tensordot(WEIGHTS, [own.curvature for own in at_nodes], 1),
        )
