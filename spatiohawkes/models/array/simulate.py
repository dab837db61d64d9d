"""Simulating calls on a recorder array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Seed
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.recorders import Recorders
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.inputs.timeline import Record, Timeline
from spatiohawkes.inputs.window import read_window, window_bounds
from spatiohawkes.models.array.model import HARMONICS, MAX_KNOTS, ArrayChoices, ArrayModel
from spatiohawkes.models.given import given_values
from spatiohawkes.models.limits import MAX_EVENTS
from spatiohawkes.models.temporal.simulator import Simulator, event_table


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


def for_each_recorder(values: Mapping[str, Any], model: ArrayModel) -> dict[str, Any]:
    """A name without its recorder stands for each one that has no value of its own."""
    spread, own = dict[str, Any](), dict[str, Any]()
    for name, value in values.items():
        names = [f"{name}[{label}]" for label in model.recorders.labels]
        if names[0] in model.parameters.coefficients:
            spread |= dict.fromkeys(names, value)
        else:
            own[name] = value
    return spread | own


def draw_calls(
    model: ArrayModel,
    theta: Floats,
    latent: Floats | None,
    rng: np.random.Generator,
    max_events: int,
) -> Record:
    """In the model's window, after the calls that lie outside it."""
    (record,), knots, size = model.timeline.records, model.knots, len(model.recorders)
    rates, cells = model.backgrounds(theta, latent).T, []
    for run in np.split(np.arange(len(knots)), np.flatnonzero(knots.widths == 0) + 1):
        slopes = np.diff(rates[run], axis=0) / np.diff(knots.times[run])[:, None]
        cells.append((knots.times[run], rates[run[:-1]].copy(), slopes.copy()))
    wiring = np.empty(0), np.empty(0, int), np.empty((size, 0))
    if model.kernel is not None:
        wiring = (
            np.full(size, model.kernel.decay(theta)),
            np.arange(size),
            model.kernel.jumps(theta).T.copy(),
        )
    history = model.timeline.with_records([record.take(~record.is_scored)])
    return Simulator(history, cells, wiring, [np.ones(1)] * size).draw(rng, max_events)


def call_table(record: Record, timeline: Timeline) -> pd.DataFrame:
    return event_table(record, timeline).rename(columns={"stream": "recorder"})
