"""This module chooses the kind of fit that suits some surveys."""

from spatiohawkes.observations.counts import has_expected_counts
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.results import measured
from spatiohawkes.results.risk import RiskFit
from spatiohawkes.results.surveys import SurveyFit


def fit_class(surveys: list[Survey]) -> type[SurveyFit]:
    """Return the fit of a relative risk, or else that of a mean or a density."""
    return RiskFit if any(map(has_expected_counts, surveys)) else measured.fit_class(surveys)
