"""A fitted log-Gaussian Cox process."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._parallel import require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.background.spatial import Background
from spatiohawkes.background.surface import Surface, scattered, warn_missing
from spatiohawkes.data.checks import (
    column_or_values,
    positive_count,
    random_generator,
    require_same_length,
    require_same_order,
)
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.grid import Grid
from spatiohawkes.data.limits import MAX_CELLS, MAX_EVENTS, MAX_FORECAST_EVENTS, MAX_STACKED_CELLS
from spatiohawkes.data.places import read_points
from spatiohawkes.data.repeats import SOME_REPEATS, describe_repeats, repeated_places
from spatiohawkes.data.rounding import explaining_grid, repeated_share
from spatiohawkes.data.slices import Slices
from spatiohawkes.data.where import Where
from spatiohawkes.errors import Finding, InputError, require_choice
from spatiohawkes.estimation.cox import FIELD_GAIN, CoxOutcome, on_this_mesh
from spatiohawkes.estimation.sampling import field_priors, field_target
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.target import Target
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.models.cox import Pattern, require_effort
from spatiohawkes.results.cox_validation import (
    as_pattern,
    block_cross_validation,
    later_slices,
    poisson_score,
    split_slices,
)
from spatiohawkes.results.findings import not_needed
from spatiohawkes.results.forecast import SpatialForecast, forecast_span
from spatiohawkes.results.score import Score
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.simulation.cox import as_frame, draw_pattern, futures, later_slice

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_FUTURES = 200


class CoxFit(SpatialFit):
    """A fitted Cox or Poisson process in space, or in space and time, from `fit_lgcp`."""

    def __init__(self, outcome: CoxOutcome, notes: Sequence[str], search: Search) -> None:
        model, notes = outcome.model, [*notes, *outcome.notes]
        self._model, self._outcome, self._search = model, outcome, search
        super().__init__(
            model.background, outcome.solution, model.pattern.xy, notes, model.covariate_sample
        )

    @suggests_options
    def predict(
        self,
        where: Any = None,
        *,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """The mean intensity at unit effort, with `std_error` and the interval `lower` to `upper`.

        Parameters
        ----------
        where : points or polygons, optional
            These give a GeoDataFrame. A polygon gets the mean intensity over its part inside the
            domain, and the expected `count`. The default gives an xarray grid over the domain.
        time : one time or several, optional
            For a fit in time slices, which by default gives them all. Later times are forecast.
        threshold : float, optional
            Adds `exceedance`, the probability that the intensity is above this.
        shape : int or (int, int)
            The grid's cells along its longer side, or its rows and columns.
        level : float
            The intervals' coverage.
        max_cells : int
            A larger grid is refused.
        """
        return self._over_times(
            time, lambda k: self._predict(where, k, shape, level, threshold, max_cells)
        )

    @suggests_options
    def draw_intensity(
        self,
        where: Any = None,
        *,
        n_draws: int = 100,
        time: Any = None,
        shape: int | tuple[int, int] = 100,
        seed: Seed = 0,
        max_cells: int = MAX_STACKED_CELLS,
    ) -> Any:
        """Joint draws of the intensity, for quantities that depend on many places at once.

        The result is an xarray DataArray with a dimension `draw`, and then `y` and `x`, or `place`
        for the points or polygons in `where`. Fitted slices are drawn jointly, along `time`.
        """
        return self._intensity_draws(
            where, positive_count(n_draws, "n_draws"), time, shape, seed, max_cells
        )

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> "GeoDataFrame":
        """New events as the survey would see them, on the "fitted" field or on a "new" one."""
        return as_frame(self._model, self._drawn(field, random_generator(seed), max_events))

    @suggests_options
    def forecast(
        self,
        until: Any,
        *,
        n_simulations: int = _FUTURES,
        level: float = 0.95,
        seed: Seed = 0,
        max_events: int = MAX_FORECAST_EVENTS,
    ) -> SpatialForecast:
        """Simulate the slices from the window's end to a time, or for a duration such as "30D".

        Each future has its own draw of the field and the regression. `predict(time=...)` gives a
        later slice's intensity without simulating.
        """
        slices, count = self._slices("forecast()"), positive_count(n_simulations, "n_simulations")
        span, rng = forecast_span(slices.end, until, slices.clock), random_generator(seed)
        drawn = futures(self._model, self._uncertainty, span[1], count, rng, max_events)
        return SpatialForecast(drawn, self._region, span, slices.clock, level)

    @suggests_options
    def score(
        self, locs: Any, *, times: Any = None, window: Any = None, outside: str = "drop"
    ) -> Score:
        """The log-likelihood of other events, as a Poisson process with the predicted intensity.

        They are a repeat of the survey, or for a fit in time slices the events in a `window` that
        runs from the fitted one's end, by default to the last of them. Marks are not scored.
        """
        require_choice("outside", outside, ["drop", "snap", "raise"])
        admitted = self._background.study.observed.admit(read_points(locs), outside, locs)
        index, exposures = np.zeros(len(admitted.xy), int), {0: 1.0}
        if self._model.choices.slices is not None or times is not None:
            slices, times = self._slices("times="), column_or_values(times, locs, "times")
            require_same_length(len(index), times, "times")
            require_same_order(locs, times, "times")
            index, exposures = later_slices(slices, times, window)
        study, choices = self._background.study, self._model.choices
        require_effort(study, choices, Pattern(admitted.xy, index), admitted.kept, locs)
        events = admitted.xy[admitted.kept], index[admitted.kept]
        return poisson_score(self._surface, exposures, events, None, self._uniform_rate)

    @suggests_options
    def cross_validate(
        self, n_folds: int = 5, *, block_size: float | None = None, seed: Seed = 0, n_jobs: int = 1
    ) -> pd.DataFrame:
        """Refit without each fold of square blocks, and score the events in those blocks.

        A row a fold has the attributes of a `score`. Compare models by the sum of `loglik`, with
        the same `seed` and `block_size`. By default there are about five blocks to a fold.
        """
        model, search = self._model, self._search

        def score(kept: Any, train: Any, test: Any) -> Score:
            study, held = model.background.study.within(train), model.pattern.take(~kept)
            outcome = on_this_mesh(study, model.pattern.take(kept), model.choices, search)
            require_converged(outcome.solution.estimate)
            rate = CoxFit(outcome, [], search)._uniform_rate
            everywhere = replace(outcome.model.background, study=model.background.study)
            fit = CoxFit(
                outcome._replace(model=replace(outcome.model, background=everywhere)), [], search
            )
            exposures = {k: model.choices.exposure(k) for k in range(model.choices.n_slices)}
            return poisson_score(fit._surface, exposures, (held.xy, held.slice), test, rate)

        return block_cross_validation(model, score, n_folds, block_size, seed, n_jobs)

    def plot(
        self,
        *,
        time: Any = None,
        events: bool = True,
        title: str = "Fitted intensity",
        **style: Any,
    ) -> Any:
        """Map the intensity: for a fit in time slices a panel of them, or those at `time`.

        Other keywords are `ax`, `label`, and those of matplotlib's `imshow`.
        """
        return self._draw_panels(
            [(k, text, xy if events else xy[:0]) for k, text, xy in self._field_panels(time)],
            lambda k, xy: self._surface(k).rate_at(xy),
            label=style.pop("label", f"Intensity ({self._intensity_unit})"),
            title=title,
            scale="intensity",
            **style,
        )

    def _refitted(self, rng: np.random.Generator) -> "CoxFit":
        model, search = self._model, self._search
        pattern = as_pattern(model, self._drawn("new", rng, MAX_EVENTS))
        outcome = on_this_mesh(model.background.study, pattern, model.choices, search)
        return type(self)(outcome, [], search)

    def _observed_span(self) -> tuple[float, float, Clock]:
        slices = self._slices("backtest()")
        start = slices.knots[0] if slices.window is None else slices.window[0, 0]
        return float(start), slices.end, slices.clock

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, SpatialForecast]:
        model, pattern = self._model, self._model.pattern
        slices, until, exposures = split_slices(self._slices("backtest()"), origin, end)
        known, choices = (
            pattern.take(pattern.slice < len(slices)),
            replace(model.choices, slices=slices),
        )
        outcome = on_this_mesh(model.background.study, known, choices, self._search)
        fit = CoxFit(outcome, [], self._search)
        require_converged(fit)
        tested = np.isin(pattern.slice, list(exposures))
        events = pattern.xy[tested], pattern.slice[tested]
        score = poisson_score(fit._surface, exposures, events, None, fit._uniform_rate)
        drawn = futures(fit._model, fit._uncertainty, until, _FUTURES, rng, MAX_FORECAST_EVENTS)
        return score, SpatialForecast(drawn, self._region, (origin, end), slices.clock, 0.95)

    def _target(self) -> Target:
        model = self._model
        _, priors, terms = model.build(model.background.study, model.pattern, model.choices)
        defaults = field_priors(self._parameters, self._background, model.field_tags)
        return field_target(
            priors, terms, self._estimate.theta, defaults, model.choices.options.approximation
        )

    def _drawn(self, field: str, rng: np.random.Generator, max_events: int) -> dict[str, Any]:
        require_choice("field", field, ["fitted", "new"])
        theta, latent = self._estimate.theta, self._latent
        if field == "new" and latent is not None:
            latent = np.concatenate([prior.draw(theta, rng) for prior in self._model.priors()])
        return draw_pattern(self._model, theta, latent, rng, max_events)

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        return self._drawn(field, rng, MAX_EVENTS)["xy"]

    @property
    def _uniform_rate(self) -> float:
        choices, study = self._model.choices, self._background.study
        areas = (
            choices.exposure(k) * choices.study_at(study, k).integral_sites().areas.sum()
            for k in range(choices.n_slices)
        )
        return self.n_events / sum(areas)

    @property
    def _title(self) -> str:
        title = "Log-Gaussian Cox process" if self._background.has_field else "Poisson process"
        return title + ("" if self._model.choices.slices is None else " in space and time")

    def _facts(self) -> dict[str, str]:
        slices, exact = self._model.choices.slices, self._model.choices.method == "exact"
        window = {} if slices is None else {"Window": slices.describe()}
        method = "exact points" if exact else "counts in dual cells"
        return {**window, **super()._facts(), "Method": method}

    def _scored_data(self) -> dict[str, Any]:
        choices, mesh = self._model.choices, self._background.study.mesh
        cells = len(mesh.nodes) if mesh is not None and choices.method == "dual" else None
        exposure = sum(map(choices.exposure, range(choices.n_slices)))
        marks = [mark.name for mark in self._model.pattern.marks]
        return super()._scored_data() | {
            "method": cells,
            "window": f"{exposure:.9g}",
            "marks": marks,
        }

    def _snapshots(self) -> list[tuple[Background, Floats]]:
        model, index = self._model, self._model.pattern.slice
        return [(model.at(self._background, k), self._events[index == k]) for k in np.unique(index)]

    def _findings(self) -> Iterator[Finding]:
        gain = self._outcome.field_gain
        if self._background.has_field and gain < FIELD_GAIN:
            yield not_needed("field", gain, "Refit with fit_lgcp and gmrf=False.")
        yield from self._geometry_findings(field_matters=self._field_matters)
        if (
            self._background.has_field
            and repeated_share(self._model.pattern.busiest) > SOME_REPEATS
        ):
            yield self._repeats_finding()
        elif (jitter := self._model.jitter) is not None:
            yield Finding(
                f"{jitter.moves.sum():,} events lie in piles far tighter than a mesh edge.",
                "The map shows each pile as a peak one edge wide, so range and stdev mean little.",
                "Check whether they are repeated visits to the same places, and merge those.",
            )

    @property
    def _field_matters(self) -> bool:
        """Whether advice about its mesh is to the point."""
        return self._outcome.field_gain >= FIELD_GAIN

    def _repeats_finding(self) -> Finding:
        repeats = describe_repeats(*repeated_places(self._model.pattern.busiest), self._region)
        if (grid := explaining_grid(self._events, self._region.plane)) is not None:
            return Finding(
                f"The coordinates are rounded to a grid of {grid[0]:.3g} by {grid[1]:.3g}. "
                + repeats,
                "The fit shows nothing finer than a cell, and takes each place as a cell's centre.",
                "If they are corners, add half a step. Use finer coordinates if you have them.",
            )
        return Finding(
            repeats,
            "The field reads them as sharp peaks, with a shorter range and a higher stdev.",
            "Check whether they are duplicates, or placeholders such as a town's centre. If only "
            "those sites were surveyed, say so with effort=.",
        )

    def _idle_slots(self) -> list[int]:
        if not self._background.has_field:
            return []
        names, needed = self._parameters.names, self._outcome.field_gain >= FIELD_GAIN
        if not needed:
            return [names.index("range"), names.index("stdev")]
        return [slot for slot in [names.index("range")] if self._estimate.at_lower[slot]]

    def _slices(self, wanted_by: str) -> Slices:
        if self._model.choices.slices is None:
            raise InputError(f"{wanted_by} needs a fit in time. Pass times= when you fit.")
        return self._model.choices.slices

    def _surface(self, when: Any) -> Surface:
        return self._surface_of(self._background, when or 0)

    def _surface_of(self, predictor: Background, index: int) -> Surface:
        if index < self._model.choices.n_slices or self._posterior is None:
            return Surface(self._model.at(predictor, index), self._uncertainty)
        theta = self._estimate.theta
        later, posterior = later_slice(self._model, predictor, theta, self._posterior, index)
        return Surface(later, Uncertainty(self._estimate, posterior))

    def _exposure(self, when: Any) -> float:
        return self._model.choices.exposure(when or 0)

    def _indices(self, time: Any) -> list[int]:
        if time is None:
            return list(range(self._model.choices.n_slices))
        slices = self._slices("time=")
        numbers = slices.clock.to_numbers(time, "time")
        start = slices.knots[0] - slices.spacing / 2
        start = start if slices.window is None else min(start, slices.window[0, 0])
        if not len(numbers) or numbers.min() < start:
            raise InputError(
                f"time must not be before the first slice, {slices.clock.format(start)}."
            )
        return slices.index_of(numbers).tolist()

    def _over_times(self, time: Any, result: Callable[[Any], Any]) -> Any:
        indices, slices = self._indices(time), self._model.choices.slices
        parts = [result(index) for index in indices]
        if slices is None:
            return parts[0]
        knots = slices.clock.to_times(np.array([slices.moment(k).number for k in indices]))
        if isinstance(parts[0], pd.DataFrame):
            for part, knot in zip(parts, knots, strict=True):
                part.insert(0, "time", knot)
            return pd.concat(parts)
        import xarray

        # xarray holds no time zones.
        labels = knots if getattr(knots, "tz", None) is None else knots.tz_convert(None)
        joined = xarray.concat(parts, pd.Index(labels, name="time"))
        return joined.isel(time=0) if time is not None and np.ndim(time) == 0 else joined

    def _field_panels(self, time: Any) -> list[tuple[Any, str, Floats]]:
        pattern, slices = self._model.pattern, self._model.choices.slices
        return [
            (k, "" if slices is None else _heading(slices, k), pattern.xy[pattern.slice == k])
            for k in self._indices(time)
        ]

    def _expected_density(self, xy: Floats) -> Floats:
        surfaces = ((self._surface(k), self._exposure(k)) for k in self._indices(None))
        return sum(
            (t * s.rate_at(xy) * np.exp(s.background.study.log_effort(xy)) for s, t in surfaces),
            np.zeros(len(xy)),
        )

    def _intensity_draws(
        self, where: Any, count: int, time: Any, shape: Any, seed: Seed, max_cells: int
    ) -> Any:
        import xarray

        rng = random_generator(seed)
        target = (
            Grid.over(self._region, shape, max_cells, count)
            if where is None
            else Where.read(where, self._region)
        )
        shared = self._uncertainty.deviations(count, rng)

        def at(index: int) -> Any:
            surface = self._surface(index)
            fitted = surface.uncertainty is self._uncertainty
            draws = _draws(
                surface, target, shared if fitted else surface.uncertainty.deviations(count, rng)
            )
            if isinstance(target, Where):
                return xarray.DataArray(
                    draws.T, {"place": target.frame({}).index.to_numpy()}, ("draw", "place")
                )
            like = target.dataset({"intensity": draws[:, 0]})["intensity"]
            images = np.array([target.fill(own) for own in draws.T])
            return xarray.DataArray(images, like.coords, ("draw", "y", "x"), attrs=like.attrs)

        return self._over_times(time, at).rename("intensity").transpose("draw", ...)

    @property
    def _intensity_unit(self) -> str:
        slices = self._model.choices.slices
        if slices is None:
            return self._per_area
        unit = "survey" if slices.window is None else slices.clock.unit or "unit time"
        return f"{self._per_area} per {unit}"


def _heading(slices: Slices, index: int) -> str:
    number = slices.moment(index).number
    text = slices.clock.format(number) if slices.clock.origin else f"t = {number:.6g}"
    daily = slices.clock.origin and slices.spacing >= slices.clock.duration("2D", "")
    return (text[:10] if daily else text) + (" (forecast)" if index >= len(slices) else "")


def _draws(
    surface: Surface, target: Grid | Where, deviations: tuple[Floats, Floats | None]
) -> Floats:
    if isinstance(target, Grid) or target.polygons is None:
        xy: Any = target.places if isinstance(target, Grid) else target.xy
        sites, known = surface.sites_at(xy)
        return scattered({"": surface.draws(sites, deviations)}, known)[""]
    inside = shapely.area(target.polygons) > 0
    warn_missing(inside, "polygon", "outside the domain")
    means = np.full((len(inside), deviations[0].shape[1]), np.nan)
    for row in np.flatnonzero(inside):
        sites = surface.quadrature(target.polygons[row])
        means[row] = sites.areas @ surface.draws(sites, deviations) / sites.areas.sum()
    return means
