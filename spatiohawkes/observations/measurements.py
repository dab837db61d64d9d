"""Measurements at sites, whose mean is the inverse link of the common predictor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, counted
from spatiohawkes.formulas.formula import offset_level, offset_of
from spatiohawkes.inference.coefficients import LOG, Link
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.surveys import Layout, Survey


@dataclass(frozen=True, kw_only=True)
class MeasuredSurvey(SiteSurvey):
    """Each site has a value from any family. The sites take the place of events in a fit's size."""

    def describe(self, unit: str | None) -> str:
        family = self.response.family.replace("_", " ")
        return f"{self.heading} at {counted(len(self.xy), 'site')}, {family}"

    def rate(self, layout: Layout, theta: Floats | None = None) -> float:
        return self.response.typical_mean

    def with_encounters(self, density: Floats | float) -> Self:
        """Return a delta-gamma survey that knows n, the groups met in a unit of effort."""
        encounters = density * self.response.effort
        return replace(self, response=replace(self.response, encounters=encounters))


def link_of(survey: Survey) -> Link:
    return survey.response.distribution.link if isinstance(survey, SiteSurvey) else LOG


def unit_of(survey: Survey) -> float:
    return survey.response.unit if isinstance(survey, SiteSurvey) else 1.0


def predictor_at(survey: Survey, rates: Floats | float) -> Floats:
    """Return the predictor that gives a survey these means, at unit effort."""
    link = link_of(survey)
    return link.forward(np.maximum(rates, 1e-300) if link is LOG else rates / unit_of(survey))


def typical_offset(survey: Survey, formula: str | None, sites: Sites) -> float:
    """Return what a formula's offsets add to the survey's predictor, on average."""
    if link_of(survey) is LOG:
        return offset_level(formula, sites.table, sites.areas)
    return float(np.average(offset_of(formula, sites.table), weights=sites.areas)) / unit_of(survey)


def on_one_scale(surveys: list[Survey]) -> list[Survey]:
    """Give the surveys one unit for the predictor that they share. Refuse different links."""
    first, *others = surveys
    for other in others:
        if link_of(other) is not link_of(first):
            raise InputError(
                f"The surveys {first.name!r} and {other.name!r} have different links, so they "
                f"cannot share a predictor: the mean of one is {link_of(first).accepts}, and that "
                f"of the other {link_of(other).accepts}. Fit them apart, or change a family."
            )
    measured = [survey for survey in surveys if isinstance(survey, MeasuredSurvey)]
    if len(measured) < len(surveys):
        return surveys
    unit = max(survey.response.natural_unit for survey in measured)
    return [replace(survey, response=replace(survey.response, unit=unit)) for survey in measured]
