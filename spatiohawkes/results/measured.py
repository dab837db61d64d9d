"""Fits to measurements alone, which map their mean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.background.extrapolation import extrapolation_findings
from spatiohawkes.background.surface import Surface, scattered, warn_missing
from spatiohawkes.errors import Finding, InputError
from spatiohawkes.inference.coefficients import LOG, LOGIT
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import normal_quantile
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.observations.measurements import MeasuredSurvey, link_of
from spatiohawkes.observations.response import Response
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.predictor import Predictor
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.query import Query
from spatiohawkes.results.response_means import averaged_mean, mean_columns
from spatiohawkes.results.score import Score, make_score
from spatiohawkes.results.survey_terms import Levelled
from spatiohawkes.results.surveys import SurveyFit


class MeasuredFit(SurveyFit):
    """A fit to measurements with a log link. Their `mean` at unit effort is its `intensity`."""

    def plot(self, *, events: bool = True, **options: Any) -> Any:
        """Map the mean. With `events` the sites are shown. The rest is as for `fit_lgcp`."""
        name = plain_text(self._measured.heading)
        label = f"{self._measured.response.distribution.mean_name} of {name}{self._per_effort}"
        return super().plot(events=events, **{"title": f"Fitted {name}", "label": label} | options)

    @property
    def _measured(self) -> MeasuredSurvey:
        """The survey that sets the level of the mean."""
        anchor = self._anchor
        assert isinstance(anchor, MeasuredSurvey)
        return anchor

    @property
    def _counted(self) -> str:
        return "measurements"

    def _facts(self) -> dict[str, str]:
        named = super()._facts().items()
        facts = {"Mean" if name == "Intensity" else name: text for name, text in named}
        if self.unit is not None and link_of(self._measured) is LOG:
            facts["Totals"] = f"take a unit of effort to be one square {self.unit}"
        return facts

    def _answer(self, query: Query, when: Any, level: float, threshold: Any) -> Any:
        found = super()._answer(query, when, level, threshold)
        return found.assign(mean=found["intensity"]) if "intensity" in found else found

    @property
    def _title(self) -> str:
        return "Regression on measurements" + " with a field" * self._background.has_field

    @property
    def _intensity_unit(self) -> str:
        mean = self._measured.response.distribution.mean_name.lower()
        return f"the {mean} of {self._measured.heading}{self._per_effort}"

    @property
    def _per_effort(self) -> str:
        return "" if (self._measured.response.effort == 1).all() else " per unit of effort"


class DeltaFit(MeasuredFit):
    """A fit to delta-gamma measurements. Its mean is n * w, and its likelihood needs n too."""

    @property
    def _encounters(self) -> Predictor:
        assert self._model.encounters is not None
        return self._model.encounters

    def _with_encounters_at(self, survey: MeasuredSurvey, latent: Floats | None) -> MeasuredSurvey:
        logs = self._encounters.at(self._layout(survey).sites, self._theta, latent).value
        return survey.with_encounters(np.exp(logs))

    def _with_mean_encounters(self, survey: MeasuredSurvey) -> MeasuredSurvey:
        surface = Surface(self._encounters, self._uncertainty)
        return survey.with_encounters(surface.rate(self._layout(survey).sites).value)

    def _part(self, name: str | None, kind: type = Survey, noun: str = "") -> Any:
        part = super()._part(name, kind, noun)
        return part._replace(survey=self._with_mean_encounters(part.survey))

    def _surveys_score(self, surveys: list[Survey]) -> Score:
        (survey,) = surveys
        assert isinstance(survey, MeasuredSurvey)
        if survey.is_empty:
            return super()._surveys_score(surveys)
        layout, rates = self._rates(survey)
        fitted = self._measured.response
        loglik = self._with_mean_encounters(survey).loglik(layout, np.log(rates), self._theta)
        even = survey.with_encounters(fitted.presences.typical_mean)
        log_means = np.full(len(rates), np.log(fitted.typical_mean))
        baseline = even.loglik(layout, log_means, self._theta)
        expected = survey.means(layout, rates, self._theta).sum()
        return make_score(loglik, len(rates), baseline, expected=float(expected))

    def _drawn_surveys(self, field: str, rng: np.random.Generator, max_events: int) -> list[Survey]:
        latent = self._latent_for(field, rng)
        survey = self._with_encounters_at(self._measured, latent)
        predictor = self._model.surveys[0].predictor
        return [survey.drawn(predictor, self._model.choices, self._theta, latent, rng, max_events)]


@dataclass(frozen=True, kw_only=True)
class _Means(Levelled):
    """A surface whose rate is a response's mean, through any link."""

    response: Response

    def rate(self, sites: Sites) -> Linearised:
        eta = self.predictor(sites)
        variance = self.uncertainty.latent_variance(eta, local=True)
        mean = averaged_mean(self.response, eta.value, variance)
        return replace(eta.scaled(self._slope(mean)), value=mean)

    def as_predictor(self, mean: Linearised) -> Linearised:
        """Return a mean on the scale of the link."""
        eta = self.response.predictor_at(mean.value)
        return replace(mean.scaled(1 / self._slope(mean.value)), value=eta)

    def draws(self, sites: Sites, deviations: tuple[Floats, Floats | None]) -> Floats:
        eta = self.predictor(sites)
        of_theta, of_latent = deviations
        moved = eta.value[:, None] + eta.by_theta @ of_theta
        if eta.by_latent is not None:
            moved += eta.by_latent @ of_latent
        return self.response.mean_at(moved)

    def _slope(self, mean: Floats) -> Floats:
        return self.response.unit * self.response.distribution.link.slope(mean)


