"""The distributions of marks and counts. Each is one class, and the loss of the values it holds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betainc, betaln, digamma, expit, gammaln, logit, pdtr, pdtrc, polygamma

from spatiohawkes._types import Bools, Floats
from spatiohawkes.inference.terms import OwnDerivatives, RowDerivatives


@dataclass(frozen=True)
class Family(ABC):
    """Values in units of `unit`, with their trials or effort. theta[slot] is the log dispersion."""

    values: Floats
    sizes: Floats
    slot: int | None = None
    unit: float = 1.0

    requirement: ClassVar[str] = ""  # What a value must be.
    size_option: ClassVar[str | None] = None  # "trials" or "effort".
    dispersion: ClassVar[str | None] = None  # Its name in `coefs`.
    largest_dispersion: ClassVar[float] = 1e8
    # With an identity link the predictor and the dispersion are in the mark's own unit.
    has_unit: ClassVar[bool] = False
    mean_name: ClassVar[str] = "Mean"
    if_overdispersed: ClassVar[str | None] = None  # The advice, where the variance is not free.

    link: ClassVar[np.ufunc] = np.log
    inverse_link: ClassVar[np.ufunc] = np.exp

    @abstractmethod
    def possible(self) -> Bools: ...

    @abstractmethod
    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives: ...

    @staticmethod
    @abstractmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        """`mean` is for one trial or one unit of effort."""

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None:
        return None

    def typical_predictor(self) -> float:
        return float(self.link(self.values.sum() / self.sizes.sum()))

    def typical_dispersion(self) -> float:
        return 0.8

    def _own(self, slope: float, first: Floats, second: Floats, curvature: float) -> OwnDerivatives:
        slots, gradient = np.array([self.slot]), np.array([slope])
        return OwnDerivatives(slots, gradient, first[None], second[None], np.array([[curvature]]))


class Gaussian(Family):
    dispersion, has_unit = "sigma", True
    link = inverse_link = np.positive

    def possible(self) -> Bools:
        return np.isfinite(self.values)

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        precision, errors = np.exp(-2 * theta[self.slot]), eta - self.values
        constant = float(theta[self.slot] + np.log(self.unit) + 0.5 * np.log(2 * np.pi))
        value = 0.5 * precision * float(errors @ errors) + len(eta) * constant
        return RowDerivatives(value, precision * errors, np.full(len(eta), precision), 0 * eta)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        rows = self.in_predictor(theta, eta)
        squares = float(rows.first @ (eta - self.values))
        curvature = 2 * max(squares, len(eta) / 2)
        return self._own(len(eta) - squares, -2 * rows.first, -2 * rows.second, curvature)

    @staticmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mean, dispersion)


class Gamma(Family):
    requirement, dispersion = "positive", "shape"

    def possible(self) -> Bools:
        return self.values > 0

    def typical_dispersion(self) -> float:
        return float(self.values.mean() ** 2 / self.values.var())

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        shape, ratio = np.exp(theta[self.slot]), self.values * np.exp(-eta)
        each = shape * (ratio - np.log(shape * ratio)) + gammaln(shape) + np.log(self.values)
        return RowDerivatives(float(each.sum()), shape * (1 - ratio), shape * ratio, -shape * ratio)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        shape, rows = np.exp(theta[self.slot]), self.in_predictor(theta, eta)
        slope = np.sum(rows.second + shape * (digamma(shape) - np.log(rows.second) - 1))
        information = len(eta) * shape * (shape * polygamma(1, shape) - 1)
        return self._own(slope, rows.first, rows.second, information + max(slope, 0))

    @staticmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return rng.gamma(dispersion, mean / dispersion)


class Poisson(Family):
    requirement, size_option = "a count", "effort"
    if_overdispersed: ClassVar[str | None] = "Give it the family 'negative_binomial'."

    def possible(self) -> Bools:
        return (self.values >= 0) & (self.values % 1 == 0)

    def typical_predictor(self) -> float:
        return float(np.log((self.values.sum() + 0.5) / self.sizes.sum()))

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        y, mean = self.values, self.sizes * np.exp(eta)
        value = float(mean.sum() - y @ (eta + np.log(self.sizes)) + gammaln(y + 1).sum())
        return RowDerivatives(value, mean - y, mean, mean)

    @staticmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(mean * sizes))

    @staticmethod
    def moments(mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """A value's expectation and variance, where `mean` events are expected."""
        return mean, mean

    @staticmethod
    def tails(values: Floats, mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """The chances of at most these values, and of more."""
        return pdtr(values, mean), pdtrc(values, mean)


class NegativeBinomial(Poisson):
    """A Poisson whose mean has gamma noise, so the variance is mean + mean^2 / shape."""

    dispersion, largest_dispersion, if_overdispersed = "shape", 1e5, None

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        y, shape, odds = self.values, np.exp(theta[self.slot]), self._log_odds(theta, eta)
        ways, p = -betaln(y + 1, shape) - np.log(y + shape), expit(odds)
        value = float((y + shape) @ np.logaddexp(0, odds) - y @ odds - ways.sum())
        second = (y + shape) * p * (1 - p)
        return RowDerivatives(value, (y + shape) * p - y, second, second * (1 - 2 * p))

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        y, shape, odds = self.values, np.exp(theta[self.slot]), self._log_odds(theta, eta)
        rows, p = self.in_predictor(theta, eta), expit(odds)
        scores = shape * (np.logaddexp(0, odds) + digamma(shape) - digamma(y + shape)) - rows.first
        second = shape * p * (1 - p) - rows.second * (1 - 2 * p)
        slope = scores.sum()
        return self._own(slope, shape * p - rows.second, second, scores @ scores + abs(slope))

    @staticmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(rng.gamma(dispersion, mean * sizes / dispersion)))

    @staticmethod
    def moments(mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
        return mean, mean + mean**2 / dispersion

    @staticmethod
    def tails(values: Floats, mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
        p = mean / (mean + dispersion)
        return betainc(dispersion, values + 1, 1 - p), betainc(values + 1, dispersion, p)

    def _log_odds(self, theta: Floats, eta: Floats) -> Floats:
        return eta + np.log(self.sizes) - theta[self.slot]


class Presence(Poisson):
    """Whether a Poisson count is above zero."""

    requirement, if_overdispersed = "0 or 1", None

    def possible(self) -> Bools:
        return np.isin(self.values, [0, 1])

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        seen, mean = self.values > 0, self.sizes * np.exp(eta)
        rows, m = np.array([mean] * 4), mean[seen].clip(1e-300, 600)
        ratio = m / np.expm1(m)
        rest = m + ratio - 1
        second = ratio * rest
        rows[:, seen] = -np.log(-np.expm1(-m)), -ratio, second, ratio * (m - second - rest**2)
        return RowDerivatives(float(rows[0].sum()), *rows[1:])

    @staticmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return 1.0 * (rng.random(len(mean)) < -np.expm1(-mean * sizes))

    @staticmethod
    def moments(mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
        return -np.expm1(-mean), -np.expm1(-mean) * np.exp(-mean)

    @staticmethod
    def tails(values: Floats, mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
        return np.where(values > 0, 1, np.exp(-mean)), np.where(values > 0, 0, -np.expm1(-mean))


class Binomial(Family):
    requirement, size_option = "a count within its trials (1 by default)", "trials"
    mean_name = "Probability"
    if_overdispersed = "Add the covariates that explain it, or model its proportion as 'gaussian'."
    link, inverse_link = logit, expit

    def possible(self) -> Bools:
        return (self.values >= 0) & (self.values % 1 == 0) & (self.values <= self.sizes)

    def typical_predictor(self) -> float:
        return float(logit((self.values.sum() + 0.5) / (self.sizes.sum() + 1)))

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        y, n, p = self.values, self.sizes, expit(eta)
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
        value, second = float(n @ np.logaddexp(0, eta) - y @ eta - ways.sum()), n * p * (1 - p)
        return RowDerivatives(value, n * p - y, second, second * (1 - 2 * p))

    @staticmethod
    def draw(mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.binomial(sizes.astype(int), mean))


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
    "gamma": Gamma,
    "categorical": Binomial,  # Of each level against those before it.
}
COUNT_FAMILIES: dict[str, type[Poisson]] = {
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "presence": Presence,
}
