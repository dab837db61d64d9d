"""A fitted spatiotemporal self-exciting process."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatiohawkes._parallel import require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Floats, Held, Ints, Places, Seed
from spatiohawkes.background.slicing import surface_in
from spatiohawkes.background.space_time import SpaceTimeBackground
from spatiohawkes.background.surface import Surface
from spatiohawkes.errors import Finding, InputError, first_few, unknown_name
from spatiohawkes.estimation.cox import FIELD_GAIN
from spatiohawkes.estimation.sampling import self_exciting_target
from spatiohawkes.estimation.self_exciting import Outcome, chance_p_value, fit_in_stages
from spatiohawkes.events.catalogue import Catalogue, Listing, Reading
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.excitation.kernel import EVERY_TYPE
from spatiohawkes.excitation.productivity import with_traits_of
from spatiohawkes.excitation.space_time_parameters import KernelChoices
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.target import Target
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty, interval_columns
from spatiohawkes.inputs.checks import (
    normal_quantile,
    positive_count,
    random_generator,
    require_flags,
)
from spatiohawkes.inputs.limits import MAX_CELLS, MAX_EVENTS, MAX_FORECAST_EVENTS, MAX_STACKED_CELLS
from spatiohawkes.messages import Option, naming
from spatiohawkes.observations.streams import gaps_between
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.predictor import Predictor
from spatiohawkes.results.excited import (
    ExcitedFit,
    describe_productivity,
    idle_taper,
    one_name_for_marks,
)
from spatiohawkes.results.findings import not_needed, runaway_findings
from spatiohawkes.results.fitted_process import FittedProcess, TimeAndType
from spatiohawkes.results.forecast import Forecast, SpatialForecast, forecast_span
from spatiohawkes.results.magnitude_findings import magnitude_findings
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.score import Score
from spatiohawkes.results.self_exciting_findings import (
    address_findings,
    kernel_findings,
    place_findings,
)
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.summary import describe_ties
from spatiohawkes.results.temporal_findings import misfit_findings
from spatiohawkes.results.wald import Hypothesis, HypothesisTest, Replicates, bootstrap_test
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import describe_window, spread_tick

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes


class SelfExcitingFit(SpatialFit, ExcitedFit):
    """A fit from `fit_stelfi` or `fit_etas`."""

    def __init__(self, outcome: Outcome, fixed: Held) -> None:
        model, solution, self._evidence, adjustments = outcome
        # The priors hold factorisations, which a fit does not keep.
        self._model = replace(model, priors=[])
        self._fixed = fixed
        catalogue = model.catalogue
        self._coarse_rounding = (
            model.rounding if model.blurred_by_rounding(solution.estimate.theta) else None
        )
        record = Record(**catalogue.scored.columns, window=catalogue.window)
        self._timeline = Timeline([record], catalogue.clock, catalogue.types)
        super().__init__(
            model.background.spatial,
            solution,
            catalogue.scored.places,
            [*catalogue.notes, *adjustments],
            model.covariate_sample,
        )
        self._process = FittedProcess(self._model, self._uncertainty)

    @suggests_options
    def predict(
        self,
        where: Places | None = None,
        *,
        covariates: Covariates | None = None,
        time: Any = None,
        type: Hashable | None = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict the intensity given the observed events, with `std_error`, `lower` and `upper`.

        Parameters
        ----------
        where : points or polygons, optional
            These give a GeoDataFrame, and the default an xarray grid. Points and grids also get
            the `background`. A polygon gets the mean over its part inside the domain and, without
            `time`, the expected `count` in the window. A cell gets the mean over the `area` of the
            domain that it stands for.
        covariates : mapping, optional
            Other values for the background, as for a fit from `fit_lgcp`.
        time : number or datetime, optional
            The instant. By default the intensity is averaged over the window.
        type : optional
            One of the events' types. By default all are added up.
        threshold : float, optional
            Adds `exceedance`, the probability that the intensity is above this.
        shape : int or (int, int)
            The grid's cells along its longer side, or its rows and columns.
        level : float
            The intervals' coverage.
        max_cells : int
            A larger grid is refused.
        """
        return self._predict(
            where, self._when(time, type), shape, level, threshold, max_cells, covariates
        )

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> "GeoDataFrame":
        """Draw new events in the same window and after the same history, as `sim_stelfi` does.

        `field` is "fitted", or "new" for a draw from the field's prior.
        """
        events, parent, _ = self._process.simulate(field, random_generator(seed), max_events)
        columns = self._process.columns(events)
        return self._region.points_frame(
            events.places, time=columns.pop("time"), parent=parent, **columns
        )

    @suggests_options
    def forecast(
        self,
        until: Any,
        *,
        n_simulations: int = 1000,
        level: float = 0.95,
        uncertainty: bool = True,
        seed: Seed = 0,
        max_events: int = MAX_FORECAST_EVENTS,
    ) -> SpatialForecast:
        """Simulate catalogues from the window's end, given the observed events.

        `until` is a time, or a duration such as "30D". With `uncertainty` the simulations draw
        their parameters and any field; without it they all use the estimates. `max_events` limits
        them together. The result's `predict` and `plot` give counts and probabilities over space.
        """
        require_flags(uncertainty=uncertainty)
        normal_quantile(level)
        catalogue = self._model.catalogue
        count = positive_count(n_simulations, "n_simulations")
        span = forecast_span(catalogue.window[-1, 1], until, catalogue.clock)
        rng = random_generator(seed)
        with self._naming_an_explosion():
            return self._process.forecast(span, count, level, uncertainty, rng, max_events)

    @suggests_options
    def score(
        self,
        times: Any,
        locs: Places,
        marks: Any = None,
        *,
        magnitudes: Any = None,
        types: Any = None,
        window: Any = None,
        outside: str = "drop",
        resolution: Any = None,
        n_simulations: int = 200,
        seed: Seed = 0,
    ) -> Score:
        """Score the events in a later window by their log-likelihood, each given all those
        before it.

        The window runs by default from the fitted one's end to the last event. Events that the fit
        has are passed over, and `resolution` is by default the fit's. The score also has the
        compensator `expected`, and the number test: `p_at_least` and `p_at_most` are the shares of
        `n_simulations` forecasts with at least and at most the observed count. 0 skips that.
        `magnitudes` is `fit_etas`'s name for `marks`. Types and the productivity's columns
        are by default read from `locs`, under the names that the fit had.
        """
        fitted = self._model.catalogue
        rng = random_generator(seed)
        if fitted.types is not None and types is None:
            types = self._model.specification.type_column
        marks = one_name_for_marks(marks, magnitudes, fitted.reference is not None)
        listing = Listing.read(times, locs, marks, types=types)
        if fitted.types is None and types is not None:
            raise InputError(naming("The fit had no types, so leave out {types=} here."))
        resolution = fitted.as_stamped.resolution if resolution is None else resolution
        reading = Reading(
            window, outside, resolution, rng, fitted.reference, fitted.types, follows=fitted
        )
        extended = with_traits_of(self._model.choices.productivity, locs)
        later = fitted.followed_by(
            Catalogue.read(listing, self._region, fitted.clock, reading, extended), window is None
        )
        return self._process.score(
            later, n_simulations and positive_count(n_simulations, "n_simulations"), rng
        )

    @suggests_options
    def decluster(self, *, seed: Seed = 0) -> "GeoDataFrame":
        """Say where each scored event came from, in order of time and under its row's label.

        `is_background` is a random draw by `background_probability`. `parent` is the label of the
        likeliest trigger. Events that are more likely triggered than not join that parent's
        `family`, which has the label of its first event.
        """
        catalogue = self._model.catalogue
        lineage = self._process.lineage().columns(catalogue.labels, random_generator(seed))
        return self._by_event(self._process.columns(catalogue.scored) | lineage)

    def reproduction_numbers(self, *, level: float = 0.95) -> "GeoDataFrame":
        """Estimate how many events each scored event triggers directly.

        `reproduction_number` counts them anywhere and at any time, and has a `std_error` and the
        interval `lower` to `upper`. `observable` counts only those in the domain and the window.
        """
        model = self._model
        theta = self._estimate.theta
        catalogue = self._model.catalogue
        scored = catalogue.scored
        jacobian = np.zeros((len(catalogue.scored), len(theta)))
        with np.errstate(invalid="ignore"):
            rows = model.kernel.reproduction(theta, replace(scored, detected=np.ones(len(scored))))
            jacobian[:, model.kernel.slots] = rows.T
            error = np.where(np.isinf(rows[0]), np.inf, np.sqrt(self._estimate.variance(jacobian)))
        found = interval_columns(rows[0], error, normal_quantile(level))
        seen = model.kernel.expected(scored, catalogue.exposure, model.boundary)(theta)[0]
        columns = {"reproduction_number": found.pop("intensity"), **found, "observable": seen}
        return self._by_event(self._process.columns(scored) | columns)

    def plot(
        self,
        *,
        time: Any = None,
        type: Hashable | None = None,
        events: bool = True,
        title: str | None = None,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Map the mean intensity over the window, or that at `time` with the events before it.

        `type` shows one type alone. Other keywords go to matplotlib's `imshow`.
        """
        when, ((_, shown),) = self._when(time, type), self._events_shown(time, type)
        heading = "Mean intensity over the window"
        if when.time is not None:
            heading = f"Intensity at {self._timeline.clock.format(when.time)}"
        heading += "" if type is None else f", type {plain_text(type)}"
        return self._draw_cells(
            [(when, "", shown if events else shown[:0])],
            self._process.intensity_map,
            label=style.pop("label", f"Intensity ({self._intensity_unit})"),
            title=heading if title is None else title,
            scale="intensity",
            ax=ax,
            **style,
        )

    def animate(
        self, times: Any = 40, *, shape: int = 150, max_cells: int = MAX_STACKED_CELLS, **style: Any
    ) -> "FuncAnimation":
        """Animate the intensity and the latest events, at these times or this many across the
        window.

        Keep it with ``.save("intensity.gif")``. Other keywords are as for `plot`.
        """
        from spatiohawkes.plots.animation import animate_maps
        from spatiohawkes.plots.layout import MapLayout

        (start, end, clock) = self._observed_span()
        scored = self._model.catalogue.scored
        if np.ndim(times) == 0:
            instants = np.linspace(start, end, positive_count(times, "times") + 1)[1:]
        else:
            instants = np.sort(clock.to_numbers(times, "times"))
        layout = MapLayout.over(
            self._region,
            lambda shown: Grid.over(shown, shape, max_cells, len(instants), thin=True),
            style.pop("insets", True),
        )
        xy = self._region.plane.for_maps(scored.places)
        rows = np.searchsorted(scored.times, [start, *instants])
        frames = [
            (
                layout.by_cell(partial(self._process.intensity_map, TimeAndType(at))),
                f"Intensity at {clock.format(at)}",
                xy[first:last],
            )
            for at, first, last in zip(instants, rows, rows[1:], strict=False)
        ]
        style = {"label": f"Intensity ({self._intensity_unit})"} | style
        return animate_maps(layout, frames, **style)

    def _events_shown(self, time: Any, type: Hashable | None) -> list[tuple[str, Floats]]:
        when = self._when(time, type)
        scored = self._model.catalogue.scored
        shown = scored.times < (np.inf if when.time is None else when.time)
        if type is not None:
            shown &= scored.stream == when.stream
        heading = "" if when.time is None else self._timeline.clock.format(when.time)
        return [(heading, scored.places[shown])]

    def _when(self, time: Any, type: Hashable | None) -> TimeAndType:
        types = self._timeline.streams or []
        clock = self._timeline.clock
        if type is not None and type not in types:
            raise unknown_name("type", type, types)
        stream = EVERY_TYPE if type is None else types.index(type)
        return TimeAndType(
            None if time is None else clock.to_number(time, Option.bare("time")), stream
        )

    def _by_event(self, columns: Mapping[str, ArrayLike]) -> "GeoDataFrame":
        catalogue = self._model.catalogue
        frame = self._region.points_frame(catalogue.scored.places, **columns)
        return frame.set_axis(catalogue.labels[catalogue.is_scored])

    @property
    def _intensity_unit(self) -> str:
        return f"{self._per_area} per {self._timeline.clock.unit or 'unit time'}"

    def _exposure(self, when: TimeAndType | None) -> float | None:
        return self._timeline.duration if when is None or when.time is None else None

    def _surface(self, when: TimeAndType | None) -> Surface:
        return self._process.surface(when or TimeAndType())

    def _surface_of(self, predictor: Predictor, index: int) -> Surface:
        return surface_in(predictor, self._uncertainty, self._model.specification.slices, index)

    def _slice_indices(self, slices: Slices, time: Any) -> list[int]:
        """Return the slices at the user's times, or by default all that were fitted."""
        if time is None:
            return list(range(len(slices)))
        numbers = slices.clock.to_numbers(time, Option.bare("time"))
        if not len(numbers):
            raise InputError(naming("{time} is empty."))
        self._process.require_field_at(numbers.min())
        return slices.index_of(numbers).tolist()

    def _over_times(self, time: Any, result: Callable[[int | None], Any]) -> Any:
        if (slices := self._model.specification.slices) is None:
            return result(None)
        indices = self._slice_indices(slices, time)
        knots = slices.clock.to_times(slices.moments(np.array(indices)).times)
        tables = [result(index) for index in indices]
        for table, knot in zip(tables, knots, strict=True):
            table.insert(0, "time", knot)
        return pd.concat(tables)

    def _field_panels(self, time: Any) -> list[tuple[int | None, str, Floats]]:
        if (slices := self._model.specification.slices) is None:
            return super()._field_panels(time)
        of_events = slices.index_of(self._model.catalogue.scored.times)
        return [
            (index, slices.heading(index), self._events[of_events == index])
            for index in self._slice_indices(slices, time)
        ]

    def _off_the_mesh(self) -> Self:
        if self._model.specification.slices is not None:
            raise InputError(
                "A self-exciting fit whose field changes in time cannot predict in a new region. "
                "Keep to its domain, or refit with a lasting field."
            )
        return super()._off_the_mesh()

    def _runaway_findings(self) -> Iterator[Finding]:
        if (slices := self._model.specification.slices) is None:
            yield from super()._runaway_findings()
        elif self._background.options.approximation == "laplace":
            sites = self._model.background.variation.area
            surfaces = (self._surface_of(self._background, k) for k in range(len(slices)))
            eta = Linearised.stacked([surface.predictor(sites) for surface in surfaces])
            yield from runaway_findings(self._uncertainty.overshoot(eta))

    def _covariates_at_events(self) -> pd.DataFrame:
        return self._model.background.variation.sites_of(self._model.catalogue.scored).table

    @property
    def _n_slices(self) -> int:
        return 1

    def _changed(
        self, change: Callable[[Predictor], Predictor], uncertainty: Uncertainty | None = None
    ) -> Self:
        fit = super()._changed(change, uncertainty)
        variation = self._model.background.variation
        whole = change(replace(self._background, study=variation.study))
        variation = replace(variation, study=whole.study)
        fit._background = replace(whole, study=variation.at_reference)
        fit._model = replace(
            self._model, background=SpaceTimeBackground(fit._background, variation)
        )
        fit._process = FittedProcess(fit._model, fit._uncertainty)
        return fit

    def _at_places(self, background: Linearised, xy: Floats, when: TimeAndType) -> Linearised:
        return self._process.plus(background, self._process.excitation(when, xy, background.value))

    def _in_cells(
        self, background: Linearised, grid: Grid, cells: Ints, when: TimeAndType
    ) -> Linearised:
        return self._process.plus_in_cells(background, when, grid, cells)

    def _over_polygons(
        self, background: Linearised, polygons: list[Any], when: TimeAndType
    ) -> Linearised:
        return self._process.plus(background, self._process.excitation_within(when, polygons))

    def _expected_density(self, xy: Floats) -> Floats:
        return self._timeline.duration * self._process.surface(TimeAndType()).rate_at(xy)

    def _expected_places(self) -> tuple[Floats, float]:
        return self._process.scattered_offspring()

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        return self._process.simulate(field, rng, MAX_EVENTS).events.places

    @property
    def _count_uncertainty(self) -> Uncertainty:
        return self._uncertainty

    def _expected_parts(self, draw: tuple[Floats, Floats] | None) -> Linearised:
        return (self._process if draw is None else self._process.at(draw[0])).expected_parts()

    def _residuals_at(self, draw: tuple[Floats, Floats] | None) -> list[Residuals]:
        process = self._process if draw is None else self._process.at(draw[0])
        residuals = []
        in_time = process.in_time(process.catalogue)
        for stream, events in enumerate(self._timeline.scored):
            gaps, ended = gaps_between(self._timeline.window, events)
            residuals.append(Residuals.from_growth(gaps.ends, in_time.growth(gaps, stream), ended))
        return residuals

    @cached_property
    def _is_kept_untested(self) -> bool:
        """Whether it has a kernel only because the user asked to keep it, or held part of it."""
        gain, _, dropped = self._evidence
        return not dropped and chance_p_value(self._model, gain) is not None

    def _again(
        self, catalogue: Catalogue, *, keep_kernel: bool, kernel: KernelChoices | None = None
    ) -> "SelfExcitingFit":
        specification = self._model.specification.with_catalogue(catalogue)
        specification = replace(specification, kernel=kernel or self._model.choices)
        fixed = {} if kernel else self._fixed
        outcome = fit_in_stages(specification, Search(fixed=fixed), keep_kernel=keep_kernel)
        return SelfExcitingFit(outcome._replace(adjustments=()), fixed)

    def _resimulated(self, rng: np.random.Generator) -> Catalogue:
        catalogue = self._model.catalogue
        drawn = self._process.simulate("new", rng, MAX_EVENTS).events
        inside = np.append(np.ones(len(drawn), bool), catalogue.inside[~catalogue.is_scored])
        return catalogue.holding(drawn.joined(catalogue.history), inside, catalogue.window)

    def _refitted(self, rng: np.random.Generator) -> "SelfExcitingFit":
        # A replicate that dropped its kernel would have no estimates of it to give.
        return self._again(
            self._resimulated(rng), keep_kernel=not self._evidence.excitation_dropped
        )

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, Forecast]:
        catalogue = self._model.catalogue
        kept = self._is_kept_untested
        earlier = self._again(catalogue.within(-np.inf, origin), keep_kernel=kept)
        require_converged(earlier)
        forecast = earlier._process.forecast(
            (origin, end), 1000, 0.95, True, rng, MAX_FORECAST_EVENTS
        )
        return earlier._process.score(catalogue.within(origin, end), 0, rng), forecast

    def _test_without_excitation(
        self, hypothesis: Hypothesis, replicates: Replicates
    ) -> HypothesisTest | None:
        if not any(hypothesis.get(name) == 0 for name in ("alpha", "branching_ratio")):
            return None
        if len(hypothesis) > 1 or {"alpha", "branching_ratio"} & set(self._fixed):
            raise InputError("Test for no excitation on its own, in a fit that leaves alpha free.")
        without = replace(self._model.choices, delay=None, stationary=False)
        plain = self._again(self._model.catalogue, keep_kernel=False, kernel=without)
        gains = replicates(
            lambda rng: (
                self._again(plain._resimulated(rng), keep_kernel=True)._evidence.excitation_gain
            )
        )
        return bootstrap_test(hypothesis, self._evidence.excitation_gain, np.array(gains))

    def _target(self) -> Target:
        built = self._model.specification.build(self._background.design)
        return self_exciting_target(replace(built, kernel=self._model.kernel), self._estimate.theta)

    @property
    def _title(self) -> str:
        if self._model.choices.delay is None:
            return f"Spatiotemporal {'Cox' if self._background.has_field else 'Poisson'} process"
        etas = self._model.specification.gutenberg_richter
        return "ETAS process" if etas else "Spatiotemporal self-exciting process"

    def _facts(self) -> dict[str, str]:
        model = self._model
        catalogue = self._model.catalogue
        facts = {"Window": describe_window(catalogue.window, catalogue.clock), **super()._facts()}
        if (slices := model.specification.slices) is not None:
            facts["Window"] = slices.describe()
        facts["Kernel"] = model.choices.describe(model.kernel)
        if catalogue.types is not None:
            facts["Types"] = first_few(catalogue.types, 8)
        return (
            facts
            | describe_ties(self._fixed)
            | describe_productivity(
                model.choices.productivity,
                model.magnitudes if model.choices.marked else None,
                catalogue.completeness,
            )
        )

    def _scored_data(self) -> dict[str, Any]:
        duration = self._timeline.duration
        types = self._timeline.streams
        return super()._scored_data() | {
            "window or unit of time": f"{duration:.9g}",
            "types": types,
        }

    def _idle_slots(self) -> list[int]:
        kernel = self._model.kernel
        stdevs = [term.stdev_slot for term in self._model.penalised]
        return (
            super()._idle_slots()
            + stdevs
            + (
                kernel.slots.tolist()
                if self._evidence.excitation_dropped
                else idle_taper(kernel.delay, self._estimate)
            )
        )

    def _findings(self) -> Iterator[Finding]:
        model = self._model
        (_, field_gain, _) = self._evidence
        excited = model.choices.delay is not None
        if excited:
            yield from kernel_findings(
                model,
                self._evidence,
                self._estimate.theta,
                spread_tick(self._notes),
                untested=self._is_kept_untested,
            )
        if self._background.has_field and field_gain < FIELD_GAIN:
            yield not_needed("field", field_gain, naming("Refit with {gmrf=False}."))
        yield from self._geometry_findings(field_matters=field_gain >= FIELD_GAIN, has_budget=False)
        yield from address_findings(model)
        yield from magnitude_findings(model.magnitudes, model.catalogue.scored, self._notes)
        if excited:
            yield from place_findings(model, self._coarse_rounding)
        remedy = naming("another kernel, or a background that changes in time with {formula=}")
        yield from misfit_findings(self._residuals, self._timeline.streams or [], remedy)
