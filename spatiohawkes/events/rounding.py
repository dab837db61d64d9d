"""This module detects coordinates that were rounded to a grid, or to a few sites."""

import numpy as np
from scipy.spatial import KDTree

from spatiohawkes._types import Floats
from spatiohawkes.spaces.plane.projection import Plane


def rounding_steps(places: Floats, plane: Plane) -> Floats:
    """Return the grid's step along each axis, as a length in the plane, or zero if none."""
    # Degrees are rounded before they are projected, so look in the user's own coordinates.
    given = plane.for_maps(places)
    steps = np.array([lattice_step(values) for values in given.T])
    middle = np.median(given, axis=0)
    start, *ends = plane.project(
        np.vstack([middle, middle - np.sign(middle + 1e-9) * np.diag(steps)])
    )
    return np.linalg.norm(np.array(ends) - start, axis=1)


def repeated_share(places: Floats) -> float:
    """Return the share of events that are at a place which an earlier one holds."""
    return 1 - len(np.unique(places[:, 0] + 1j * places[:, 1])) / len(places)


def typical_spacing(places: Floats) -> float:
    """Return the median distance from a place to the nearest other one."""
    places = np.unique(places, axis=0)
    return float(np.median(KDTree(places).query(places, 2)[0][:, 1]))


def explaining_grid(places: Floats, plane: Plane) -> Floats | None:
    """Return the steps of a grid that is coarse enough to explain repeated places, or None."""
    steps = rounding_steps(places, plane)
    return steps if 3 * steps.max() > typical_spacing(places) else None


def lattice_step(values: Floats) -> float:
    """Return a small gap of which most gaps between the values are multiples, or zero."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-7 * np.ptp(values)]
    if len(gaps) < 3:
        return 0.0
    for step in np.quantile(gaps, [0, 0.25, 0.5], method="lower"):
        multiples = gaps / step
        if np.mean(np.abs(multiples - np.maximum(multiples.round(), 1)) < 0.01) >= 0.7:
            return float(step)
    return 0.0
