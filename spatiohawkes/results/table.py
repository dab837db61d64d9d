"""The table of coefficients."""

import numpy as np
import pandas as pd

from spatiohawkes.inference.coefficients import Link, Local
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import normal_quantile


def coefficient_table(parameters: Parameters, estimate: Estimate, level: float) -> pd.DataFrame:
    """Tabulate each coefficient's estimate, standard error and interval at this level."""
    half_width = normal_quantile(level)
    rows = {}
    for name, coefficient in parameters.coefficients.items():
        local = coefficient.at(estimate.theta)
        error = standard_error(local, estimate)
        ends = _interval(coefficient.interval, local.value, half_width * error)
        rows[name] = local.value, error, *_within_bound(ends, local, estimate)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "std_error", "lower", "upper"], dtype=float
    )


def standard_error(local: Local, estimate: Estimate) -> float:
    """Return a coefficient's delta-method standard error, or infinity if it is unidentified."""
    size = np.linalg.norm(local.gradient)
    flat = np.linalg.norm(local.gradient @ estimate.flat[local.slots])
    if flat > 0.03 * size or np.isinf(local.value):
        return np.inf
    error = float(np.linalg.norm(local.gradient @ estimate.root[local.slots]))
    # A held coefficient's error cancels only to rounding.
    return error if error > 1e-13 * size else 0.0


def _interval(link: Link, value: float, reach: float) -> tuple[float, float]:
    """Return an interval that is symmetric on the link's scale, or one-sided from zero."""
    with np.errstate(all="ignore"):
        if np.isinf(reach):
            return link.inverse(-np.inf), link.inverse(np.inf)
        centre = link.forward(value)
        if not np.isfinite(centre):
            return value, value + reach
        reach /= link.slope(value)
        return link.inverse(centre - reach), link.inverse(centre + reach)


def _within_bound(
    ends: tuple[float, float], local: Local, estimate: Estimate
) -> tuple[float, float]:
    """Cut an interval at its estimate, if that lies on a bound."""
    if len(local.slots) != 1 or local.gradient[0] <= 0:
        return ends
    (slot,) = local.slots
    lower, upper = ends
    lower = local.value if estimate.at_lower[slot] else lower
    return lower, local.value if estimate.at_upper[slot] else upper
