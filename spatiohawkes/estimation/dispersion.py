"""This module estimates the dispersion of distance surveys, which weights their likelihoods."""

from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.estimation.search import Solution
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.dispersion import Dispersion
from spatiohawkes.observations.transects import TransectSurvey


def estimated(model: CoxModel, fieldless: Solution) -> Pattern:
    """Return the model's surveys, with the dispersions that this solution leaves."""
    theta = fieldless.estimate.theta
    latent = np.zeros(model.background.width)
    if fieldless.latent is not None:  # It holds the blocks, which come after the fields.
        latent[-len(fieldless.latent) :] = fieldless.latent
    surveys = []
    for given, (survey, predictor) in zip(model.pattern.surveys, model.surveys, strict=True):
        if isinstance(given, TransectSurvey) and isinstance(survey, TransectSurvey):
            layout = survey.layout(predictor.study, model.choices, {})
            rates = np.exp(predictor.without_fields().at(layout.sites, theta, latent).value)
            given = replace(given, dispersion=survey.dispersion_at(layout, rates, theta, predictor))
        surveys.append(given)
    return Pattern.of(surveys)


def with_plain_loglik(model: CoxModel, solution: Solution, regression: Floats) -> Solution:
    """Take the weights out of the log-likelihood, so that fits with other weights compare.

    That is done at theta = `regression`, a fit with no latent part. What fields and smooths gain
    beyond it stays weighted, since herds would otherwise count for them many times over.
    """
    loglik = solution.estimate.loglik
    for survey, predictor in model.surveys:
        if isinstance(survey, TransectSurvey) and survey.dispersion != Dispersion():
            layout = survey.layout(predictor.study, model.choices, {})
            at = layout, predictor.regression(layout.sites.table, regression), regression
            loglik += replace(survey, dispersion=Dispersion()).loglik(*at) - survey.loglik(*at)
    return replace(solution, estimate=replace(solution.estimate, loglik=loglik))
