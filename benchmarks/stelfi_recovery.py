"""The bias of `fit_stelfi` on patterns from a simulator that shares no code with it."""

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks import plain_branching
from benchmarks.common import report

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.05, "alpha": 1.2, "beta": 2.0, "xsigma": 0.5, "ysigma": 0.3, "rho": 0.4}
KNOWN = pd.Series(TRUTH | {"branching_ratio": 0.6})


def hills(x, y):
    return np.exp(1.2 * (np.sin(x) * np.cos(0.8 * y) - 1))


def study(title, patterns, target, known=KNOWN, **options):
    fits = [sh.fit_stelfi(p[:, 0], p[:, 1:], SQUARE, window=(0, 90), **options) for p in patterns]
    converged = sum(fit.converged for fit in fits)
    size = np.mean([len(pattern) for pattern in patterns])
    print(f"{title}: {converged} of {len(fits)} converged, {size:.0f} events each")
    medians = pd.DataFrame([fit.coefs["estimate"] for fit in fits]).median()
    for name, value in known.items():
        report(f"  median bias of {name}", 100 * (medians[name] / value - 1), unit="%", **target)


if __name__ == "__main__":
    within_five = {"at_least": -5, "at_most": 5}
    for spreading, title in ((False, "Fixed covariance"), (True, "Covariance grows with the lag")):
        patterns = [
            plain_branching.simulate(TRUTH, 10, 90, k, spreading=spreading) for k in range(100)
        ]
        study(title, patterns, within_five, time_independent=not spreading)
    uneven = TRUTH | {"mu": 0.14}
    patterns = [
        plain_branching.simulate(uneven, 10, 90, k, relative_background=hills) for k in range(40)
    ]
    study("Uneven background, gmrf=True", patterns, within_five, KNOWN.drop("mu"), gmrf=True)
    study("Uneven background, gmrf=False", patterns, {}, KNOWN.drop("mu"))
