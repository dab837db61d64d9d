"""The Tweedie family with 1 < p < 2: a Poisson number of gamma amounts, added up.

Its log density is a normaliser, less (y mu^(1-p) / (p - 1) + mu^(2-p) / (2 - p)) / phi. The
normaliser is a series over the number of amounts (Dunn and Smyth, 2005), and does not involve the
mean mu. The rest is two exponentials of the predictor, whose Gaussian means are closed.
"""

# The family names the parameters that `Family` takes as *parameters.
# mypy: disable-error-code="override"

from copy import copy
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammaln

from spatiohawkes._types import Bools, Floats
from spatiohawkes.inference.coefficients import ONE_TO_TWO
from spatiohawkes.inference.terms import OwnDerivatives, RowDerivatives
from spatiohawkes.observations.family import Family, Parameter

_SERIES_TERMS = 64  # They span over 10 standard deviations on each side of the largest.
_MOST_TAIL_TERMS = 400


class Tweedie(Family):
    """An amount that may be exactly zero, with the variance dispersion * mean^power."""

    parameters = (
        Parameter("dispersion", lowest=1e-10, highest=1e12),
        Parameter("power", start=1.5, lowest=1.01, highest=1.99, link=ONE_TO_TWO),
    )
    requirement = "zero or more"

    def possible(self, values: Floats) -> Bools:
        return values >= 0

    def log_density(self, values: Floats, mean: Floats, dispersion: float, power: float) -> Floats:
        count, _, scale = _as_sum(mean, dispersion, power)
        return _normaliser(values, dispersion, power).logs - values / scale - count

    def draw(
        self, rng: np.random.Generator, mean: Floats, dispersion: float, power: float
    ) -> Floats:
        count, shape, scale = _as_sum(mean, dispersion, power)
        return rng.gamma(shape * rng.poisson(count), scale)

    def starts(self, values: Floats) -> list[float]:
        """Begin at the power 1.5, where the dispersion is about the mean deviance."""
        root = np.sqrt(values.mean())
        return [float(4 * np.mean(np.square(np.sqrt(values) - root)) / root), 1.5]

    def variance(self, mean: Floats, dispersion: float, power: float) -> Floats:
        return dispersion * mean**power

    def chance(self, values: Floats, mean: Floats, dispersion: float, power: float) -> Floats:
        return np.where(values == 0, np.exp(-_as_sum(mean, dispersion, power)[0]), 0.0)

    def tails(
        self, values: Floats, mean: Floats, dispersion: float, power: float
    ) -> tuple[Floats, Floats]:
        count, shape, scale = _as_sum(mean, dispersion, power)
        likeliest = _as_sum(values, dispersion, power)[0]
        is_high = values > mean
        nearer = np.exp(-count) * np.where(values > 0, ~is_high, 0.5)
        for rows, gamma_tail in ((is_high, gammaincc), (~is_high & (values > 0), gammainc)):
            if rows.any():
                numbers, chances = _poisson_between(count[rows], likeliest[rows])
                scaled = values[rows] / scale[rows]
                nearer[rows] += np.sum(chances * gamma_tail(shape * numbers, scaled), axis=0)
        return np.where(is_high, 1 - nearer, nearer), np.where(is_high, nearer, 1 - nearer)

    def exact_loss(self, values: Floats, effort: Floats, slots: tuple[int, ...]) -> "TweedieLoss":
        return TweedieLoss(values, effort, slots)


