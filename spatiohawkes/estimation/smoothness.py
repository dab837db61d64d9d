"""The marginal likelihood of a model whose smooths and random effects are in theta.

Their coefficients b are independent normals, with standard deviations on the diagonal of S. If D
is the likelihood's information about b, Laplace's approximation to the integral over b is

    loglik(theta) - |b / S|^2 / 2 - log det(I + S D S) / 2,    at the best b.

With D held, that is a smooth function of all of theta, the stdevs included. So the usual optimiser
climbs it, `fixed=` and `tied=` apply, and its Hessian gives intervals that allow for the doubt
about each stdev. D is then taken afresh at the maximum, until it settles. The result is the fixed
point of the Fellner-Schall update (Wood and Fasiolo, 2017), which also neglects the slope of D.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.components.penalised import PenalisedTerm, coefficient_slots, stdev_slots
from spatiohawkes.inference.estimate import Estimate, Rough, Search, maximise, profile
from spatiohawkes.inference.optimiser import Objective
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.target import MarginalTarget

_MAX_ROUNDS = 10
_SETTLED = 0.01  # The change that a new D makes to the log-likelihood.
_TOLERANCE = 1e-3  # Of each round's climb.


class Smoothed:
    """Minus the marginal log-likelihood, with the `information` D held."""

    def __init__(
        self, likelihood: Objective, terms: Sequence[PenalisedTerm], information: Floats
    ) -> None:
        self._likelihood = likelihood
        self._information = information
        self._slots = coefficient_slots(terms)
        self._stdevs = stdev_slots(terms)
        # A row for each term, with ones at its coefficients.
        self._members = np.repeat(np.eye(len(terms)), [len(term.slots) for term in terms], axis=1)
        self.exact_curvature = likelihood.exact_curvature

    @classmethod
    def near(
        cls, likelihood: Objective, terms: Sequence[PenalisedTerm], theta: Floats
    ) -> "Smoothed":
        """Take D at `theta`. Under excitation chance can make it indefinite, which is undone."""
        slots = coefficient_slots(terms)
        strengths, axes = np.linalg.eigh(likelihood.curvature(theta)[np.ix_(slots, slots)])
        return cls(likelihood, terms, (axes * strengths.clip(0)) @ axes.T)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self._likelihood(theta)
        coefficients = theta[self._slots]
        pulls = self._precisions(theta) * coefficients
        freedoms = 1 - np.diag(np.linalg.inv(self._scaled_information(theta)))
        gradient = gradient.copy()
        gradient[self._slots] += pulls
        gradient[self._stdevs] += self._members @ (freedoms - pulls * coefficients)
        return value + float(pulls @ coefficients) / 2 + self.complexity(theta), gradient

    def curvature(self, theta: Floats) -> Floats:
        slots, stdevs, members = self._slots, self._stdevs, self._members
        precisions = self._precisions(theta)
        pulls = precisions * theta[slots]
        inverse = np.linalg.inv(self._scaled_information(theta))
        by_coefficient = np.diag(pulls * theta[slots] + np.diag(inverse)) - inverse**2
        hessian = self._likelihood.curvature(theta).copy()
        hessian[slots, slots] += precisions
        hessian[np.ix_(stdevs, slots)] -= 2 * members * pulls
        hessian[np.ix_(slots, stdevs)] -= 2 * (members * pulls).T
        hessian[np.ix_(stdevs, stdevs)] += 2 * members @ by_coefficient @ members.T
        return hessian

    def complexity(self, theta: Floats) -> float:
        """Return log det(I + S D S) / 2, the price of the freedom that the stdevs give."""
        return float(np.linalg.slogdet(self._scaled_information(theta))[1]) / 2

    def _precisions(self, theta: Floats) -> Floats:
        return np.exp(-2 * theta[self._stdevs]) @ self._members

    def _scaled_information(self, theta: Floats) -> Floats:
        """Return I + S D S."""
        stdevs = np.exp(theta[self._stdevs]) @ self._members
        return np.eye(len(stdevs)) + np.outer(stdevs, stdevs) * self._information


class Settled(NamedTuple):
    """A rough maximum of the marginal likelihood."""

    theta: Floats
    loglik: float


def smoothed(likelihood: Objective, terms: Sequence[PenalisedTerm], near: Floats) -> Objective:
    """Return the objective for a search near a point: the likelihood itself, without terms."""
    return Smoothed.near(likelihood, terms, near) if terms else likelihood


def maximise_smoothed(
    likelihood: Objective,
    terms: Sequence[PenalisedTerm],
    parameters: Parameters,
    search: Search,
    starts: Sequence[Floats] | None = None,
    *,
    rough: Rough = False,
    dear: bool = False,
) -> Estimate:
    """Maximise the marginal likelihood, as `maximise` does a plain one.

    The terms' coefficients are integrated out, so `n_free` counts their stdevs in their place.
    """
    if not terms:
        return maximise(likelihood, parameters, search, starts, rough=rough, dear=dear)
    moved = [parameters.started(start, search.start) for start in starts or [parameters.start]]
    search = replace(search, start=None)
    found = [settle(likelihood, terms, parameters, search, start) for start in moved]
    best = max(found, key=lambda settled: settled.loglik)
    if not np.isfinite(best.loglik):
        return maximise(likelihood, parameters, search, moved)  # It says why no start will do.
    objective = Smoothed.near(likelihood, terms, best.theta)
    estimate = maximise(objective, parameters, search, [best.theta], rough=rough, dear=dear)
    theta = estimate.theta
    shift = objective.complexity(theta) - Smoothed.near(likelihood, terms, theta).complexity(theta)
    n_free = estimate.n_free - len(coefficient_slots(terms))
    return replace(estimate, loglik=estimate.loglik + shift, n_free=n_free)


def settle(
    likelihood: Objective,
    terms: Sequence[PenalisedTerm],
    parameters: Parameters,
    search: Search,
    start: Floats,
    held: Ints | Sequence[int] = (),
) -> Settled:
    """Climb and renew D in turn, with the slots in `held` kept at their start."""
    held = np.array(held, int)
    # Curves that have not yet been fitted would pull their stdevs to zero. While those are held,
    # D is only a constant.
    objective = Smoothed(likelihood, terms, np.zeros((len(coefficient_slots(terms)),) * 2))
    with_stdevs = np.append(held, stdev_slots(terms))
    theta, loglik = profile(objective, parameters, search, start, with_stdevs)
    for number in range(_MAX_ROUNDS):
        if not np.isfinite(loglik):
            break
        renewed = Smoothed.near(likelihood, terms, theta)
        shift = objective.complexity(theta) - renewed.complexity(theta)
        if number > 0 and abs(shift) < _SETTLED:
            return Settled(theta, loglik + shift)
        objective = renewed
        theta, loglik = profile(objective, parameters, search, theta, held, _TOLERANCE)
    return Settled(theta, loglik)


class SmoothedTarget(MarginalTarget):
    """A density for the sampler, which adds the exact prior of the terms' coefficients."""

    def __init__(
        self,
        plain: MarginalTarget,
        terms: Sequence[PenalisedTerm],
        parameters: Parameters,
    ) -> None:
        from scipy import stats

        names = [parameters.names[term.stdev_slot] for term in terms]
        priors = {**plain.default_priors, **dict.fromkeys(names, stats.expon())}
        super().__init__(plain._objective, len(parameters), priors)
        self._terms = terms

    def __call__(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, by_latent = super().__call__(theta, latent)
        gradient = gradient.copy()
        for term in self._terms:
            log_stdev = theta[term.stdev_slot]
            pulls = np.exp(-2 * log_stdev) * theta[term.slots]
            squares = float(pulls @ theta[term.slots])
            value += squares / 2 + len(pulls) * log_stdev
            gradient[term.slots] += pulls
            gradient[term.stdev_slot] += len(pulls) - squares
        return value, gradient, by_latent
