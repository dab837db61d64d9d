"""The steps that every temporal `fit_*` call shares, from checked choices to a fit."""

from dataclasses import replace
from typing import Any

from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.sequences import EventColumns
from spatiohawkes.inputs.series import TimeCovariates
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.inputs.window import describe_window
from spatiohawkes.models.given import given_values
from spatiohawkes.models.search import searching
from spatiohawkes.models.temporal.estimation import maximum_likelihood, simple_if_chance
from spatiohawkes.models.temporal.likelihood import require_no_ties
from spatiohawkes.models.temporal.model import Choices, TemporalModel
from spatiohawkes.models.temporal.multivariate_result import MultivariateFit
from spatiohawkes.models.temporal.result import TemporalFit
from spatiohawkes.models.temporal.selection import best_bins, sparse_network


def read_timeline(
    columns: EventColumns,
    window: Any,
    time_unit: str | None,
    resolution: Any,
    seed: Seed,
    streams: Any = None,
) -> Timeline:
    require_enough_events(len(columns.times), 1)
    clock = Clock.suiting(columns.times, time_unit)
    timeline = columns.timeline(window, clock, streams, resolution, seed)
    if not timeline.n_events:
        first = next(record.window for record in timeline.records if len(record.window))
        raise InputError(f"No event falls in the window, {describe_window(first, clock)}.")
    return timeline


def _refuse_idle_options(choices: Choices) -> None:
    if choices.n_components != Choices.n_components and choices.kernel != "sum_of_exponentials":
        raise InputError("n_components= goes with kernel='sum_of_exponentials'.")
    if choices.histogram is None and not isinstance(choices.bins, str):
        raise InputError("bins= goes with histogram=, which names a covariate or 't'.")


def fit_timeline(
    choices: Choices,
    timeline: Timeline,
    covariates: TimeCovariates,
    parameters: Any,
    max_iterations: int,
    penalty: str | None = None,
) -> Any:
    _refuse_idle_options(choices)
    covariates.require_beyond_events(timeline.records)
    if choices.waiting != "exponential":
        require_no_ties(timeline)
    start, selection = given_values(parameters), None
    with searching("Fitting a process in time", start, choices.fixed, max_iterations) as search:
        if (
            choices.histogram is not None
            and isinstance(choices.bins, str)
            and choices.bins == "auto"
        ):
            bins, selection = best_bins(choices, timeline, covariates, search)
            choices = replace(choices, bins=bins)
        model = TemporalModel.build(choices, timeline, covariates)
        free = len(model.parameters.restrict(choices.fixed, "fixed").free)
        require_enough_events(timeline.n_events, free if timeline.streams is None else 3)
        outcome = simple_if_chance(model, search, maximum_likelihood(model, search))
        if penalty is not None and model.kernels:
            outcome, selection = sparse_network(model, search, outcome)
    return (TemporalFit if timeline.streams is None else MultivariateFit)(model, outcome, selection)
