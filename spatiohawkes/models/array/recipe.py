"""All that `fit_array_hawkes` was told beside its calls, and the estimation that follows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.inputs.recorders import Recorders
from spatiohawkes.inputs.series import TimeCovariates
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.models.array.likelihood import array_terms
from spatiohawkes.models.array.model import ArrayChoices, ArrayModel
from spatiohawkes.models.array.simulate import for_each_recorder
from spatiohawkes.models.search import Solution, searching, solve

_RUNAWAY = 20.0  # As a coefficient, a factor of e^20 in the rate.

# With what excitation gains, and the recorders whose background is held constant.
Estimated = tuple[ArrayModel, Solution, float, list[Any]]


@dataclass(frozen=True)
class Recipe:
    choices: ArrayChoices
    recorders: Recorders
    covariates: TimeCovariates
    bounds: Mapping[str, Any]
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    max_iterations: int

    def fitted(self, timeline: Timeline) -> Estimated:
        choices, timeline = _without_long_periods(self.choices, timeline)
        model = ArrayModel.build(choices, timeline, self.recorders, self.covariates)
        set_bounds(model, self.bounds)
        start, held = (for_each_recorder(own, model) for own in (self.start, self.fixed))
        held = _silent_sources(model) | held
        needed = len(model.terms) + 3 * choices.excitation + choices.gp
        require_enough_events(timeline.n_events, needed)
        with searching("Fitting calls on an array", start, held, self.max_iterations) as search:
            solution, gain = _estimate(model, search)
            spiky = _spiky_recorders(model, solution)
            if spiky:
                flat = {f"{term}[{label}]": 0.0 for label in spiky for term in model.terms[1:]}
                solution, gain = _estimate(model, replace(search, fixed=flat | held))
        return model, solution, gain, spiky


def _silent_sources(model: ArrayModel) -> dict[str, float]:
    """With no call to follow, `alpha` would keep its starting value, and inflate the branching."""
    heard = set(model.timeline.records[0].stream.tolist())
    silent = [label for k, label in enumerate(model.recorders.labels) if k not in heard]
    return {} if model.kernel is None else {f"alpha[{label}]": 0.0 for label in silent}


def _spiky_recorders(model: ArrayModel, solution: Solution) -> list[Any]:
    """Without pooling, a background of few calls can shrink to needles, with no true maximum."""
    slopes = np.abs(solution.estimate.theta[model.regression[:, 1:]]).max(axis=1, initial=0)
    return [
        label
        for label, slope in zip(model.recorders.labels, slopes, strict=True)
        if slope > _RUNAWAY
    ]


def _estimate(model: ArrayModel, search: Search) -> tuple[Solution, float]:
    """The solution, and what excitation gains without the latent process."""
    parameters, penalties = model.parameters, [model.pooling] if model.pooling else []

    def without_process(own: ArrayModel, starts: Any, rough: bool) -> Solution:
        return solve(
            parameters, [], array_terms(own), search, starts, rough=rough, penalties=penalties
        )

    excited, gp = model.kernel is not None, model.choices.gp
    solution = plain = without_process(replace(model, kernel=None), None, gp or excited)
    if model.kernel is not None:
        starts, slots = np.tile(plain.estimate.theta, (3, 1)), model.kernel.slots
        # Decays a factor of ten apart, each with the same share of triggered calls.
        speeds = np.array([[0.1], [1.0], [10.0]])
        starts[:, slots[: model.kernel.size]] *= speeds
        starts[:, slots[[model.kernel.size]]] += np.log(speeds)
        starts[:, model.regression[:, 0]] -= 0.3
        solution = without_process(model, list(starts), gp)
    gain = solution.estimate.loglik - plain.estimate.loglik
    if gp:
        best = [solution.estimate.theta]
        solution = solve(
            parameters,
            [model.process],
            array_terms(model),
            search,
            best,
            penalties=penalties,
            approximation=model.choices.approximation,
        )
    return solution, gain


def _without_long_periods(
    choices: ArrayChoices, timeline: Timeline
) -> tuple[ArrayChoices, Timeline]:
    span = timeline.window.ends[-1] - timeline.window.begins[0]
    kept = {name: period for name, period in choices.periods.items() if 0.95 * period <= span}
    if long := [name for name in choices.periods if name not in kept]:
        warn(note := f"The window is too short for the harmonic {first_few(long)}: left out.")
        timeline = replace(timeline, notes=[*timeline.notes, note])
    return replace(choices, periods=kept), timeline


def set_bounds(model: ArrayModel, bounds: Mapping[str, Any]) -> None:
    parameters = model.parameters
    for name, pair in bounds.items():
        if name not in (known := [n for n in ("eta", "phi") if n in parameters.names]):
            raise unknown_name("name in bounds=", name, known)
        ends = pd.to_numeric(pd.Series(pair), errors="coerce").to_numpy(float)
        if len(ends) != 2 or ends[0] >= ends[1] or ends[0] < 0 or ends[1] <= 0:
            raise InputError(f"The bounds of {name} must be positive (lower, upper), not {pair!r}.")
        for limits, end in zip((parameters.lower, parameters.upper), ends, strict=True):
            if 0 < end < np.inf:
                limits[parameters.names.index(name)] = np.log(end)
