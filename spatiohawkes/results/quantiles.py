"""The randomised quantile residuals of a survey, against the normal ones of a true model."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from spatiohawkes.inputs.checks import tails
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.results.measured import DeltaFit
from spatiohawkes.results.surveys import SurveyFit


def quantile_table(
    fit: SurveyFit, name: str | None, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the sorted residuals at one draw of the latent vector, under their rows' labels.

    A fitted field follows the noise, so residuals at its mean are too small. At a draw from its
    posterior they are standard normal (Waagepetersen, 2006).
    """
    limits = tails(level)
    survey, predictor = fit._part(name, SiteSurvey, "counts, presences or measurements")
    theta = fit._theta
    latent = fit._uncertainty.latent_draw(rng)
    layout = fit._layout(survey)
    if isinstance(fit, DeltaFit):
        survey = fit._with_encounters_at(survey, latent)
    rates = survey.response.mean_at(predictor.at(layout.sites, theta, latent).value)
    scores = survey.response.residuals(survey.means(layout, rates, theta), theta, rng)
    table = pd.DataFrame({"observed": scores}, survey.columns.index).sort_values("observed")
    ranks = np.arange(1, len(table) + 1)
    for column, chance in zip(
        ("expected", "null_lower", "null_upper"), (0.5, *limits), strict=True
    ):
        table[column] = ndtri(betaincinv(ranks, ranks[::-1], chance))
    table.attrs["survey"] = survey.name
    return table
