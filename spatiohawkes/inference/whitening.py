"""The posterior in coordinates where it is close to a standard normal."""

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats
from spatiohawkes.inference.chart import Chart, Place
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.target import Target

_LEAST_CURVATURE, _STEP, _SLACK = 0.1, 1e-3, 1e-9


class Whitened:
    """Its vector is the parameters' part, and then the latent one's."""

    def __init__(
        self, target: Target, chart: Chart, parameters: Parameters, estimate: Estimate
    ) -> None:
        self.target, self.chart, self._theta = target, chart, estimate.theta
        with np.errstate(all="ignore"):
            self._centre, self._root = _gaussian_guess(chart, estimate)
        self._split = len(self._centre)
        self.size = self._split + target.latent_root.shape[1]
        # A held value may lie outside the bounds.
        moves = np.hstack([estimate.root, estimate.flat]).any(axis=1)
        self._lower = np.where(moves, parameters.lower - _SLACK, -np.inf)
        self._upper = np.where(moves, parameters.upper + _SLACK, np.inf)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient. It is minus infinity where the model is not defined."""
        with np.errstate(all="ignore"):
            try:
                value, gradient = self._evaluate(point)
            except (ArithmeticError, np.linalg.LinAlgError):
                return -np.inf, np.zeros(self.size)
            usable = np.isfinite(value + gradient.sum())
        return (value, gradient) if usable else (-np.inf, np.zeros(self.size))

    def unpack(self, point: Floats) -> tuple[Place, Floats]:
        place = self.chart.at(self._centre + self._root @ point[: self._split])
        latent = self.target.latent
        if len(latent):
            latent = latent + self.target.sensitivity @ (place.theta - self._theta)
            latent += self.target.latent_root.matvec(point[self._split :])
        return place, latent

    def start(self, rng: np.random.Generator) -> Floats | None:
        """A scattered point of finite density, drawn towards the estimate until there is one."""
        home = np.zeros(self.size)
        home[: self._split] = np.linalg.solve(self._root, self.chart.near_estimate() - self._centre)
        for share in [1.0] * 5 + [0.7**k for k in range(1, 30)]:
            point = rng.standard_normal(self.size)
            point[: self._split] /= max(1, np.abs(self._root @ point[: self._split]).max())
            point = share * point + (1 - share) * home
            if np.isfinite(self(point)[0]):
                return point
        return None

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        place, latent = self.unpack(point)
        # The chart keeps to a bound unless it involves the coefficients of several priors.
        inside = ((self._lower <= place.theta) & (place.theta <= self._upper)).all()
        if not (inside and np.isfinite(place.log_prior + place.theta.sum())):
            return -np.inf, point
        value, by_theta, by_latent = self.target(place.theta, latent)
        gradient = np.empty(self.size)
        if len(latent):
            by_theta = by_theta + by_latent @ self.target.sensitivity
            gradient[self._split :] = -self.target.latent_root.rmatvec(by_latent)
        by_u = place.prior_slope - self.chart.pull_back(place, by_theta)
        gradient[: self._split] = by_u @ self._root
        return float(place.log_prior - value), gradient


def _gaussian_guess(chart: Chart, estimate: Estimate) -> tuple[Floats, Floats]:
    """The mode in u, and a covariance's root, of the priors times the fit's Gaussian in theta.

    The priors give a scale to flat directions, and move an estimate off its bound.
    """
    whiten = np.linalg.pinv(estimate.root)

    def loss(place: Place) -> float:
        return 0.5 * np.square(whiten @ (place.theta - estimate.theta)).sum() - place.log_prior

    u = chart.near_estimate()
    for _ in range(200):
        place = chart.at(u)
        jacobian = np.array([chart.pull_back(place, row) for row in whiten]).reshape(-1, len(u))
        bend = (chart.at(u - _STEP).prior_slope - chart.at(u + _STEP).prior_slope) / (2 * _STEP)
        stacked = np.vstack([jacobian, np.diag(np.sqrt(np.fmax(bend, _LEAST_CURVATURE)))])
        root = scipy.linalg.solve_triangular(np.linalg.qr(stacked, mode="r"), np.eye(len(u)))
        pull = (place.prior_slope - whiten @ (place.theta - estimate.theta) @ jacobian) @ root
        trials = (u + 0.5**k * root @ pull for k in range(30))
        better = next((trial for trial in trials if loss(chart.at(trial)) < loss(place)), None)
        if better is None or pull @ pull < 1e-3:
            break
        u = better
    return u, root