class LinkedFit(MeasuredFit):
    """A fit to measurements whose link is not the log. It has a `mean`, and no intensity."""

    def abundance(self, **options: Any) -> NoReturn:
        """Refuse, since only a mean with a log link adds up to a total."""
        raise InputError(
            f"An abundance needs a log link, which makes the mean a density, and the family "
            f"{self._measured.response.family!r} has another. predict() gives a polygon's mean."
        )

    def _draw_cells(self, panels: Any, values: Any, **style: Any) -> Any:
        scale = "linear" if style["scale"] == "intensity" else style["scale"]
        return super()._draw_cells(panels, values, **style | {"scale": scale})

    def _surface_seen(self, predictor: Predictor, uncertainty: Uncertainty) -> _Means:
        return _Means(predictor, uncertainty, None, response=self._measured.response)

    def _surface(self, when: Any) -> _Means:
        """Return the mean, with the survey's own terms at their mean on the scale of the link."""
        plain = CoxFit._surface(self, when)
        surface = self._surface_seen(plain.background, plain.uncertainty)
        if (surveyed := self._surveyed) is None or not surveyed.averaged:
            return surface
        terms = self._model.own_terms(self._anchor.name)
        sites = replace(surveyed.sites, table=surveyed.sites.table.assign(**surveyed.chosen))
        effects = Surface(terms, plain.uncertainty).predictor(sites)
        offset = terms.design.offset(sites.table) / terms.unit
        weights = sp.csr_array(sites.areas[None] / sites.areas.sum())
        level = replace(effects, value=effects.value - offset).combined(weights)
        return replace(surface, level=level)

    def _answer(self, query: Query, when: Any, level: float, threshold: Any) -> Any:
        columns = LinkedFit._polygon_columns if query.areal else LinkedFit._point_columns
        half_width = normal_quantile(level)
        return query.answer(
            when, lambda part: columns(part.fit, part.places, when, half_width, threshold)
        )

    def _point_columns(
        self, xy: Floats, when: Any, half_width: float, threshold: Any
    ) -> dict[str, Floats]:
        surface = self._surface(when)
        sites, known = surface.sites_at(xy)
        eta = surface.predictor(sites)
        columns = mean_columns(surface.response, eta, surface.uncertainty, half_width, threshold)
        return scattered(columns, known)

    def _polygon_columns(
        self, polygons: list[Any], when: Any, half_width: float, threshold: Any
    ) -> dict[str, Floats]:
        surface = self._surface(when)
        areas = shapely.area(polygons)
        inside = areas > 0
        warn_missing(inside, "polygon", "outside the domain")
        totals = surface.integrals([shape for shape in polygons if not shape.is_empty])
        mean = totals.scaled(1 / areas[inside])
        eta = surface.as_predictor(mean)
        columns = mean_columns(
            surface.response, eta, surface.uncertainty, half_width, threshold, local=False
        )
        return scattered(columns | {"mean": mean.value}, inside)

    @cached_property
    def _extrapolation_findings(self) -> list[Finding]:
        """Such a mean has no total, so all ground weighs the same."""
        if not self._background.design.limits:
            return []
        try:
            domain = self._surface(None).quadrature(self._region.domain)
        except InputError:  # A covariate may be unknown where nobody looked.
            return []
        return list(extrapolation_findings(self._background.design, domain, np.ones(len(domain))))

    def _runaway_findings(self) -> Iterator[Finding]:
        """Only the exponential of a field can run away."""
        yield from ()

    def _facts(self) -> dict[str, str]:
        names = {"Mean": "Map", "Abundance at": "Map at"}
        return {names.get(name, name): text for name, text in super()._facts().items()}


def predictor_name(fit: object) -> str:
    """Say on which scale the effects and the fields of a fit over space are."""
    if not isinstance(fit, MeasuredFit):
        return "log intensity"
    link = link_of(fit._measured)
    return "log mean" if link is LOG else "log odds" if link is LOGIT else "the mean"
