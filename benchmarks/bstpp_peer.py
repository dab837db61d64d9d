"""`fit_stelfi(gmrf=True)` beside bstpp on the same Cox-Hawkes patterns: time and parameter error.

bstpp pins an old JAX, so it needs an environment of its own, with Python 3.11:

    python3.11 -m venv build/bstpp
    build/bstpp/bin/pip install bstpp==0.1.4 numpyro==0.13.2 \
        "numpy<2" "scipy<1.13" "pandas<2.3" "geopandas<1.1"
    BSTPP_PYTHON=build/bstpp/bin/python python -m benchmarks.bstpp_peer [patterns]

The background is a Matérn field that belongs to neither package. The kernel is isotropic, as
bstpp's must be; we are not told so, and our sigma is the geometric mean of two. bstpp also fits a
field in time, which it cannot leave out. It has no default priors, so it gets weak ones. It runs
variational inference with its default guide for the 10,000 steps that its documentation names,
at a rate of 0.01, and reports posterior means. Imports are outside both timings; its compilation,
which every fit repeats, is inside.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks import continuous_field, plain_branching
from benchmarks.common import report, timed
from benchmarks.continuous_field import CELLS, SIDE

DURATION, REACH, IMMIGRANTS = 50.0, 3.0, 250
KERNEL = {"alpha": 1.0, "beta": 2.0, "xsigma": 0.2, "ysigma": 0.2, "rho": 0.0}
TRUTH = pd.Series({"branching_ratio": 0.5, "mean_delay": 0.5, "sigma": 0.2})

# bstpp rescales space to the unit square and time to (0, 50). Its alpha is the branching ratio,
# its beta the mean delay, and its sigmax_2 a variance.
PEER = """
import json, sys, time
import numpy as np, numpyro.distributions as dist, pandas as pd
from bstpp.main import Hawkes_Model

events, side, duration = json.load(sys.stdin)
started = time.perf_counter()
model = Hawkes_Model(
    pd.DataFrame(events, columns=["T", "X", "Y"]), np.array([[0, side], [0, side]]), duration,
    cox_background=True, a_0=dist.Normal(1, 10), alpha=dist.Beta(1, 1),
    beta=dist.HalfNormal(2.0), sigmax_2=dist.HalfNormal(0.25),
)
model.run_svi(num_steps=10_000, lr=0.01, num_samples=200)
draws, losses = model.samples, np.asarray(model.svi_results.losses)
print(json.dumps({
    "branching_ratio": float(draws["alpha"].mean()),
    "mean_delay": float(draws["beta"].mean()) * duration / 50,
    "sigma": float(np.sqrt(draws["sigmax_2"]).mean()) * side,
    "seconds": time.perf_counter() - started,
    "last_fall_in_loss": float(np.median(losses[-2000:-1000]) - np.median(losses[-1000:])),
}))
"""


def pattern(seed):
    field = np.exp(continuous_field.matern(REACH, np.random.default_rng([seed, 1])))
    relative = field / field.max()
    peak = IMMIGRANTS / (relative.mean() * SIDE**2 * DURATION)

    def background(x, y):
        return relative[(x * CELLS / SIDE).astype(int), (y * CELLS / SIDE).astype(int)]

    truth = KERNEL | {"mu": peak}
    return plain_branching.simulate(truth, SIDE, DURATION, seed, relative_background=background)


def ours(events):
    square, options = shapely.box(0, 0, SIDE, SIDE), {"window": (0, DURATION), "gmrf": True}
    seconds, fit = timed(lambda: sh.fit_stelfi(events[:, 0], events[:, 1:], square, **options))
    estimate = fit.coefs["estimate"]
    return {
        "branching_ratio": estimate["branching_ratio"],
        "mean_delay": 1 / estimate["beta"],
        "sigma": np.sqrt(estimate["xsigma"] * estimate["ysigma"]),
        "seconds": seconds,
    }


def theirs(events):
    done = subprocess.run(
        [os.environ["BSTPP_PYTHON"], "-c", PEER],
        input=json.dumps([events.tolist(), SIDE, DURATION]),
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"bstpp failed with status {done.returncode}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def compare(count):
    patterns = [pattern(seed) for seed in range(count)]
    print(f"Events in each pattern: {[len(events) for events in patterns]}")
    ours(patterns[0])  # Loads the compiled kernels.
    for title, fit in (("spatiohawkes", ours), ("bstpp", theirs)):
        table = pd.DataFrame([fit(events) for events in patterns])
        print(f"{title}\n{table.round(3).to_string()}")
        report("  median time", table["seconds"].median(), unit="s")
        for name, errors in (table[TRUTH.index] / TRUTH - 1).items():
            report(f"  relative RMSE of {name}", 100 * np.sqrt(np.mean(errors**2)), unit="%")


if __name__ == "__main__":
    if "BSTPP_PYTHON" in os.environ:
        compare(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
    else:
        print(f"Skipping bstpp: set BSTPP_PYTHON.\n\n{__doc__}")
