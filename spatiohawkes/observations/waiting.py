"""A wait is the compensator's growth from one event to the next, and its law has mean one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.inference.coefficients import LOG, LOGIT
from spatiohawkes.inference.parameters import Parameters

WAITING = {"exponential": "exponential", "weibull": "Weibull", "weibull_mixture": "Weibull mixture"}
_SHAPES = 0.05, 50.0
_EDGE = 1e-4
_STEP = 1e-6


class Weibulls(NamedTuple):
    """A mixture of Weibull distributions, with a row per component."""

    weights: Floats
    shapes: Floats
    scales: Floats

    def hazard_sum(self, waits: Floats) -> Floats:
        """Return each wait's minus log survival, which should be a unit exponential."""
        powers = (waits / self.scales) ** self.shapes
        return -np.logaddexp.reduce(np.log(self.weights) - powers, axis=0)

    def density(self, waits: Floats) -> Floats:
        powers = (waits / self.scales) ** self.shapes
        return (self.weights * self.shapes * powers / waits * np.exp(-powers)).sum(axis=0)

    def quantile(self, probabilities: Floats) -> Floats:
        each = self.scales * (-np.log1p(-probabilities)) ** (1 / self.shapes)
        if len(each) == 1:
            return each[0]
        grid = np.geomspace(each.min(), each.max(), 4000)
        return np.interp(-np.log1p(-probabilities), self.hazard_sum(grid), grid)


@dataclass(frozen=True)
class Waiting:
    """The distribution of the waits: exponential, Weibull, or a mixture of two Weibulls.

    Their slots are, in turn: none; log k; and log k1, log k2, logit p and logit m1.
    """

    kind: str
    slots: Ints

    @classmethod
    def add_to(cls, parameters: Parameters, kind: str) -> "Waiting":
        slots = []
        if kind == "weibull":
            slots = [parameters.add("k", LOG, 1.0, *_SHAPES)]
        elif kind == "weibull_mixture":
            weight = "p1" if "p" in parameters.coefficients else "p"
            slots = [
                parameters.add("k1", LOG, 1.4, *_SHAPES),
                parameters.add("k2", LOG, 0.7, *_SHAPES),
                parameters.add(weight, LOGIT, 0.7, _EDGE, 1 - _EDGE),
                parameters.add("m1", LOGIT, 0.7, _EDGE, 1 - _EDGE),
            ]
        return cls(kind, np.array(slots, int))

    @property
    def memoryless(self) -> bool:
        return self.kind == "exponential"

    def distribution(self, theta: Floats) -> Weibulls:
        return _weibulls(theta[self.slots])

    def other_starts(self, theta: Floats) -> list[Floats]:
        """Return starts at quite different mixtures, since their likelihood has several maxima."""
        if len(self.slots) < 4:
            return []
        looks = [(1, -0.7, 1, 1), (0, 1.2, 1, 1), (0, 0, 1, 3), (0, 0, 1, -1), (0.7, 0.7, 1, -0.5)]
        starts = np.tile(theta, (len(looks), 1))
        starts[:, self.slots] = looks
        return list(starts)

    def major_first(self, theta: Floats) -> Floats:
        """Return theta for the same mixture, labelled so that p is at least one half."""
        theta = theta.copy()
        if len(self.slots) == 4 and theta[self.slots[2]] < 0:
            theta[self.slots] = theta[self.slots[[1, 0, 2, 3]]] * [1, 1, -1, -1]
        return theta

    def log_density(self, theta: Floats, logs: Floats, ended: Bools) -> tuple[float, Floats]:
        """Return the waits' total log density and each wait's gradient, given their `logs`.

        The gradient is (1 + slots, waits), and its first row is in the log wait.

        Waits that no event `ended` are scored by their survival.
        """
        return _log_density(theta[self.slots], logs, ended)

    def second_derivatives(
        self, theta: Floats, logs: Floats, ended: Bools, first: Floats
    ) -> tuple[Floats, Floats]:
        """Return second derivatives of the log density, by differences of its gradient `first`.

        They are the slope of `first` in the log wait, and the total Hessian in the slots.
        """
        linked = theta[self.slots]
        by_wait = (_log_density(linked, logs + _STEP, ended)[1] - first) / _STEP
        moved = [
            _log_density(linked + move, logs, ended)[1] for move in _STEP * np.eye(len(linked))
        ]
        by_slots = np.array([(each[1:] - first[1:]).sum(axis=1) for each in moved]) / _STEP
        return by_wait, (by_slots + by_slots.T) / 2


def _weibulls(linked: Floats) -> Weibulls:
    weights = means = shapes = np.ones(1)
    if len(linked):
        shapes = np.exp(linked[:2])
    if len(linked) == 4:
        weights, means = (expit([logit, -logit]) for logit in linked[2:])
    scales = means / weights * np.exp(-gammaln(1 + 1 / shapes))
    return Weibulls(weights[:, None], shapes[:, None], scales[:, None])


def _log_density(linked: Floats, logs: Floats, ended: Bools) -> tuple[float, Floats]:
    weights, shapes, scales = _weibulls(linked)
    z = np.minimum(shapes * (logs - np.log(scales)), 300)
    power = np.exp(z)
    joint = np.log(weights) + ended * (np.log(shapes) - logs + z) - power
    by_z = ended - power
    by_shape = ended + by_z * (z - digamma(1 + 1 / shapes))
    if len(linked) == 1:
        return float(joint.sum()), np.concatenate([shapes * by_z - ended, by_shape])
    top = joint.max(axis=0)
    share = np.exp(joint - top)
    total = share.sum(axis=0)
    share /= total
    pull = share * shapes * by_z
    (p, q) = weights[:, 0]
    (m, n) = expit([linked[3], -linked[3]])
    gradient = [
        pull[0] + pull[1] - ended,
        *(share * by_shape),
        q * (share[0] + pull[0]) - p * (share[1] + pull[1]),
        m * pull[1] - n * pull[0],
    ]
    return float(top.sum() + np.log(total).sum()), np.array(gradient)
