"""An array model's intensities, compensators and expected counts."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import normal_quantile, tails
from spatiohawkes.models.array import ArrayModel
from spatiohawkes.observations.streams import gaps_between
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.spaces.time.instants import Instants
from spatiohawkes.spaces.time.window import describe_window, in_window

Draw = tuple[Floats, Floats | None]


def background(
    model: ArrayModel, recorder: int, draw: Draw, spread: Uncertainty | None
) -> Linearised:
    """Return a recorder's background rate at the knots, averaged over any latent `spread`."""
    eta = model.log_background(recorder, *draw)
    variance = 0.0 if spread is None else spread.latent_variance(eta, local=True)
    rate = np.exp(eta.value + variance / 2)
    return Linearised(np.ones(len(rate)), eta.by_theta, eta.by_latent).scaled(rate)


def intensity_table(
    model: ArrayModel, spread: Uncertainty, times: Floats, level: float, draws: list[Draw] | None
) -> pd.DataFrame:
    """Tabulate each recorder's intensity at times in the window, with its uncertainty."""
    (record,) = model.timeline.records
    clock = model.timeline.clock
    theta = spread.estimate.theta
    if not in_window(times, record.window).all():
        window = describe_window(record.window, clock)
        raise InputError(f"The times must lie in the window, {window}. After it, use forecast().")
    order = np.argsort(times, kind="stable")
    half_width = normal_quantile(level)
    tables = []
    instants = Instants.on_one(times[order])
    mix = model.knots.interpolation(times[order])
    sampled = None if draws is None else np.array([_values(model, d, instants, mix) for d in draws])
    for recorder, label in enumerate(model.recorders.labels):
        if sampled is None:
            base = total = background(
                model, recorder, (theta, spread.latent_mean), spread
            ).combined(mix)
            if (kernel := model.kernel) is not None:
                sums = kernel.sums(theta, model.timeline.sources, instants)
                by_theta = 0 * base.by_theta
                value, jacobian = kernel.rows(theta, sums, np.full(len(times), recorder))
                by_theta[:, kernel.slots] = jacobian.T
                total = base.plus(value, by_theta)
            columns = spread.columns(total, half_width, local=True) | {"background": base.value}
        else:
            columns = _summary(sampled[:, 0, recorder], sampled[:, 1, recorder], level)
        back = {name: values[np.argsort(order)] for name, values in columns.items()}
        tables.append(pd.DataFrame({"time": clock.to_times(times), "recorder": label, **back}))
    return pd.concat(tables, ignore_index=True)


def _values(model: ArrayModel, draw: Draw, instants: Instants, mix: sp.csr_array) -> Floats:
    """Return the backgrounds and the intensities, in an array of shape (2, recorders, times)."""
    base = model.backgrounds(*draw) @ mix.T
    kernel = model.kernel
    if kernel is None:
        return np.array([base, base], np.float32)
    sums = kernel.sums(draw[0], model.timeline.sources, instants)[0] / kernel.unit
    return np.array([base, base + kernel.jumps(draw[0]) @ sums], np.float32)


def _summary(bases: Floats, totals: Floats, level: float) -> dict[str, Floats]:
    lower, upper = np.quantile(totals, tails(level), axis=0)
    moments = {"intensity": totals.mean(axis=0), "std_error": totals.std(axis=0)}
    return moments | {"lower": lower, "upper": upper, "background": bases.mean(axis=0)}


def residuals(model: ArrayModel, draw: Draw) -> list[Residuals]:
    """Return each recorder's time-rescaled waits, under one draw of the parameters."""
    found = []
    knots = model.knots
    kernel = model.kernel
    timeline = model.timeline
    for recorder, rates in enumerate(model.backgrounds(*draw)):
        gaps, ended = gaps_between(timeline.window, timeline.scored[recorder])
        growth = knots.integral_to(rates, gaps.ends) - knots.integral_to(rates, gaps.begins)
        if kernel is not None:
            sums = kernel.sums(draw[0], timeline.sources, gaps)[0] / kernel.unit
            growth += kernel.jumps(draw[0])[recorder] @ sums
        found.append(Residuals.from_growth(gaps.ends, growth, ended))
    return found


def expected_parts(model: ArrayModel, draw: Draw, spread: Uncertainty | None) -> Linearised:
    """Return each recorder's expected contact calls, then the counter-calls for each pair."""
    size = len(model.recorders)
    theta = draw[0]
    weights = model.knots.weights
    value = np.zeros(size + size**2)
    by_theta = np.zeros((size + size**2, len(theta)))
    if model.kernel is not None:
        value[size:], slopes = model.kernel.totals(
            theta, model.timeline.sources, model.timeline.window
        )
        by_theta[size:, model.kernel.slots] = slopes.T
    if spread is None:
        value[:size] = model.backgrounds(*draw) @ weights
        return Linearised(value, by_theta, None)
    rows = [
        background(model, k, draw, spread).combined(sp.csr_array(weights[None]))
        for k in range(size)
    ]
    value[:size] = [row.value[0] for row in rows]
    by_theta[:size] = [row.by_theta[0] for row in rows]
    latent = [*(row.by_latent for row in rows), sp.csr_array((size**2, len(weights)))]
    return Linearised(
        value, by_theta, sp.vstack(latent, format="csr") if model.choices.gp else None
    )
