"""The table of coefficients."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of a two-sided interval."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, but is {level!r}.")
    return float(ndtri(0.5 + level / 2))


def coefficient_table(parameters: Parameters, estimate: Estimate, level: float) -> pd.DataFrame:
    """Intervals are symmetric on each coefficient's link scale."""
    half_width, rows = normal_quantile(level), {}
    for name, coefficient in parameters.coefficients.items():
        link, linked = coefficient.link, coefficient.linked(estimate.theta)
        error = _link_error(coefficient.weights, coefficient.slots, estimate)
        with np.errstate(over="ignore"):
            value, lower, upper = link.inverse(linked + np.array([0, -error, error]) * half_width)
        rows[name] = (value, error * link.slope(value), lower, upper)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "std_error", "lower", "upper"]
    )


def _link_error(weights: Floats, slots: Ints, estimate: Estimate) -> float:
    if np.linalg.norm(weights @ estimate.flat[slots]) > 0.03 * np.linalg.norm(weights):
        return np.inf
    error = float(np.linalg.norm(weights @ estimate.root[slots]))
    # A held coefficient's error cancels only to rounding.
    return error if error > 1e-13 * np.linalg.norm(weights) else 0.0
