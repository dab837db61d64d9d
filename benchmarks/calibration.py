"""Simulation-based calibration of `fit.sample` on a small Hawkes process.

Parameters are drawn from the priors, and events from the parameters. If the sampler is right, the
truth's rank among the posterior draws is uniform. The priors are on `alpha` and `branching_ratio`,
so `beta` tests the change of variables; the log-likelihood tests that the data are used.

    python -m benchmarks.calibration [replicates] [seed]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import spatiohawkes as sh

PRIORS = {
    "mu": stats.gamma(8, scale=0.1),
    "alpha": stats.lognorm(0.5, scale=1.0),
    "branching_ratio": stats.uniform(0.2, 0.5),
}
WINDOW, KEPT, THINNING = (0, 50), 49, 3


def replicate(rng: np.random.Generator) -> dict[str, int]:
    """Each truth's rank, from 0 to `KEPT`, and the number of divergences."""
    mu, alpha, ratio = (prior.rvs(random_state=rng) for prior in PRIORS.values())
    held = {"mu": mu, "alpha": alpha, "beta": alpha / ratio}
    times = sh.sim_hawkes(**held, window=WINDOW, seed=rng)
    with warnings.catch_warnings(action="ignore", category=sh.ConvergenceWarning):
        fit = sh.fit_hawkes(times, window=WINDOW, keep_kernel=True)
        posterior = fit.sample(KEPT * THINNING, tune=100, chains=1, priors=PRIORS, seed=rng)
    loglik = sh.fit_hawkes(times, window=WINDOW, fixed=held).loglik
    truth = held | {"branching_ratio": ratio, "loglik": loglik}
    draws = posterior.posterior.assign(loglik=posterior.sample_stats["loglik"])
    ranks = {name: int((draws[name][0, ::THINNING] < value).sum()) for name, value in truth.items()}
    return ranks | {"divergences": int(posterior.sample_stats["diverging"].sum())}


def calibrate(replicates: int, seed: int = 0) -> tuple[pd.DataFrame, int]:
    """For each quantity, tests of its ranks and the coverage of intervals; and all divergences."""
    rng = np.random.default_rng(seed)
    ranks = pd.DataFrame([replicate(own) for own in rng.spawn(replicates)])
    divergences = int(ranks.pop("divergences").sum())
    uniforms = (ranks + rng.random(ranks.shape)) / (KEPT + 1)
    table = {
        "ks_p_value": uniforms.apply(lambda own: stats.kstest(own, "uniform").pvalue),
        "covered_50": ((uniforms - 0.5).abs() < 0.25).mean(),
        "covered_90": ((uniforms - 0.5).abs() < 0.45).mean(),
    }
    return pd.DataFrame(table), divergences


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    table, divergences = calibrate(count, seed=int(sys.argv[2]) if sys.argv[2:] else 2)
    print(table.round(3))
    print(f"{divergences} divergences in {count * KEPT * THINNING:,} draws")
    print(f"{time.process_time():.0f} CPU seconds")
