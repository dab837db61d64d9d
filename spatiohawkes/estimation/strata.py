"""This module estimates the detection function of a survey that has strata and no map."""

from dataclasses import replace

from spatiohawkes.estimation.search import Solution, solve
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import DirectLikelihood
from spatiohawkes.observations.strata import StratifiedSurvey


def fit_detection(survey: StratifiedSurvey, search: Search) -> tuple[StratifiedSurvey, Solution]:
    """Return the survey with its slots, and the maximum of its distances' likelihood.

    The information is the sum of the sightings' squared scores, as in the program Distance, so
    that standard errors agree with those published from it.
    """
    parameters = Parameters()
    survey = survey.declared(parameters)
    terms = survey.terms()
    theta = solve(parameters, [], terms, search).estimate.theta
    information = DirectLikelihood(terms).curvature(theta)
    again = replace(search, start=None)
    return survey, solve(parameters, [], terms, again, [theta], curvature=information)
