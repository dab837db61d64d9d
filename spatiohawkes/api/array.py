"""Fitting and simulating calls on a recorder array."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.api.temporal import read_timeline
from spatiohawkes.errors import warn
from spatiohawkes.estimation.array import ArrayRecipe
from spatiohawkes.estimation.search import read_approximation
from spatiohawkes.events.recorders import Recorders
from spatiohawkes.events.sequences import coded
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.fields.options import given_values, held_values
from spatiohawkes.inputs.checks import random_generator, require_enough_events
from spatiohawkes.inputs.limits import MAX_EVENTS, MAX_EVENTS_IN_TIME, refuse_size
from spatiohawkes.messages import naming
from spatiohawkes.models.array import (
    HARMONICS,
    MAX_KNOTS,
    ArrayChoices,
    ArrayModel,
    for_each_recorder,
)
from spatiohawkes.results.array import ArrayFit, call_columns
from spatiohawkes.simulation.thinning import call_table, draw_calls
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import read_window, window_bounds

_EPOCH_SECONDS = 1e8  # As minutes, nearly two centuries.


@suggests_options
def fit_array_hawkes(
    times: Any,
    recorder: Any = None,
    positions: Any = None,
    window: Any = None,
    *,
    gp: bool = False,
    approximation: str | None = None,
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
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    max_knots: int = MAX_KNOTS,
    max_events: int = MAX_EVENTS_IN_TIME,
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
    approximation : {"variational", "laplace"}, optional
        How the latent process is integrated out. The default is "variational".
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
    window, data, resolution, seed, parameters, fixed, tied, max_iterations, max_events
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
    refuse_size(len(columns.times), "events", max_events, "max_events")
    recorders = Recorders.read(positions, coded(columns.stream, None, "recorder")[1])
    timeline = read_timeline(columns, window, time_unit, resolution, seed, recorders.labels)
    counts_minutes = timeline.clock.origin is None and timeline.clock.unit == "minute"
    if counts_minutes and timeline.window.begins[0] > _EPOCH_SECONDS:
        warn(
            naming(
                "The times look like epoch seconds but are read as minutes, which sets the "
                "harmonics and the knots. If they are seconds, pass {time_unit='second'}."
            )
        )
    flags = {"gp": gp, "excitation": excitation, "pooled": pooled}
    choices = ArrayChoices.read(
        timeline.clock,
        harmonics,
        knot_spacing,
        gp_range,
        max_knots,
        read_approximation(approximation),
        **flags,
    )
    series = recorders.covariates(covariates, timeline.clock)
    start = given_values(parameters)
    held = held_values(fixed, tied)
    recipe = ArrayRecipe(
        choices, recorders, series, dict(bounds or {}), start, held, max_iterations
    )
    return ArrayFit(recipe, *recipe.fitted(timeline))


@suggests_options
def sim_array_hawkes(
    parameters: Mapping[str, float],
    positions: Any,
    *,
    window: Any,
    covariates: Any = None,
    harmonics: Any = HARMONICS,
    knot_spacing: Any = "20min",
    gp_range: Any = "3h",
    time_unit: str = "minute",
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
    max_knots: int = MAX_KNOTS,
) -> pd.DataFrame:
    """Simulate calls on an array, as a table with columns `time` and `recorder`.

    `parameters` has the names of `fit_array_hawkes`'s `coefs`. A name without its recorder, such
    as `intercept`, serves them all, and harmonics default to zero. `delta` adds the latent process
    and `alpha` the excitation. All else is as for `fit_array_hawkes`.
    """
    values, clock = given_values(parameters), Clock.suiting(window_bounds(window), time_unit)
    stems, recorders = {str(name).split("[")[0] for name in values}, Recorders.read(positions, None)
    flags = {"gp": "delta" in stems, "excitation": "alpha" in stems, "pooled": False}
    choices = ArrayChoices.read(
        clock, harmonics, knot_spacing, gp_range, max_knots, "variational", **flags
    )
    timeline = Timeline([Record.empty(read_window(window, clock))], clock, recorders.labels)
    model = ArrayModel.build(choices, timeline, recorders, recorders.covariates(covariates, clock))
    silent = dict.fromkeys(model.terms[1 + len(model.covariates.names) :], 0.0)
    theta, rng = (
        model.parameters.resolve(for_each_recorder(silent | values, model)),
        random_generator(seed),
    )
    latent = model.process.draw(rng) if choices.gp else None
    return call_table(draw_calls(model, theta, latent, rng, max_events), timeline)
