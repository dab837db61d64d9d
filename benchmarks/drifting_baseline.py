"""Recovery of a drifting baseline by `s(t)`, and of the branching ratio beside it.

A number after the command sets the replicates of each row, by default 100.
"""

import sys

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import report

WINDOW = (0, 400)
SQUARE = shapely.box(0, 0, 10, 10)
WAVE = "I(sin(t / 55))"
AMPLITUDE, DECAY = 0.7, 2.0


def baseline(t):
    return np.exp(AMPLITUDE * np.sin(t / 55))


def in_time(ratio, seed):
    """Return a function that fits one simulated series with a given formula."""
    times = sh.sim_hawkes(baseline, ratio * DECAY, DECAY, window=WINDOW, seed=seed)
    return lambda formula: sh.fit_hawkes(times, WINDOW, formula=formula)


def in_space(ratio, seed):
    """Return a function that fits one simulated catalogue with a given formula."""
    truth = {"intercept": -np.log(SQUARE.area), WAVE: AMPLITUDE}
    truth |= {"branching_ratio": ratio, "beta": DECAY, "sigma": 0.2}
    events = sh.sim_stelfi(truth, SQUARE, window=WINDOW, formula=f"~ {WAVE}", seed=seed)
    options = {"window": WINDOW, "isotropic": True}
    return lambda formula: sh.fit_stelfi("time", events, SQUARE, formula=formula, **options)


def measured(fit_with, ratio):
    fit = fit_with("~ s(t)")
    curve = sh.get_effects(fit, "t")
    truth = np.log(baseline(curve["t"]))
    truth -= np.log(baseline(np.linspace(*WINDOW, 4001))).mean()
    found = fit.coefs.loc["branching_ratio"]
    row = {
        "ratio with a constant baseline": fit_with(None).coefs.loc["branching_ratio", "estimate"],
        "ratio with s(t)": found["estimate"],
        "coverage of the curve": truth.between(curve["lower"], curve["upper"]).mean(),
    }
    if ratio:
        row["coverage of the ratio"] = float(found["lower"] <= ratio <= found["upper"])
    return row


def main(count):
    for model, ratio in (in_time, 0.0), (in_time, 0.5), (in_space, 0.5):
        rows = pd.DataFrame(measured(model(ratio, seed), ratio) for seed in range(count))
        for name, mean in rows.mean().items():
            report(f"{model.__name__}, true ratio {ratio}: {name}", mean)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
