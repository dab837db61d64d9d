"""Reference values, recovery of simulated truth, choices from the data, and tests."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatiohawkes as sh
from tests.repeated import assert_recovered

WINDOW = (0, 4000)
MIXTURE = {"k1": 2.0, "k2": 0.5, "p": 0.65, "m1": 0.65}
HAWKES = {"mu": 1.0, "alpha": 1.0, "beta": 2.0}
WAVE = {"intercept": 0.0, "harmonic(t, 24)[sin1]": 0.8, "harmonic(t, 24)[cos1]": -0.3}
MODELS = {
    "exponential": (HAWKES, {}),
    "marked": (HAWKES | {"alpha": 0.5}, {}),
    "sum": (
        {"mu": 0.5, "alpha[1]": 3, "beta[1]": 10, "alpha[2]": 0.1, "beta[2]": 0.3},
        {"kernel": "sum_of_exponentials"},
    ),
    "power law": ({"mu": 1, "alpha": 2, "c": 0.2, "p": 1.8}, {"kernel": "power_law"}),
    "inhibition": ({"mu": 1, "alpha": -2, "beta": 1.5}, {"inhibition": True}),
    "weibull": (HAWKES | {"k": 0.6}, {"waiting": "weibull"}),
    "mixture": ({"mu": 1, "alpha": 0.05, "beta": 0.1} | MIXTURE, {"waiting": "weibull_mixture"}),
    "poisson": (WAVE, {"kernel": None, "formula": "~ harmonic(t, 24)"}),
    "seasonal weibull": (
        WAVE | {"alpha": 1, "beta": 2, "k": 1.5},
        {"waiting": "weibull", "formula": "~ harmonic(t, 24)"},
    ),
}


def assert_recovers(fit, truth):
    coefs = fit.coefs.loc[list(truth)]
    assert fit.converged
    assert np.isfinite(coefs["std_error"]).all()
    assert (np.abs(coefs["estimate"] - pd.Series(truth)) < 3.5 * coefs["std_error"]).all(), coefs


def assert_rescales(fit):
    assert fit.goodness_of_fit()[["ks_p_value", "ljung_box_p_value"]].min(axis=None) > 0.003


@pytest.mark.parametrize(
    ("distinct", "nll", "expected"),
    [
        (True, 1114.36412, [0.063284, 0.075953, 0.079098]),
        (False, 980.64482, [0.064225, 0.077541, 0.080707]),
    ],
)
def test_retweets(data_dir, distinct, nll, expected):
    times = pd.read_csv(data_dir / "niwa_retweets.csv")["time"]
    fit = sh.fit_hawkes(times.unique() if distinct else times, time_unit="minute")
    assert -fit.loglik == pytest.approx(nll, abs=1e-5)
    np.testing.assert_allclose(fit.coefs["estimate"][:3], expected, rtol=1e-4)
    if distinct:
        np.testing.assert_allclose(
            fit.coefs["std_error"][:3], [0.01778, 0.00778, 0.00811], rtol=1e-3
        )


def test_marked_earthquakes(data_dir):
    quakes = pd.read_csv(data_dir / "nz_earthquakes.csv").drop_duplicates("time")
    fit = sh.fit_hawkes("time", marks="magnitude", data=quakes, time_unit="hour")
    assert 6020.04 < -fit.loglik <= 6020.047
    expected = [(0.01193, 0.00072), (0.03073, 0.00176), (0.1230, 0.0072)]
    np.testing.assert_allclose(fit.coefs[["estimate", "std_error"]][:3], expected, rtol=0.01)


def test_aftershocks_prefer_a_power_law(data_dir):
    times = pd.read_csv(data_dir / "nz_earthquakes.csv")["time"]
    omori = sh.fit_hawkes(times, kernel="power_law")
    assert omori.converged
    assert omori.coefs.loc["mu", "estimate"] > 0
    assert omori.loglik > sh.fit_hawkes(times).loglik + 50


def test_stelfis_two_streams(data_dir):
    # stelfi leaves an event out of each compensator, which lowers its value a little.
    assert 132.01 < -sh.fit_mhawkes(pd.read_csv(data_dir / "multi_hawkes.csv")).loglik < 132.5


@pytest.mark.parametrize("name", MODELS)
def test_simulations_rescale_and_their_truth_is_recovered(name):
    truth, options = MODELS[name]
    options = options | {"window": [(0, 1500), (1501, 4000)]}
    marks = [0.5, 1, 4] if name == "marked" else None
    draws = [sh.sim_hawkes(parameters=truth, marks=marks, seed=k, **options) for k in range(3, 6)]
    options["marks"] = "mark" if marks else None
    assert_rescales(sh.fit_hawkes(draws[0], fixed=truth, **options))
    assert_recovered((sh.fit_hawkes(events, **options) for events in draws), truth)


def test_rescaling_rejects_the_wrong_model():
    times = sh.sim_hawkes(parameters=HAWKES | {"k": 1.5}, window=WINDOW, seed=1)
    assert any("do not follow the model" in finding for finding in sh.fit_hawkes(times).check())


@pytest.mark.parametrize("inhibition", [False, True])
def test_streams_rescale_and_are_recovered(inhibition):
    alpha, beta = np.array([[0.8, -1 if inhibition else 0.3], [0.6, 0.4]]), np.array([2.0, 1.0])
    options = {"window": (0, 2500), "inhibition": inhibition}
    draws = [sh.sim_mhawkes([0.5, 0.3], alpha, beta, seed=k, **options) for k in range(1, 6)]
    truth = {f"alpha[{a},{b}]": value for (a, b), value in np.ndenumerate(alpha)}
    truth |= {"mu[0]": 0.5, "mu[1]": 0.3, "beta[0]": 2.0, "beta[1]": 1.0}
    assert_rescales(sh.fit_mhawkes(draws[0], fixed=truth, **options))
    assert_recovered((sh.fit_mhawkes(calls, **options) for calls in draws), truth)


def test_a_stream_with_no_events_excites_nothing():
    calls = sh.sim_mhawkes({"a": 0.5, "b": 0.2}, [[0.8, 0], [0.6, 0.4]], 2, window=(0, 600), seed=1)
    fit = sh.fit_mhawkes(calls, streams=["a", "b", "z"])
    assert (fit.branching_matrix["z"] == 0).all()
    assert fit.loglik == pytest.approx(sh.fit_mhawkes(calls).loglik)


def test_traced_differenced_and_integrated_baselines_agree():
    times = sh.sim_hawkes(lambda t: 2 + np.sin(t), 1, 2, window=(0, 500), seed=1)
    traced = sh.fit_hawkes_cbf(times, lambda p, t: anp.exp(p[0]) + p[1] * anp.sin(t), None, [0, 0])
    opaque = sh.fit_hawkes_cbf(
        times,
        lambda p, t: np.exp(float(p[0])) + p[1] * np.sin(t),
        lambda p, t: np.exp(float(p[0])) * t - p[1] * np.cos(t),
        [0, 0],
    )
    assert "autograd" in traced.summary()
    assert "finite differences" in opaque.summary()
    pd.testing.assert_frame_equal(traced.coefs, opaque.coefs, rtol=1e-4)
    assert_recovers(traced, {"background[0]": np.log(2), "background[1]": 1})


def test_the_fit_finds_the_better_of_two_far_time_scales():
    times = sh.sim_hawkes(0.3, [250, 0.02], [1000, 0.04], window=WINDOW, seed=1)
    grid = [
        sh.fit_hawkes(times, fixed={"beta": beta}).loglik for beta in np.geomspace(0.01, 1e4, 9)
    ]
    assert sh.fit_hawkes(times, parameters={"beta": 0.04}).loglik >= max(grid)


@pytest.mark.parametrize(("levels", "bins"), [([1.0], 1), ([0.5, 2.0, 1.0], 3)])
def test_a_histogram_finds_its_size(levels, bins):
    clock = np.arange(0, 3001.0, 50)
    path = pd.Series(np.arange(len(clock)) % 2, clock, name="depth")
    options = {"window": (0, 3000), "interpolation": "linear"}

    def rate(depth):
        return np.take(levels, (depth * len(levels)).astype(int), mode="clip")

    times = sh.sim_hawkes(rate, 1, 2, path=path, seed=1, **options)
    fit = sh.fit_hawkes(times, histogram="depth", covariates=path, **options)
    assert len(fit.histogram) == bins
    assert_recovers(fit, {f"mu[{k}]": level for k, level in enumerate(levels)})


def test_the_l1_penalty_finds_the_links():
    ratios = 0.3 * np.eye(6) + 0.2 * np.eye(6, k=1)
    calls = sh.sim_mhawkes(np.full(6, 0.2), 2 * ratios, 2.0, window=WINDOW, seed=1)
    sparse, full = sh.fit_mhawkes(calls, penalty="l1"), sh.fit_mhawkes(calls)
    np.testing.assert_array_equal(sparse.branching_matrix > 0, ratios > 0)
    assert sparse.n_parameters == 6 + 6 + 11
    assert sparse.bic < full.bic


def test_wald_tests_follow_from_the_covariance():
    calls = sh.sim_mhawkes([0.5, 0.5], [[0.8, 0], [0.6, 0.4]], 2, window=WINDOW, seed=2)
    fit = sh.fit_mhawkes(calls)
    (a, error_a), (b, error_b) = fit.coefs.loc[["mu[0]", "mu[1]"], ["estimate", "std_error"]].values
    assert fit.wald("mu[0]", 0.45).p_value == pytest.approx(
        2 * stats.norm.sf(abs(a - 0.45) / error_a)
    )
    # Receivers share no parameter, so their estimates are independent.
    assert fit.wald("mu[0]", "mu[1]").statistic == pytest.approx(
        (a - b) ** 2 / (error_a**2 + error_b**2)
    )
    joint = fit.wald({"mu[0]": 0.5, "mu[1]": 0.5})
    assert (joint.df, joint.statistic) == (
        2,
        pytest.approx(((a - 0.5) / error_a) ** 2 + ((b - 0.5) / error_b) ** 2),
    )
    assert fit.wald("alpha[1,0]").p_value < 1e-10 < 0.05 < fit.wald("alpha[0,1]").p_value


def test_no_excitation_is_tested_by_a_valid_bootstrap():
    p_values = [
        sh.fit_hawkes(sh.sim_hawkes(1.0, window=(0, 100), seed=seed), (0, 100))
        .wald("alpha", n_bootstrap=9, seed=seed + 100)
        .p_value
        for seed in range(30)
    ]
    assert np.mean(np.array(p_values) <= 0.2) <= 0.35
    assert 0.4 < np.mean(p_values) < 0.8
    test = sh.fit_hawkes(sh.sim_hawkes(1.0, 1.0, 2.0, 300, seed=1)).wald("alpha", n_bootstrap=19)
    assert (test.p_value, "bootstrap" in test.method) == (0.05, True)


def test_the_count_splits_into_its_closed_form_parts():
    calls = sh.sim_mhawkes([0.5, 0.2], [[0.8, 0.2], [0.6, 0.4]], 2, window=WINDOW, seed=1)
    fit = sh.fit_mhawkes(calls, window=WINDOW)
    parts, coefs = fit.decompose(), fit.coefs[["estimate", "std_error"]]
    np.testing.assert_allclose(parts.loc[(1, "background")][:2], 4000 * coefs.loc["mu[1]"])
    # At the maximum the expected count is the observed one, with its Poisson error.
    np.testing.assert_allclose(
        parts.loc[("all", "total")][:2], [len(calls), len(calls) ** 0.5], rtol=1e-3
    )
    from_first = coefs.loc["branching_ratio[1,0]", "estimate"] * (calls["stream"] == 0).sum()
    assert fit.who_excites_whom().loc[(1, 0), "estimate"] == pytest.approx(from_first, rel=2e-3)


@pytest.mark.parametrize("decay", ["receiver", "source", "pair", "shared"])
def test_streams_are_simulated_from_a_table_of_coefficients(decay):
    events = sh.sim_mhawkes({"a": 1, "b,c": 1}, [[0.9, 0.5], [0.4, 0.7]], [2, 3], n=2000, seed=1)
    coefs = sh.fit_mhawkes(events["time"], events["stream"], decay=decay).coefs
    mu, alpha, beta = (coefs["estimate"].filter(regex=f"^{n}") for n in ("mu", "alpha", "beta"))
    shape = {"pair": (2, 2), "shared": ()}.get(decay, (2,))
    given = mu.tolist(), alpha.to_numpy().reshape(2, 2), beta.to_numpy().reshape(shape)
    by_hand = sh.sim_mhawkes(*given, n=200, streams=["a", "b,c"], decay=decay, seed=2)
    assert sh.sim_mhawkes(coefs, n=200, decay=decay, seed=2).equals(by_hand)
    with pytest.raises(sh.InputError, match=r"lack alpha\[a,a\]"):
        sh.sim_mhawkes(coefs.drop("alpha[a,a]"), n=200)
    if decay == "source":
        with pytest.raises(sh.InputError, match="decay='source'"):
            sh.sim_mhawkes(coefs, n=200)


def test_omori_is_a_name_for_the_power_law():
    times = sh.sim_hawkes(0.5, 3, parameters={"c": 0.2, "p": 2}, kernel="omori", n=300, seed=1)
    named, other = (sh.fit_hawkes(times, kernel=kernel) for kernel in ("omori", "power_law"))
    assert named.coefs.equals(other.coefs)
