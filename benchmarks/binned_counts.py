"""The decay from counts in bins: its bias, and the coverage of its intervals."""

import sys

import numpy as np
import pandas as pd

import spatiohawkes as sh
from benchmarks.common import report, timed

RATIO, WARM_UP = 0.5, 20
# A bin's length in mean delays, the number of bins, and their mean count.
SETTINGS = [(2, 1000, 1), (2, 100, 100), (0.5, 1000, 1), (4, 1000, 1)]


def replicate(decay, size, mean, seed):
    """The process is already running when the counts begin."""
    window = (-WARM_UP, size)
    times = sh.sim_hawkes(mean * (1 - RATIO), RATIO * decay, decay, window=window, seed=seed)
    ticks = np.floor(times[times >= 0])
    counts = np.bincount(ticks.astype(int), minlength=size)
    seconds, fit = timed(lambda: sh.fit_hawkes(np.arange(size), counts=counts, resolution=1))
    beta, ratio = fit.coefs.loc["beta"], fit.coefs.loc["branching_ratio"]
    spread = ticks + np.random.default_rng(seed).random(len(ticks))
    return {
        "beta": beta["estimate"] / decay,
        "beta covered": beta["lower"] <= decay <= beta["upper"],
        "ratio": ratio["estimate"] / RATIO,
        "ratio covered": ratio["lower"] <= RATIO <= ratio["upper"],
        "spread": sh.fit_hawkes(spread, (0, size)).coefs.loc["beta", "estimate"] / decay,
        "converged": fit.converged,
        "seconds": seconds,
    }


def study(decay, size, mean, replicates):
    found = pd.DataFrame(replicate(decay, size, mean, seed) for seed in range(replicates))
    bias = 100 * (found[["beta", "ratio", "spread"]].median() - 1)
    print(f"\n{size} bins of {decay} mean delays and {mean} events, {replicates} series")
    report("  median bias of the decay", bias["beta"], at_least=-10, at_most=10, unit="%")
    report("  mean bias of the decay", 100 * (found["beta"].mean() - 1), unit="%")
    report("  its 95 % intervals cover", 100 * found["beta covered"].mean(), at_least=90, unit="%")
    report("  median bias of the branching ratio", bias["ratio"], unit="%")
    report("  its 95 % intervals cover", 100 * found["ratio covered"].mean(), unit="%")
    report("  median bias of the decay, from times spread at random", bias["spread"], unit="%")
    report("  converged", 100 * found["converged"].mean(), unit="%")
    report("  median time of a fit", found["seconds"].median(), unit="s")


if __name__ == "__main__":
    for setting in SETTINGS:
        study(*setting, int(sys.argv[1]) if sys.argv[1:] else 150)
