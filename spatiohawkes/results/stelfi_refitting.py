"""A self-exciting model fitted again: for the sampler, bootstraps, backtests and tests."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from spatiohawkes._parallel import require_converged
from spatiohawkes.data.catalogue import Catalogue
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.limits import MAX_EVENTS, MAX_FORECAST_EVENTS
from spatiohawkes.errors import InputError
from spatiohawkes.estimation.sampling import field_priors, field_target
from spatiohawkes.estimation.self_exciting import Outcome, fit_in_stages
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.target import Target
from spatiohawkes.results import stelfi_checks as checks, stelfi_outlook as outlook
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.score import Score
from spatiohawkes.results.stelfi_fitted import FittedExcitation
from spatiohawkes.results.wald import Hypothesis, HypothesisTest, Replicates, bootstrap_test


class RefittableExcitation(FittedExcitation):
    def __init__(self, outcome: Outcome, fixed: Mapping[str, float]) -> None:
        self._fixed = fixed
        blurred = outcome.model.blurred_by_rounding(outcome.solution.estimate.theta)
        self._coarse_rounding = outcome.model.rounding if blurred else None
        super().__init__(outcome)

    def _again(self, catalogue: Catalogue, *, keep_kernel: bool, **changes: Any) -> Self:
        specification = replace(self._specification, catalogue=catalogue, **changes)
        fixed = {} if changes else self._fixed
        outcome = fit_in_stages(specification, Search(fixed=fixed), keep_kernel=keep_kernel)
        return type(self)(outcome._replace(adjustments=()), fixed)

    def _resimulated(self, rng: np.random.Generator) -> Catalogue:
        catalogue = self._catalogue
        drawn = (
            self._process("new", rng)
            .draw(catalogue.window, catalogue.history, rng, MAX_EVENTS)
            .events
        )
        inside = np.append(np.ones(len(drawn.times), bool), catalogue.inside[~catalogue.is_scored])
        return catalogue.holding(drawn.joined(catalogue.history), inside, catalogue.window)

    def _refitted(self, rng: np.random.Generator) -> Self:
        # A replicate that dropped its kernel would have no estimates of it to give.
        return self._again(
            self._resimulated(rng), keep_kernel=not self._evidence.excitation_dropped
        )

    def _observed_span(self) -> tuple[float, float, Clock]:
        return self._catalogue.window[0, 0], self._catalogue.window[-1, 1], self._catalogue.clock

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, Forecast]:
        earlier = self._again(
            self._catalogue.within(-np.inf, origin), keep_kernel=checks.is_kept_untested(self)
        )
        require_converged(earlier)
        forecast = outlook.forecast(
            earlier, earlier._catalogue.events, (origin, end), 1000, 0.95, rng, MAX_FORECAST_EVENTS
        )
        return outlook.score(earlier, self._catalogue.within(origin, end), 0, rng), forecast

    def _test_without_excitation(
        self, hypothesis: Hypothesis, replicates: Replicates
    ) -> HypothesisTest | None:
        if not any(hypothesis.get(name) == 0 for name in ("alpha", "branching_ratio")):
            return None
        if len(hypothesis) > 1 or {"alpha", "branching_ratio"} & set(self._fixed):
            raise InputError("Test for no excitation on its own, in a fit that leaves alpha free.")
        plain = self._again(
            self._catalogue,
            keep_kernel=False,
            kernel=replace(self._layout.choices, time=None, stationary=False),
        )
        gains = replicates(
            lambda rng: (
                self._again(plain._resimulated(rng), keep_kernel=True)._evidence.excitation_gain
            )
        )
        return bootstrap_test(hypothesis, self._evidence.excitation_gain, np.array(gains))

    def _target(self) -> Target:
        from scipy import stats

        parameters, background = self._parameters, self._background
        model, (ratio, rate) = (
            replace(self._specification.build(), layout=self._layout),
            self._layout.slots[:2],
        )
        defaults = field_priors(parameters, background, [""] * background.has_field)
        excited = self._layout.choices.time is not None
        if excited and parameters.names[rate] == "beta":
            defaults["beta"] = stats.loguniform(
                *np.exp([parameters.lower[rate], parameters.upper[rate]])
            )
        if excited and parameters.names[ratio] == "branching_ratio":
            defaults["branching_ratio"] = stats.expon(scale=1.0)
        return field_target(
            model.priors,
            model.terms(excited=excited),
            self._theta,
            defaults,
            background.options.approximation,
        )
