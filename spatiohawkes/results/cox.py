"""A fitted log-Gaussian Cox process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp
from shapely import Geometry

from spatiohawkes._parallel import PerThread, require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Bools, Covariates, Floats, Places, Seed
from spatiohawkes.background.cell_means import mean_rate_map
from spatiohawkes.background.extrapolation import extrapolation_findings
from spatiohawkes.background.surface import Surface
from spatiohawkes.components.base import Component, redrawn
from spatiohawkes.components.field import Field
from spatiohawkes.errors import Finding, InputError, require_choice
from spatiohawkes.estimation.cox import FIELD_GAIN, CoxOutcome, on_this_mesh
from spatiohawkes.estimation.sampling import field_priors, field_target
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.aggregation import touching
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.target import Target
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.inputs.checks import (
    column_or_values,
    positive_count,
    random_generator,
    require_same_length,
    require_same_order,
)
from spatiohawkes.inputs.limits import MAX_CELLS, MAX_EVENTS, MAX_FORECAST_EVENTS, MAX_STACKED_CELLS
from spatiohawkes.integration.quadrature import Sites, basis_rows
from spatiohawkes.integration.reuse import reusing_rules
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import Option, fitting_call, naming
from spatiohawkes.models.cox import Pattern, require_effort
from spatiohawkes.observations.points import Types
from spatiohawkes.observations.surveys import CoxChoices
from spatiohawkes.predictor import Predictor
from spatiohawkes.results.cox_checks import (
    formula_findings,
    idle_slots,
    repeat_findings,
    shortest_range_findings,
)
from spatiohawkes.results.cox_validation import (
    as_pattern,
    block_cross_validation,
    later_slices,
    poisson_score,
    split_slices,
)
from spatiohawkes.results.draws import intensity_draws
from spatiohawkes.results.findings import not_needed
from spatiohawkes.results.forecast import SpatialForecast, forecast_span
from spatiohawkes.results.query import Query
from spatiohawkes.results.score import Score
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.summary import describe_ties
from spatiohawkes.simulation.cox import as_frame, draw_pattern, futures, later_slice
from spatiohawkes.spaces.plane.places import read_points
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_FUTURES = 200


class CoxFit(SpatialFit):
    """A fitted Cox or Poisson process in space, or in space and time, from `fit_lgcp`."""

    def __init__(self, outcome: CoxOutcome, notes: Sequence[str], search: Search) -> None:
        model = outcome.model
        notes = [*notes, *outcome.notes]
        self._model = model
        self._outcome = outcome
        self._search = search
        super().__init__(
            model.background, outcome.solution, model.pattern.xy, notes, model.covariate_sample
        )

    @suggests_options
    def predict(
        self,
        where: Places | None = None,
        *,
        covariates: Covariates | None = None,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict the mean intensity at unit effort, with `std_error`, `lower` and `upper`.

        Parameters
        ----------
        where : points or polygons, optional
            These give a GeoDataFrame. A polygon gets the mean intensity over its part inside the
            domain, and the expected `count`. The default gives an xarray grid over the domain,
            with the mean in each cell. Times the grid's `area`, that is the cell's count.
        covariates : mapping, optional
            Other values of some covariates, given as to the fit. A number or a label holds one
            constant. `where` may then be a new region, in which the field is unknown.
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
        query = Query(self, where, shape, covariates, max_cells)
        return self._over_times(time, lambda k: self._answer(query, k, level, threshold))

    @suggests_options
    def draw_intensity(
        self,
        where: Places | None = None,
        *,
        n_draws: int = 100,
        time: Any = None,
        shape: int | tuple[int, int] = 100,
        seed: Seed = 0,
        max_cells: int = MAX_STACKED_CELLS,
    ) -> Any:
        """Draw whole intensity surfaces, for quantities that depend on many places at once.

        The result is an xarray DataArray with a dimension `draw`, and then `y` and `x`, or `place`
        for the points or polygons in `where`. Fitted slices are drawn jointly, along `time`.
        """
        count = positive_count(n_draws, "n_draws")
        rng = random_generator(seed)
        return intensity_draws(self, where, count, time, shape, rng, max_cells)

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> "GeoDataFrame":
        """Draw new events as the survey would see them, on the "fitted" field or a "new" one."""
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
        slices = self._slices("forecast()")
        count = positive_count(n_simulations, "n_simulations")
        span = forecast_span(slices.end, until, slices.clock)
        rng = random_generator(seed)
        drawn = futures(self._model, self._uncertainty, span[1], count, rng, max_events)
        return SpatialForecast(drawn, self._region, span, slices.clock, level)

    @suggests_options
    def score(
        self, locs: Places, *, times: Any = None, window: Any = None, outside: str = "drop"
    ) -> Score:
        """Score other events by their log-likelihood under the predicted Poisson intensity.

        They are a repeat of the survey, or for a fit in time slices the events in a `window` that
        runs from the fitted one's end, by default to the last of them. Marks are not scored.
        """
        require_choice("outside", outside, ["drop", "snap", "raise"])
        admitted = self._background.study.observed.admit(read_points(locs), outside, locs)
        index = np.zeros(len(admitted.xy), int)
        exposures = {0: 1.0}
        if self._model.choices.slices is not None or times is not None:
            slices = self._slices(Option("times"))
            times = column_or_values(times, locs, "times")
            require_same_length(len(index), times, "times")
            require_same_order(locs, times, "times")
            index, exposures = later_slices(slices, times, window)
        study = self._background.study
        choices = self._model.choices
        pattern = Pattern(admitted.xy, index, types=self._types_of(locs))
        require_effort(study, choices, pattern, admitted.kept, locs)
        return self._scored(pattern.take(admitted.kept), exposures, None, self._uniform_rate)

    @suggests_options
    def cross_validate(
        self, n_folds: int = 5, *, block_size: float | None = None, seed: Seed = 0, n_jobs: int = 1
    ) -> pd.DataFrame:
        """Refit without each fold of square blocks, and score the events in those blocks.

        A row a fold has the attributes of a `score`. Compare models by the sum of `loglik`, with
        the same `seed` and `block_size`. By default there are about five blocks to a fold.
        """
        return block_cross_validation(
            self._model, self._held_out, n_folds, block_size, seed, n_jobs
        )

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
        return self._draw_cells(
            [(k, text, xy if events else xy[:0]) for k, text, xy in self._field_panels(time)],
            lambda k, grid: mean_rate_map(self._surface(k), grid),
            label=style.pop("label", f"Intensity ({self._intensity_unit})"),
            title=title,
            scale="intensity",
            **style,
        )

    def _refitted(self, rng: np.random.Generator) -> "CoxFit":
        pattern = as_pattern(self._model, self._drawn("new", rng, MAX_EVENTS))
        return self._refit(self._background.study, pattern)

    def _refit(self, study: StudyArea, pattern: Pattern, choices: CoxChoices | None = None) -> Self:
        outcome = on_this_mesh(study, pattern, choices or self._model.choices, self._search)
        return type(self)(outcome, [], self._search)

    def _held_out(self, kept: Bools, train: Geometry, test: Geometry) -> Score:
        study = self._background.study
        pattern = self._model.pattern
        choices = self._model.choices
        fit = self._refit(study.within(train), pattern.take(kept))
        require_converged(fit)
        whole = fit._changed(
            lambda part: replace(part, study=replace(part.study, effort=study.effort))
        )
        exposures = {k: choices.exposure(k) for k in range(choices.n_slices)}
        return whole._scored(pattern.take(~kept), exposures, test, fit._uniform_rate)

    def _scored(
        self, pattern: Pattern, exposures: dict[int, float], shape: Geometry | None, rate: float
    ) -> Score:
        """Score a pattern inside `shape`, against a uniform Poisson process.

        Score a pattern against a uniform `rate`, which the types share as the fitted ones do.
        """
        pairs = zip(self._model.maps, pattern.observations(self._model.choices), strict=True)
        parts = [
            (partial(self._surface_of, predictor), new, rate * len(old.xy) / self.n_events)
            for (old, predictor), new in pairs
        ]
        return poisson_score(parts, exposures, shape)

    def _types_of(self, locs: Places) -> Types | None:
        return None

    def _observed_span(self) -> tuple[float, float, Clock]:
        slices = self._slices("backtest()")
        start = slices.knots[0] if slices.window is None else slices.window[0, 0]
        return float(start), slices.end, slices.clock

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, SpatialForecast]:
        model = self._model
        pattern = self._model.pattern
        slices, until, exposures = split_slices(self._slices("backtest()"), origin, end)
        known = pattern.take(pattern.slice < len(slices))
        choices = replace(model.choices, slices=slices)
        fit = self._refit(model.background.study, known, choices)
        require_converged(fit)
        tested = pattern.take(np.isin(pattern.slice, list(exposures)))
        score = fit._scored(tested, exposures, None, fit._uniform_rate)
        drawn = futures(fit._model, fit._uncertainty, until, _FUTURES, rng, MAX_FORECAST_EVENTS)
        return score, SpatialForecast(drawn, self._region, (origin, end), slices.clock, 0.95)

    def _target(self) -> Target:
        model = self._model
        _, priors, terms = model.build(
            model.background.study, model.pattern, model.choices, model.designs
        )
        terms = touching(terms, self._uncertainty)
        defaults = field_priors(model.fields, self._region.area)
        return field_target(
            priors, terms, self._estimate.theta, defaults, model.choices.options.approximation
        )

    def _latent_for(self, field: str, rng: np.random.Generator) -> Floats | None:
        require_choice("field", field, ["fitted", "new"])
        if field == "fitted" or self._latent is None:
            return self._latent
        priors = self._priors.get()
        return redrawn(self._components, priors, self._estimate.theta, self._latent, rng)

    @cached_property
    def _priors(self) -> PerThread:
        """The components' priors, kept since building them costs ten times as much as a draw."""
        return PerThread(self._model.priors)

    def _drawn(self, field: str, rng: np.random.Generator, max_events: int) -> dict[str, Any]:
        latent = self._latent_for(field, rng)
        return draw_pattern(self._model, self._estimate.theta, latent, rng, max_events)

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        return self._drawn(field, rng, MAX_EVENTS)["xy"]

    @property
    def _uniform_rate(self) -> float:
        sites = self._model.choices.integral_sites(self._background.study)
        return self.n_events / sites.areas.sum()

    @property
    def _title(self) -> str:
        title = "Log-Gaussian Cox process" if self._background.has_field else "Poisson process"
        return title + ("" if self._model.choices.slices is None else " in space and time")

    def _facts(self) -> dict[str, str]:
        slices = self._model.choices.slices
        exact = self._model.choices.method == "exact"
        window = {} if slices is None else {"Window": slices.describe()}
        method = "exact points" if exact else "counts in dual cells"
        return {**window, **super()._facts(), "Method": method} | describe_ties(self._search.fixed)

    def _scored_data(self) -> dict[str, Any]:
        choices = self._model.choices
        mesh = self._background.study.mesh
        cells = len(mesh.nodes) if mesh is not None and choices.method == "dual" else None
        exposure = sum(map(choices.exposure, range(choices.n_slices)))
        marks = [mark.name for mark in self._model.pattern.marks]
        return super()._scored_data() | {
            "method": cells,
            "window": f"{exposure:.9g}",
            "marks": marks,
        }

    def _covariates_at_events(self) -> pd.DataFrame:
        moments = self._model.choices.moments(self._model.pattern.slice)
        return self._background.covariates.table(self._events, moments)

    def _busiest_predictor(self) -> Predictor:
        index = int(np.bincount(self._model.pattern.slice).argmax())
        return self._model.at(self._background, index)

    def _findings(self) -> Iterator[Finding]:
        gain = self._outcome.field_gain
        if self._background.has_field and gain < FIELD_GAIN:
            call = "" if self._model.pattern.surveys else naming("{} and ", fitting_call("lgcp"))
            yield not_needed("field", gain, naming("Refit with {}{gmrf=False}.", call))
        yield from self._geometry_findings(field_matters=self._field_matters, has_budget=True)
        if self._field_matters:
            yield from shortest_range_findings(self._model, self._estimate, self._events)
        yield from formula_findings(self._model, self._coefs)
        yield from self._repeat_findings()
        yield from self._extrapolation_findings

    @cached_property
    def _extrapolation_findings(self) -> list[Finding]:
        if not self._background.design.limits:
            return []
        surface = self._surface(None)
        with suppress(InputError):  # A covariate may be unknown where nobody looked.
            domain = surface.quadrature(self._region.domain)
            rates = surface.rate(domain).value
            return list(extrapolation_findings(self._background.design, domain, rates))
        return []

    def _repeat_findings(self) -> Iterator[Finding]:
        return repeat_findings(self._model)

    @property
    def _field_matters(self) -> bool:
        """Whether advice about its mesh is to the point."""
        return self._outcome.field_gain >= FIELD_GAIN

    def _idle_slots(self) -> list[int]:
        needed = self._outcome.field_gain >= FIELD_GAIN
        return super()._idle_slots() + idle_slots(self._model, self._estimate, needed)

    @property
    def _components(self) -> list[Component]:
        return self._model.components

    @property
    def _leading_field(self) -> Field:
        return self._model.leading_field(self._estimate.theta)

    @property
    def _n_slices(self) -> int | None:
        return None if self._model.choices.slices is None else self._model.choices.n_slices

    def _at(self, predictor: Predictor, when: int | None) -> Predictor:
        return self._model.at(predictor, when or 0)

    def _own_terms(self, owner: str) -> Predictor:
        return self._model.own_terms(owner)

    def _changed(
        self, change: Callable[[Predictor], Predictor], uncertainty: Uncertainty | None = None
    ) -> Self:
        fit = super()._changed(change, uncertainty)
        fit._model = self._model.changed(change)
        return fit

    def _slices(self, wanted_by: str) -> Slices:
        if self._model.choices.slices is None:
            raise InputError(
                naming("{} needs a fit in time. Pass {times=} when you fit.", wanted_by)
            )
        return self._model.choices.slices

    def _surface(self, when: int | None) -> Surface:
        return self._surface_of(self._background, when or 0)

    def _surface_of(self, predictor: Predictor, index: int) -> Surface:
        if (
            (index < self._model.choices.n_slices and not index % 1)
            or self._posterior is None
            or predictor.mesh is None
        ):
            return Surface(self._model.at(predictor, index), self._uncertainty)
        theta = self._estimate.theta
        later, posterior = later_slice(self._model, predictor, theta, self._posterior, index)
        return Surface(later, Uncertainty(self._estimate, posterior))

    def _exposure(self, when: int | None) -> float:
        return self._model.choices.exposure(when or 0)

    def _indices(self, time: Any) -> list[int]:
        if time is None:
            return list(range(self._model.choices.n_slices))
        slices = self._slices(Option("time"))
        numbers = slices.clock.to_numbers(time, Option.bare("time"))
        start = slices.knots[0] - slices.spacing / 2
        start = start if slices.window is None else min(start, slices.window[0, 0])
        if not len(numbers) or numbers.min() < start:
            raise InputError(
                naming("{time} must not be before the first slice, {}.", slices.clock.format(start))
            )
        return slices.index_of(numbers).tolist()

    def _find_covariances(self, indices: list[int]) -> None:
        """Find the covariances between fields that maps of these slices need, in one inversion."""
        mesh = self._background.mesh
        if mesh is None or len(indices) < 2 or len(self._background.fields) < 2:
            return
        count = len(mesh.triangles)
        table = self._model.covariate_sample.iloc[np.zeros(count, int)].reset_index(drop=True)
        basis = basis_rows(mesh.triangles, np.ones((count, 3)), len(mesh.nodes))
        sites = Sites(table, np.zeros(count), basis)
        components = replace(self._background, design=Design.empty(), slots=np.empty(0, int))
        predictors = (self._model.at(components, index) for index in indices)
        rows = [at.at(sites, self._estimate.theta, self._latent).by_latent for at in predictors]
        self._uncertainty.cover(sp.csr_array(sp.vstack(rows)))

    def _over_times(self, time: Any, result: Callable[[int], Any]) -> Any:
        indices = self._indices(time)
        slices = self._model.choices.slices
        if slices is None:
            return result(indices[0])
        self._find_covariances([index for index in indices if index in range(len(slices))])
        with reusing_rules():
            parts = [result(index) for index in indices]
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

    def _field_panels(self, time: Any) -> list[tuple[int, str, Floats]]:
        pattern = self._model.pattern
        slices = self._model.choices.slices
        return [
            (k, "" if slices is None else slices.heading(k), pattern.xy[pattern.slice == k])
            for k in self._indices(time)
        ]

    def _expected_density(self, xy: Floats) -> Floats:
        surfaces = ((self._surface(k), self._exposure(k)) for k in self._indices(None))
        return sum(
            (t * s.rate_at(xy) * np.exp(s.background.study.log_effort(xy)) for s, t in surfaces),
            np.zeros(len(xy)),
        )

    @property
    def _intensity_unit(self) -> str:
        slices = self._model.choices.slices
        if slices is None:
            return self._per_area
        unit = "survey" if slices.window is None else slices.clock.unit or "unit time"
        return f"{self._per_area} per {unit}"
