"""This module fits a process to each class, in a unit of time in which the mean rate is one."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from spatiohawkes._types import Floats, Ints
from spatiohawkes.observations.sequences import Process, Steps

Objective = Callable[[Floats], tuple[float, Floats]]

_MAX_ITERATIONS = 1000
_FLAT = 1e-4  # The objectives are means, so their gradients do not grow with the data.
# These bounds are on the logs. They stop a parameter whose best value is zero or infinite.
_MU, _RATIO, _DECAY, _SHAPE = (-20.0, 20.0), (-12.0, 3.0), (-10.0, 20.0), (-5.0, 10.0)


class Solution(NamedTuple):
    theta: Floats
    value: float
    converged: bool


def maximum_likelihood(process: Process, steps: Steps) -> Solution:
    """Fit one process to all these sequences by maximum likelihood."""
    events = max(int(steps.scored.sum()), 1)

    def objective(theta: Floats) -> tuple[float, Floats]:
        values, gradients = process.logliks(theta, steps)
        return -values.sum() / events, -gradients.sum(axis=0) / events

    rate = events / (steps.gaps[steps.watched].sum() or 1.0)
    starts = [_start(process, rate, rate * speed) for speed in (0.1, 1.0, 10.0, 100.0, 1e3, 1e4)]
    starts.sort(key=lambda theta: objective(theta)[0])
    return _best_of(objective, starts[:2], _bounds(process))


def minimum_risk(
    process: Process, steps: Steps, codes: Ints, anchor: Floats, penalty: float
) -> Solution:
    """Fit all the classes' processes together, by minimising `risk`.

    `anchor` has a row of parameters per class, towards which `penalty` pulls.
    """
    objective = partial(risk, process, steps, codes, anchor, penalty)
    # Long sequences give probabilities of 0 and 1, where the risk is flat. Equal classes do not.
    starts = [anchor.ravel(), np.tile(anchor.mean(axis=0), len(anchor))]
    best = _best_of(objective, starts, np.tile(_bounds(process), (len(anchor), 1)))
    return best._replace(theta=best.theta.reshape(anchor.shape))


def risk(
    process: Process, steps: Steps, codes: Ints, anchor: Floats, penalty: float, theta: Floats
) -> tuple[float, Floats]:
    """Return the class probabilities' penalised squared error per sequence, and its gradient."""
    logliks, slopes = zip(
        *(process.logliks(of_class, steps) for of_class in theta.reshape(anchor.shape)), strict=True
    )
    chances = softmax(np.column_stack(logliks) + np.log(np.bincount(codes)), axis=1)
    errors = chances - np.eye(len(anchor))[codes]
    by_loglik = 2 * chances * (errors - (errors * chances).sum(axis=1, keepdims=True))
    shift = theta - anchor.ravel()
    gradient = np.einsum("sk,ksp->kp", by_loglik, slopes).ravel() + 2 * penalty * shift
    return (np.sum(errors**2) + penalty * shift @ shift) / len(codes), gradient / len(codes)


def _start(process: Process, rate: float, decay: float) -> Floats:
    count = process.n_exponentials
    decays = decay * 10.0 ** ((count - 1) / 2 - np.arange(count))
    theta = np.log([rate / 2, *[0.5 / count] * count, *decays, *[5.0] * process.random_rate])
    return np.clip(theta, *_bounds(process).T)


def _bounds(process: Process) -> Floats:
    count = process.n_exponentials
    return np.array([_MU, *[_RATIO] * count, *[_DECAY] * count, *[_SHAPE] * process.random_rate])


def _best_of(objective: Objective, starts: list[Floats], bounds: Floats) -> Solution:
    options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-12, "gtol": 1e-6, "maxcor": 30}
    runs = (
        minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    )
    best = min(runs, key=lambda run: run.fun)
    free_slope = np.abs(np.clip(best.x - best.jac, *bounds.T) - best.x).max()
    return Solution(best.x, best.fun, bool(best.success or free_slope < _FLAT))
