"""This module fits the recorder-array model, with the options given to `fit_array_hawkes`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Held
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.errors import InputError, ModelChange, first_few, unknown_name
from spatiohawkes.estimation.search import Solution, searching, solve
from spatiohawkes.events.recorders import Recorders
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.recorders import ArrayKernel
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.parameters import ties_in
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.messages import naming
from spatiohawkes.models.array import ArrayChoices, ArrayModel, for_each_recorder
from spatiohawkes.models.array_likelihood import array_terms

_RUNAWAY = 20.0  # A coefficient this large multiplies the rate by e^20.


class ArrayEstimate(NamedTuple):
    model: ArrayModel
    solution: Solution
    excitation_gain: float
    flattened: list[Any]  # The recorders whose background is held constant.
    adjustments: list[str]


@dataclass(frozen=True)
class ArrayRecipe:
    choices: ArrayChoices
    recorders: Recorders
    covariates: TimeCovariates
    bounds: Mapping[str, Any]
    start: Mapping[str, float]
    fixed: Held
    max_iterations: int

    def fitted(self, timeline: Timeline) -> ArrayEstimate:
        choices, too_long = _without_long_periods(self.choices, timeline)
        model = ArrayModel.build(choices, timeline, self.recorders, self.covariates)
        set_bounds(model, self.bounds)
        start = for_each_recorder(self.start, model)
        held = for_each_recorder(self.fixed, model)
        silent = _silent_sources(model, held)
        held = {f"alpha[{label}]": 0.0 for label in silent} | held
        needed = len(model.terms) + 3 * choices.excitation + choices.gp
        require_enough_events(timeline.n_events, needed)
        with searching("Fitting calls on an array", start, held, self.max_iterations) as search:
            solution, gain = _estimate(model, search)
            spiky = _spiky_recorders(model, solution)
            if spiky:
                flat = {f"{term}[{label}]": 0.0 for label in spiky for term in model.terms[1:]}
                flat = {name: 0.0 for name in flat if name not in _named_in(held)}
                solution, gain = _estimate(model, replace(search, fixed=flat | held))
        if model.kernel is not None and not self.n_sources(model):
            idle = sum(name not in held for name in ("eta", "phi")[: len(self.recorders)])
            estimate = replace(solution.estimate, n_free=solution.estimate.n_free - idle)
            solution = replace(solution, estimate=estimate)
        return ArrayEstimate(model, solution, gain, spiky, _adjustments(too_long, silent, spiky))

    def n_sources(self, model: ArrayModel) -> int:
        """Count the distinct values of `alpha` that may be other than zero."""
        held = for_each_recorder(self.fixed, model)
        silent = _silent_sources(model, held)
        names = [f"alpha[{label}]" for label in model.recorders.labels if label not in silent]
        return sum(held.get(name) != 0 and name not in ties_in(held) for name in names)


def _adjustments(too_long: list[str], silent: list[Any], spiky: list[Any]) -> list[str]:
    changes = [
        (too_long, "The window is too short for the harmonic {}: left out."),
        (silent, "Recorder {} has no calls, so its alpha is held at 0."),
        (spiky, "The background of recorder {} is held constant, as it would shrink to spikes."),
    ]
    return [ModelChange(note.format(first_few(names))) for names, note in changes if names]


def _silent_sources(model: ArrayModel, held: Held) -> list[Any]:
    """List the recorders whose `alpha` neither a call nor the user says anything about.

    It would keep its starting value, and inflate the branching.
    """
    if model.kernel is None:
        return []
    heard = set(model.timeline.records[0].stream.tolist())
    silent = [label for k, label in enumerate(model.recorders.labels) if k not in heard]
    return [label for label in silent if f"alpha[{label}]" not in _named_in(held)]


def _named_in(held: Held) -> set[str]:
    """Return the coefficients that are held, or on either side of a tie."""
    return {*held, *ties_in(held).values()}


def _spiky_recorders(model: ArrayModel, solution: Solution) -> list[Any]:
    """Return the recorders whose background coefficients have run away.

    Without pooling, a background of few calls can shrink to needles, with no true maximum.
    """
    slopes = np.abs(solution.estimate.theta[model.regression[:, 1:]]).max(axis=1, initial=0)
    return [
        label
        for label, slope in zip(model.recorders.labels, slopes, strict=True)
        if slope > _RUNAWAY
    ]


def _estimate(model: ArrayModel, search: Search) -> tuple[Solution, float]:
    """Return the solution, and the kernel's gain in log-likelihood with no latent process."""
    parameters = model.parameters
    penalties = [model.pooling] if model.pooling else []

    excited = model.kernel is not None
    gp = model.choices.gp
    solve_terms = partial(solve, parameters, [], penalties=penalties)
    plain = solve_terms(array_terms(replace(model, kernel=None)), search, rough=gp or excited)
    solution = plain
    if model.kernel is not None:
        starts = _kernel_starts(model, model.kernel, plain.estimate.theta)
        if search.start:  # The user's start is an extra one, so it cannot lead to a worse maximum.
            starts.append(parameters.started(starts[1], search.start))
        solution = solve_terms(array_terms(model), replace(search, start=None), starts, rough=gp)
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


def _kernel_starts(model: ArrayModel, kernel: ArrayKernel, unexcited: Floats) -> list[Floats]:
    """Return starts with decays a factor of ten apart, and one share of triggered calls."""
    starts = np.tile(unexcited, (3, 1))
    speeds = np.array([[0.1], [1.0], [10.0]])
    starts[:, kernel.slots] = model.parameters.start[kernel.slots]
    starts[:, kernel.slots[: kernel.size]] *= speeds
    starts[:, kernel.slots[[kernel.size]]] += np.log(speeds)
    starts[:, model.regression[:, 0]] -= 0.3
    return list(starts)


def _without_long_periods(
    choices: ArrayChoices, timeline: Timeline
) -> tuple[ArrayChoices, list[str]]:
    span = timeline.window.ends[-1] - timeline.window.begins[0]
    kept = {name: period for name, period in choices.periods.items() if 0.95 * period <= span}
    return replace(choices, periods=kept), [name for name in choices.periods if name not in kept]


def set_bounds(model: ArrayModel, bounds: Mapping[str, Any]) -> None:
    parameters = model.parameters
    for name, pair in bounds.items():
        if name not in (known := [n for n in ("eta", "phi") if n in parameters.names]):
            raise unknown_name(naming("name in {bounds=}"), name, known)
        ends = pd.to_numeric(pd.Series(pair), errors="coerce").to_numpy(float)
        if len(ends) != 2 or ends[0] >= ends[1] or ends[0] < 0 or ends[1] <= 0:
            raise InputError(f"The bounds of {name} must be positive (lower, upper), not {pair!r}.")
        for limits, end in zip((parameters.lower, parameters.upper), ends, strict=True):
            if 0 < end < np.inf:
                limits[parameters.names.index(name)] = np.log(end)
