"""This module compares values with an edge, so that the answer is the same in every unit.

Dated events often lie exactly `max_lag` apart, and places on a grid exactly `max_distance` apart.
In another unit such a difference is a rounding error more or less, so the edge needs some slack.
"""

import numpy as np

from spatiohawkes._types import Floats

RELATIVE_SLACK = 1e-9
_ROUNDINGS = 8  # Each of a few conversions may cost the last bit.


def rounding_slack(length: float, positions: Floats | float) -> float:
    """Return how far rounding may move a `length` that is measured between these `positions`."""
    largest = np.abs(positions).max(initial=0.0)
    return float(RELATIVE_SLACK * length + _ROUNDINGS * np.spacing(largest))


def widened(limit: float, positions: Floats | float) -> float:
    """Widen a limit on the gaps between `positions`, to let in those that pass it by rounding."""
    return limit + rounding_slack(limit, positions)


def cell_of(values: Floats, edges: Floats) -> np.ndarray:
    """Count the sorted `edges` that each value has reached, or misses only by rounding."""
    narrowest = np.diff(edges).min() if len(edges) > 1 else 0.0
    return np.searchsorted(edges - rounding_slack(narrowest, edges), values, side="right")
