"""The sampler draws the array model's parameters and latent process from this joint density."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from numba import njit
from scipy.linalg.blas import dtbsv
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_exp
from spatiohawkes.excitation.sums.recursions import GONE
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inputs.checks import refuse_above
from spatiohawkes.messages import naming
from spatiohawkes.models.array import ArrayModel

_MOST_KNOTS = 10_000


class ArrayTarget:
    def __init__(self, model: ArrayModel, posterior: LatentPosterior | None) -> None:
        self._model = model
        (calls, receivers) = model.calls
        record = model.timeline.records[0]
        step, along = model.knots.locate(calls.times)
        self._events = record.times, record.stream, record.is_scored
        self._places = receivers * len(model.knots) + step, along
        self.default_priors: Mapping[str, Any] = paper_priors(model)
        self.latent: Floats = np.empty(0)
        self.latent_root = aslinearoperator(np.empty((0, 0)))
        self.sensitivity: Floats = np.empty((0, len(model.parameters)))
        if posterior is not None:
            what = naming("The number of knots to sample, which a wider {knot_spacing=} lowers,")
            refuse_above(len(posterior.mode), what, _MOST_KNOTS)
            self.latent_root = _covariance_root(posterior)
            self.latent = posterior.mode
            self.sensitivity = posterior.sensitivity

    def __call__(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        model = self._model
        (value, gradient, by_knot) = self._minus_loglik(theta, latent)
        gradient[model.regression] = (by_knot[:, None] @ model.design)[:, 0]
        if (pooling := model.pooling) is not None:
            density, slopes = pooling.density(theta)
            # The prior is on log delta, and the sampler moves delta.
            value = value - density
            gradient[pooling.groups] = gradient[pooling.groups] - slopes
            value += float(np.log(theta[model.loadings]).sum())
            gradient[model.loadings] += 1 / theta[model.loadings]
        if not len(latent):
            return value, gradient, latent
        pull = model.process.times_precision(latent)
        gradient[model.loadings] += by_knot @ latent
        return value + 0.5 * float(latent @ pull), gradient, pull + theta[model.loadings] @ by_knot

    def loglik(self, theta: Floats, latent: Floats) -> float:
        """Return the log-likelihood, given the latent process."""
        return -self._minus_loglik(theta, latent)[0]

    def extras(self, theta: Floats, latent: Floats) -> dict[str, Floats]:
        return {}

    def _minus_loglik(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        """Return minus the log-likelihood, and its gradients in theta and in the log backgrounds.

        The gradient in theta covers the kernel's slots only. The other is (recorders, knots).
        """
        model = self._model
        kernel = self._model.kernel
        gradient = np.zeros(len(theta))
        rates = model.backgrounds(theta, latent)
        by_knot = rates * model.knots.weights
        size = len(rates)
        value = float(by_knot.sum())
        by_jump = np.zeros((size, size))
        jumps, decay = (
            (by_jump.copy(), 0.0) if kernel is None else (kernel.jumps(theta), kernel.decay(theta))
        )
        intensity, by_log_decay = _at_calls(
            self._events, self._places, rates.ravel(), jumps, decay, by_knot.ravel(), by_jump
        )
        if kernel is not None:
            sums = kernel.sums(theta, model.timeline.sources, model.timeline.window)
            masses = sums.sum(axis=2) / kernel.unit
            total, slope = masses @ jumps.sum(axis=0)
            gradient[kernel.slots] = kernel.pull_back(
                theta, by_jump + masses[0], by_log_decay + slope
            )
            value += total
        return value - float(np.log(intensity).sum()), gradient, by_knot


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _at_calls(
    events: tuple[Floats, Ints, Bools],
    places: tuple[Ints, Floats],
    rates: Floats,
    jumps: Floats,
    decay: float,
    by_knot: Floats,
    by_jump: Floats,
) -> tuple[Floats, float]:
    """Return the intensity at each scored call, and a derivative of minus their summed logs.

    That derivative is in log decay.

    Those in the log rates and in the jumps are added to `by_knot` and `by_jump`.
    `places` are each scored call's knot before, and its share of the way to the next.
    """
    (times, recorder, scored), (knots, along) = events, places
    # By source: the sums of exp(-y) and of y * exp(-y), where y is decay * lag.
    s0, s1, intensity = np.zeros(len(jumps)), np.zeros(len(jumps)), np.empty(len(knots))
    heard, call, by_log_decay = 0, 0, 0.0
    for i in range(len(times)):
        if times[i] > times[heard]:
            x = decay * (times[i] - times[heard])
            factor = fast_exp(-x) if x < GONE else 0.0
            while heard < i:
                s0[recorder[heard]] += 1
                heard += 1
            for k in range(len(s0)):
                kept = factor if s0[k] > 1e-100 else 0.0
                s0[k], s1[k] = kept * s0[k], kept * (s1[k] + x * s0[k])
        if not scored[i]:
            continue
        receiver = np.uint64(recorder[i])
        knot = knots[call]
        early, late = (1 - along[call]) * rates[knot], along[call] * rates[knot + 1]
        total, slope = early + late, 0.0
        for k in range(len(s0)):
            total, slope = total + jumps[receiver, k] * s0[k], slope + jumps[receiver, k] * s1[k]
        intensity[call], inverse, call = total, 1 / total, call + 1
        for k in range(len(s0)):
            by_jump[receiver, k] -= s0[k] * inverse
        by_knot[knot] -= early * inverse
        by_knot[knot + 1] -= late * inverse
        by_log_decay += slope * inverse
    return intensity, by_log_decay


def _covariance_root(posterior: LatentPosterior) -> LinearOperator:
    """Return a square root of the latent posterior's covariance, as an operator.

    Only neighbouring knots are joined, so the precision's factor has two bands.
    """
    precision = posterior.pattern.matrix(posterior.precision)
    bands = np.append(0, precision.diagonal(1)), precision.diagonal()
    factor = np.asfortranarray(scipy.linalg.cholesky_banded(bands))
    solve = partial(dtbsv, 1, factor)
    return LinearOperator(precision.shape, solve, partial(solve, trans=1), dtype=float)


def paper_priors(model: ArrayModel) -> dict[str, Any]:
    """Return the default priors of the array model, by parameter name.

    Excitation must fade within a knot's spacing, and on the scale of the array.
    """
    from scipy import stats

    priors: dict[str, Any] = {}
    for term in model.terms:
        level = np.log(model.timeline.n_events / model.timeline.duration) * (term == "intercept")
        priors[term] = stats.norm(level, 10)
    if model.choices.gp:
        priors["delta"] = stats.halfnorm(scale=10)
    if model.kernel is not None:
        slowest = 3 / model.choices.spacing
        gaps = np.diff(model.calls[0].times)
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
