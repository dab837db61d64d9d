"""This module gives a delta-gamma survey its two predictors, and its two terms.

The common predictor is log(n w), so maps and totals need nothing new. It has the components of
both n and w. The predictor of n has its own coefficients, and those of w are the differences.
"""

from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.coefficients import IDENTITY
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.observations.delta import DELTA_GAMMA, PositiveCatches
from spatiohawkes.observations.measurements import MeasuredSurvey
from spatiohawkes.observations.response import Response
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.predictor import Predictor

WEIGHT = "w"  # It owns the components of w.


def delta_survey(surveys: list[Survey]) -> MeasuredSurvey | None:
    """Return the delta-gamma survey, if there is one. Refuse one that cannot be fitted."""
    for survey in surveys:
        if isinstance(survey, MeasuredSurvey) and survey.response.family == DELTA_GAMMA:
            _require_two_parts(survey, alone=len(surveys) == 1)
            return survey
    return None


def _require_two_parts(survey: MeasuredSurvey, *, alone: bool) -> None:
    values = survey.response.values
    subject = f"In {survey.name!r}: The family {DELTA_GAMMA!r}"
    if not alone:
        raise InputError(f"{subject} cannot be joined with other surveys. Try 'tweedie'.")
    if survey.formula is not None:
        raise InputError(f"{subject} has no terms of its own. Put them in the common formula.")
    if values.all():
        raise InputError(f"{subject} needs some zeros, and there is none. Use 'gamma'.")
    if len(np.unique(values)) < 3:
        raise InputError(f"{subject} needs values above zero that differ. Use 'presence'.")


def declare_encounters(parameters: Parameters, common: Predictor, response: Response) -> Predictor:
    """Declare the coefficients of n and w. Return n's predictor, with the components so far."""
    design = common.design
    level = np.log(response.presences.typical_mean / response.typical_mean)
    start = parameters.start[common.slots] + level * design.unit_level
    names = [f"{name}[n]" for name in design.names]
    slots = parameters.add_regression(names, design.transform, start)
    for name, row in zip(design.names, design.transform, strict=True):
        difference = dict(zip([*common.slots, *slots], [*row, *-row], strict=True))
        parameters.define(f"{name}[{WEIGHT}]", IDENTITY, difference)
    return replace(common, slots=slots)


def delta_terms(
    survey: Survey, common: Predictor, encounters: Predictor, sites: Sites, start: Floats
) -> list[Term]:
    """Return the term of whether anything was caught, and that of how much."""
    assert isinstance(survey, MeasuredSurvey)
    presence = survey.response.presences.loss
    rows = np.flatnonzero(survey.response.values)
    amounts = replace(survey.response.take(rows), family="gamma")
    caught = sites.take(rows)
    of_weight = tuple(part for part in common.components if part.owner == WEIGHT)
    catches = replace(common, components=of_weight).term(amounts.loss, caught)
    met = encounters.term(presence, caught)
    met = replace(met, offset=met.offset + np.log(amounts.effort))
    return [encounters.term(presence, sites), PositiveCatches.of(met, catches, start)]
