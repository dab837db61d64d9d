"""The simulation studies of three papers, with their figures beside ours.

Name one of "stelfi", "weibull" and "narwhal" to run it alone.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import spatiohawkes as sh
from benchmarks.common import report

WEIBULL_PAPER = {
    "weibull": {
        "mu": -6.22,
        "B": -3.37,
        "C": 14.2,
        "branching_ratio": 3.18,
        "beta": 3.31,
        "k": 0.0241,
    },
    "weibull_mixture": {
        "mu": 28.6,
        "B": -10.0,
        "C": 12.3,
        "branching_ratio": -1.15,
        "beta": 53.3,
        "k1": -1.16,
        "k2": -0.0683,
        "p": 2.48,
        "m1": 2.80,
    },
}
WAVE = {"mu": 0.5, "B": 1.0, "C": 0.25}


def errors(fit, truth):
    """In per cent."""
    truth = pd.Series(truth)
    return 100 * (fit.coefs["estimate"][truth.index] / truth - 1)


def show(title, ours, error, theirs):
    table = pd.DataFrame({"ours": ours, "Monte Carlo error": error, "paper": theirs})
    print(f"\n{title}\n{table.round(2).to_string()}", flush=True)


def stelfi(replicates=500):
    window, truth = (0, 2500), {"mu": 0.12, "alpha": 0.06, "beta": 0.09}
    found = pd.DataFrame(
        errors(sh.fit_hawkes(sh.sim_hawkes(**truth, window=window, seed=k), window), truth)
        for k in range(replicates)
    )
    paper = dict(zip(truth, (4.42, 0.18, 3.60), strict=True))
    show("stelfi's Table A1, Hawkes: mean bias in %", found.mean(), found.sem(), paper)
    alpha = np.array([[0.5, 0.1], [0.1, 0.5]])
    truth = {"mu[0]": 0.2, "mu[1]": 0.2} | {
        f"alpha[{a},{b}]": v for (a, b), v in np.ndenumerate(alpha)
    }
    truth |= {"beta[0]": 0.7, "beta[1]": 0.7}
    draws = (
        sh.sim_mhawkes([0.2, 0.2], alpha, 0.7, window=window, seed=k) for k in range(replicates)
    )
    found = pd.DataFrame(errors(sh.fit_mhawkes(calls, window=window), truth) for calls in draws)
    paper = dict(zip(truth, (2.78, 3.55, -0.73, 1.63, 2.59, 0.03, 0.68, 1.08), strict=True))
    show("stelfi's Table A1, bivariate: mean bias in %", found.mean(), found.sem(), paper)


def wave(p, t):
    sine = np.sin(t / 10)
    return p["mu"] + p["B"] * (sine < 0) - p["C"] * sine


def weibull(replicates=(10, 3)):
    mixtures = itertools.product((1.5, 2, 3), (0.5, 0.75), (0.65, 0.85))
    shapes = {
        "weibull": [{"k": k} for k in (0.5, 2 / 3, 1.5, 2)],
        "weibull_mixture": [{"k1": a, "k2": b, "p": p, "m1": p} for a, b, p in mixtures],
    }
    for (waiting, paper), count in zip(WEIBULL_PAPER.items(), replicates, strict=True):
        settings = itertools.product((0.25, 0.75), (0.01, 0.1), shapes[waiting], range(count))
        rows, converged = [], 0
        for seed, (ratio, beta, shape, _) in enumerate(settings):
            truth = {"branching_ratio": ratio, "beta": beta, **shape}
            options = {"window": (0, 6250), "waiting": waiting}
            times = sh.sim_hawkes(lambda t: wave(WAVE, t), parameters=truth, seed=seed, **options)
            # A weak kernel stays at its maximum, as in the paper.
            fit = sh.fit_hawkes_cbf(
                times, wave, None, {"mu": 1, "B": 0, "C": 0}, keep_kernel=True, **options
            )
            rows.append(errors(fit, WAVE | truth))
            converged += fit.converged
        found = pd.DataFrame(rows)
        spread = (found.quantile(0.6) - found.quantile(0.4)) * 2.5 / np.sqrt(len(found))
        title = f"Weibull paper's Table 1, {waiting}, {converged} of {len(found)} converged"
        show(f"{title}: median bias in %", found.median(), spread, paper)


def bump(p, x):
    return p["far"] + (p["near"] - p["far"]) * np.exp(-5 * np.square(x - 0.1).sum(axis=1))


def narwhal(replicates=300, end=2000, step=0.1):
    clock, keep = np.arange(0, end + step, step), np.exp(-0.05 * step)
    baselines = {1: lambda x: bump({"near": 0.5, "far": 0.8}, x), 2: 0.7}
    rejected = []
    for seed in range(replicates):
        shocks = (
            np.random.default_rng([seed, 1]).normal(size=(len(clock), 2)) * (clock > 0)[:, None]
        )
        path = (clock, lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0))
        options = {"window": (0, end), "path": path}
        calls = sh.sim_mhawkes(
            baselines, [[0.3, 0.4], [0.5, 0.4]], [0.8, 1.5], seed=seed, **options
        )
        start = {"near": 1.0, "far": 1.0}
        fit = sh.fit_mhawkes(calls, background=bump, background_parameters=start, **options)
        rejected.append([fit.wald(f"near[{k}]", f"far[{k}]").p_value < 0.05 for k in baselines])
    power, size = 100 * np.mean(rejected, axis=0)
    print(f"\nNarwhal example, {replicates} replicates: the test of a constant baseline at 5 %")
    report("  size, on stream 2", size, at_least=2, at_most=8, unit="%")
    report("  power, on stream 1", power, unit="%")


if __name__ == "__main__":
    for study in (stelfi, weibull, narwhal):
        if sys.argv[1:] in ([], [study.__name__]):
            study()
