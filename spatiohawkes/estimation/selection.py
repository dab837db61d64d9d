"""This module chooses from the data a histogram's size, and which streams excite which."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.estimation.smoothness import smoothed
from spatiohawkes.estimation.temporal import (
    TemporalOutcome,
    maximum_likelihood,
    n_estimated,
    refined,
)
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.inference.blocks import Hessian
from spatiohawkes.inference.estimate import Search, profile
from spatiohawkes.inference.optimiser import Objective, lean_curvature
from spatiohawkes.models.temporal import TemporalChoices, TemporalModel

_BINS = [*range(1, 21), 24, 28, 32, 40, 50]
_EVENTS_PER_CELL = 5
# In units of log n, which is where a weight's squared z-score starts to pay its way in BIC.
_PENALTIES = 2.0 ** np.arange(-3, 3.5, 0.5)


def best_bins(
    choices: TemporalChoices, timeline: Timeline, covariates: TimeCovariates, search: Search
) -> tuple[int, pd.DataFrame]:
    """Maximise the log-likelihood less Birgé and Rozenholc's penalty, D - 1 + (log D)^2.5."""
    dimensions = 1 if isinstance(choices.histogram, str) else len(choices.histogram)
    most = max(timeline.counts.max() / _EVENTS_PER_CELL, 1)
    sizes = [bins for bins in _BINS if bins**dimensions <= min(most, 400)]
    kernel_only = {k: v for k, v in (search.fixed or {}).items() if not k.startswith("mu[")}
    search = replace(search, start=None, fixed=kernel_only)
    guide = TemporalModel.build(replace(choices, bins=sizes[len(sizes) // 3]), timeline, covariates)
    theta = maximum_likelihood(guide, search).estimate.theta
    known = dict(zip(guide.parameters.names, theta, strict=True))
    level = [max(theta[baseline.slots].mean(), 0.01) for baseline in guide.baselines]
    rows = []
    for bins in sizes:
        model = TemporalModel.build(replace(choices, bins=bins), timeline, covariates)
        start = np.array([known.get(name, 1.0) for name in model.parameters.names])
        for baseline, height in zip(model.baselines, level, strict=True):
            start[baseline.slots] = height
        objective = model.likelihood(start)
        _, loglik = profile(objective, model.parameters, search, start, np.empty(0, int))
        cells = np.array([len(baseline.slots) for baseline in model.baselines])
        rows.append((bins, loglik, loglik - np.sum(cells - 1 + np.log(cells) ** 2.5)))
    table = pd.DataFrame(rows, columns=["bins", "loglik", "penalised"])
    return int(table["bins"][table["penalised"].idxmax()]), table


@dataclass(frozen=True)
class _Penalised:
    """An objective plus an L1 penalty, which is linear while every weight keeps its sign."""

    objective: Objective
    slopes: Floats
    exact_curvature = True

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self.objective(theta)
        return value + float(self.slopes @ theta), gradient + self.slopes

    def curvature(self, theta: Floats) -> Floats:
        return self.objective.curvature(theta)

    def lean_curvature(self, theta: Floats) -> Hessian:
        return lean_curvature(self.objective, theta)


def sparse_network(
    model: TemporalModel, search: Search, full: TemporalOutcome
) -> tuple[TemporalOutcome, pd.DataFrame]:
    """Choose which streams excite which, and return the refit with a table of the path.

    An adaptive lasso proposes sets of links. The best by BIC is refitted with no penalty.
    """
    weights = model.weight_slots
    decays = model.shape_slots(np.ones(len(weights), bool))
    theta = full.estimate.theta
    objective = smoothed(model.likelihood(theta), model.penalised, theta)
    log_n = np.log(model.timeline.n_events)
    signed = copy.copy(model.parameters)
    signed.lower, signed.upper = signed.lower.copy(), signed.upper.copy()
    signed.lower[weights[theta[weights] >= 0]] = signed.upper[weights[theta[weights] <= 0]] = 0.0
    slopes = np.zeros(len(theta))
    linked = weights[theta[weights] != 0]
    slopes[linked] = 1 / theta[linked]
    rows = []
    refits = dict[bytes, tuple[Floats, float]]()
    shrunk = theta
    for penalty in log_n * _PENALTIES:
        shrunk, _ = profile(_Penalised(objective, penalty * slopes), signed, search, shrunk, decays)
        kept = shrunk[weights] != 0
        if kept.tobytes() not in refits:
            held = np.append(decays, weights[~kept])
            refits[kept.tobytes()] = profile(objective, model.parameters, search, shrunk, held)
        refit, loglik = refits[kept.tobytes()]
        bic = log_n * n_estimated(model, ~kept) - 2 * loglik
        rows.append((penalty, int(kept.sum()), loglik, bic, refit))
    path = pd.DataFrame(rows, columns=["penalty", "n_links", "loglik", "bic", "theta"])
    best = path["theta"][path["bic"].idxmin()]
    absent = {model.parameters.names[slot]: 0.0 for slot in weights[best[weights] == 0]}
    search = replace(search, start=None, fixed={**absent, **(search.fixed or {})})
    estimate = refined(model, search, [best])
    return full._replace(estimate=estimate, maximum=estimate.loglik), path.drop(columns="theta")
