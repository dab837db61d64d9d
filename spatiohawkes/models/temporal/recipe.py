"""All that a temporal `fit_*` call was told beside its events, so that it can be repeated."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import pandas as pd

from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.inputs.series import TimeCovariates
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.models.search import searching
from spatiohawkes.models.temporal.estimation import Outcome, maximum_likelihood, simple_if_chance
from spatiohawkes.models.temporal.likelihood import require_no_ties
from spatiohawkes.models.temporal.model import Choices, TemporalModel
from spatiohawkes.models.temporal.selection import best_bins, sparse_network

# With the candidates that were compared, if there were any.
Estimated = tuple[TemporalModel, Outcome, pd.DataFrame | None]


@dataclass(frozen=True)
class Recipe:
    choices: Choices
    covariates: TimeCovariates
    start: Mapping[str, float]
    max_iterations: int
    penalty: str | None

    def fitted(self, timeline: Timeline) -> Estimated:
        choices, sizes = self.choices, None
        automatic = isinstance(choices.bins, str) and choices.bins == "auto"
        with self._searching(timeline) as search:
            if choices.histogram is not None and automatic:
                bins, sizes = best_bins(choices, timeline, self.covariates, search)
                choices = replace(choices, bins=bins)
            model = TemporalModel.build(choices, timeline, self.covariates)
            return self._estimated(model, search, sizes)

    def refitted(self, model: TemporalModel) -> Estimated:
        """A built model keeps its cells and its design, so its coefficients keep their meaning."""
        with self._searching(model.timeline) as search:
            return self._estimated(model, search, None)

    def _searching(self, timeline: Timeline) -> AbstractContextManager[Search]:
        require_enough_events(timeline.n_events, 1)
        if self.choices.waiting != "exponential":
            require_no_ties(timeline)
        title = "Fitting a process in time"
        return searching(title, self.start, self.choices.fixed, self.max_iterations)

    def _estimated(
        self, model: TemporalModel, search: Search, selection: pd.DataFrame | None
    ) -> Estimated:
        timeline = model.timeline
        free = len(model.parameters.restrict(self.choices.fixed, "fixed").free)
        require_enough_events(timeline.n_events, free if timeline.streams is None else 3)
        outcome = simple_if_chance(model, search, maximum_likelihood(model, search))
        if self.penalty is not None and model.kernels:
            outcome, selection = sparse_network(model, search, outcome)
        return model, outcome, selection
