"""A fitted self-exciting model's intensity over space and time, and its compensator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.background.spatial import relaid
from spatiohawkes.data.events import Events, Sources
from spatiohawkes.data.instants import Instants
from spatiohawkes.data.limits import MAX_EVENTS
from spatiohawkes.data.timeline import Record, Timeline
from spatiohawkes.errors import require_choice
from spatiohawkes.estimation.self_exciting import Outcome
from spatiohawkes.excitation.gaussian import PRUNING_TOLERANCE
from spatiohawkes.excitation.layout import Kernel
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.time_kernels import Exponentials, PowerLaw
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.observations.streams import gaps_between
from spatiohawkes.results.excited import ExcitedFit
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.simulation.branching import Branching


class FittedExcitation(SpatialFit, ExcitedFit):
    """`when` is an instant, or None for the mean over the window."""

    def __init__(self, outcome: Outcome) -> None:
        model, self._theta = outcome.model, outcome.solution.estimate.theta
        self._specification, self._catalogue = model.specification, model.catalogue
        self._layout, self._magnitudes, self._evidence = (
            model.layout,
            model.magnitudes,
            outcome.evidence,
        )
        self._kernel, scored = model.layout.kernel(self._theta), model.catalogue.scored
        record = Record(
            scored.times,
            np.zeros(len(scored.times), int),
            np.ones(len(scored.times)),
            model.catalogue.window,
        )
        self._timeline = Timeline([record], model.catalogue.clock)
        notes = [*model.catalogue.notes, *outcome.adjustments]
        super().__init__(
            model.background, outcome.solution, scored.places, notes, model.covariate_sample
        )

    @property
    def _intensity_unit(self) -> str:
        return f"{self._per_area} per {self._catalogue.clock.unit or 'unit time'}"

    def _exposure(self, when: Any) -> float | None:
        return self._catalogue.duration if when is None else None

    def _expected_density(self, xy: Floats) -> Floats:
        return self._catalogue.duration * self._intensity_at(None, xy)

    def _process(self, field: str, rng: np.random.Generator) -> Branching:
        require_choice("field", field, ["fitted", "new"])
        latent = self._latent
        if field == "new" and latent is not None:
            prior = relaid(self._background.field(own := Parameters()), own, self._parameters)
            latent = prior.draw(self._theta, rng)
        return Branching(self._background, self._kernel, self._magnitudes, self._theta, latent)

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        catalogue = self._catalogue
        return (
            self._process(field, rng)
            .draw(catalogue.window, catalogue.history, rng, MAX_EVENTS)
            .events.places
        )

    def _intensity_at(self, time: float | None, xy: Floats) -> Floats:
        """Without the derivatives, for maps."""
        rate = self._surface(time).rate_at(xy)
        known = np.isfinite(rate)
        rate[known] += self._excitation_at(self._kernel, xy[known], time, rate[known])
        return rate

    def _at_places(self, background: Linearised, xy: Floats, when: Any) -> Linearised:
        return self._plus(background, lambda k: self._excitation_at(k, xy, when, background.value))

    def _over_polygons(self, background: Linearised, polygons: list[Any], when: Any) -> Linearised:
        boundaries, catalogue = [Boundary.of(polygon) for polygon in polygons], self._catalogue

        def within(kernel: Kernel, boundary: Boundary) -> float:
            if when is not None:
                return kernel.within_at(catalogue.events, when, boundary)
            return (
                kernel.expected_offspring(catalogue.events, catalogue.window, boundary)[0]
                / catalogue.duration
            )

        return self._plus(background, lambda k: np.array([within(k, b) for b in boundaries]))

    def _excitation_at(
        self, kernel: Kernel, xy: Floats, time: float | None, background: Floats
    ) -> Floats:
        tolerance = PRUNING_TOLERANCE * max(background.min(initial=1e100), 1e-100)
        events, window, duration = (
            self._catalogue.events,
            self._catalogue.window,
            self._catalogue.duration,
        )
        if time is None:
            return kernel.over_window(events, window, xy, tolerance * duration) / duration
        return kernel.at_events(events, Events.at(np.full(len(xy), time), xy), tolerance)[0]

    def _plus(self, background: Linearised, excitation: Callable[[Kernel], Floats]) -> Linearised:
        """Add the excitation, with derivatives by differences: only standard errors use them."""
        theta, step, memo = self._theta, 1e-4, dict[str, Any]()
        value = excitation(self._layout.kernel(theta, memo))
        by_theta = np.zeros_like(background.by_theta)
        for slot in self._layout.slots:
            moved = theta + step * (np.arange(len(theta)) == slot)
            by_theta[:, slot] = (excitation(self._layout.kernel(moved, memo)) - value) / step
        return background.plus(value, by_theta)

    def _background_total(self, theta: Floats) -> Linearised:
        """Over the domain, for each unit of time. Any field follows the parameters' move."""
        uncertainty, posterior = self._uncertainty, self._posterior
        if not np.array_equal(theta, self._theta):
            if posterior is not None:
                posterior = replace(
                    posterior, mode=posterior.mode + posterior.sensitivity @ (theta - self._theta)
                )
            uncertainty = Uncertainty(replace(self._estimate, theta=theta), posterior)
        return replace(self._surface(None), uncertainty=uncertainty).integrals(
            [self._region.domain]
        )

    @property
    def _count_uncertainty(self) -> Uncertainty:
        return self._uncertainty

    def _expected_parts(self, draw: tuple[Floats, Floats] | None) -> Linearised:
        theta, catalogue = self._theta if draw is None else draw[0], self._catalogue
        parts = self._background_total(theta).combined(sp.csr_array([[catalogue.duration], [0.0]]))
        parts.value[1], parts.by_theta[1, self._layout.slots] = self._layout.kernel(
            theta
        ).expected_offspring(catalogue.events, catalogue.window, Boundary.of(self._region.domain))
        return parts

    def _residuals_at(self, draw: tuple[Floats, Floats] | None) -> list[Residuals]:
        """Over the whole domain, the events are a marked process in time."""
        theta, events = self._theta if draw is None else draw[0], self._catalogue.events
        kernel, first = self._layout.kernel(theta), np.zeros(1, int)
        marks = kernel.productivity(events) * kernel.masses(
            events, Boundary.of(self._region.domain)
        )
        sources = Sources(*Instants.on_one(events.times), marks, np.array([0, len(marks)]))
        (rate, p), (gaps, ended) = (
            kernel.delay,
            gaps_between(self._timeline.window, self._timeline.scored[0]),
        )
        in_time = (
            PowerLaw(np.arange(3), 1.0, 1)
            if p
            else Exponentials(first, first, first + 1, np.ones(1), 1)
        )
        growth = in_time.rows(np.array([1, np.log(rate), np.log(p or 1)]), sources, gaps).value
        growth = growth + self._background_total(theta).value * gaps.lengths
        return [Residuals.from_growth(gaps.ends, growth, ended)]

    def _scored_data(self) -> dict[str, Any]:
        return super()._scored_data() | {
            "window or unit of time": f"{self._catalogue.duration:.9g}"
        }
