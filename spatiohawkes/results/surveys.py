"""One intensity, fitted to several surveys."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from spatiohawkes._parallel import require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Floats, Places, Seed
from spatiohawkes.background.findings import effort_findings, integral_findings, regression_findings
from spatiohawkes.background.surface import Surface
from spatiohawkes.covariates.measured import Unmapped
from spatiohawkes.errors import (
    Finding,
    InputError,
    about,
    first_few,
    require_choice,
    unknown_name,
    warn,
)
from spatiohawkes.estimation.cox import CoxOutcome
from spatiohawkes.formulas.formula import has_intercept, used_by
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import normal_quantile, positive_count, random_generator, tails
from spatiohawkes.inputs.limits import (
    MAX_CELLS,
    MAX_EVENTS,
    MAX_FORECAST_EVENTS,
    MAX_RESIDUAL_CELLS,
)
from spatiohawkes.messages import Option, naming
from spatiohawkes.models.cox import Pattern, SurveyPart, anchor_of
from spatiohawkes.observations.counts import CountSurvey, has_expected_counts
from spatiohawkes.observations.measurements import MeasuredSurvey, link_of, predictor_at
from spatiohawkes.observations.points import PointSurvey
from spatiohawkes.observations.presence_background import BackgroundSurvey
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.survey_inputs import named_surveys
from spatiohawkes.observations.survey_inputs.setting import Setting
from spatiohawkes.observations.survey_inputs.timing import Timing
from spatiohawkes.observations.surveys import Layout, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.predictor import Predictor
from spatiohawkes.results import design_based, detection, survey_checks as checks, survey_times
from spatiohawkes.results.centre import centre_of
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.design_based import survey_totals
from spatiohawkes.results.forecast import SpatialForecast, forecast_span
from spatiohawkes.results.group_sizes import mean_size, size_findings
from spatiohawkes.results.query import under_covariates
from spatiohawkes.results.score import Score, make_score
from spatiohawkes.results.survey_forecasts import as_one_map, recorded_later, split_at
from spatiohawkes.results.survey_terms import Levelled, SurveyedValues
from spatiohawkes.simulation.cox import futures
from spatiohawkes.spaces.plane.where import Where
from spatiohawkes.spaces.time.occasions import Occasions

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_WHOLE_STEP = 0.05  # Months and years differ in length by less than this share.


class SurveyFit(CoxFit):
    """A fit from `fit_surveys`.

    Its predictions and maps are of the common intensity, at the level of the survey that has no
    intercept of its own. Where sightings have sizes, the intensity is of groups, and polygons also
    get their `individuals`.
    """

    _seen_exposures: Mapping[int, float] | None = None  # Those of the points in `_seen_by`.

    def __init__(self, outcome: CoxOutcome, notes: Sequence[str], search: Search) -> None:
        super().__init__(outcome, notes, search)
        self.n_events = int(sum(survey.n_events for survey, _ in self._model.surveys))

    @property
    def surveys(self) -> list[str]:
        """The surveys' names."""
        return [survey.name for survey, _ in self._model.surveys]

    @property
    def unmapped_covariates(self) -> list[str]:
        """The covariates that a map needs, and only the surveys' tables have."""
        sources = self._background.covariates.sources
        return [name for name, source in sources.items() if isinstance(source, Unmapped)]

    @suggests_options
    def abundance(
        self,
        *,
        by: str | None = None,
        time: Any = None,
        covariates: Covariates | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the number in the whole domain, with `std_error`, `lower` and `upper`.

        Its row is `count`, and where sightings have sizes there is one of `individuals` too. The
        interval includes the variation between transects, and the uncertainty of the field, the
        coefficients, detection, multipliers and mean size. `attrs["at"]` has the values of the
        survey's own terms. `covariates` is as for `predict`, which gives the same for polygons.

        A fit in time gives that table for one `time`. Otherwise, or with ``by="time"``, it has a
        row for each time, and any `individuals` are further columns.
        """
        tabulate = self._tabulator(by, time)
        region = self._region
        whole = Where(None, [region.outline], region.plane.crs, polygons=[region.domain])
        table = self.predict(whole, covariates=covariates, time=time, level=level)
        names = [name for name in ("count", "individuals") if name in table]
        each = [
            design_based.as_table(
                {name: [found[name + end] for end in design_based.ENDINGS] for name in names}
            )
            for _, found in table.iterrows()
        ]
        totals = tabulate(each, self._indices(time))
        totals.attrs["at"] = table.attrs["at"]
        return totals

    @suggests_options
    def design_based(
        self,
        survey: str | None = None,
        *,
        by: str | None = None,
        time: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the abundance from one `survey`'s design alone, in the form of `abundance`.

        It is what was found, over the share of the domain that was in effect searched, with the
        variance between transects or sites. It needs no model of the map, and is right if the
        survey was laid out at random or on a grid. The default is the first survey that has one.
        In a fit in time, each time has only its own data, but for the detection function.
        """
        tabulate = self._tabulator(by, time)
        if survey is not None:
            self._part(survey)
        chosen = next((each for each in self._designed if survey in (None, each.name)), None)
        if chosen is None:
            raise InputError(
                "A design-based estimate needs transects or counts that have no intercept of their "
                "own."
            )
        surveyed = chosen.surveyed_slices
        indices = surveyed if time is None else self._indices(time)
        if missed := [index for index in indices if index not in surveyed]:
            raise InputError(
                f"The survey {chosen.name!r} was not made at {first_few(self._labels(missed))}, so "
                "it has no design-based estimate then."
            )
        layout = self._layout(chosen)
        each = [
            survey_totals(chosen, layout, self._region, self._estimate, level, index)
            for index in indices
        ]
        return tabulate(each, indices)

    @suggests_options
    def centre_of_gravity(self, *, time: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Estimate the mean place of the population, in a row for each time.

        The columns `x` and `y` are in the CRS of the fit. Each has a standard error and an
        interval, as `x_std_error`, `x_lower` and `x_upper`. `time` is as for `predict`.
        """
        if link_of(self._anchor) is not LOG:
            raise InputError(
                "A centre of gravity needs a log link, which makes the mean a density."
            )
        half_width = normal_quantile(self._normal_level(level))
        indices = self._indices(time)
        rows = [centre_of(self._surface(index), half_width) for index in indices]
        return pd.DataFrame(rows, None if self._n_slices is None else self._labels(indices))

    @suggests_options
    def forecast(
        self,
        until: Any,
        *,
        n_simulations: int = 200,
        level: float = 0.95,
        seed: Seed = 0,
        max_events: int = MAX_FORECAST_EVENTS,
    ) -> SpatialForecast:
        """Simulate the whole population at each usual step after the last survey, up to `until`.

        `abundance(time=...)` and `predict(time=...)` give any later time without simulating.
        """
        slices = self._slices("forecast()")
        advice = naming(" {time=} in abundance() and predict() forecasts any time.")
        if self._surveyed is not None or isinstance(self._anchor, MeasuredSurvey):
            raise InputError(
                "forecast() draws individuals, so the level must be set by counts, sightings or "
                "points that have no terms of their own." + advice
            )
        if self._is_standing:
            slices = replace(slices, window=None)
        span = forecast_span(slices.end, until, slices.clock)
        last = slices.position_of(np.array(span[1:]))[0]
        if slices.window is None and abs(last - round(last)) > _WHOLE_STEP:
            steps = naming(
                "{until} must lie whole steps of {:g} after the last survey.", slices.spacing
            )
            raise InputError(steps + advice)
        survey_times.require_level(slices, self._background, len(slices))
        model = as_one_map(
            replace(self._model, choices=replace(self._model.choices, slices=slices))
        )
        count = positive_count(n_simulations, "n_simulations")
        rng = random_generator(seed)
        drawn = futures(model, self._uncertainty, span[1], count, rng, max_events)
        return SpatialForecast(drawn, self._region, span, slices.clock, level)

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
        """Predict the mean intensity, with the arguments and the results of a fit from `fit_lgcp`.

        The own terms of the survey that sets the level stand at their mean effect over what was
        surveyed. `covariates` may choose their values, as ``{"year": 2020}`` does, and the
        result's `attrs["at"]` states them. A covariate that came from the surveys' tables comes
        from the columns of `where`, or else from `covariates`.
        """
        fit, covariates = self._at_chosen_values(covariates)
        found = CoxFit.predict(
            fit,
            where,
            covariates=covariates,
            time=time,
            threshold=threshold,
            shape=shape,
            level=self._normal_level(level),
            max_cells=max_cells,
        )
        if isinstance(found, pd.DataFrame):  # A grid's attributes must suit NetCDF.
            found.attrs["at"] = {} if fit._surveyed is None else fit._surveyed.described()
        elif fit._surveyed is not None:
            found.attrs["at"] = fit._describe_surveyed()
        if "individuals" in found and not isinstance(where, Where):
            for finding in self._size_findings:
                warn(finding)
        return found

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> dict[str, "GeoDataFrame"]:
        """Draw new results of each survey, by its name, on the "fitted" field or on a "new" one."""
        drawn = self._drawn_surveys(field, random_generator(seed), max_events)
        tables = {survey.name: survey.table(self._region) for survey in drawn}
        if (column := self._model.choices.time_column) is not None:
            for survey in drawn:
                tables[survey.name][column] = self._labels(survey.slice_of_places)
        return tables

    @suggests_options
    def score(self, surveys: Mapping[str, Any], *, outside: str = "drop") -> Score:  # type: ignore[override]
        """Score new data from any of the surveys by its log-likelihood at the predicted intensity.

        They are given as to `fit_surveys`, under the same names and with the same options.
        """
        study = self._background.study
        choices = self._model.choices
        timing = None
        if choices.time_column is not None:
            timing = Timing(choices.time_column, self._slices("score()"), self._is_standing)
        read = []
        for name, given in named_surveys(surveys).items():
            fitted = self._part(name).survey
            with about(f"In {name!r}"):
                known = fitted.study_of(study).covariates.sources
                # What the fitted survey took from its table, the new one takes from its own.
                known = known | {c: Unmapped(c) for c in _columns_of(fitted) if c in known}
                common = {key: known[key] for key in study.covariates.sources}
                asked = replace(study, covariates=replace(study.covariates, sources=common))
                setting = Setting(asked, None, outside, known, timing=timing, is_new_data=True)
                read.append(given._read(name, setting).like(fitted))
        return self._surveys_score(read)

    @suggests_options
    def residuals(
        self,
        *,
        survey: str | None = None,
        shape: int | None = None,
        max_cells: int = MAX_RESIDUAL_CELLS,
    ) -> "GeoDataFrame":
        """Tabulate the `observed` and `expected` results and `residual`, of one `survey` or all.

        A row is a polygon, a site or a transect. A map of points is cut into cells, as by the
        `shape` of any fit's residuals, which hold the points of all its times.
        """
        tables = []
        for name in self.surveys if survey is None else [survey]:
            chosen, predictor = self._part(name)
            if isinstance(chosen, SiteSurvey | TransectSurvey):
                tables.append(
                    checks.residuals(chosen, self._means(chosen), self._theta, self._region)
                )
                if self._n_slices is not None:
                    tables[-1].insert(0, "time", self._labels(chosen.slice))
            else:
                tables.append(
                    CoxFit.residuals(
                        self._seen_by(chosen, predictor), shape=shape, max_cells=max_cells
                    )
                )
            tables[-1].insert(0, "survey", name)
        return pd.concat(tables)

    def k_function(self, radii: Any = None, *, survey: str | None = None, **options: Any) -> Any:
        """Estimate Ripley's K for a `survey` of points, by default the first, as for any fit."""
        points, predictor = self._part(survey, PointSurvey, "points")
        return CoxFit.k_function(self._seen_by(points, predictor), radii, **options)

    def plot(
        self, *, events: bool = True, covariates: Covariates | None = None, **options: Any
    ) -> Any:
        """Map the intensity. With `events`, the sightings, lines, sites and polygons are shown.

        `covariates` is as for `predict`, and the other options are as for `fit_lgcp`.
        """
        from spatiohawkes.plots.frames import with_insets
        from spatiohawkes.plots.surveys import Key, draw_key, draw_survey

        drawn = CoxFit.plot(self._under(covariates), events=events, **options)
        if not events:
            return drawn
        axes = np.ravel(np.array(drawn, object))
        surveys = [survey for survey, _ in self._model.surveys]
        key: Key = {}
        for ax, index in zip(axes, self._indices(options.get("time")), strict=True):
            made = [survey.during([index]) for survey in surveys if index in survey.slice]
            for survey, view in product(made, with_insets(ax)):
                if isinstance(survey, TransectSurvey):
                    key |= draw_survey(view, self._region.shapes_frame(survey.lines, None).geometry)
                elif isinstance(survey, BackgroundSurvey):
                    presences = survey.table(self._region).geometry
                    key |= draw_survey(view, presences, np.ones(len(presences), bool))
                elif isinstance(survey, SiteSurvey):
                    found = survey.response.values > 0 if isinstance(survey, CountSurvey) else None
                    key |= draw_survey(view, survey.table(self._region).geometry, found, "Site")
        dotted = [isinstance(survey, TransectSurvey) for survey in surveys if survey.located]
        if key or dotted:
            draw_key(axes[-1], key, None if not dotted else "Sighting" if all(dotted) else "Event")
        return drawn

    @property
    def _theta(self) -> Floats:
        return self._estimate.theta

    def _part(self, name: str | None, kind: type = Survey, noun: str = "") -> Any:
        """Return the named survey with its predictor, or without a name the first of this kind."""
        parts = {survey.name: SurveyPart(survey, at) for survey, at in self._model.surveys}
        if name is not None and name not in parts:
            raise unknown_name("survey", name, parts)
        for part in parts.values() if name is None else [parts[name]]:
            if isinstance(part.survey, kind):
                return part
        subject = "This fit has no" if name is None else f"{name!r} is not a"
        raise InputError(f"{subject} survey of {noun}.")

    def _field_owner(self, mark: Any, type: Any, survey: Any) -> str:
        super()._field_owner(mark, type, None)
        return "" if survey is None else self._part(survey).survey.name

    def _sightings_of(self, name: str | None) -> detection.Named:
        survey = self._part(name, TransectSurvey, "transects").survey
        unit = survey.sightings.detection.unit or self._region.plane.unit
        return detection.Named(survey.name, survey.sightings, unit)

    def _seen_by(self, survey: PointSurvey, predictor: Predictor) -> "SurveyFit":
        """Return a copy whose intensity is the one that a survey of points sees."""
        fit = copy(self)
        fit._background = predictor
        fit._events = survey.xy
        fit._surveyed = None
        fit._seen_exposures = survey.exposures
        return fit

    def _tabulator(
        self, by: str | None, time: Any
    ) -> Callable[[list[pd.DataFrame], list[int]], pd.DataFrame]:
        """Return what joins the totals of some slices, in the form that the user asked for."""
        if by is not None:
            require_choice("by", by, ["time"])
            self._slices(Option("by", by))
        one_time = time is not None and np.ndim(time) == 0
        if by is None and (self._n_slices is None or one_time):
            return lambda totals, _: totals[0]
        return lambda totals, indices: survey_times.by_time(totals, self._labels(indices))

    def _slices(self, wanted_by: str) -> Occasions:
        return cast(Occasions, super()._slices(wanted_by))

    def _labels(self, indices: Any) -> pd.Index:
        return survey_times.labels_of(self._slices(Option("time")), indices)

    def _indices(self, time: Any) -> list[int]:
        if time is None and self._n_slices is None:
            return [0]
        return survey_times.positions_at(self._slices(Option("time")), self._background, time)

    @property
    def _is_standing(self) -> bool:
        """Whether the intensity is a density at each time. For maps alone it is a rate."""
        return not all(isinstance(survey, PointSurvey) for survey, _ in self._model.surveys)

    def _exposure(self, when: int | None) -> float:
        return 1.0 if self._is_standing else super()._exposure(when)

    @property
    def _intensity_unit(self) -> str:
        return self._per_area if self._is_standing else super()._intensity_unit

    def _expected_density(self, xy: Floats) -> Floats:
        density = np.zeros(len(xy))
        for index, exposure in (self._seen_exposures or {0: 1.0}).items():
            surface = self._surface(index)
            effort = np.exp(surface.background.study.log_effort(xy))
            density += exposure * surface.rate_at(xy) * effort
        return density

    @property
    def _anchor(self) -> Survey:
        return anchor_of([survey for survey, _ in self._model.surveys])

    @cached_property
    def _surveyed(self) -> SurveyedValues | None:
        """The values of the own terms of the survey that sets the level, if it has any."""
        anchor = self._anchor
        if anchor.formula is None:
            return None
        sites = self._layout(anchor).sites
        looked = sites.take(np.flatnonzero(sites.areas))
        # With no intercept, a formula says that its own zero is where nothing is missed.
        design = self._model.own_terms(anchor.name).design
        has_level = has_intercept(anchor.formula) or design.spans_a_constant
        averaged = has_level and self._model.choices.averages_terms
        values = SurveyedValues(anchor.formula, replace(looked, basis=None), averaged)
        return values if values.described() else None

    def _describe_surveyed(self) -> str:
        assert self._surveyed is not None
        return "; ".join(f"{name}: {value}" for name, value in self._surveyed.described().items())

    def _at_chosen_values(self, covariates: Covariates) -> tuple["SurveyFit", Any]:
        """Split off the values that the user gives for a survey's own terms."""
        if self._surveyed is None or not isinstance(covariates, Mapping):
            return self, covariates
        names = set(self._surveyed.names) - set(self._background.covariates.sources)
        if not (chosen := {name: covariates[name] for name in names & set(covariates)}):
            return self, covariates
        fit = copy(self)
        fit._surveyed = self._surveyed.choosing(chosen)
        return fit, {name: value for name, value in covariates.items() if name not in names} or None

    def _under(self, covariates: Covariates | None) -> "SurveyFit":
        """Return a copy that maps the domain under other values of the covariates."""
        fit, covariates = self._at_chosen_values(covariates)
        return fit if covariates is None else under_covariates(fit, covariates, self._region)[0]

    @property
    def _table_covariates(self) -> list[str]:
        names = {name for survey, _ in self._model.surveys for name in _columns_of(survey)}
        formulas = (design.formula for design in self._background.designs)
        return sorted({name for formula in formulas for name in used_by(formula, names)})

    def _runaway_findings(self) -> Iterator[Finding]:
        if not self.unmapped_covariates:
            yield from super()._runaway_findings()

    def _surface(self, when: Any) -> Surface:
        surface = super()._surface(when)
        level = None
        ceiling = np.inf
        if self._surveyed is not None:
            terms = self._model.own_terms(self._anchor.name)
            level = self._surveyed.level(terms, surface.uncertainty)
        if self._saturated and isinstance(anchor := self._anchor, CountSurvey):
            ceiling = checks.highest_rate_shown(anchor, self._layout(anchor))
        return Levelled(surface.background, surface.uncertainty, level, ceiling)

    def _normal_level(self, level: float) -> float:
        """Return the level at which a normal interval is as wide as Student's at this one."""
        freedom = min((survey.dispersion.freedom for survey in self._transects), default=np.inf)
        if np.isinf(freedom):
            return level
        return min(float(2 * ndtr(stdtrit(freedom, tails(level)[1])) - 1), 1 - 1e-15)

    @property
    def _transects(self) -> list[TransectSurvey]:
        return [survey for survey, _ in self._model.surveys if isinstance(survey, TransectSurvey)]

    @property
    def _designed(self) -> list[CountSurvey | TransectSurvey]:
        """The surveys that give a design-based total."""
        return [
            survey
            for survey, predictor in self._model.surveys
            if isinstance(survey, CountSurvey | TransectSurvey)
            and not _saturates(survey)
            and not has_expected_counts(survey)
            and not _has_own_intercept(predictor)
        ]

    def _layout(self, survey: Survey) -> Layout:
        study = survey.study_of(self._outcome.model.background.study)
        return survey.layout(study, replace(self._model.choices, gmrf=False), {})

    def _rates(self, survey: Survey) -> tuple[Layout, Floats]:
        """Return where a survey like a fitted one needs the intensity, and the mean it sees."""
        predictor = next(
            at for fitted, at in self._outcome.model.surveys if fitted.name == survey.name
        )
        uncertainty = Uncertainty(self._estimate, self._outcome.solution.posterior)
        slices = cast(Occasions | None, self._model.choices.slices)
        positions = np.unique(survey.slice).tolist()
        if slices is not None:
            for position in positions:
                survey_times.require_level(slices, predictor, position)
        layout = self._layout(survey)
        sites = layout.sites
        if slices is None or all(map(slices.is_fitted, positions)):
            return layout, self._surface_seen(predictor, uncertainty).rate(sites).value
        assert sites.moments is not None
        rates = np.empty(len(sites))
        of_sites = slices.position_of(sites.moments.times)
        for position in np.unique(of_sites).tolist():
            rows = np.flatnonzero(of_sites == position)
            then = self._surface_of(predictor, position)
            surface = self._surface_seen(then.background, then.uncertainty)
            rates[rows] = surface.rate(replace(sites.take(rows), moments=None)).value
        return layout, rates

    def _surface_seen(self, predictor: Predictor, uncertainty: Uncertainty) -> Surface:
        return Surface(predictor, uncertainty)

    def _means(self, survey: Survey) -> Floats:
        return survey.means(*self._rates(survey), self._theta)

    def _surveys_score(self, surveys: list[Survey]) -> Score:
        totals = np.zeros(3)
        theta = self._theta
        for survey in (given for given in surveys if not given.is_empty):
            fitted = self._part(survey.name).survey
            layout, rates = self._rates(survey)
            even = np.full(len(rates), fitted.rate(self._rates(fitted)[0], theta))
            predictors = predictor_at(fitted, np.array([rates, even]))
            logliks = (survey.loglik(layout, eta, theta) for eta in predictors)
            totals += [*logliks, survey.expected(survey.means(layout, rates, theta), theta).sum()]
        count = int(sum(survey.n_events for survey in surveys))
        return make_score(totals[0], count, totals[1], expected=float(totals[2]))

    def _held_out(self, kept: Any, train: Any, test: Any) -> Score:
        known = [survey.within(train, self._region) for survey, _ in self._model.surveys]
        fit = self._refit(self._background.study, Pattern.of(known))
        require_converged(fit)
        tested = [survey.within(test, self._region) for survey, _ in self._model.surveys]
        return fit._surveys_score([survey.like(fit._part(survey.name).survey) for survey in tested])

    def _backtested(self, origin: float, end: float, rng: np.random.Generator) -> tuple[Score, Any]:
        """Score the later surveys, and forecast the total that they record."""
        split = split_at(self._model, self._slices("backtest()"), origin, end)
        choices = replace(self._model.choices, slices=split.slices)
        fit = self._refit(self._background.study, Pattern.of(split.known), choices)
        require_converged(fit)
        tested = [survey.like(fit._part(survey.name).survey) for survey in split.tested]
        score = fit._surveys_score(tested)
        # A score takes sightings as independent, but their total varies as the fitted ones did.
        clumped = {survey.name: survey.dispersion for survey in fit._transects}
        tested = [
            replace(survey, dispersion=clumped[survey.name])
            if isinstance(survey, TransectSurvey)
            else survey
            for survey in tested
        ]
        laid_out = [(survey, fit._layout(survey)) for survey in tested]
        return score, recorded_later(fit._model, fit._uncertainty, laid_out, rng)

    def _drawn_surveys(self, field: str, rng: np.random.Generator, max_events: int) -> list[Survey]:
        latent = self._latent_for(field, rng)
        return [
            survey.drawn(at, self._model.choices, self._theta, latent, rng, max_events)
            for survey, at in self._model.surveys
        ]

    def _refitted(self, rng: np.random.Generator) -> "SurveyFit":
        drawn = self._drawn_surveys("new", rng, MAX_EVENTS)
        return self._refit(self._background.study, Pattern.of(drawn))

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        latent = self._latent_for(field, rng)
        each = [
            self._at(self._background, k).simulate(self._theta, latent, exposure, rng, MAX_EVENTS)
            for k, exposure in (self._seen_exposures or {0: 1.0}).items()
        ]
        return np.concatenate(each)

    def _further_counts(
        self, total: Linearised, uncertainty: Uncertainty, half_width: float
    ) -> dict[str, Floats]:
        # Standard errors leave out the directions in which the likelihood is flat.
        unknown = np.linalg.norm(total.by_theta @ self._estimate.flat, axis=1) > 0.1 * total.value
        unknown |= bool(self._saturated)
        totals = {"count": (total, 0.0)} if unknown.any() else {}
        if sized := self._sized:
            size = mean_size(sized, self._theta, alone=len(self.surveys) == 1)
            scaled = total.scaled(np.full(len(total.value), size.value))
            scaled = scaled.plus(0 * total.value, np.outer(total.value, size.by_theta))
            totals["individuals"] = scaled, size.log_variance
        found: dict[str, Floats] = {}
        for name, (quantity, also) in totals.items():
            columns = uncertainty.columns(quantity, half_width, local=False, also=also)
            found |= {
                name: columns["intensity"],
                f"{name}_std_error": np.where(unknown, np.inf, columns["std_error"]),
                f"{name}_lower": np.where(unknown, 0, columns["lower"]),
                f"{name}_upper": np.where(unknown, np.inf, columns["upper"]),
            }
        return found

    @cached_property
    def _saturated(self) -> list[Finding]:
        """Findings that leave the abundance with no upper limit."""
        surveys = [survey for survey, _ in self._model.surveys]
        if not all(map(_saturates, surveys)):
            return []
        return [
            found
            for survey in surveys
            for found in checks.saturation(survey.name, self._means(survey))
        ]

    @property
    def _sized(self) -> list[TransectSurvey]:
        return [survey for survey in self._transects if survey.sightings.sizes is not None]

    @cached_property
    def _size_findings(self) -> list[Finding]:
        return list(size_findings(self._sized)) if self._sized else []

    def _field_panels(self, time: Any) -> list[tuple[Any, str, Floats]]:
        located = [survey for survey, _ in self._model.surveys if survey.located]

        def events(index: int) -> Floats:
            each = (survey.xy[survey.slice_of_places == index] for survey in located)
            return np.vstack([np.empty((0, 2)), *each])

        return [(k, heading, events(k)) for k, heading, _ in super()._field_panels(time)]

    @property
    def _title(self) -> str:
        return f"{super()._title} from surveys"

    def _facts(self) -> dict[str, str]:
        facts = {}
        for survey, _ in self._model.surveys:
            formula = f", {survey.formula}" if survey.formula else ""
            facts[f"Survey {survey.name}"] = survey.describe(self._region.plane.unit) + formula
            if isinstance(survey, TransectSurvey):
                if survey.multipliers.given:
                    facts[f"Multipliers of {survey.name}"] = survey.multipliers.describe()
                if survey.overdispersion:
                    facts[f"Dispersion of {survey.name}"] = survey.dispersion.describe()
        facts |= super()._facts()
        del facts["Method"]
        if self._total is not None:
            facts |= self._describe_totals("Abundance", self._total)
        if self._surveyed is not None:
            facts["Abundance at"] = self._describe_surveyed()
        for name, totals in self._design_totals.items():
            source = f", from {name}" if len(self.surveys) > 1 else ""
            facts |= self._describe_totals(f"Design-based{source}", totals)
        return facts

    def _describe_totals(self, heading: str, totals: pd.DataFrame) -> dict[str, str]:
        if self._n_slices is None:
            return {heading: design_based.describe_totals(totals)}
        return {
            f"{heading}, {label}": design_based.describe_totals(table)
            for label, table in survey_times.each_time(totals).items()
        }

    @cached_property
    def _total(self) -> pd.DataFrame | None:
        with suppress(InputError):  # The domain may hold an unseen class, or lack a covariate.
            return self.abundance()
        return None

    @cached_property
    def _design_totals(self) -> dict[str, pd.DataFrame]:
        return {survey.name: self.design_based(survey.name) for survey in self._designed}

    def _findings(self) -> Iterator[Finding]:
        yield from super()._findings()
        yield from self._saturated
        yield from self._size_findings
        if self._total is not None:
            for name, totals in self._design_totals.items():
                if self._n_slices is None:
                    model = self._total.loc["count"]
                    yield from checks.disagreement(name, model, totals.loc["count"])
                else:
                    # Of many times, one in twenty would lie outside its usual interval by chance.
                    wider = self.design_based(name, level=1 - 0.05 / len(totals))
                    yield from checks.disagreement_in_time(name, self._total, wider)

    @property
    def _overdispersion(self) -> float:
        return max((survey.dispersion.counts for survey in self._transects), default=1.0)

    def _scored_data(self) -> dict[str, Any]:
        kinds = sorted((type(survey).__name__, len(survey.xy)) for survey, _ in self._model.surveys)
        return super()._scored_data() | {"surveys": kinds}

    @cached_property
    def _background_findings(self) -> list[Finding]:
        background = self._background
        surveys = self._model.surveys

        def at_events() -> pd.DataFrame:
            tables = [self._table_at_events(survey) for survey, _ in surveys]
            return pd.concat(tables, ignore_index=True)[list(background.covariates.sources)]

        located = not any(survey.largest_area for survey, _ in surveys)
        found = [
            *regression_findings(
                background.design,
                background.covariates.sources,
                self._coefs,
                at_events if located else None,
            )
        ]
        for survey, predictor in surveys:
            if isinstance(survey, PointSurvey):
                found += effort_findings(predictor.study)
                busiest = self._at(predictor, int(np.bincount(survey.slice, minlength=1).argmax()))
                found += integral_findings(busiest, self._theta, self._latent)
            joined = len(surveys) > 1 and not _has_own_intercept(predictor)
            means = self._means(survey)
            found += checks.findings(survey, means, self._theta, self._region, joined=joined)
        return found

    def _table_at_events(self, survey: Survey) -> pd.DataFrame:
        """Return the covariates where a survey found something, or measured anything."""
        layout = self._layout(survey)
        if isinstance(survey, CountSurvey | BackgroundSurvey):
            return layout.sites.table[survey.response.values[layout.row] > 0]
        return layout.sites.table[(layout.counts > 0) | (not survey.located)]

    def _repeat_findings(self) -> Iterator[Finding]:
        """Yield nothing: sites are visited again by design, and `adjustments` tells of piles."""
        yield from ()


def _columns_of(survey: Survey) -> list[str]:
    """Return the covariates that a survey takes from its own table."""
    return list(survey.columns) if isinstance(survey, SiteSurvey | TransectSurvey) else []


def _saturates(survey: Survey) -> bool:
    return isinstance(survey, CountSurvey) and survey.saturates


def _has_own_intercept(predictor: Predictor) -> bool:
    return any("intercept" in design.names for design, _ in predictor.added)
