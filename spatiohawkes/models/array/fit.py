"""Fitting calls on a recorder array."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.inputs.recorders import Recorders
from spatiohawkes.inputs.sequences import coded
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.models.array.likelihood import array_terms
from spatiohawkes.models.array.model import HARMONICS, MAX_KNOTS, ArrayChoices, ArrayModel
from spatiohawkes.models.array.result import ArrayFit, call_columns
from spatiohawkes.models.array.simulate import for_each_recorder
from spatiohawkes.models.given import given_values
from spatiohawkes.models.search import Solution, searching, solve
from spatiohawkes.models.temporal.fitting import read_timeline

_RUNAWAY = 20.0  # As a coefficient, a factor of e^20 in the rate.


@suggests_options
def fit_array_hawkes(
    times: Any,
    recorder: Any = None,
    positions: Any = None,
    window: Any = None,
    *,
    gp: bool = False,
    excitation: bool = True,
    pooled: bool = True,
    covariates: Any = None,
    harmonics: Any = HARMONICS,
    knot_spacing: Any = "20min",
    gp_range: Any = "3h",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    data: Any = None,
    time_unit: str = "minute",
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
    max_knots: int = MAX_KNOTS,
) -> ArrayFit:
    """Fit calls heard on an array of recorders: contact calls, and the counter-calls they excite.

    A recorder's background is log-linear in its covariates, daily harmonics and a latent process
    that all recorders share. A call at recorder j adds ``alpha[j] * exp(-eta * lag - phi * d)`` to
    the intensity at a recorder a distance d away.

    Parameters
    ----------
    times, recorder
        Each call's time and its recorder's label; or one table with columns `time` and `recorder`.
        One recorder needs neither labels nor positions.
    positions : points, or a matrix of distances
        Labelled by a column `recorder` or by their index, or else in the order of the sorted
        labels. Longitude and latitude with a CRS give distances in km.
    gp, excitation : bool
        Whether there is the latent process, and whether calls excite calls.
    pooled : bool
        Shrink each coefficient towards those of nearby recorders. False is maximum likelihood.
    covariates : mapping, optional
        By name: a table indexed by time with a column for each recorder, or a Series or function
        for them all. Each is standardised at each recorder.
    harmonics : durations
        Their periods. Those longer than the window are left out.
    knot_spacing, gp_range : durations
        The background is a straight line between knots. The latent process's correlation falls to
        0.05 over its range.
    bounds : mapping, optional
        (lower, upper) for `eta` or `phi`, such as ``{"eta": (0.15, None)}``.
    time_unit : str
        The unit of rates, and of times that are numbers.
    max_knots : int
        A model with more knots, over all its recorders, is refused.
    window, data, resolution, seed, parameters, fixed, max_iterations
        As for `fit_hawkes`. A name without its recorder applies to them all.

    Examples
    --------
    >>> import spatiohawkes as sh
    >>> buoys = [(0, 0), (4, 0), (0, 3)]
    >>> truth = {"intercept": -3, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    >>> calls = sh.sim_array_hawkes(truth, buoys, window=(0, 20_000), seed=1)
    >>> fit = sh.fit_array_hawkes(calls["time"], calls["recorder"], buoys)
    >>> fit.coefs.loc[["eta", "phi"], "estimate"].round(1).tolist()
    [0.5, 0.4]
    """
    columns = call_columns(times, recorder, data)
    require_enough_events(len(columns.times), 1)
    recorders = Recorders.read(positions, coded(columns.stream, None, "recorder")[1])
    timeline = read_timeline(columns, window, time_unit, resolution, seed, recorders.labels)
    flags = {"gp": gp, "excitation": excitation, "pooled": pooled}
    choices = ArrayChoices.read(
        timeline.clock, harmonics, knot_spacing, gp_range, max_knots, **flags
    )
    series = recorders.covariates(covariates, timeline.clock)
    model = ArrayModel.build(*_without_long_periods(choices, timeline), recorders, series)
    _set_bounds(model, bounds or {})
    start, held = (
        for_each_recorder(given_values(*pair), model) for pair in ((parameters,), (fixed, "fixed"))
    )
    require_enough_events(timeline.n_events, len(model.terms) + 3 * excitation + gp)
    with searching("Fitting calls on an array", start, held, max_iterations) as search:
        solution, gain = _estimate(model, search)
        spiky = _spiky_recorders(model, solution)
        if spiky:
            flat = {f"{term}[{label}]": 0.0 for label in spiky for term in model.terms[1:]}
            solution, gain = _estimate(model, replace(search, fixed=flat | held))
    return ArrayFit(model, solution, gain, spiky)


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
            parameters, [model.process], array_terms(model), search, best, penalties=penalties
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


def _set_bounds(model: ArrayModel, bounds: Mapping[str, Any]) -> None:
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
