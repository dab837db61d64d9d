"""This module forecasts the later times of a fit to surveys, and splits surveys for a backtest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.covariates.sources import VaryingNodes
from spatiohawkes.errors import InputError
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.edges import RELATIVE_SLACK
from spatiohawkes.models.cox import CoxModel, SurveyPart
from spatiohawkes.observations.points import PointSurvey
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.surveys import Layout, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.spaces.time.occasions import Occasions

_FUTURES = 200


class Split(NamedTuple):
    """The slices before an origin, the surveys in them, and the surveys that are to be tested."""

    slices: Occasions
    known: list[Survey]
    tested: list[Survey]


class Recorded(NamedTuple):
    """The total that some surveys are forecast to record, with its 95 % interval."""

    mean: float
    lower: float
    upper: float


def as_one_map(model: CoxModel) -> CoxModel:
    """Return the model as if its only survey were a complete map of the common intensity."""
    whole = PointSurvey(name="", xy=np.empty((0, 2)), slice=np.empty(0, int))
    return replace(model, surveys=[SurveyPart(whole, model.background)])


def split_at(model: CoxModel, slices: Occasions, origin: float, end: float) -> Split:
    """Split the surveys by their slices' knots: up to `origin`, and from there to `end`."""
    slack = RELATIVE_SLACK * slices.spacing
    count, stop = np.searchsorted(slices.knots, [origin + slack, end + slack])
    if count < 2 or stop == count:
        raise InputError("A backtest needs two surveyed times up to its origin, and one after.")
    window = None if slices.window is None else np.minimum(slices.window, slices.cuts[count - 1])
    earlier = replace(slices, knots=slices.knots[:count], window=window)
    positions = earlier.position_of(slices.knots)
    sources = (source for each in model.predictors for source in each.covariates.sources.values())
    by_column = any(isinstance(source, VaryingNodes) for source in sources)
    if by_column and (positions != np.arange(len(slices)))[:stop].any():
        raise InputError("A backtest with covariates at the mesh's nodes needs even steps in time.")
    surveys = [survey for survey, _ in model.surveys]
    tested = [_moved(survey.during(range(count, stop)), positions) for survey in surveys]
    return Split(
        earlier,
        [survey.during(range(count)) for survey in surveys],
        [survey for survey in tested if not survey.is_empty],
    )


def _moved(survey: Survey, positions: Floats) -> Survey:
    """Return the survey with each of its slices at a new position."""
    survey = replace(survey, slice=positions[survey.slice])
    if isinstance(survey, PointSurvey) and survey.exposures:
        exposures = {positions[index]: length for index, length in survey.exposures.items()}
        return replace(survey, exposures=exposures)
    return survey


def recorded_later(
    model: CoxModel,
    uncertainty: Uncertainty,
    laid_out: Sequence[tuple[Survey, Layout]],
    rng: np.random.Generator,
) -> Recorded:
    """Simulate the total of all that these later surveys record.

    Each future has its own draw of the regression and of the fields, which then move on in time.
    """
    slices = model.choices.slices
    assert slices is not None
    theta = uncertainty.estimate.theta
    mean = uncertainty.latent_mean
    predictors = {survey.name: model.at(at, len(slices) - 1) for survey, at in model.surveys}
    # Each predictor is on the last slice's unknowns, which are moved on in place.
    etas = [
        predictors[survey.name].at(replace(layout.sites, moments=None), theta, mean)
        for survey, layout in laid_out
    ]
    times = [_times_of(layout) for _, layout in laid_out]
    later = np.unique(np.concatenate(times))
    steps = np.diff(later, prepend=slices.knots[-1]) / slices.spacing
    priors = model.priors()
    totals = np.zeros(_FUTURES)
    for future in range(_FUTURES):
        of_theta, of_latent = uncertainty.deviations(1, rng)
        latent = None if mean is None or of_latent is None else mean + of_latent[:, 0]
        values = [eta.value + eta.by_theta @ of_theta[:, 0] for eta in etas]
        for time, step in zip(later, steps, strict=True):
            if latent is not None and mean is not None:
                for field, prior in zip(model.fields, priors, strict=False):
                    field.evolve(prior, theta, latent, rng, step)
                for value, eta, when in zip(values, etas, times, strict=True):
                    value += (when == time) * _moved_by(eta, latent - mean)
        for (survey, layout), value in zip(laid_out, values, strict=True):
            totals[future] += _drawn_total(survey, layout, value, theta, rng)
    lower, upper = np.quantile(totals, [0.025, 0.975], method="inverted_cdf")
    return Recorded(float(totals.mean()), float(lower), float(upper))


def _times_of(layout: Layout) -> Floats:
    assert layout.sites.moments is not None
    return layout.sites.moments.times.round(9)


def _moved_by(eta: Linearised, deviation: Floats) -> Floats | float:
    return 0.0 if eta.by_latent is None else eta.by_latent @ deviation


def _drawn_total(
    survey: Survey, layout: Layout, eta: Floats, theta: Floats, rng: np.random.Generator
) -> float:
    if isinstance(survey, SiteSurvey):
        means = survey.means(layout, survey.response.mean_at(eta), theta)
        return float(survey.response.draw(means, theta, rng).sum())
    means = survey.means(layout, np.exp(eta), theta)
    if isinstance(survey, TransectSurvey):
        means = survey.dispersion.clumped(means, rng)
    return float(rng.poisson(means.sum()))
