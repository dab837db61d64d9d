"""These are the losses that every point-process likelihood is made of."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.change import Change, Summed
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.excitation.kernel import Kernel
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.choice import PRUNING_TOLERANCE
from spatiohawkes.inference.averaging import NODES, WEIGHTS, spread_of
from spatiohawkes.inference.differences import product_totals
from spatiohawkes.inference.terms import OwnDerivatives, RowDerivatives


class PoissonLoss:
    """The Poisson loss, exposure * exp(eta) - count * eta, summed over the rows.

    A quadrature point has exposure and no count, an event a count and no exposure, and a dual
    cell has both.
    """

    def __init__(
        self, counts: Floats, exposure: Floats, constant: float = 0.0, lift: Floats | None = None
    ) -> None:
        self._counts = counts
        self._exposure = exposure
        self._constant = constant
        self._lift = lift  # It is added to the log of the mean.

    def averaged(self, variance: Floats) -> "PoissonLoss":
        return PoissonLoss(self._counts, self._exposure, self._constant, 0.5 * variance)

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        mean = np.exp(eta if self._lift is None else eta + self._lift)
        mean *= self._exposure
        value = float(mean.sum() - self._counts @ eta) + self._constant
        return RowDerivatives(value, mean - self._counts, mean, mean)

    def in_parameters(self, theta: Floats, eta: Floats) -> None:
        return None


class ChangingPoissonLoss:
    """The integral of an intensity that changes in time, from its predictor at one moment."""

    def __init__(self, areas: Floats, change: Change, slots: Ints, constant: float) -> None:
        self._areas = areas
        self._change = change
        self._slots = slots
        self._constant = constant
        self._key = np.empty(0)
        self._lift: Floats | float = 0.0  # It is added to the log of the mean.

    def averaged(self, variance: Floats) -> "ChangingPoissonLoss":
        other = copy(self)
        other._lift = 0.5 * variance
        return other

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        logs = self._summed(theta).logs
        mean = self._areas * np.exp(eta + self._lift + logs[self._change.group])
        return RowDerivatives(float(mean.sum()) + self._constant, mean, mean, mean)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        summed = self._summed(theta)
        group = self._change.group
        mean = self.in_predictor(theta, eta).first
        moved = mean * summed.slopes[group].T
        curvature = summed.curvature(np.bincount(group, mean))
        return OwnDerivatives(self._slots, moved.sum(axis=1), moved, moved, curvature)

    def _summed(self, theta: Floats) -> Summed:
        if not np.array_equal(theta[self._slots], self._key):
            self._key, self._latest = theta[self._slots], self._change.summed(theta[self._slots])
        return self._latest


class Excited(NamedTuple):
    """The excitation at the scored events and its integral, with a derivative for each slot."""

    at_events: Floats
    jacobian: Floats
    total: float
    total_gradient: Floats


class ExcitedEventLoss:
    """The excitation's integral, minus the sum over events of log(exp(eta) + excitation)."""

    def __init__(
        self, kernel: Kernel, catalogue: Catalogue, boundary: Boundary, dear: bool
    ) -> None:
        """Prepare the sums of the excitation.

        If they are `dear`, they are made once per theta, and not again for a lower tolerance.
        """
        self._slots = kernel.slots
        self._costly = dear
        self._at_events = kernel.at(catalogue.events, catalogue.scored)
        self._expected = kernel.expected(
            catalogue.events, catalogue.exposure, boundary, product=product_totals
        )
        self._key: Floats = np.empty(0)
        self._tolerance = 0.0

    def averaged(self, variance: Floats) -> "_AveragedEventLoss":
        return _AveragedEventLoss(self, self._slots, spread_of(variance))

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        excited, intensity, share = self._at(theta, eta)
        second = share * (share - 1)
        value = excited.total - float(np.log(intensity).sum())
        return RowDerivatives(value, -share, second, second * (1 - 2 * share))

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        excited, intensity, share = self._at(theta, eta)
        scores = excited.jacobian / intensity
        of_first = scores * share
        return OwnDerivatives(
            slots=self._slots,
            gradient=excited.total_gradient - scores.sum(axis=1),
            of_first=of_first,
            of_second=of_first * (1 - 2 * share),
            curvature=scores @ scores.T,
        )

    def excited(self, theta: Floats, background: Floats) -> Excited:
        """Return the excitation, summed accurately enough for the lowest `background`."""
        allowed = PRUNING_TOLERANCE * max(background.min(), 1e-100)
        key = theta[self._slots]
        if (self._tolerance > allowed and not self._costly) or not np.array_equal(key, self._key):
            # The margin lets the sums stand while a latent field moves the background.
            rows = self._at_events(theta, allowed / 10)
            totals = self._expected(theta)
            self._excited = Excited(rows[0], rows, totals[0], totals)
            self._key = key
            self._tolerance = allowed / 10
        return self._excited

    def _at(self, theta: Floats, eta: Floats) -> tuple[Excited, Floats, Floats]:
        """Return the excitation, the intensity, and the background's share of the intensity."""
        background = np.exp(eta)
        excited = self.excited(theta, background)
        intensity = background + excited.at_events
        return excited, intensity, background / intensity


@dataclass(frozen=True)
class _AveragedEventLoss:
    """The excited events' loss, averaged over Gaussian noise in eta by Gauss-Hermite quadrature.

    One sum of the excitation serves all the quadrature's points.
    """

    loss: ExcitedEventLoss
    slots: Ints
    spread: Floats

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        excited, intensity, share = self._at(theta, eta)
        value = excited.total - float(WEIGHTS @ np.log(intensity).sum(axis=1))
        return RowDerivatives(value, -WEIGHTS @ share, -(WEIGHTS * NODES) @ share / self.spread)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        excited, intensity, share = self._at(theta, eta)
        scores = excited.jacobian * (WEIGHTS @ (1 / intensity))
        return OwnDerivatives(
            slots=self.slots,
            gradient=excited.total_gradient - scores.sum(axis=1),
            of_first=excited.jacobian * (WEIGHTS @ (share / intensity)),
            of_second=None,
            curvature=scores @ scores.T,
        )

    def _at(self, theta: Floats, eta: Floats) -> tuple[Excited, Floats, Floats]:
        excited = self.loss.excited(theta, np.exp(eta))
        background = np.exp(eta + NODES[:, None] * self.spread)
        intensity = background + excited.at_events
        return excited, intensity, background / intensity
