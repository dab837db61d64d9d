"""Clicks that are more regular than a Hawkes process allows: the Weibull-Hawkes model.

After van Helsdingen, Marques and Jones-Todd. The dives and clicks are simulated, with a click rate
that rises with depth, as in their tagged sperm whale.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="one dive in place of eight")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

window = (0, 2400 * (1 if args.small else 8))
seconds = np.arange(0, window[1] + 1, 10)
dives = pd.DataFrame({"depth": np.sin(np.pi * seconds / 2400) ** 2}, index=seconds)  # km
setting = {"window": window, "formula": "~ depth", "covariates": dives, "time_unit": "second"}

truth = {"intercept": -2.5, "depth": 1.5, "alpha": 0.05, "beta": 0.1, "k": 2.5}
clicks = sh.sim_hawkes(truth, waiting="weibull", seed=1, **setting)

fits = {name: sh.fit_hawkes(clicks, waiting=name, **setting) for name in ("exponential", "weibull")}
print(fits["weibull"].coefs.assign(truth=pd.Series(truth)))
print(sh.compare(fits)[["loglik", "aic"]])
for name, fit in fits.items():
    axes = sh.show_hawkes_gof(fit)
    axes.flat[0].figure.savefig(args.out / f"clicks_{name}.png", bbox_inches="tight")
