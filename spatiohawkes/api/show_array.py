"""The `get_*` and `show_*` calls for recorder arrays."""

from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.data.checks import normal_quantile, tails
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.messages import Message
from spatiohawkes.results.array import ArrayFit
from spatiohawkes.results.fit import Fit, get_coefs


def _array_fit(fit: Any) -> ArrayFit:
    if not isinstance(fit, ArrayFit):
        raise InputError(f"Expected a fit from fit_array_hawkes, got {fit!r:.80}.")
    return fit


def get_daily_pattern(
    fit: Fit, posterior: Any = None, *, shift: float = 0.0, level: float = 0.95
) -> pd.DataFrame:
    """Tabulate the harmonics' effect on each recorder's log background, by `hour` of the day.

    Hours count from midnight for datetimes, and from time 0 for numbers. `shift` is added to them,
    as for local time.
    """
    fit = _array_fit(fit)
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
            (lower, upper) = np.quantile(draws, tails(level), axis=0)
        columns = {"estimate": value, "lower": lower, "upper": upper}
        tables.append(pd.DataFrame({"recorder": label, "hour": hours, **columns}))
    return pd.concat(tables, ignore_index=True)


def show_daily_pattern(
    fit: Fit, posterior: Any = None, *, shift: float = 0.0, ax: Any = None
) -> Any:
    """Plot `get_daily_pattern`, a panel for each recorder."""
    from spatiohawkes.plots.streams import draw_daily_patterns

    table = get_daily_pattern(fit, posterior, shift=shift)
    dated = shift or _array_fit(fit)._timeline.clock.origin is not None
    return draw_daily_patterns(table, "Hour of the day" if dated else "Hours after time 0", ax)


def show_recorder_coefs(
    fit: Fit, posterior: Any = None, *, terms: Any = None, ax: Any = None
) -> Any:
    """Plot each recorder's coefficients with 95 % intervals: by default all but the harmonics."""
    from spatiohawkes.plots.streams import draw_recorder_coefs

    fit = _array_fit(fit)
    model = fit._model
    coefs = get_coefs(fit)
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
    return draw_recorder_coefs(tables, ax)