class TweedieLoss:
    """Minus the Tweedie log-likelihood. `slots` hold the dispersion and the power."""

    def __init__(self, values: Floats, effort: Floats, slots: tuple[int, ...]) -> None:
        self._weights = np.array([values, np.ones(len(values))])
        self._log_effort = np.log(effort)
        self._slots = np.array(slots)
        self._variance: Floats | float = 0.0
        # The search for a field's mode asks many times at the same parameters.
        self._normaliser = lru_cache(maxsize=2)(partial(_normaliser, values))

    def averaged(self, variance: Floats) -> "TweedieLoss":
        other = copy(self)
        other._variance = variance
        return other

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        dispersion, power = self._parameters(theta)
        rates, parts = self._exponentials(eta, dispersion, power)
        value = parts.sum() - self._normaliser(dispersion, power).logs.sum()
        return RowDerivatives(float(value), rates @ parts, rates**2 @ parts, rates**3 @ parts)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        dispersion, power = self._parameters(theta)
        rates, parts = self._exponentials(eta, dispersion, power)
        log_mean = eta + self._log_effort
        link_slope = ONE_TO_TWO.slope(power)

        def slopes(order: int) -> Floats:
            """Differentiate the exponentials' derivative of this order in both parameters."""
            column = rates[:, None]
            log_slopes = (1 - order) / column - log_mean - column * self._variance
            by_power = rates**order @ (parts * log_slopes)
            return np.array([-(rates**order) @ parts, link_slope * by_power])

        scores = slopes(0) - self._normaliser(dispersion, power).slopes
        gradient = scores.sum(axis=1)
        curvature = scores @ scores.T + np.diag(abs(gradient))
        return OwnDerivatives(self._slots, gradient, slopes(1), slopes(2), curvature)

    def _parameters(self, theta: Floats) -> tuple[float, float]:
        log_dispersion, linked_power = theta[self._slots]
        return float(np.exp(log_dispersion)), float(ONE_TO_TWO.inverse(linked_power))

    def _exponentials(self, eta: Floats, dispersion: float, power: float) -> tuple[Floats, Floats]:
        """Return the rates (2,) of the loss's two exponentials in eta, and their means (2, n)."""
        rates = np.array([1 - power, 2 - power])
        column = rates[:, None]
        exponents = column * (eta + self._log_effort) + column**2 * self._variance / 2
        exponents[0, self._weights[0] == 0] = 0  # A zero has no such part, and must not overflow.
        return rates, self._weights * np.exp(exponents) / (dispersion * abs(column))


class _Normaliser(NamedTuple):
    logs: Floats  # (n,)
    slopes: Floats  # (2, n): in the dispersion and the power, on the scales of their links.


def _as_sum(mean: Floats, dispersion: float, power: float) -> tuple[Floats, float, Floats]:
    """Return the mean number of amounts, and the shape and the scale of each."""
    count = mean ** (2 - power) / (dispersion * (2 - power))
    return count, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def _normaliser(values: Floats, dispersion: float, power: float) -> _Normaliser:
    """Sum z^j / (j! Gamma(j shape) y) over the number j of amounts. For a zero the sum is one."""
    positive = values > 0
    amounts = values[positive]
    likeliest, shape, _ = _as_sum(amounts, dispersion, power)
    # The terms form a bell. Where it is wide, a sum over every few of them is exact to rounding.
    stride = np.maximum(np.sqrt(likeliest * (power - 1)) // 1.5, 1)
    first = np.maximum(np.round(likeliest) - stride * _SERIES_TERMS / 2, 1)
    numbers = first + stride * np.arange(_SERIES_TERMS)[:, None]
    # Most values need the same small numbers, so their gamma functions are found once.
    _, leaders, group = np.unique(first + 1j * stride, return_index=True, return_inverse=True)
    distinct = numbers[:, leaders]
    log_scaled = np.log(amounts / (dispersion * (power - 1)))
    log_z = shape * log_scaled - np.log(dispersion * (2 - power))
    log_terms = numbers * log_z - (gammaln(distinct + 1) + gammaln(shape * distinct))[:, group]
    largest = log_terms.max(axis=0)
    terms = np.exp(np.maximum(log_terms - largest, -100))
    total = terms.sum(axis=0)
    weighted = terms * numbers / total
    mean_number = weighted.sum(axis=0)
    by_shape = mean_number * log_scaled - (weighted * digamma(shape * distinct)[:, group]).sum(0)
    by_power = mean_number * (1 / (2 - power) - shape / (power - 1)) - by_shape / (power - 1) ** 2
    found = np.zeros((3, len(values)))
    found[0, positive] = largest + np.log(total * stride / amounts)
    found[1, positive] = -(1 + shape) * mean_number
    found[2, positive] = ONE_TO_TWO.slope(power) * by_power
    return _Normaliser(found[0], found[1:])


def _poisson_between(count: Floats, likeliest: Floats) -> tuple[Floats, Floats]:
    """Return numbers above zero that reach well past both of these, and their Poisson weights."""
    low, high = np.sort([count, likeliest], axis=0)
    first = np.maximum(np.floor(low - 9 * np.sqrt(low)), 1)
    span = high + 9 * np.sqrt(high) + 12 - first
    size = int(min(span.max(), _MOST_TAIL_TERMS)) + 1
    stride = np.ceil(span / size)
    numbers = first + stride * np.arange(size)[:, None]
    return numbers, stride * np.exp(numbers * np.log(count) - count - gammaln(numbers + 1))
