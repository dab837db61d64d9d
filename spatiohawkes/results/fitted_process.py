"""A self-exciting process in space and time at its estimates: its intensity and its futures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.cell_means import mean_rate_map
from spatiohawkes.background.space_time import Course, Variation
from spatiohawkes.background.surface import Surface
from spatiohawkes.components.base import priors_of, redrawn
from spatiohawkes.components.penalised import with_new_groups
from spatiohawkes.errors import InputError, require_choice, warn
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.events.events import Events, Sources
from spatiohawkes.excitation.kernel import EVERY_TYPE, Kernel
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.cells import Cloud, NearCells
from spatiohawkes.excitation.sums.choice import PRUNING_TOLERANCE, delay_shares, delay_sums
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.edges import widened
from spatiohawkes.inputs.limits import MAX_EVENTS, refuse_beyond
from spatiohawkes.messages import naming
from spatiohawkes.models.self_exciting import SelfExcitingModel
from spatiohawkes.results.declustering import Lineage
from spatiohawkes.results.forecast import SpatialForecast
from spatiohawkes.results.score import Score, charged_waits, make_score
from spatiohawkes.simulation.branching import Branching, Drawn, user_columns
from spatiohawkes.simulation.parameters import parameter_draws
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import Exposure

_STEP = 1e-4
_PARAMETER_DRAWS, _BATCH = 50, 20
_FIELD_DRAWS = 250  # A changing field has a future of its own in this many batches.
_SCATTERED = 1_000_000
_STRUCK = 3  # A centre this many times its cell's mean lies on an event's peak.


class TimeAndType(NamedTuple):
    """An instant, or None for the mean over the window; and one type, or all."""

    time: float | None = None
    stream: int = EVERY_TYPE


@dataclass(frozen=True)
class FittedProcess:
    """A self-exciting model in space and time, at its estimates and with their uncertainty."""

    model: SelfExcitingModel
    uncertainty: Uncertainty

    @property
    def theta(self) -> Floats:
        return self.uncertainty.estimate.theta

    @property
    def catalogue(self) -> Catalogue:
        return self.model.catalogue

    @property
    def region(self) -> Region:
        return self.model.specification.study.region

    def at(self, theta: Floats) -> "FittedProcess":
        """Return the process at other parameters. Any field follows their move to first order."""
        posterior = self.uncertainty.posterior
        if posterior is not None:
            mode = posterior.mode + posterior.sensitivity @ (theta - self.theta)
            posterior = replace(posterior, mode=mode)
        estimate = replace(self.uncertainty.estimate, theta=theta)
        return replace(self, uncertainty=Uncertainty(estimate, posterior))

    def surface(self, when: TimeAndType) -> Surface:
        """Return the background at an instant, or its mean over the window."""
        background = self.model.background
        catalogue = self.catalogue
        if when.time is not None:
            self.require_field_at(when.time)
            rule = background.variation.for_types(np.array([when.time]), np.ones(1), when.stream)
            return background.surface(self.uncertainty, rule)
        rule = background.variation.time_rule(
            catalogue.exposure, background.spatial.columns, when.stream
        )
        return background.surface(
            self.uncertainty, rule._replace(weights=rule.weights / catalogue.duration)
        )

    def require_field_at(self, time: float) -> None:
        """Refuse a time before the window, where a changing field is unknown."""
        start = self.catalogue.window[0, 0]
        if self.model.specification.slices is not None and time < start:
            first = self.catalogue.clock.format(start)
            raise InputError(naming("{time} must not be before the first slice, {}.", first))

    def excitation(
        self, when: TimeAndType, xy: Floats, background: Floats, *, grouped: bool = True
    ) -> Callable[[Floats], Floats]:
        """Return the excitation at these places, as a function of theta.

        It is as exact as their background needs. Unless `grouped`, each event is summed alone.
        """
        catalogue = self.catalogue
        kernel = self.model.kernel if grouped else replace(self.model.kernel, tolerance=0.0)
        tolerance = PRUNING_TOLERANCE * max(background.min(initial=1e100), 1e-100)
        if when.time is None:
            total = kernel.over_time(catalogue.events, catalogue.exposure, xy, when.stream)
            return lambda theta: total(theta, tolerance * catalogue.duration) / catalogue.duration
        targets = Events.of(
            np.full(len(xy), when.time), places=xy, stream=np.full(len(xy), when.stream)
        )
        rows = kernel.at(catalogue.events, targets, slopes=False)
        return lambda theta: rows(theta, tolerance)[0]

    def excitation_within(
        self, when: TimeAndType, polygons: list[shapely.Geometry]
    ) -> Callable[[Floats], Floats]:
        kernel = self.model.kernel
        catalogue = self.catalogue
        each = []
        for boundary in map(Boundary.of, polygons):
            if when.time is None:
                each.append(
                    kernel.expected(catalogue.events, catalogue.exposure, boundary, when.stream)
                )
            else:
                each.append(kernel.within(catalogue.events, when.time, boundary, when.stream))
        scale = catalogue.duration if when.time is None else 1.0
        return lambda theta: (
            np.array([np.atleast_2d(part(theta))[0].sum() for part in each]) / scale
        )

    def plus(self, background: Linearised, excitation: Callable[[Floats], Floats]) -> Linearised:
        """Add the excitation to the background, with derivatives by differences for standard
        errors.
        """
        return self._plus_steps(background, np.array([excitation(theta) for theta in self._steps]))

    def plus_in_cells(
        self, background: Linearised, when: TimeAndType, grid: Grid, cells: Ints
    ) -> Linearised:
        """Add the mean excitation in these cells of a grid to their background."""
        found = self._excitation_in_cells(when, grid, cells, background.value, self._steps)
        return self._plus_steps(background, found)

    @property
    def _steps(self) -> Floats:
        """The estimate, and then a small step from it in each of the kernel's slots."""
        moves = _STEP * np.eye(len(self.theta))[self.model.kernel.slots]
        return np.vstack([self.theta, self.theta + moves])

    def _plus_steps(self, background: Linearised, at_steps: Floats) -> Linearised:
        by_theta = np.zeros_like(background.by_theta)
        by_theta[:, self.model.kernel.slots] = (at_steps[1:] - at_steps[0]).T / _STEP
        return background.plus(at_steps[0], by_theta)

    def _excitation_in_cells(
        self, when: TimeAndType, grid: Grid, cells: Ints, background: Floats, thetas: Floats
    ) -> Floats:
        """Return the mean excitation in these cells, with a row for each theta.

        That is the value at the centres, with the part from nearby events replaced by their mass.
        """
        near = NearCells(grid, self.model.kernel.spread, self.catalogue.events)
        classes = zip(*(self._clouds(when, theta) for theta in thetas), strict=True)
        masses = np.sum([near.masses(list(clouds)) for clouds in classes], axis=0)
        exact, sampled = masses[:, :, cells] / grid.pieces.cell_areas[cells].clip(1e-300)
        # Taking a peak away from a sum would leave the error of its grouping behind.
        struck = sampled[0] > _STRUCK * (exact[0] + background)
        at_centres = np.zeros_like(exact)
        for rows, grouped in (~struck, True), (struck, False):
            if rows.any():
                xy = grid.places[cells[rows]]
                excitation = self.excitation(when, xy, background[rows], grouped=grouped)
                at_centres[:, rows] = [excitation(theta) for theta in thetas]
        return exact + np.maximum(at_centres - sampled, 0)

    def _clouds(self, when: TimeAndType, theta: Floats) -> Iterator[Cloud]:
        """Yield the events' rates of offspring, in classes that each have one spread."""
        kernel = self.model.kernel
        catalogue = self.catalogue
        times = catalogue.events.times
        weights = kernel.weights(theta, catalogue.events, when.stream)[0]
        stretches = np.ones(len(times))
        if when.time is None:
            for of_class, shares in kernel.delay_classes(theta, times, catalogue.exposure):
                amounts = weights * np.maximum(shares, 0) / catalogue.duration
                yield Cloud(of_class, amounts, stretches)
            return
        lags = when.time - times
        active = (lags > 0) & (lags <= widened(kernel.delay.limit, times))
        rates = np.zeros(len(times))
        rates[active] = np.exp(kernel.delay.log_density(theta, lags[active]))
        if kernel.diffusing:
            stretches[active] = np.sqrt(lags[active] / kernel.delay.scale(theta))
        yield Cloud(theta, weights * rates, stretches)

    def intensity_map(self, when: TimeAndType, grid: Grid) -> Floats:
        """Return the mean intensity in each cell, without the derivatives."""
        rate = mean_rate_map(self.surface(when), grid)
        known = np.flatnonzero(np.isfinite(rate))
        rate[known] += self._excitation_in_cells(when, grid, known, rate[known], self._steps[:1])[0]
        return rate

    def scattered_offspring(self) -> tuple[Floats, float]:
        """Draw many offspring of the observed events. Return their places, and each one's weight.

        Their counts in cells are right even for a kernel that is too narrow for any grid to see.
        """
        kernel = self.model.kernel
        events = self.catalogue.events
        theta = self.theta
        shares = delay_shares(kernel.delay, theta, events.times, self.catalogue.exposure)[0]
        totals = np.cumsum(kernel.offspring(theta, events) * np.maximum(shares, 0))
        rng = np.random.default_rng(0)
        each = totals[-1] / _SCATTERED
        places = []
        for block in np.array_split(np.arange(_SCATTERED) + 0.5, 10):
            parents = events.take(np.searchsorted(totals, each * block))
            lags = np.zeros(len(parents))
            if kernel.diffusing:
                ends = np.maximum(self.catalogue.window[[0, -1], [0, 1], None] - parents.times, 0)
                lags = kernel.delay.draw(theta, ends[0], ends[1], rng)
            drawn = parents.places + kernel.offsets(theta, parents, lags, rng)
            places.append(drawn[self.region.contains(drawn)])
        return np.concatenate(places), float(each)

    def expected_parts(self) -> Linearised:
        """Return each type's background count, and then its triggered count from each type."""
        kernel = self.model.kernel
        catalogue = self.catalogue
        size = len(self.model.kernel.transmission)
        each = [
            self.surface(TimeAndType(None, k)).integrals([self.region.domain]) for k in range(size)
        ]
        total = Linearised.stacked(each).combined(
            catalogue.duration * sp.eye_array(size + size**2, size, format="csr")
        )
        for stream in range(size):
            rows = kernel.expected(
                catalogue.events, catalogue.exposure, self.model.boundary, stream
            )
            by_source = rows(self.theta) @ np.eye(size)[catalogue.events.stream]
            pairs = slice(size * (1 + stream), size * (2 + stream))
            total.value[pairs] = by_source[0]
            total.by_theta[pairs, kernel.slots] = by_source.T
        return total

    def in_time(self, catalogue: Catalogue) -> "InTime":
        """Sum the process over the domain, which leaves a process in time."""
        course = self.model.background.course(self.uncertainty, catalogue.window)
        masses = self.model.kernel.masses(self.theta, catalogue.events, self.model.boundary)
        return InTime(
            self.model.kernel,
            self.theta,
            catalogue,
            masses,
            self.model.background.variation,
            course,
        )

    def at_events(self, catalogue: Catalogue) -> tuple[Floats, Floats]:
        """Return the background and the excitation at each scored event."""
        background = self.model.background
        scored = catalogue.scored
        if not len(scored):
            return np.empty(0), np.empty(0)
        sites = background.variation.sites_of(scored)
        indices = background.variation.slices_at(scored.times, catalogue.window)
        rates = np.empty(len(scored))
        for index in np.unique(indices).tolist():
            members = np.flatnonzero(indices == index)
            surface = background.in_slice(self.uncertainty, index)
            rates[members] = surface.rate(replace(sites.take(members), moments=None)).value
        rows = self.model.kernel.at(catalogue.events, scored, slopes=False)
        return rates, rows(self.theta, PRUNING_TOLERANCE * rates.min())[0]

    def lineage(self) -> Lineage:
        """Give each scored event its chance of being background, and its likeliest parent."""
        catalogue = self.catalogue
        background, excitation = self.at_events(catalogue)
        parent, term = self.model.kernel.parents(self.theta, catalogue.events, catalogue.scored)
        total = background + excitation
        return Lineage(catalogue.is_scored, background / total, parent, term / total)

    def simulate(self, field: str, rng: np.random.Generator, max_events: int) -> Drawn:
        """Draw new events in the fitted window, after its history."""
        require_choice("field", field, ["fitted", "new"])
        posterior = self.uncertainty.posterior
        catalogue = self.catalogue
        latent = None if posterior is None else posterior.mode
        if field == "new" and latent is not None:
            components = self.model.background.spatial.components
            latent = redrawn(components, priors_of(components), self.theta, latent, rng)
        theta = self.theta
        if field == "new":
            theta = with_new_groups(self.model.penalised, theta, rng)
        first = self.model.background.simulator(catalogue.window)(theta, latent, 1, rng, max_events)
        return self._branching(self.theta, catalogue.window).draw(
            first, catalogue.history, rng, max_events
        )

    def futures(
        self,
        window: Floats,
        history: Events,
        count: int,
        uncertain: bool,
        rng: np.random.Generator,
        limit: int,
    ) -> Iterator[tuple[Drawn, int]]:
        """Yield futures in batches, each with its number of simulations. `limit` is per batch."""
        model = self.model
        posterior = self.uncertainty.posterior
        evolves = model.specification.slices is not None
        mode = None if posterior is None else posterior.mode
        sizes = np.bincount(np.arange(count) % (_FIELD_DRAWS if evolves else 1))
        draws = iter([(self.theta, mode, int(size)) for size in sizes])
        if uncertain:
            most = _FIELD_DRAWS if evolves else _PARAMETER_DRAWS
            draws = parameter_draws(model.parameters, self.uncertainty, count, most, rng)
        immigrants = model.background.simulator(window)
        for theta, latent, copies in draws:
            first = immigrants(theta, latent, copies, rng, limit)
            yield self._branching(theta, window).draw(first, history, rng, limit, copies), copies

    def refuse_explosion(self, window: Floats, history: Events, count: int, limit: int) -> None:
        sample = history.take(slice(None, None, len(history) // 2000 + 1))
        kept = self.model.kernel.masses(self.theta, sample, self.model.boundary).mean()
        rate = self.surface(TimeAndType()).integrals([self.region.domain]).value[0]
        self._branching(self.theta, window).refuse_explosion(history, kept, rate, count, limit)

    def forecast(
        self,
        span: tuple[float, float],
        count: int,
        level: float,
        uncertain: bool,
        rng: np.random.Generator,
        max_events: int,
    ) -> SpatialForecast:
        """Simulate `count` futures over `span`, with the observed events as their history."""
        window = np.array([span])
        history = self.catalogue.events
        futures = []
        parts = list[Events]()
        self.refuse_explosion(window, history, count, max_events)
        for (events, _, copy), copies in self.futures(
            window, history, count, uncertain, rng, max_events
        ):
            ends = np.searchsorted(copy, np.arange(copies + 1))
            futures += [
                {"time": events.times[a:b], "xy": events.places[a:b]} for a, b in pairwise(ends)
            ]
            parts.append(events)
            refuse_beyond(sum(map(len, parts)), max_events)
        others = self.columns(parts[0].joined(*parts[1:]))
        by = None if self.catalogue.types is None else self.model.specification.type_column
        return SpatialForecast(futures, self.region, span, self.catalogue.clock, level, others, by)

    def columns(self, events: Events) -> dict[str, Any]:
        """Return the events' columns in the form that the user gave them, but for the places."""
        catalogue = self.catalogue
        specification = self.model.specification
        columns = user_columns(
            events, catalogue.clock, catalogue.reference, specification.kernel.productivity
        )
        if catalogue.types is not None:
            columns[specification.type_column] = pd.Categorical.from_codes(
                events.stream, catalogue.types
            )
        return columns

    def score(self, later: Catalogue, count: int, rng: np.random.Generator) -> Score:
        """Score the events of a later window.

        `later` holds the history too. The number test takes `count` simulations, or none.
        """
        later = self.model.specification.prepared(later)
        model = self.model
        scored = later.scored
        in_time = self.in_time(later)
        rules = model.background.rule_over(later.exposure).by_slice().values()
        surfaces = (model.background.surface(self.uncertainty, rule) for rule in rules)
        background = sum(surface.integrals([self.region.domain]).value[0] for surface in surfaces)
        offspring = model.kernel.expected(later.events, later.exposure, model.boundary)(self.theta)
        expected = float(background + offspring[0].sum())
        logs = np.log(scored.detected * np.add(*self.at_events(later)))
        in_space = np.sum(logs - np.log(scored.detected * in_time.rates(scored.times)))
        waits = charged_waits(
            Spans.on_one(later.window), Instants.on_one(scored.times), in_time.growth
        )
        by_event = pd.Series(
            logs - waits, pd.Index(later.clock.to_times(scored.times), name="time")
        )
        fitted = self.catalogue
        rates = (
            np.maximum(np.bincount(fitted.scored.stream, minlength=len(in_time.course.totals)), 0.5)
            / fitted.duration
        )
        poisson = (
            np.log(rates / self.region.area)[scored.stream].sum() - rates.sum() * later.duration
        )
        details = {"expected": expected} | (self._number_test(later, count, rng) if count else {})
        return make_score(
            logs.sum() - expected, len(scored), poisson, by_event, in_space, **details
        )

    def _number_test(
        self, later: Catalogue, count: int, rng: np.random.Generator
    ) -> dict[str, float]:
        history = later.events.take(later.events.times < later.window[0, 0])
        counts = list[int]()
        try:
            self.refuse_explosion(later.window, history, min(count, _BATCH), MAX_EVENTS)
            for drawn, copies in self.futures(later.window, history, count, True, rng, MAX_EVENTS):
                counts += np.bincount(drawn.copy, minlength=copies).tolist()
        except InputError:
            warn("The fitted process explodes within this window, so there is no number test.")
            return {"p_at_least": np.nan, "p_at_most": np.nan}
        excess = np.array(counts) - len(later.scored)
        return {"p_at_least": float(np.mean(excess >= 0)), "p_at_most": float(np.mean(excess <= 0))}

    def _branching(self, theta: Floats, window: Floats) -> Branching:
        model = self.model
        catalogue = self.catalogue
        like = None if model.choices.productivity is None else catalogue.events
        return Branching(
            model.kernel, theta, window, model.magnitudes, like, self.region, catalogue.completeness
        )


@dataclass(frozen=True)
class InTime:
    """The process summed over the whole domain, which is a marked process in time."""

    kernel: Kernel
    theta: Floats
    catalogue: Catalogue
    masses: Floats  # Of each event's spread, in the domain.
    variation: Variation
    course: Course

    def rates(self, times: Floats) -> Floats:
        """Return the rate of events of all types at these times, whether recorded or not."""
        background = self.course.at(times, self.variation.slices_at(times, self.catalogue.window))
        return background + self._excitation(Instants.on_one(times), EVERY_TYPE)

    def growth(self, spans: Spans, stream: int = EVERY_TYPE) -> Floats:
        """Return the compensator's growth over spans within the window."""
        catalogue = self.catalogue
        window = Exposure.of(self.catalogue.window)
        pieces, parent = spans.cut_at(Instants.on_one(catalogue.exposure.edges))
        by_type = self.course.totals
        totals = by_type.sum(axis=0) if stream == EVERY_TYPE else by_type[stream]
        course = Exposure(np.append(0, np.cumsum(self.course.weights)), totals)
        early, late = (course.up_to(window.up_to(bound)) for bound in pieces[:2])
        whole = late - early + self._excitation(pieces, stream)
        return np.bincount(parent, catalogue.exposure.at(pieces.ends) * whole, len(spans.ends))

    def _excitation(self, targets: Instants | Spans, stream: int) -> Floats:
        events = self.catalogue.events
        marks = self.masses * self.kernel.weights(self.theta, events, stream)[0]
        return delay_sums(
            self.kernel.delay, self.theta, Sources.on_one(events.times, marks), targets, 0
        )[0]
