"""The steps that every temporal `fit_*` call shares, from checked choices to a fit."""

from typing import Any

from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import require_enough_events, require_flags
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.sequences import EventColumns
from spatiohawkes.inputs.series import TimeCovariates
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.inputs.window import describe_window
from spatiohawkes.models.given import given_values
from spatiohawkes.models.temporal.model import Choices
from spatiohawkes.models.temporal.multivariate_result import MultivariateFit
from spatiohawkes.models.temporal.recipe import Recipe
from spatiohawkes.models.temporal.result import TemporalFit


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
    *,
    keep_kernel: bool = False,
) -> Any:
    require_flags(keep_kernel=keep_kernel)
    _refuse_idle_options(choices)
    covariates.require_beyond_events(timeline.records)
    recipe = Recipe(choices, covariates, given_values(parameters), max_iterations, penalty)
    kind = TemporalFit if timeline.streams is None else MultivariateFit
    return kind(recipe, *recipe.fitted(timeline, keep_kernel))
