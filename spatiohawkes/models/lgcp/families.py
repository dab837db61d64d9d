"""The distributions of marks: their losses, their means and their draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, logit, polygamma

from spatiohawkes._types import Floats
from spatiohawkes.inference.terms import Loss, OwnDerivatives, RowDerivatives
from spatiohawkes.models.losses import PoissonLoss

FAMILIES = ["gaussian", "poisson", "binomial", "gamma"]
DISPERSIONS = {"gaussian": "sigma", "gamma": "shape"}


@dataclass(frozen=True)
class GaussianLoss:
    """The marks are in units of `unit`, and theta[slot] is log sigma in those."""

    values: Floats
    slot: int
    unit: float

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        precision, errors = np.exp(-2 * theta[self.slot]), eta - self.values
        constant = theta[self.slot] + np.log(self.unit) + 0.5 * np.log(2 * np.pi)
        value = 0.5 * precision * float(errors @ errors) + len(eta) * constant
        return RowDerivatives(value, precision * errors, np.full(len(eta), precision), 0 * eta)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        rows = self.in_predictor(theta, eta)
        squares = float(rows.first @ (eta - self.values))
        curvature = 2 * max(squares, len(eta) / 2)
        return _own(self.slot, len(eta) - squares, -2 * rows.first, -2 * rows.second, curvature)


@dataclass(frozen=True)
class BinomialLoss:
    values: Floats
    trials: Floats

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        y, n, p = self.values, self.trials, expit(eta)
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
        value, second = float(n @ np.logaddexp(0, eta) - y @ eta - ways.sum()), n * p * (1 - p)
        return RowDerivatives(value, n * p - y, second, second * (1 - 2 * p))

    def in_parameters(self, theta: Floats, eta: Floats) -> None:
        return None


@dataclass(frozen=True)
class GammaLoss:
    """The mean is exp(eta), and theta[slot] is the log of the shape."""

    values: Floats
    slot: int

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        shape, ratio = np.exp(theta[self.slot]), self.values * np.exp(-eta)
        each = shape * (ratio - np.log(shape * ratio)) + gammaln(shape) + np.log(self.values)
        return RowDerivatives(float(each.sum()), shape * (1 - ratio), shape * ratio, -shape * ratio)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        shape, rows = np.exp(theta[self.slot]), self.in_predictor(theta, eta)
        gradient = np.sum(rows.second + shape * (digamma(shape) - np.log(rows.second) - 1))
        information = len(eta) * shape * (shape * polygamma(1, shape) - 1)
        return _own(self.slot, gradient, rows.first, rows.second, information + max(gradient, 0))


def _own(
    slot: int, gradient: float, first: Floats, second: Floats, curvature: float
) -> OwnDerivatives:
    return OwnDerivatives(
        np.array([slot]), np.array([gradient]), first[None], second[None], np.array([[curvature]])
    )


def loss_for(family: str, values: Floats, sizes: Floats, slot: Any, unit: float) -> Loss:
    """`sizes` are a binomial's trials or a Poisson's effort."""
    if family == "gaussian":
        return GaussianLoss(values / unit, slot, unit)
    if family == "poisson":
        return PoissonLoss(values, sizes, float(gammaln(values + 1).sum() - values @ np.log(sizes)))
    return BinomialLoss(values, sizes) if family == "binomial" else GammaLoss(values, slot)


def typical_predictor(family: str, values: Floats, sizes: Floats) -> float:
    if family == "binomial":
        return float(logit((values.sum() + 0.5) / (sizes.sum() + 1)))
    mean = (values.sum() + 0.5 * (family == "poisson")) / sizes.sum()
    return float(mean if family == "gaussian" else np.log(mean))


def inverse_link(family: str, eta: Floats) -> Floats:
    return eta if family == "gaussian" else expit(eta) if family == "binomial" else np.exp(eta)


def draw_marks(
    family: str, mean: Floats, sizes: Floats, dispersion: float, rng: np.random.Generator
) -> Floats:
    """`mean` is for one trial or one unit of effort."""
    if family == "gaussian":
        return rng.normal(mean, dispersion)
    if family == "gamma":
        return rng.gamma(dispersion, mean / dispersion)
    return (
        rng.poisson(mean * sizes) if family == "poisson" else rng.binomial(sizes.astype(int), mean)
    )
