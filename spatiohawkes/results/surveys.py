"""One intensity, fitted to several surveys."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from spatiohawkes._parallel import require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.background.findings import effort_findings, integral_findings, regression_findings
from spatiohawkes.background.spatial import Background
from spatiohawkes.background.surface import Surface
from spatiohawkes.data.checks import random_generator
from spatiohawkes.data.limits import MAX_EVENTS, MAX_RESIDUAL_CELLS
from spatiohawkes.data.where import Where
from spatiohawkes.errors import Finding, InputError, about, unknown_name
from spatiohawkes.estimation.cox import CoxOutcome
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.terms import Loss, Term
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.models.cox import Pattern, SurveyPart
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.given import Setting, named_surveys
from spatiohawkes.observations.points import PointSurvey
from spatiohawkes.observations.surveys import Layout, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.results import survey_checks as checks
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.score import Score, make_score

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SUMMARY = ("", "_std_error", "_lower", "_upper")


class SurveyFit(CoxFit):
    """A fit from `fit_surveys`.

    Its predictions and maps are of the common intensity, without any survey's own terms. Where
    sightings have sizes, the intensity is of groups, and polygons also get their `individuals`.
    """

    def __init__(self, outcome: CoxOutcome, notes: Sequence[str], search: Search) -> None:
        super().__init__(outcome, notes, search)
        self.n_events = int(sum(survey.n_events for survey, _ in self._model.surveys))

    @property
    def surveys(self) -> list[str]:
        """The surveys' names."""
        return [survey.name for survey, _ in self._model.surveys]

    @suggests_options
    def abundance(self, *, covariates: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected number in the whole domain, with `std_error`, `lower` and `upper`.

        Its row is `count`, and where sightings have sizes there is one of `individuals` too. The
        interval includes the uncertainty of the field, the coefficients, detection and mean size.
        `covariates` is as for `predict`, which gives the same for any polygons.
        """
        region = self._region
        whole = Where(None, [region.outline], region.plane.crs, polygons=[region.domain])
        found = self.predict(whole, covariates=covariates, level=level).iloc[0]
        rows = {
            name: [found[name + end] for end in _SUMMARY]
            for name in ("count", "individuals")
            if name in found
        }
        return pd.DataFrame(rows, ["estimate", "std_error", "lower", "upper"]).T

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> dict[str, "GeoDataFrame"]:
        """New results of each survey, by its name, on the "fitted" field or on a "new" one."""
        drawn = self._drawn_surveys(field, random_generator(seed), max_events)
        return {survey.name: survey.table(self._region) for survey in drawn}

    @suggests_options
    def score(self, surveys: Mapping[str, Any], *, outside: str = "drop") -> Score:  # type: ignore[override]
        """The log-likelihood of new data from any of the surveys, at the predicted intensity.

        They are given as to `fit_surveys`, under the same names and with the same options.
        """
        study, read = self._background.study, []
        for name, given in named_surveys(surveys).items():
            fitted = self._part(name).survey
            with about(f"In {name!r}"):
                known = fitted.study_of(study).covariates.sources
                read.append(given._read(name, Setting(study, None, outside, known=known)))
                read[-1] = read[-1].like(fitted)
        return self._surveys_score(read)

    @suggests_options
    def residuals(
        self,
        *,
        survey: str | None = None,
        shape: int | None = None,
        max_cells: int = MAX_RESIDUAL_CELLS,
    ) -> "GeoDataFrame":
        """The `observed` and `expected` result and their `residual`, of one `survey` or of all.

        A row is a polygon, a site or a transect. A map of points is cut into cells, as by the
        `shape` of any fit's residuals.
        """
        tables = []
        for name in self.surveys if survey is None else [survey]:
            own, predictor = self._part(name)
            if isinstance(own, CountSurvey | TransectSurvey):
                tables.append(checks.residuals(own, self._means(own), self._theta, self._region))
            else:
                tables.append(
                    CoxFit.residuals(
                        self._seen_by(own, predictor), shape=shape, max_cells=max_cells
                    )
                )
            tables[-1].insert(0, "survey", name)
        return pd.concat(tables)

    def k_function(self, radii: Any = None, *, survey: str | None = None, **options: Any) -> Any:
        """Ripley's K for a `survey` of points, by default the first. The rest is as for any fit."""
        own, predictor = self._part(survey, PointSurvey, "points")
        return CoxFit.k_function(self._seen_by(own, predictor), radii, **options)

    def plot(self, *, events: bool = True, **options: Any) -> Any:
        """Map the intensity. With `events`, the sightings, lines, sites and polygons are shown.

        The other options are as for `fit_lgcp`.
        """
        from spatiohawkes.plots.frames import with_insets
        from spatiohawkes.plots.surveys import draw_survey

        ax = super().plot(events=events, **options)
        for (survey, _), own in product(self._model.surveys, with_insets(ax)) if events else []:
            if isinstance(survey, TransectSurvey):
                draw_survey(own, self._region.shapes_frame(survey.lines, None).geometry)
            elif isinstance(survey, CountSurvey):
                draw_survey(own, survey.table(self._region).geometry, survey.values > 0)
        return ax

    @property
    def _theta(self) -> Floats:
        return self._estimate.theta

    def _part(self, name: str | None, kind: type = Survey, noun: str = "") -> Any:
        """Without a name, the first of its kind."""
        parts = {own.name: SurveyPart(own, at) for own, at in self._model.surveys}
        if name is not None and name not in parts:
            raise unknown_name("survey", name, parts)
        for part in parts.values() if name is None else [parts[name]]:
            if isinstance(part.survey, kind):
                return part
        subject = "This fit has no" if name is None else f"{name!r} is not a"
        raise InputError(f"{subject} survey of {noun}.")

    def _seen_by(self, survey: Survey, predictor: Background) -> "SurveyFit":
        fit = self._changed(lambda own: own)
        fit._background, fit._events = predictor, survey.xy
        return fit

    def _rates(self, survey: Survey) -> tuple[Layout, Floats]:
        """Where a fitted survey, or one like it, needs the intensity, and the mean that it sees."""
        study = survey.study_of(self._background.study)
        layout = survey.layout(study, replace(self._model.choices, gmrf=False), {})
        surface = Surface(self._part(survey.name).predictor, self._uncertainty)
        return layout, surface.rate(layout.sites).value

    def _means(self, survey: Survey) -> Floats:
        return survey.means(*self._rates(survey), self._theta)

    def _surveys_score(self, surveys: list[Survey]) -> Score:
        totals, theta = np.zeros(3), self._theta
        for survey in (own for own in surveys if not own.is_empty):
            fitted = self._part(survey.name).survey
            layout, rates = self._rates(survey)
            even = np.full(len(rates), fitted.rate(self._rates(fitted)[0], theta))
            logliks = (_loglik(survey, layout, own, theta) for own in (rates, even))
            totals += [*logliks, survey.expected(survey.means(layout, rates, theta), theta).sum()]
        count = int(sum(survey.n_events for survey in surveys))
        return make_score(totals[0], count, totals[1], expected=float(totals[2]))

    def _held_out(self, kept: Any, train: Any, test: Any) -> Score:
        known = [survey.within(train, self._region) for survey, _ in self._model.surveys]
        fit = self._refit(self._background.study, Pattern.of(known))
        require_converged(fit)
        tested = [own.within(test, self._region) for own, _ in self._model.surveys]
        return fit._surveys_score([own.like(fit._part(own.name).survey) for own in tested])

    def _drawn_surveys(self, field: str, rng: np.random.Generator, max_events: int) -> list[Survey]:
        latent = self._latent_for(field, rng)
        return [
            own.drawn(at, self._theta, latent, rng, max_events) for own, at in self._model.surveys
        ]

    def _refitted(self, rng: np.random.Generator) -> "SurveyFit":
        drawn = self._drawn_surveys("new", rng, MAX_EVENTS)
        return self._refit(self._background.study, Pattern.of(drawn))

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        latent = self._latent_for(field, rng)
        return self._background.simulate(self._theta, latent, 1.0, rng, MAX_EVENTS)

    def _further_counts(
        self, total: Linearised, uncertainty: Uncertainty, half_width: float
    ) -> dict[str, Floats]:
        # Standard errors leave out the directions in which the likelihood is flat.
        unknown = np.linalg.norm(total.by_theta @ self._estimate.flat, axis=1) > 0.1 * total.value
        totals = {"count": (total, 0.0)} if unknown.any() else {}
        found: dict[str, Floats] = {}
        if self._mean_size is not None:
            size, slopes, variance = self._mean_size
            scaled = total.scaled(np.full(len(total.value), size))
            scaled = scaled.plus(0 * total.value, np.outer(total.value, slopes))
            totals["individuals"] = scaled, variance / size**2
        for name, (own, also) in totals.items():
            value, *rest = uncertainty.columns(own, half_width, local=False, also=also).values()
            rest = [
                np.where(unknown, *pair) for pair in zip((np.inf, 0, np.inf), rest, strict=True)
            ]
            found |= {name + end: v for end, v in zip(_SUMMARY, [value, *rest], strict=True)}
        return found

    @cached_property
    def _mean_size(self) -> tuple[float, Floats, float] | None:
        """Of all groups, seen or not, with its derivatives in theta and its sampling variance."""
        sizes, weights, slopes = [], [], []
        for survey, _ in self._model.surveys:
            if isinstance(survey, TransectSurvey) and survey.sizes is not None:
                shift = survey.at_sightings()
                searched, by_slot = shift(self._theta)
                shares = softmax(-searched)
                slopes.append(np.zeros((len(self._theta), len(shares))))
                slopes[-1][shift.slots] = (by_slot @ shares)[:, None] - by_slot
                sizes.append(survey.sizes)
                weights.append(len(shares) * shares)
        if not sizes:
            return None
        size, weight = np.concatenate(sizes), np.concatenate(weights) / sum(map(len, sizes))
        pulls = weight * (size - weight @ size)
        variance = pulls @ pulls * len(size) / max(len(size) - 1, 1)
        return float(weight @ size), np.hstack(slopes) @ pulls, float(variance)

    def _field_panels(self, time: Any) -> list[tuple[Any, str, Floats]]:
        events = [survey.xy for survey, _ in self._model.surveys if survey.located]
        return [(k, "", np.vstack([np.empty((0, 2)), *events])) for k in self._indices(time)]

    @property
    def _title(self) -> str:
        return f"{super()._title} from surveys"

    def _facts(self) -> dict[str, str]:
        facts = {
            f"Survey {own.name}": own.describe() + (f", {own.formula}" if own.formula else "")
            for own, _ in self._model.surveys
        }
        facts |= super()._facts()
        del facts["Method"]
        return facts | self._abundance_fact

    @cached_property
    def _abundance_fact(self) -> dict[str, str]:
        with suppress(InputError):  # The domain may hold a class that no survey met.
            table = self.abundance()
            nouns = [""] if len(table) == 1 else [" groups", " individuals"]
            parts = (
                f"{_rounded(row.estimate)}{noun} ({_rounded(row.lower)} to {_rounded(row.upper)})"
                for noun, row in zip(nouns, table.itertuples(), strict=True)
            )
            return {"Abundance": ", ".join(parts)}
        return {}

    def _scored_data(self) -> dict[str, Any]:
        kinds = sorted((type(own).__name__, len(own.xy)) for own, _ in self._model.surveys)
        return super()._scored_data() | {"surveys": kinds}

    @cached_property
    def _background_findings(self) -> list[Finding]:
        background, surveys = self._background, self._model.surveys

        def at_events() -> pd.DataFrame:
            places = [
                own.xy[own.values > 0] if isinstance(own, CountSurvey) else own.xy
                for own, _ in surveys
            ]
            return background.covariates.table(np.concatenate(places))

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
                found += integral_findings(predictor, self._theta, self._latent)
            levelled = any("intercept" in design.names for design, _ in predictor.added)
            joined = len(surveys) > 1 and not levelled
            found += checks.findings(survey, self._means(survey), self._theta, joined=joined)
        return found

    def _repeat_findings(self) -> Iterator[Finding]:
        """Sites are visited again by design, and `adjustments` tells of piled events."""
        yield from ()


def _loglik(survey: Survey, layout: Layout, rates: Floats, theta: Floats) -> float:
    def term_of(loss: Loss) -> Term:
        logs = np.log(np.maximum(rates, 1e-300))
        return Term(loss, np.empty((len(rates), 0)), np.empty(0, int), (), logs)

    terms = survey.terms(layout, term_of, theta)
    return -sum(term.loss.in_predictor(theta, term.fixed_part(theta)).value for term in terms)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
