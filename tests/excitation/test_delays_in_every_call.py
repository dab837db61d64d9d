"""One delay serves one stream, many streams, and space and time."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatiohawkes as sh
from spatiohawkes.inference.differences import slopes
from tests.excitation.test_own_kernels import Gamma
from tests.repeated import assert_recovered

MU = {"a": 0.3, "b": 0.2}
PAIRS = list(product(MU, MU))
MASSES = np.array([[0.35, 0.25], [0.3, 0.2]])
LOGNORMAL = {"median": [0.3, 0.8], "sdlog": [0.4, 0.3]}


def omori(c, p):
    return (
        lambda lags: (1 + lags / c) ** -p,
        lambda lags: c / (p - 1) * (1 - (1 + lags / c) ** (1 - p)),
    )


def frozen(distribution):
    return distribution.pdf, distribution.cdf


def lognormal(median, sdlog):
    return frozen(stats.lognorm(sdlog, scale=median))


def cut_exponential(beta):
    return (
        lambda lags: np.exp(-beta * lags) * (lags <= 1),
        lambda lags: -np.expm1(-beta * np.minimum(lags, 1)) / beta,
    )


# The options of the fit, alpha and the delay's values, and the kernel over alpha with its integral.
CASES = {
    "omori": ({"kernel": "omori"}, 12 * MASSES, {"c": 0.08, "p": 2.0}, omori),
    "lognormal": ({"kernel": "lognormal"}, MASSES, LOGNORMAL, lognormal),
    "gamma": (
        {"kernel": Gamma()},
        MASSES,
        {"shape": 6.0, "mean": 0.5},
        lambda shape, mean: frozen(stats.gamma(shape, scale=mean / shape)),
    ),
    "constant": (
        {"kernel": "constant", "max_lag": 0.5},
        2 * MASSES,
        {},
        lambda: (lambda lags: 1.0 * (lags <= 0.5), lambda lags: np.minimum(lags, 0.5)),
    ),
    "cut": ({"max_lag": 1}, 3 * MASSES, {"beta": 3.0}, cut_exponential),
}


def draw(case, end, seed):
    options, alpha, delay, _ = CASES[case]
    return sh.sim_mhawkes(MU, alpha, parameters=delay, window=(0, end), seed=seed, **options)


def twin(case, decay, values, events, start, end):
    """Give the log-likelihood from every pair of events, and the rate at each event."""
    _, _, names, law = CASES[case]
    times = events["time"].to_numpy()
    rates = np.array([values[f"mu[{label}]"] for label in events["stream"]])
    expected = (end - start) * sum(values[f"mu[{label}]"] for label in MU)
    for receiver, source in PAIRS:
        tags = {"receiver": receiver, "source": source, "pair": f"{receiver},{source}"}
        tag = f"[{tags[decay]}]" if decay in tags else ""
        density, mass = law(*(values[name + tag] for name in names))
        alpha = values[f"alpha[{receiver},{source}]"]
        sends = (events["stream"] == source).to_numpy()
        receives = (events["stream"] == receiver).to_numpy()
        lags = times[receives, None] - times[sends]
        heights = np.where(lags > 0, density(np.abs(lags) + 1e-300), 0)
        rates[receives] += alpha * heights.sum(axis=1)
        early, late = (mass(np.maximum(edge - times[sends], 0)) for edge in (start, end))
        expected += alpha * np.sum(late - early)
    return np.log(rates[times > start]).sum() - expected, rates


@pytest.mark.parametrize(
    ("case", "decay"),
    [
        ("omori", "shared"),
        ("omori", "source"),
        ("lognormal", "receiver"),
        ("lognormal", "pair"),
        ("gamma", "shared"),
        ("constant", "receiver"),
        ("cut", "source"),
    ],
)
def test_many_streams_agree_with_a_twin_that_sums_every_pair(case, decay, tmp_path):
    events = draw(case, 400, seed=1)
    seen = events[events["time"] < 300]
    options = CASES[case][0]
    fit = sh.fit_mhawkes(seen, window=(0, 300), decay=decay, **options)
    values = fit.coefs["estimate"]
    loglik, rates = twin(case, decay, values, seen, 0, 300)
    assert fit.loglik == pytest.approx(loglik, rel=1e-7)

    # The estimates are the twin's maximum too, but for any that lies on a bound.
    errors = fit.coefs.query("lower + 1e-9 < estimate < upper - 1e-9")["std_error"]
    assert len(errors) >= len(values) - 1
    for name in errors.index[~errors.index.str.match("branching_ratio|spectral_radius")]:
        move = 1e-3 * errors[name] * (values.index == name)
        above, below = (twin(case, decay, values + s * move, seen, 0, 300)[0] for s in (1, -1))
        assert abs(above - below) / 2e-3 < 0.02, name
    likelihood = fit._model.likelihood(fit._theta)
    bends = slopes(lambda theta: likelihood(theta)[1], fit._theta, np.arange(len(fit._theta)))
    np.testing.assert_allclose(likelihood.curvature(fit._theta), bends, rtol=1e-3, atol=0.05)

    predicted = fit.predict(seen["time"]).reset_index().merge(seen)
    np.testing.assert_allclose(predicted.sort_values("time")["intensity"], rates, rtol=1e-6)
    background = values[[f"mu[{label}]" for label in seen["stream"]]].to_numpy() / rates
    np.testing.assert_allclose(fit.decluster()["background_probability"], background, rtol=1e-6)
    later = fit.score(events[events["time"] > 300], window=(300, 400))
    assert later == pytest.approx(twin(case, decay, values, events, 300, 400)[0], rel=1e-6)
    assert fit.goodness_of_fit()["ks_p_value"].min() > 1e-3

    fit.save(tmp_path / "fit")
    loaded = sh.load(tmp_path / "fit", **options if case == "gamma" else {})
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.simulate(seed=1), fit.simulate(seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["omori", "lognormal"])
def test_many_streams_are_recovered(case):
    options, alpha, delay, _ = CASES[case]
    truth = {f"mu[{label}]": rate for label, rate in MU.items()}
    truth |= {f"alpha[{a},{b}]": value for (a, b), value in zip(PAIRS, alpha.flat, strict=True)}
    for name, given in delay.items():
        truth |= dict(zip([f"{name}[a]", f"{name}[b]"], np.broadcast_to(given, 2), strict=True))
    draws = (draw(case, 1500, seed) for seed in range(7))
    assert_recovered((sh.fit_mhawkes(e, window=(0, 1500), **options) for e in draws), truth)


def test_a_forecast_of_many_streams_has_the_stationary_rates():
    fit = sh.fit_mhawkes(draw("lognormal", 300, seed=2), window=(0, 300), kernel="lognormal")
    mu = fit.coefs.loc[["mu[a]", "mu[b]"], "estimate"]
    rates = np.linalg.solve(np.eye(2) - fit.branching_matrix, mu)
    futures = fit.forecast(2300, n_simulations=20, uncertainty=False).events
    np.testing.assert_allclose(
        futures["stream"].value_counts(sort=False), 40_000 * rates, rtol=0.05
    )


@pytest.mark.parametrize(("endless", "radius"), [("a,b", 0.5), ("a,a", np.inf)])
def test_an_infinite_link_makes_the_radius_infinite_only_on_a_cycle(endless, radius):
    fixed = {f"{name}[{a},{b}]": 2.0 for name in "cp" for a, b in PAIRS}
    fixed |= {f"alpha[{a},{b}]": 0.25 for a, b in PAIRS} | {"alpha[b,a]": 0, f"p[{endless}]": 0.9}
    fit = sh.fit_mhawkes(draw("omori", 100, seed=1), kernel="omori", decay="pair", fixed=fixed)
    assert fit.spectral_radius == pytest.approx(radius)


def test_a_delay_without_recursions_refuses_inhibition():
    with pytest.raises(sh.InputError, match="need an exponential or Omori kernel"):
        sh.fit_mhawkes(draw("lognormal", 50, seed=1), kernel="lognormal", inhibition=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spatiohawkes.AdjustmentWarning")
def test_a_peaked_delay_is_seldom_found_by_chance():
    """The exponential's threshold would keep about a sixth of these kernels."""
    draws = np.sort(np.random.default_rng(1).uniform(0, 1, (100, 50)))
    fits = (sh.fit_hawkes(times, (0, 1), kernel="lognormal") for times in draws)
    kept = sum(fit.coefs.loc["alpha", "estimate"] > 0 for fit in fits)
    assert kept <= stats.binom.isf(0.01, len(draws), 0.05)


def test_coefficients_imply_their_delay():
    truth = {"mu": 0.5, "branching_ratio": 0.5, "median": 0.3, "sdlog": 0.4}
    named = sh.sim_hawkes(truth, window=(0, 50), seed=1, kernel="lognormal")
    np.testing.assert_array_equal(sh.sim_hawkes(truth, window=(0, 50), seed=1), named)
