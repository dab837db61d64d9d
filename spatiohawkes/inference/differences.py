"""Values with their derivatives in rows below them: by differences, and of products."""

from collections.abc import Callable
from functools import reduce
from operator import mul

import numpy as np

from spatiohawkes._types import Floats, Ints

_STEP = 1e-5


def with_slopes(function: Callable[[Floats], Floats], theta: Floats, slots: Ints) -> Floats:
    """The function's value, and then a row for its derivative in each slot."""
    return np.array([function(theta), *slopes(function, theta, slots)])


def product_rows(*factors: Floats) -> Floats:
    """Of functions of separate parameters, each with such rows, whose order is kept."""
    result = factors[0]
    for factor in factors[1:]:
        result = np.vstack([result * factor[0], result[0] * factor[1:]])
    return result


def product_totals(*factors: Floats) -> Floats:
    """The sum of each of `product_rows`, without making them."""
    values = [factor[0] for factor in factors]
    sums = [own @ reduce(mul, values[:k] + values[k + 1 :]) for k, own in enumerate(factors)]
    return np.concatenate([sums[0], *(own[1:] for own in sums[1:])])


def slopes(
    function: Callable[[Floats], Floats], theta: Floats, slots: Ints, step: float = _STEP
) -> list[Floats]:
    """Central, or one-sided at the edge of where the function is defined."""
    rows = []
    for slot in slots:
        move = step * (np.arange(len(theta)) == slot)
        above, below = function(theta + move), function(theta - move)
        if np.isfinite(above).all() and np.isfinite(below).all():
            rows.append((above - below) / (2 * step))
        elif np.isfinite(above).all():
            rows.append((above - function(theta)) / step)
        else:
            rows.append((function(theta) - below) / step)
    return rows
