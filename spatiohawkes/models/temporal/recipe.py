"""All that a temporal `fit_*` call was told beside its events, so that it can be repeated."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.inputs.series import TimeCovariates
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.models.search import searching
from spatiohawkes.models.temporal import adjustments
from spatiohawkes.models.temporal.chance import chance_gain
from spatiohawkes.models.temporal.estimation import (
    Outcome,
    maximum_likelihood,
    n_estimated,
    without_chance_kernel,
)
from spatiohawkes.models.temporal.likelihood import require_no_ties
from spatiohawkes.models.temporal.model import Choices, TemporalModel
from spatiohawkes.models.temporal.selection import best_bins, sparse_network


class Estimated(NamedTuple):
    model: TemporalModel
    outcome: Outcome
    selection: pd.DataFrame | None  # The candidates that were compared, if there were any.
    adjustments: list[str]


@dataclass(frozen=True)
class Recipe:
    choices: Choices
    covariates: TimeCovariates
    start: Mapping[str, float]
    max_iterations: int
    penalty: str | None

    def fitted(self, timeline: Timeline, keep_kernel: bool) -> Estimated:
        choices, sizes = self.choices, None
        automatic = isinstance(choices.bins, str) and choices.bins == "auto"
        with self._searching(timeline) as search:
            if choices.histogram is not None and automatic:
                bins, sizes = best_bins(choices, timeline, self.covariates, search)
                choices = replace(choices, bins=bins)
            model = TemporalModel.build(choices, timeline, self.covariates)
            return self._estimated(model, search, sizes, keep_kernel)

    def refitted(self, model: TemporalModel, keep_kernel: bool) -> Estimated:
        """A built model keeps its cells and its design, so its coefficients keep their meaning."""
        with self._searching(model.timeline) as search:
            return self._estimated(model, search, None, keep_kernel)

    def _searching(self, timeline: Timeline) -> AbstractContextManager[Search]:
        require_enough_events(timeline.n_events, 1)
        if self.choices.waiting != "exponential":
            require_no_ties(timeline)
        title = "Fitting a process in time"
        return searching(title, self.start, self.choices.fixed, self.max_iterations)

    def _estimated(
        self,
        model: TemporalModel,
        search: Search,
        selection: pd.DataFrame | None,
        keep_kernel: bool,
    ) -> Estimated:
        timeline = model.timeline
        free = n_estimated(model, ~model.open_links)
        require_enough_events(timeline.n_events, free if timeline.streams is None else 3)
        notes: list[str] = [*adjustments.empty_streams(model)]
        if selection is not None:
            notes.append(adjustments.chosen_bins(model.choices.bins))
        outcome, absent = maximum_likelihood(model, search), ~model.open_links
        if not keep_kernel and (plain := without_chance_kernel(model, search, outcome)):
            outcome, absent = plain, np.ones_like(absent)
            notes.append(adjustments.dropped_kernel(outcome.excitation_gain, chance_gain(model)))
        elif self.penalty is not None and model.kernels:
            outcome, selection = sparse_network(model, search, outcome)
            absent = outcome.estimate.theta[model.weight_slots] == 0
            notes += adjustments.removed_links(model, absent)
        estimate = replace(outcome.estimate, n_free=n_estimated(model, absent))
        return Estimated(model, outcome._replace(estimate=estimate), selection, notes)
