"""This module chooses the kind of fit that suits some surveys."""

from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.models.delta import delta_survey
from spatiohawkes.observations.counts import has_expected_counts
from spatiohawkes.observations.measurements import MeasuredSurvey, link_of
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.results.measured import DeltaFit, LinkedFit, MeasuredFit
from spatiohawkes.results.risk import RiskFit
from spatiohawkes.results.surveys import SurveyFit


def fit_class(surveys: list[Survey]) -> type[SurveyFit]:
    """Return the fit of a relative risk, a density or a mean, whichever these surveys tell."""
    if any(map(has_expected_counts, surveys)):
        return RiskFit
    if not all(isinstance(survey, MeasuredSurvey) for survey in surveys):
        return SurveyFit
    if delta_survey(surveys) is not None:
        return DeltaFit
    return MeasuredFit if link_of(surveys[0]) is LOG else LinkedFit
