"""Every temporal likelihood against a brute-force twin that shares no code with it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import gamma

import spatiohawkes as sh

RNG = np.random.default_rng(4)
TIMES = np.sort(RNG.uniform(-3, 30, 45))
MARKS, STREAM = RNG.uniform(0.5, 2, 45), RNG.integers(0, 2, 45)
WINDOW = [(0, 12), (15, 31)]
DEPTH = pd.Series(RNG.normal(size=9), np.linspace(0, 32, 9))
BREAKS = [*TIMES, *DEPTH.index, *(np.pi * np.arange(11))]

KERNELS = {
    "none": ({"kernel": None}, {}, lambda lag: 0 * lag),
    "exponential": ({}, {"alpha": 0.6, "beta": 1.5}, lambda lag: 0.6 * np.exp(-1.5 * lag)),
    "sum": (
        {"kernel": "sum_of_exponentials"},
        {
            "branching_ratio[1]": 0.3 * MARKS.mean(),
            "beta[1]": 5,
            "branching_ratio[2]": 0.2 * MARKS.mean(),
            "beta[2]": 0.3,
        },
        lambda lag: 1.5 * np.exp(-5 * lag) + 0.06 * np.exp(-0.3 * lag),
    ),
    "power law": (
        {"kernel": "power_law"},
        {"alpha": 2, "c": 0.05, "p": 0.9},
        lambda lag: 2 * (1 + lag / 0.05) ** -0.9,
    ),
    "steep power law": (
        {"kernel": "power_law"},
        {"alpha": 1, "c": 6, "p": 15},
        lambda lag: (1 + lag / 6) ** -15.0,
    ),
}
BASELINES = {
    "constant": ({}, {"mu": 0.8}, lambda t: 0.8),
    "formula": (
        {"formula": "~ depth + harmonic(t, 7)", "covariates": {"depth": DEPTH}},
        {"intercept": -0.2, "depth": 0.4, "harmonic(t, 7)[sin1]": 0.5, "harmonic(t, 7)[cos1]": 0},
        lambda t: np.exp(-0.2 + 0.4 * DEPTH.asof(t) + 0.5 * np.sin(2 * np.pi * t / 7)),
    ),
    "histogram": (
        {
            "histogram": "depth",
            "bins": [-9, 0, 9],
            "covariates": {"depth": DEPTH},
            "interpolation": "linear",
        },
        {"mu[0]": 0.4, "mu[1]": 1.1},
        lambda t: 0.4 if np.interp(t, DEPTH.index, DEPTH) < 0 else 1.1,
    ),
    "function with jumps": (
        {
            "background": lambda p, t: np.exp(p[0]) + p[1] * (np.sin(t) < 0),
            "background_parameters": [0, 0],
        },
        {"background[0]": -0.5, "background[1]": 0.7},
        lambda t: np.exp(-0.5) + 0.7 * (np.sin(t) < 0),
    ),
}
WAITS = {
    "exponential": ({}, [(1, 1, 1)]),
    "weibull": ({"k": 0.7}, [(1, 0.7, 1 / gamma(1 + 1 / 0.7))]),
    "weibull_mixture": (
        {"k1": 2.0, "k2": 0.6, "p": 0.7, "m1": 0.55},
        [(0.7, 2, 0.55 / 0.7 / gamma(1.5)), (0.3, 0.6, 0.45 / 0.3 / gamma(1 + 1 / 0.6))],
    ),
}


def brute_force(intensity, events, mixture=((1, 1, 1),), window=WINDOW, breaks=BREAKS):
    total = 0.0
    for begin, end in window:
        inside = events[(events >= begin) & (events <= end)]
        for low, high, ended in zip([begin, *inside], [*inside, end], [*inside, None], strict=True):
            points = [point for point in breaks if low < point < high]
            wait = quad(intensity, low, high, points=points, limit=400, epsabs=1e-10)[0]
            law = stats.weibull_min.sf if ended is None else stats.weibull_min.pdf
            total += np.log(sum(p * law(wait, k, scale=scale) for p, k, scale in mixture))
        total += sum(np.log(intensity(t)) for t in inside)
    return total


def assert_derivatives(fit, assert_gradient, tolerance=1e-5):
    theta = fit._estimate.theta
    objective = fit._model.likelihood(theta)
    assert_gradient(objective, theta, tolerance, step=1e-4)
    moves = 1e-5 * np.eye(len(theta))
    expected = np.array([objective(theta + h)[1] - objective(theta - h)[1] for h in moves]) / 2e-5
    scale = 10 * tolerance * np.abs(expected).max()
    np.testing.assert_allclose(objective.curvature(theta), expected, atol=scale)


@pytest.mark.parametrize(
    ("baseline", "kernel", "waiting"),
    [(b, "exponential", w) for b in BASELINES for w in WAITS]
    + [
        ("constant", k, w)
        for k in KERNELS
        if k != "exponential"
        for w in ("exponential", "weibull")
    ],
)
def test_likelihood_and_derivatives(baseline, kernel, waiting, assert_gradient):
    (options, values, rate), (kind, shape, excite) = BASELINES[baseline], KERNELS[kernel]
    fitter = sh.fit_hawkes_cbf if "background" in options else sh.fit_hawkes
    fixed, mixture = values | shape | WAITS[waiting][0], WAITS[waiting][1]
    fit = fitter(TIMES, window=WINDOW, marks=MARKS, waiting=waiting, fixed=fixed, **options, **kind)

    def intensity(t):
        return rate(t) + MARKS[t > TIMES] @ excite(t - TIMES[t > TIMES])

    assert fit.loglik == pytest.approx(brute_force(intensity, TIMES, mixture), abs=2e-5)
    at = [0.3, TIMES[20], 29.0]
    np.testing.assert_allclose(fit.predict(at)["intensity"], list(map(intensity, at)), rtol=1e-6)
    assert_derivatives(fit, assert_gradient)


@pytest.mark.parametrize("formula", [None, "~ sin(t)"])
@pytest.mark.parametrize("kernel", ["exponential", "sum_of_exponentials", "power_law"])
def test_inhibition_integrates_the_positive_part(kernel, formula, assert_gradient):
    shape, excite = {
        "exponential": ({"alpha": -3, "beta": 2}, lambda lag: -3 * np.exp(-2 * lag)),
        "power_law": ({"alpha": -3, "c": 1, "p": 3}, lambda lag: -3 * (1 + lag) ** -3),
        # Up at once, then below zero, then back: the dip lies inside the gap.
        "sum_of_exponentials": (
            {"alpha[1]": 4, "beta[1]": 8, "alpha[2]": -3, "beta[2]": 1.5},
            lambda lag: 4 * np.exp(-8 * lag) - 3 * np.exp(-1.5 * lag),
        ),
    }[kernel]
    fixed = shape | ({"mu": 1.0} if formula is None else {"intercept": 0, "sin(t)": 0.5})
    options = {"kernel": kernel, "formula": formula, "inhibition": True, "window": (0, 40)}
    times = sh.sim_hawkes(parameters=fixed, seed=2, **options)
    fit = sh.fit_hawkes(times, fixed=fixed, **options)

    def intensity(t):
        return max(np.exp(0.5 * np.sin(t) * bool(formula)) + excite(t - times[times < t]).sum(), 0)

    assert np.mean([intensity(t) == 0 for t in np.linspace(0, 40, 200)]) > 0.1
    expected = brute_force(intensity, times, window=[(0, 40)], breaks=np.arange(0, 40, 0.25))
    assert fit.loglik == pytest.approx(expected, abs=1e-5)
    assert_derivatives(fit, assert_gradient)


@pytest.mark.parametrize("decay", ["receiver", "source", "pair", "shared"])
@pytest.mark.parametrize("inhibition", [False, True])
def test_multivariate(decay, inhibition, assert_gradient):
    mu, alpha = [0.9, 0.7], np.array([[0.5, -1.2 if inhibition else 0.2], [0.3, 0.4]])
    betas = {
        "receiver": {"beta[0]": 2, "beta[1]": 1},
        "source": {"beta[0]": 2, "beta[1]": 1},
        "pair": {"beta[0,0]": 2, "beta[0,1]": 1, "beta[1,0]": 3, "beta[1,1]": 0.8},
        "shared": {"beta": 2},
    }[decay]
    shape = {"receiver": (2, 1), "source": (1, 2), "pair": (2, 2), "shared": (1, 1)}[decay]
    beta = np.broadcast_to(np.reshape(list(betas.values()), shape), (2, 2))
    calls = sh.sim_mhawkes(mu, alpha, beta, window=(-3, 31), inhibition=inhibition, seed=1)
    times, stream = calls["time"].to_numpy(), calls["stream"].to_numpy(int)
    fixed = betas | {f"alpha[{a},{b}]": value for (a, b), value in np.ndenumerate(alpha)}
    fixed |= {"mu[0]": mu[0], "mu[1]": mu[1]}
    fit = sh.fit_mhawkes(times, stream, WINDOW, decay=decay, inhibition=inhibition, fixed=fixed)

    def of_stream(k):
        def intensity(t):
            source, lag = stream[times < t], t - times[times < t]
            return max(mu[k] + alpha[k, source] @ np.exp(-beta[k, source] * lag), 0)

        return brute_force(intensity, times[stream == k], breaks=times)

    assert fit.loglik == pytest.approx(of_stream(0) + of_stream(1), abs=1e-5)
    np.testing.assert_allclose(fit.branching_matrix, alpha / beta)
    radius = np.abs(np.linalg.eigvals(np.maximum(alpha / beta, 0))).max()
    assert fit.spectral_radius == pytest.approx(radius)
    assert_derivatives(fit, assert_gradient)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    sequences=st.lists(st.lists(st.integers(0, 30), max_size=12), min_size=1, max_size=4),
    beta=st.floats(0.01, 300),
)
def test_ties_and_sequences_against_the_closed_form(sequences, beta):
    sequences = [np.array(times, float) for times in [*sequences, [5]]]
    fit = sh.fit_hawkes(sequences, (0, 30), fixed={"mu": 0.3, "alpha": 0.4, "beta": beta})
    expected = 0.0
    for times in sequences:
        lags = times[:, None] - times
        excitation = np.where(lags > 0, np.exp(-beta * np.abs(lags)), 0).sum(axis=1)
        expected += np.log(0.3 + 0.4 * excitation).sum() - 0.3 * 30
        expected += 0.4 / beta * np.expm1(-beta * (30 - times)).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-9)


def test_blocks_of_a_long_sequence_add_up_to_the_plain_recursion():
    times = sh.sim_hawkes(1.0, 0.05, 0.1, n=80_000, seed=1)
    fit = sh.fit_hawkes(times, fixed={"mu": 1, "alpha": 0.05, "beta": 0.1})
    state, expected = 0.0, 0.5 * np.expm1(-0.1 * (times[-1] - times)).sum() - times[-1]
    for factor in np.exp(-0.1 * np.diff(times)):
        state = factor * (state + 1)
        expected += np.log(1 + 0.05 * state)
    assert fit.loglik == pytest.approx(expected, abs=1e-6)
