"""Recovery of the branching ratio where the background's hot spots move.

The simulator uses nothing of the package, and its background is not the fitted model's: three
Gaussian hot spots travel smoothly, with no slices. A number after the command sets the replicates
of each row, by default 5.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import report

SIDE, END = 10.0, 200.0
SQUARE = shapely.box(0, 0, SIDE, SIDE)
BACKGROUND_EVENTS, EVEN_SHARE = 600, 0.3
SPOTS, SPOT_WIDTH = 3, 1.0
DECAY, SIGMA = 1.0, 0.2
FORMULAS = {"a lasting field": "~ field()", "a changing field": "~ field(time='ar1')"}


def observed(events):
    return events[((events > 0) & (events < [END, SIDE, SIDE])).all(axis=1)]


def background(rng):
    """Draw rows of (time, x, y). Each hot spot goes straight from one random place to another."""
    events = rng.uniform(0, [END, SIDE, SIDE], (rng.poisson(BACKGROUND_EVENTS), 3))
    starts, ends = rng.uniform(1, SIDE - 1, (2, SPOTS, 2))
    spot = rng.integers(SPOTS, size=len(events))
    centres = starts[spot] + events[:, :1] / END * (ends - starts)[spot]
    in_a_spot = rng.random(len(events)) > EVEN_SHARE
    events[in_a_spot, 1:] = rng.normal(centres, SPOT_WIDTH)[in_a_spot]
    return observed(events)


def simulate(ratio, seed):
    rng = np.random.default_rng(seed)
    generations = [background(rng)]
    while len(generations[-1]):
        parents = generations[-1].repeat(rng.poisson(ratio, len(generations[-1])), axis=0)
        lags = rng.exponential(1 / DECAY, len(parents))
        steps = rng.normal(0, SIGMA, (len(parents), 2))
        generations.append(observed(parents + np.column_stack([lags, steps])))
    return np.concatenate(generations)


def fitted_ratio(events, formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sh.AdjustmentWarning)  # That the kernel was dropped.
        fit = sh.fit_stelfi(
            events[:, 0], events[:, 1:], SQUARE, window=(0, END), formula=formula, isotropic=True
        )
    return fit.coefs.loc["branching_ratio", "estimate"]


def main(count):
    for ratio in 0.0, 0.4:
        catalogues = [simulate(ratio, seed) for seed in range(count)]
        for name, formula in FORMULAS.items():
            found = pd.Series([fitted_ratio(events, formula) for events in catalogues])
            for statistic in "mean", "min", "max":
                report(f"True ratio {ratio}, with {name}: {statistic}", found.agg(statistic))
            report(f"True ratio {ratio}, with {name}: share over 0.05", (found > 0.05).mean())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
