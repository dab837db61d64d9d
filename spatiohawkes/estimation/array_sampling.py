"""The joint density of the array model's parameters and latent process, for the sampler."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats
from spatiohawkes.data.checks import refuse_above
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.models.array import ArrayModel

_MOST_KNOTS = 10_000


class ArrayTarget:
    def __init__(self, model: ArrayModel, posterior: LatentPosterior | None) -> None:
        self._model, (calls, self._receivers) = model, model.calls
        step, self._along = model.knots.locate(calls.times)
        self._early = self._receivers * len(model.knots) + step
        self.default_priors: Mapping[str, Any] = paper_priors(model)
        self.latent: Floats = np.empty(0)
        self.latent_root: Floats = np.empty((0, 0))
        self.sensitivity: Floats = np.empty((0, len(model.parameters)))
        if posterior is not None:
            what = "The number of knots to sample, which a wider knot_spacing= lowers,"
            refuse_above(len(posterior.mode), what, _MOST_KNOTS)
            factor = scipy.linalg.cholesky(posterior.pattern.matrix(posterior.precision).toarray())
            root = scipy.linalg.solve_triangular(factor, np.eye(len(factor)))
            # Far entries decay to subnormal numbers, which are slow to multiply.
            self.latent_root = np.where(np.abs(root) < 1e-30, 0.0, root)
            self.latent, self.sensitivity = posterior.mode, posterior.sensitivity

    def __call__(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        model, (value, gradient, by_knot) = self._model, self._minus_loglik(theta, latent)
        gradient[model.regression] = (by_knot[:, None] @ model.design)[:, 0]
        if (pooling := model.pooling) is not None:
            density, slopes = pooling.density(theta)
            # The prior is on log delta, and the sampler moves delta.
            value, gradient[pooling.groups] = value - density, gradient[pooling.groups] - slopes
            value += float(np.log(theta[model.loadings]).sum())
            gradient[model.loadings] += 1 / theta[model.loadings]
        if not len(latent):
            return value, gradient, latent
        pull = model.process.times_precision(latent)
        gradient[model.loadings] += by_knot @ latent
        return value + 0.5 * float(latent @ pull), gradient, pull + theta[model.loadings] @ by_knot

    def loglik(self, theta: Floats, latent: Floats) -> float:
        """Given the latent process."""
        return -self._minus_loglik(theta, latent)[0]

    def extras(self, theta: Floats, latent: Floats) -> dict[str, Floats]:
        return {}

    def _minus_loglik(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        """With its gradients in the kernel's slots and in each log background."""
        model, kernel, gradient = self._model, self._model.kernel, np.zeros(len(theta))
        rates = model.backgrounds(theta, latent)
        early, late = (
            (1 - self._along) * rates.flat[self._early],
            self._along * rates.flat[self._early + 1],
        )
        intensity, by_knot = early + late, rates * model.knots.weights
        value = float(by_knot.sum())
        if kernel is not None:
            sums = kernel.sums(theta, model.timeline.sources, model.calls[0])
            excited, jacobian = kernel.rows(theta, sums, self._receivers)
            totals, slopes = kernel.totals(theta, model.timeline.sources, model.timeline.window)
            intensity, value = intensity + excited, value + float(totals.sum())
            gradient[kernel.slots] = slopes.sum(axis=1) - jacobian @ (1 / intensity)
        for knots, share in ((self._early, early), (self._early + 1, late)):
            by_knot -= np.bincount(knots, share / intensity, rates.size).reshape(rates.shape)
        return value - float(np.log(intensity).sum()), gradient, by_knot


def paper_priors(model: ArrayModel) -> dict[str, Any]:
    """Excitation must fade within a knot's spacing, and on the scale of the array."""
    from scipy import stats

    priors: dict[str, Any] = {}
    for term in model.terms:
        level = np.log(model.timeline.n_events / model.timeline.duration) * (term == "intercept")
        priors[term] = stats.norm(level, 10)
    if model.choices.gp:
        priors["delta"] = stats.halfnorm(scale=10)
    if model.kernel is not None:
        slowest, gaps = 3 / model.choices.spacing, np.diff(model.calls[0].times)
        fastest = max(3 / gaps[gaps > 0].min(initial=np.inf), 100 * slowest)
        priors |= {
            "alpha": stats.gamma(1, scale=10 * slowest),
            "eta": stats.uniform(slowest, fastest - slowest),
        }
        if len(model.recorders) > 1:
            apart = model.recorders.distances[model.recorders.distances > 0]
            # Two recorders, or three in a triangle, would leave no width between the bounds.
            wide = apart.max() > 2 * apart.min()
            low, high = (
                (3 / apart.max(), 3 / apart.min())
                if wide
                else (0.1 / apart.max(), 10 / apart.min())
            )
            priors["phi"] = stats.uniform(low, high - low)
    return priors
