"""Judge a method by several simulations, within bounds that a correct one meets 999 times in 1,000.

One draw would fail a correct method's 95 % interval once in 20, and pass a poor one by luck.
"""

import numpy as np
import pandas as pd
from scipy import stats

CHANCE = 0.001


def assert_covers(lower, upper, truth, level=0.95, chance=CHANCE):
    """Hold the intervals to their level. A row is a draw, and any columns are quantities."""
    missed = ~((np.asarray(lower) <= truth) & (truth <= np.asarray(upper)))
    misses = np.atleast_1d(missed.sum(axis=0))
    allowed = stats.binom.isf(chance / misses.size, len(missed), 1 - level)
    assert (misses <= allowed).all(), f"{misses} of {len(missed)} missed, above {allowed:.0f}"


def assert_recovered(fits, truth):
    """Hold the coefficients' intervals to 95 %, and their median error to what chance allows.

    Give an odd number of fits, each to its own simulation from the `truth`.
    """
    truth = pd.Series(truth, dtype=float)
    tables = []
    for fit in fits:
        assert fit.converged
        tables.append(fit.coefs.loc[truth.index])
    estimate, error, lower, upper = (
        np.array([table[column] for table in tables])
        for column in ("estimate", "std_error", "lower", "upper")
    )
    assert np.isfinite(np.median(error, axis=0)).all()
    assert_covers(lower, upper, truth.to_numpy(), chance=CHANCE / 2)

    # The median of uniform draws has a beta distribution.
    half = (len(tables) + 1) / 2
    bound = stats.norm.ppf(stats.beta.isf(CHANCE / 4 / len(truth), half, half))
    medians = pd.Series(np.median((estimate - truth.to_numpy()) / error, axis=0), truth.index)
    assert (medians.abs() < bound).all(), f"Median errors, against {bound:.2f}:\n{medians}"
