"""Do narwhals' sounds depend on depth, and on exposure to an airgun?

After Bonnet, Sadeler, Dion-Blanc and Samson: a multivariate Hawkes process whose baselines follow
covariates. The track and the sounds are simulated: buzzes come at depth and fall off under
exposure, while calls come near the surface and ignore it.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="one day in place of ten")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

window = (0, 1440 * (1 if args.small else 10))
minutes = np.arange(window[1] + 1)
track = pd.DataFrame(
    {"depth": np.sin(np.pi * minutes / 45) ** 2, "airgun": 1.0 * (minutes % 480 >= 300)}, minutes
)


def rate(intercept, depth, airgun):
    per_minute = np.exp(intercept + track @ [depth, airgun]).to_numpy()
    return lambda times: per_minute[np.asarray(times, dtype=int)]


baselines = {"buzz": rate(-2.5, 2.5, -1.0), "call": rate(-1.0, -2.0, 0.0)}
sounds = sh.sim_mhawkes(baselines, [[1.0, 0.0], [0.2, 0.8]], 2.0, window=window, seed=1)

fit = sh.fit_mhawkes(
    sounds, window=window, formula="~ depth + airgun", covariates=track, time_unit="minute"
)
print(fit.summary())
for stream in baselines:
    print(fit.wald(f"airgun[{stream}]"))
axes = sh.show_multivariate_hawkes(fit)
axes.flat[0].set_xlim(0, 480)  # the airgun starts at 300
axes.flat[0].figure.savefig(args.out / "narwhals.png", bbox_inches="tight")
