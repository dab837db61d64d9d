import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import logsumexp

import spatiohawkes as sh
from spatiohawkes.estimation.search import Penalised
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.variational import Variational
from spatiohawkes.models.array_likelihood import array_terms

BUOYS = np.array([(0, 0), (4, 0), (0, 3.0)])
APART = np.linalg.norm(BUOYS[:, None] - BUOYS, axis=2)
TRUTH = {"intercept": -3.0, "delta": 0.9, "alpha": 0.15, "eta": 0.5, "phi": 0.4, "sin(24h)": 0.6}


@pytest.fixture(scope="module")
def fitted():
    options = {"window": (0, 8000), "harmonics": ["24h"]}
    calls = sh.sim_array_hawkes(TRUTH, BUOYS, seed=1, **options)
    yield sh.fit_array_hawkes(calls, positions=BUOYS, gp=True, **options)
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "deviance", "expected"),
    [
        ({"excitation": False}, 24402, {}),
        ({"bounds": {"eta": (0.15, None)}}, 22043, {"eta": 0.15, "phi": 0.268}),
        ({}, 21948, {"eta": 0.089, "phi": 0.288}),
    ],
)
def test_whales_by_maximum_likelihood(data_dir, options, deviance, expected):
    calls, sites, noise = (
        pd.read_csv(data_dir / f"whale_{n}.csv") for n in ("calls", "recorders", "noise")
    )
    sites = geopandas.GeoDataFrame(
        sites, geometry=geopandas.points_from_xy(sites.longitude, sites.latitude), crs=4326
    )
    fit = sh.fit_array_hawkes(
        "minute",
        "recorder",
        sites,
        (0, 12930),
        data=calls,
        covariates={"noise": noise},
        pooled=False,
        **options,
    )
    assert -2 * fit.loglik == pytest.approx(deviance, abs=2)
    np.testing.assert_allclose(
        fit.coefs.loc[list(expected), "estimate"], list(expected.values()), atol=2e-3
    )
    assert any("eta lies on a bound" in finding for finding in fit.check()) == ("bounds" in options)


def test_both_approximations_against_a_dense_twin(assert_gradient):
    window, truth = (
        [(0, 130), (150, 250)],
        TRUTH | {"intercept": -2.0, "delta[1]": 0.4, "alpha[2]": 0.05},
    )
    del truth["sin(24h)"]
    calls = sh.sim_array_hawkes(truth, BUOYS, window=(-20, 250), harmonics=None, seed=2)
    options = {"gp": True, "harmonics": None, "fixed": truth}
    fit = sh.fit_array_hawkes(calls, None, APART, window, approximation="laplace", **options)
    times, source = calls["time"].to_numpy(), calls["recorder"].to_numpy(int)
    knots = np.array([*range(0, 130, 20), 130, *range(150, 251, 20)], float)
    scored = (times > 0) & ~((times > 130) & (times < 150))
    jumps = np.array([0.15, 0.15, 0.05])[source] * np.exp(-0.4 * APART[:, source])
    lags = times[:, None] - times
    excited = (jumps[source] * np.where(lags > 0, np.exp(-0.5 * np.abs(lags)), 0)).sum(axis=1)
    shares = sum(
        np.exp(-0.5 * np.maximum(a - times, 0)) - np.exp(-0.5 * np.maximum(b - times, 0))
        for a, b in window
    )
    prior = stats.multivariate_normal(cov=np.exp(-np.abs(knots[:, None] - knots) / 60))

    def joint(w):
        rates, total = (
            np.exp(-2 + np.outer([0.9, 0.4, 0.9], w)),
            prior.logpdf(w) - (jumps @ shares).sum() / 0.5,
        )
        for k, rate in enumerate(rates):
            own = scored & (source == k)
            total += np.log(np.interp(times[own], knots, rate) + excited[own]).sum()
            total -= np.trapezoid(rate[:8], knots[:8]) + np.trapezoid(rate[8:], knots[8:])
        return total

    mode, moves = fit._posterior.mode, 1e-3 * np.eye(len(knots))
    np.testing.assert_allclose([joint(mode + h) - joint(mode - h) for h in moves], 0, atol=1e-7)
    hessian = [
        [
            joint(mode + a + b) + joint(mode - a - b) - joint(mode + a - b) - joint(mode - a + b)
            for a in moves
        ]
        for b in moves
    ]
    expected = joint(mode) - np.linalg.slogdet(-np.array(hessian) / 4e-6 / (2 * np.pi))[1] / 2
    assert fit.loglik == pytest.approx(expected, abs=1e-5)
    model, theta, target = fit._model, fit._theta + 0.01, fit._target()
    assert_gradient(Penalised(Laplace([model.process], array_terms(model)), [model.pooling]), theta)
    change = target.loglik(fit._theta, mode) - target.loglik(fit._theta, 0 * mode)
    assert change == pytest.approx(
        joint(mode) - joint(0 * mode) - prior.logpdf(mode) + prior.logpdf(0 * mode)
    )

    def sampled(both):
        value, *gradients = target(both[: len(theta)], both[len(theta) :])
        return value, np.concatenate(gradients)

    assert_gradient(sampled, np.append(theta, mode + 0.1))

    bound = sh.fit_array_hawkes(calls, None, APART, window, **options)
    posterior = bound._posterior
    precision = posterior.pattern.matrix(posterior.precision).toarray()
    gaussian = stats.multivariate_normal(posterior.mode, np.linalg.inv(precision), seed=1)
    logs = np.array([joint(w) - gaussian.logpdf(w) for w in gaussian.rvs(2000)])
    assert bound.loglik == pytest.approx(logs.mean(), abs=4 * logs.std() / np.sqrt(2000))
    assert 0 < logsumexp(logs, b=1 / 2000) - bound.loglik < 0.3
    assert_gradient(Variational([model.process], array_terms(model)), theta, step=1e-2)


