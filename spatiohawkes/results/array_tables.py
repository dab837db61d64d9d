"""Tables of a recorder array's daily patterns and coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.inputs.checks import (
    normal_quantile,
    tails,
)
from spatiohawkes.messages import Message
from spatiohawkes.results.array import ArrayFit


def daily_pattern(fit: ArrayFit, posterior: Any, shift: float, level: float) -> pd.DataFrame:
    """Compute the table of `get_daily_pattern`."""
    hours = np.linspace(0, 24, 97)
    half_width = normal_quantile(level)
    model = fit._model
    clock = fit._timeline.clock
    if not model.choices.periods:
        raise InputError("This fit has no harmonics, so it has no daily pattern.")
    waves = model.waves((hours - shift) * clock.duration("1h", Message("an hour")))
    tables = []
    thetas = None if posterior is None else np.array([t for t, _ in fit._draws(posterior, 1000)])
    for label, slots in zip(fit.recorders, model.regression[:, -waves.shape[1] :], strict=True):
        if thetas is None:
            value = waves @ fit._theta[slots]
            reach = half_width * np.linalg.norm(waves @ fit._estimate.root[slots], axis=1)
            lower = value - reach
            upper = value + reach
        else:
            draws = thetas[:, slots] @ waves.T
            value = draws.mean(axis=0)
            lower, upper = np.quantile(draws, tails(level), axis=0)
        columns = {"estimate": value, "lower": lower, "upper": upper}
        tables.append(pd.DataFrame({"recorder": label, "hour": hours, **columns}))
    return pd.concat(tables, ignore_index=True)


def recorder_coefs(fit: ArrayFit, posterior: Any, terms: Any) -> dict[str, pd.DataFrame]:
    """Return a table for each term, with one row per recorder and 95 % intervals."""
    model = fit._model
    coefs = fit.coefs
    others = ["delta"] * model.choices.gp + ["alpha"] * model.choices.excitation
    usual = ["intercept", *model.covariates.names, *others]
    if posterior is not None:
        thetas = [theta for theta, _ in fit._draws(posterior, 1000)]
        draws = pd.DataFrame(
            {n: [fit._parameters.value(n, t) for t in thetas] for n in coefs.index}
        )
        coefs = pd.DataFrame(
            {
                "estimate": draws.mean(),
                "lower": draws.quantile(0.025),
                "upper": draws.quantile(0.975),
            }
        )
    tables = {}
    for term in usual if terms is None else [terms] if isinstance(terms, str) else terms:
        if term not in [*model.terms, *others]:
            raise unknown_name("term", term, [*model.terms, *others])
        tables[term] = coefs.loc[[f"{term}[{label}]" for label in fit.recorders]].set_axis(
            fit.recorders
        )
    return tables
