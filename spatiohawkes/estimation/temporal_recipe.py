"""All that a temporal `fit_*` call was told beside its events, so that it can be repeated."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Bools
from spatiohawkes.background.baselines import LogLinear
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.errors import InputError, ModelChange, counted, first_few
from spatiohawkes.estimation.chance import chance_gain
from spatiohawkes.estimation.search import dropped_kernel, searching
from spatiohawkes.estimation.selection import best_bins, sparse_network
from spatiohawkes.estimation.temporal import (
    TemporalOutcome,
    maximum_likelihood,
    n_estimated,
    without_chance_kernel,
)
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.models.temporal import TemporalChoices, TemporalModel
from spatiohawkes.observations.streams import require_no_ties
from spatiohawkes.spaces.time.window import with_binned_note


class TemporalEstimate(NamedTuple):
    model: TemporalModel
    outcome: TemporalOutcome
    selection: pd.DataFrame | None  # The candidates that were compared, if there were any.
    adjustments: list[str]


@dataclass(frozen=True)
class TemporalRecipe:
    choices: TemporalChoices
    covariates: TimeCovariates
    start: Mapping[str, float]
    max_iterations: int
    penalty: str | None

    def fitted(self, timeline: Timeline, keep_kernel: bool) -> TemporalEstimate:
        choices = self.choices
        sizes = None
        automatic = isinstance(choices.bins, str) and choices.bins == "auto"
        with self._searching(timeline) as search:
            if choices.histogram is not None and automatic:
                bins, sizes = best_bins(choices, timeline, self.covariates, search)
                choices = replace(choices, bins=bins)
            model = TemporalModel.build(choices, timeline, self.covariates)
            return self._estimated(model, search, sizes, keep_kernel)

    def refitted(self, model: TemporalModel, keep_kernel: bool) -> TemporalEstimate:
        """Estimate a model that is already built, so that its coefficients keep their meaning."""
        with self._searching(model.timeline) as search:
            return self._estimated(model, search, None, keep_kernel)

    def _searching(self, timeline: Timeline) -> AbstractContextManager[Search]:
        require_enough_events(timeline.n_events, 1)
        if self.choices.waiting != "exponential":
            require_no_ties(timeline)
        if self.choices.fixed.get("mu") == 0 and any(
            r.is_scored[:1].any() for r in timeline.records
        ):
            raise InputError(
                "With mu held at 0, nothing can explain a sequence's first event. Start the window "
                "just after it, as at 1e-9 for one at 0, so that it counts as history."
            )
        title = "Fitting a process in time"
        return searching(title, self.start, self.choices.fixed, self.max_iterations)

    def _estimated(
        self,
        model: TemporalModel,
        search: Search,
        selection: pd.DataFrame | None,
        keep_kernel: bool,
    ) -> TemporalEstimate:
        timeline = model.timeline
        free = n_estimated(model, ~model.open_links)
        require_enough_events(timeline.n_events, free if timeline.streams is None else 3)
        _require_enough_bins(model, free)
        notes: list[str] = [*empty_streams(model)]
        if selection is not None:
            notes.append(chosen_bins(model.choices.bins))
        outcome = maximum_likelihood(model, search)
        absent = ~model.open_links
        if not keep_kernel and (plain := without_chance_kernel(model, search, outcome)):
            outcome = plain
            absent = np.ones_like(absent)
            gain = max(outcome.excitation_gain, 0)
            needed = chance_gain(model)
            reason = (
                f"it raises the log-likelihood by {gain:.2f}, and a 5 % test needs {needed:.2f}"
            )
            notes.append(dropped_kernel(f"so alpha is 0: {reason}"))
        elif self.penalty is not None and model.kernels:
            outcome, selection = sparse_network(model, search, outcome)
            absent = outcome.estimate.theta[model.weight_slots] == 0
            notes += removed_links(model, absent)
        estimate = replace(outcome.estimate, n_free=n_estimated(model, absent))
        estimate = model.magnitudes.left_out_of(estimate, model.choices.fixed)
        if model.is_binned:
            # The spread times came from the user's seed, so they can seed this draw.
            rng = np.random.default_rng(timeline.events.times[-8:].view(np.uint64))
            drawn = model.binned_likelihood(estimate.theta).with_likely_times(estimate.theta, rng)
            model = model.on(replace(drawn, notes=with_binned_note(drawn.notes)))
        return TemporalEstimate(model, outcome._replace(estimate=estimate), selection, notes)


def _require_enough_bins(model: TemporalModel, free: int) -> None:
    ticks = model.timeline.ticks
    window = model.timeline.window
    if ticks is not None and model.is_binned:
        count = round(np.sum(ticks.number_at(window.ends) - ticks.number_at(window.begins)))
        if count < free:
            raise InputError(
                f"Too few bins: this model needs at least {free}, but the window has only {count}."
            )


def removed_links(model: TemporalModel, absent: Bools) -> Iterator[ModelChange]:
    offered = model.open_links
    if names := [model.parameters.names[slot] for slot in model.weight_slots[absent & offered]]:
        yield ModelChange(
            f"The penalty removed {len(names):,} of {counted(int(offered.sum()), 'link')}, which "
            f"are held at 0: {first_few(names)}."
        )


def chosen_bins(bins: int) -> str:
    return f"The histogram's size, {counted(bins, 'bin')}, was chosen by penalised likelihood."


def empty_streams(model: TemporalModel) -> Iterator[ModelChange]:
    timeline = model.timeline
    labels = timeline.streams or []
    sizes = timeline.sources.starts[1:] - timeline.sources.starts[:-1]
    if model.kernels and (silent := [label for k, label in enumerate(labels) if not sizes[k]]):
        yield ModelChange(
            f"The stream {first_few(silent)} has no events, so its links to the others are held "
            "at 0."
        )
    choices = model.choices
    if isinstance(choices.formula, Mapping):
        with_formula = [label for label in labels if choices.formula.get(label) is not None]
    else:  # One formula, or one made of all the covariates, serves every stream.
        with_formula = labels if any(isinstance(b, LogLinear) for b in model.baselines) else []
    flattened = [label for label in with_formula if not timeline.counts[labels.index(label)]]
    if flattened:
        yield ModelChange(
            f"The stream {first_few(flattened)} has no events in the window, so a constant "
            "baseline replaces its formula."
        )