def test_pooling_integrates_out_the_mean_and_the_variance(fitted):
    pooling, shape = fitted._model.pooling, np.exp(-3 * APART / APART.max())

    def density(values):
        # A very wide normal stands in for the flat mean.
        def each(tau):
            return stats.multivariate_normal.pdf(
                values, cov=tau * shape + 1e6
            ) * stats.invgamma.pdf(tau, 2)

        return quad(each, 0.01, 300, points=[0.3, 1, 3, 10], epsabs=0, epsrel=1e-6)[0]

    first, second = np.tile(fitted._theta, (2, 1))
    first[pooling.groups[0]], second[pooling.groups[0]] = [0, 1, -1], [2, 2.2, 2]
    found = pooling.density(first)[0] - pooling.density(second)[0]
    assert found == pytest.approx(np.log(density([0, 1, -1]) / density([2, 2.2, 2])), abs=1e-3)


def test_simulated_truth_is_recovered():
    options = {"window": (0, 8000), "harmonics": ["24h"]}
    draws = [sh.sim_array_hawkes(TRUTH, BUOYS, seed=seed, **options) for seed in range(6)]
    coefs = pd.concat(sh.fit_array_hawkes(d, None, BUOYS, gp=True, **options).coefs for d in draws)
    means = coefs.groupby(coefs.index.str.split("[").str[0]).mean()
    errors = means["estimate"] - pd.Series(TRUTH).reindex(means.index, fill_value=0)
    assert (errors.abs() < 1.5 * means["std_error"]).all(), errors / means["std_error"]


def test_the_simulator_passes_the_rescaling_test():
    truth = {name: value for name, value in TRUTH.items() if name != "delta"}
    options = {"window": ("2020-01-01", "2020-01-15"), "harmonics": "24h"}
    calls = sh.sim_array_hawkes(truth, BUOYS, seed=1, **options)
    fit = sh.fit_array_hawkes(calls, None, BUOYS, fixed=truth | {"cos(24h)": 0}, **options)
    assert fit.goodness_of_fit().filter(like="p_value").min(axis=None) > 0.01
    daily = sh.get_daily_pattern(fit).query("recorder == 0").set_index("hour")["estimate"]
    assert (daily.idxmax(), daily.max()) == (6, pytest.approx(0.6))
    forecast, observed = fit.forecast("1D", n_simulations=200), len(calls) / 14
    assert forecast.lower < observed < forecast.upper
    later = forecast.events.query("simulation == 0")
    later, longer = later[["time", "recorder"]], options | {"window": ("2020-01-01", "2020-01-16")}
    whole = sh.fit_array_hawkes(pd.concat([calls, later]), None, BUOYS, fixed=fit.coefs, **longer)
    score = fit.score(later, window=("2020-01-15", "2020-01-16"))
    assert score == pytest.approx(whole.loglik - fit.loglik, abs=1e-5)


def test_the_parts_add_up_and_match_the_intensity(fitted):
    parts, links = fitted.decompose(), fitted.who_excites_whom()
    assert parts.loc[("all", "total"), "estimate"] == pytest.approx(fitted.n_events, rel=0.02)
    assert parts.loc[("all", "total"), "std_error"] == pytest.approx(fitted.n_events**0.5, rel=0.1)
    assert links.loc[1, "estimate"].sum() == pytest.approx(parts.loc[(1, "triggered"), "estimate"])
    means = (
        fitted.predict(np.linspace(0, 8000, 40_001)).query("recorder == 1").mean(numeric_only=True)
    )
    np.testing.assert_allclose(
        8000 * means[["background", "intensity"]], parts.loc[1, "estimate"][::2], rtol=0.01
    )


def test_one_recorder_needs_no_positions():
    calls = sh.sim_array_hawkes(
        {"intercept": -2, "alpha": 0.2, "eta": 0.5}, None, window=(0, 9000), seed=1
    )
    fit = sh.fit_array_hawkes(calls["time"], window=(0, 9000), harmonics=None)
    assert fit.loglik == pytest.approx(sh.fit_hawkes(calls["time"], (0, 9000)).loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": None}, "need positions"),
        ({"positions": BUOYS}, "3 positions, but calls at 2 recorders"),
        ({"positions": [(1, 1), (1, 1)]}, "same place"),
        ({"positions": {"a": (0, 0), "c": (1, 1)}}, "Recorder b has calls but no position"),
        (
            {"covariates": {"noise": pd.DataFrame({"minute": [0, 3000], "a": [1, 2]})}},
            "no column for recorder b",
        ),
        ({"covariates": {"noise": lambda t: 0 * t}}, "constant at recorder a"),
        ({"bounds": {"etta": (1, 2)}}, "Did you mean 'eta'"),
        ({"knot_spacing": 1e-4}, "max_knots="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_array_hawkes(
            np.arange(0, 2000.0, 20), ["a", "b"] * 50, **{"positions": BUOYS[:2]} | options
        )


def test_figures_have_a_panel_for_each_recorder_or_term(fitted):
    assert [ax.get_title("left") for ax in fitted.plot()] == [f"Recorder {k}" for k in range(3)]
    assert len(sh.show_daily_pattern(fitted)) == 3
    assert [ax.get_title() for ax in sh.show_recorder_coefs(fitted)] == [
        "intercept",
        "delta",
        "alpha",
    ]
    shown = sh.show_excitation(fitted).images[0].get_array()
    np.testing.assert_allclose(shown.ravel(), fitted.who_excites_whom()["estimate"])
