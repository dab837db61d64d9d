"""The regressions inside a fit, in the form that partial effects need."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes.background.baselines import LogLinear
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.messages import naming
from spatiohawkes.predictor import covariate_sample
from spatiohawkes.results.multitype import MultitypeFit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.temporal import TemporalFit


class Regression(NamedTuple):
    """A predictor without its fields, and rows of its covariates as they occur."""

    formula: str
    sample: pd.DataFrame
    at: Callable[[pd.DataFrame], Linearised]
    uncertainty: Uncertainty
    unit: float = 1.0


def regression_of(fit: object, of: str | None) -> Regression:
    """Return the predictor without its fields, and rows of its covariates as they occur."""
    if not isinstance(fit, SpatialFit | TemporalFit):
        raise InputError(f"Expected a fit over space, or one in time alone, got {fit!r:.80}.")
    regression = _over_space(fit, of) if isinstance(fit, SpatialFit) else _in_time(fit, of)
    if regression is None or regression.sample.columns.empty:
        raise InputError("This fit has no covariates in a formula, so it has no partial effects.")
    return regression


def _over_space(fit: SpatialFit, of: str | None) -> Regression:
    predictor = (fit._background if of is None else fit._own_terms(of)).without_fields()
    sample = fit._covariate_sample if of is None else _sample_of(predictor.design)

    def at(table: pd.DataFrame) -> Linearised:
        sites = Sites(table, np.zeros(len(table)), None)
        return predictor.at(sites, fit._estimate.theta, fit._uncertainty.latent_mean)

    return Regression(predictor.design.formula or "", sample, at, fit._uncertainty, predictor.unit)


def _in_time(fit: TemporalFit, of: str | None) -> Regression | None:
    """Return a stream's baseline, or None if it has no formula."""
    streams = fit.streams or [None]
    if of is None and len(streams) > 1:
        raise InputError(naming("Each stream has a baseline of its own. Choose one with {of=}."))
    if of is not None and of not in streams:
        raise unknown_name("stream", of, fit.streams)
    baseline = fit._model.baselines[0 if of is None else streams.index(of)]
    if not isinstance(baseline, LogLinear):
        return None
    theta = fit._estimate.theta
    design = baseline.design

    def at(table: pd.DataFrame) -> Linearised:
        by_theta = np.zeros((len(table), len(theta)))
        by_theta[:, baseline.slots] = baseline.regression.matrix(table)
        return Linearised(by_theta @ theta + design.offset(table), by_theta, None)

    uncertainty = Uncertainty(fit._estimate, None)
    return Regression(design.formula or "", _sample_of(design), at, uncertainty)


def _sample_of(design: Design) -> pd.DataFrame:
    if design.sample is None or design.repeats is None:
        return pd.DataFrame()
    return covariate_sample(Sites(design.sample, 1.0 * design.repeats, None))


def types_using(fit: MultitypeFit, covariate: str) -> list[str]:
    """Return the names of the types whose intensity depends on a covariate."""
    return [survey.name for survey, _ in fit._model.surveys if covariate in survey.sources]


def formula_of_all_types(fit: MultitypeFit) -> str:
    """Return one formula with the terms of every type."""
    formulas = (survey.formula or "~1" for survey, _ in fit._model.surveys)
    return "~" + "+".join(formula.split("~")[-1] for formula in formulas)


def streams_with_effects(fit: TemporalFit) -> list[Any]:
    """Return the streams whose baseline has terms to plot. A lone stream is None."""
    baselines = zip(fit.streams or [None], fit._model.baselines, strict=True)
    return [
        stream
        for stream, baseline in baselines
        if isinstance(baseline, LogLinear) and baseline.regression.terms
    ]
