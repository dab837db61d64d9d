"""Smooths and random effects that change in time, whose coefficients are in theta."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import integrate, optimize

import spatiohawkes as sh
from spatiohawkes.estimation.smoothness import Smoothed

END = 400
WINDOW = (0, END)
GRID = np.linspace(0, END, 4001)


def drifting(t):
    return np.exp(0.7 * np.sin(t / 55) + t / 1000)


def simulated(seed, jump=1.0, baseline=drifting):
    return sh.sim_hawkes(baseline, jump, 2.0, window=WINDOW, seed=seed)


@pytest.fixture(scope="module")
def times():
    return simulated(0)


@pytest.fixture(scope="module")
def fit(times):
    return sh.fit_hawkes(times, WINDOW, formula="~ s(t)")


def differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + d) - function(point - d) for d in moves]) / (2 * step)


def test_derivatives_match_differences(times):
    covariates = {"shift": lambda t: t // 10 % 4}
    fit = sh.fit_hawkes(times, WINDOW, formula="~ s(t) + re(shift)", covariates=covariates)
    model = fit._model
    theta = fit._theta + np.random.default_rng(0).normal(0, 0.05, len(fit._theta))
    theta[[term.stdev_slot for term in model.penalised]] = -1, -2
    objective = Smoothed.near(model.likelihood(theta), model.penalised, theta)
    slopes = differences(lambda point: objective(point)[0], theta)
    np.testing.assert_allclose(objective(theta)[1], slopes, rtol=1e-5, atol=1e-5)
    bends = differences(lambda point: objective(point)[1], theta)
    np.testing.assert_allclose(objective.curvature(theta), bends, rtol=1e-5, atol=1e-4)
    target, empty = fit._target(), np.empty(0)
    slopes = differences(lambda point: target(point, empty)[0], theta)
    np.testing.assert_allclose(target(theta, empty)[1], slopes, rtol=1e-5, atol=1e-5)


def test_the_loglik_is_the_integral_over_the_curve(times, fit):
    """The twin sums all pairs, and integrates the curve out by importance sampling."""
    regression = fit._model.baselines[0].regression
    (term,) = regression.terms
    alpha, beta, stdev = fit.coefs.loc[["alpha", "beta", "stdev[s(t)]"], "estimate"]
    lags = times[:, None] - times
    excitation = alpha * np.exp(-beta * np.where(lags > 0, lags, np.inf)).sum(axis=1)
    offspring = -alpha / beta * np.expm1(-beta * (END - times)).sum()
    at_events, on_grid = (regression.matrix(pd.DataFrame({"t": t})) for t in (times, GRID))

    mode = fit._theta[term.slots]
    information = fit._model.likelihood(fit._theta).curvature(fit._theta)
    precision = information[np.ix_(term.slots, term.slots)] + np.eye(len(mode)) / stdev**2
    root = np.linalg.cholesky(np.linalg.inv(precision))
    noise = np.random.default_rng(0).standard_normal((len(mode), 1000))
    curves = mode[:, None] + root @ noise
    straight = np.tile(fit._theta[regression.plain_slots, None], 1000)
    coefficients = np.vstack([straight, curves])
    logs = np.log(np.exp(at_events @ coefficients) + excitation[:, None]).sum(axis=0)
    logs -= integrate.simpson(np.exp(on_grid @ coefficients), x=GRID, axis=0) + offspring
    logs += (noise**2 - (curves / stdev) ** 2).sum(axis=0) / 2 + np.log(np.diag(root) / stdev).sum()
    assert fit.loglik == pytest.approx(
        logs.max() + np.log(np.exp(logs - logs.max()).mean()), abs=0.1
    )
    assert fit.n_parameters == len(["intercept", "t", "stdev", "alpha", "beta"])


def test_the_stdev_maximises_the_marginal_likelihood(times, fit):
    def loss(log_stdev):
        held = {"stdev[s(t)]": np.exp(log_stdev)}
        return -sh.fit_hawkes(times, WINDOW, formula="~ s(t)", fixed=held).loglik

    best = optimize.minimize_scalar(loss, bounds=(-3, 2), options={"xatol": 0.01})
    estimate, error = fit.coefs.loc["stdev[s(t)]", ["estimate", "std_error"]]
    assert np.exp(best.x) == pytest.approx(estimate, abs=0.2 * error)
    assert fit.loglik == pytest.approx(-best.fun, abs=0.02)


def test_a_drift_is_not_taken_for_excitation():
    plain, smooth = [], []
    for seed in range(5):
        times = simulated(seed, jump=0.0)
        for ratios, formula in (plain, None), (smooth, "~ s(t)"):
            fit = sh.fit_hawkes(times, WINDOW, formula=formula, keep_kernel=True)
            ratios.append(fit.coefs.loc["branching_ratio", "estimate"])
    assert np.median(plain) > 0.5
    assert np.median(smooth) < 0.1


def test_a_smooth_is_held_level_beyond_the_data_while_a_cycle_turns(times, fit):
    ahead = fit.predict([END, END + 50, 1e6])["background"]
    np.testing.assert_allclose(ahead, ahead[0], rtol=1e-3)
    rate = ahead[0] / (1 - fit.coefs.loc["branching_ratio", "estimate"])
    forecast = fit.forecast(3 * END, n_simulations=50, uncertainty=False)
    assert forecast.mean == pytest.approx(2 * END * rate, rel=0.03)
    cycling = sh.fit_hawkes(times, WINDOW, formula="~ s(t) + harmonic(t, 8)")
    first, half, whole = cycling.predict(2 * END + np.array([1, 5, 801]))["background"]
    assert first == pytest.approx(whole)
    assert first != pytest.approx(half)


def test_a_saved_curve_comes_back_on_another_scale(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit")
    monkeypatch.setattr("spatiohawkes.saving.documents.estimates._ROUNDING", -1)
    loaded = sh.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.predict(GRID[::500]), fit.predict(GRID[::500]))


def test_sequences_have_random_levels():
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.6, 30)
    nights = [sh.sim_hawkes(np.exp(b), 1.0, 2.0, window=(0, 40), seed=rng) for b in effects]
    sites = [{"site": f"site {k}"} for k in range(len(nights))]
    fit = sh.fit_hawkes(nights, (0, 40), formula="~ re(site)", covariates=sites)
    estimate, error = fit.coefs.loc["stdev[re(site)]", ["estimate", "std_error"]]
    assert estimate == pytest.approx(effects.std(), abs=3 * error)
    levels = [fit.predict([0], sequence=k)["background"][0] for k in range(len(nights))]
    assert np.corrcoef(np.log(levels), effects)[0, 1] > 0.8
    unseen = fit.predict([0], sequence=0, covariates={"site": "new"}).iloc[0]
    assert unseen["std_error"] / unseen["intensity"] == pytest.approx(estimate, rel=0.1)


@pytest.mark.filterwarnings("ignore:The penalty removed")
@pytest.mark.parametrize("penalty", [None, "l1"])
def test_streams_have_curves_of_their_own(penalty):
    parts = {"a": simulated(1), "b": simulated(2, baseline=lambda t: drifting(END - t))}
    events = pd.concat(pd.DataFrame({"time": t, "stream": name}) for name, t in parts.items())
    stdevs = "stdev[s(t),a]", "stdev[s(t),b]"
    fit = sh.fit_mhawkes(events, window=WINDOW, formula="~ s(t)", tied=[stdevs], penalty=penalty)
    assert fit.coefs.loc[stdevs[0], "estimate"] == fit.coefs.loc[stdevs[1], "estimate"]
    np.testing.assert_allclose(fit.branching_matrix, np.eye(2) / 2, atol=0.2)
    found = np.log(fit.predict(GRID)["background"])
    assert np.corrcoef(found, np.log(drifting(np.append(GRID, END - GRID))))[0, 1] > 0.8


def test_an_effect_in_time_is_the_centred_log_baseline(fit):
    effects = sh.get_effects(fit, "t")
    logs = np.log(fit.predict(effects["t"])["background"])
    level = np.log(fit.predict(GRID)["background"]).mean()
    np.testing.assert_allclose(effects["estimate"], logs - level, atol=2e-3)
    assert sh.show_effects(fit) is not None


def test_a_simulated_curve_strays_from_its_line_by_the_stdev():
    truth = {"intercept": 3, "t": 0, "stdev[s(t)]": 0.5}
    variances = []
    for seed in range(30):
        times = sh.sim_hawkes(parameters=truth, formula="~ s(t)", window=WINDOW, seed=seed)
        variances.append(np.log(np.histogram(times, 20, WINDOW)[0]).var())
    error = np.std(variances) / np.sqrt(len(variances))
    assert np.mean(variances) == pytest.approx(0.5**2, abs=3.3 * error)


SQUARE = shapely.box(0, 0, 10, 10)


@pytest.fixture(scope="module")
def catalogue():
    truth = {"branching_ratio": 0.4, "beta": 1, "sigma": 0.2, "intercept": -5, "t": 0}
    truth |= {"stdev[s(t)]": 0.6}
    return sh.sim_stelfi(truth, SQUARE, window=WINDOW, formula="~ s(t)", seed=1)


def test_an_even_map_has_the_curve_of_the_times_alone(catalogue):
    # The two put their knots at different times, which matters little in a large basis.
    options = {"window": WINDOW, "formula": "~ s(t, k=40)", "kernel": None}
    in_space = sh.fit_stelfi("time", catalogue, SQUARE, **options)
    in_time = sh.fit_hawkes(catalogue["time"], **options)
    shift = len(catalogue) * np.log(SQUARE.area)
    assert in_space.loglik + shift == pytest.approx(in_time.loglik, abs=0.3)
    for time in (30, 200, 370, 5000):
        found = in_space.predict([(5, 5)], time=time).iloc[0]
        expected = in_time.predict([time]).iloc[0] / SQUARE.area
        error = expected["std_error"]
        assert found["intensity"] == pytest.approx(expected["intensity"], abs=error / 2)
        assert found["std_error"] == pytest.approx(error, rel=0.15)


def test_a_factored_change_has_the_curve_too(catalogue, monkeypatch):
    options = {"window": WINDOW, "formula": "~ s(t)", "kernel": None}
    dense = sh.fit_stelfi("time", catalogue, SQUARE, **options)
    monkeypatch.setattr("spatiohawkes.background.space_time._MAX_DENSE", 0)
    factored = sh.fit_stelfi("time", catalogue, SQUARE, **options)
    pd.testing.assert_frame_equal(factored.coefs, dense.coefs, rtol=1e-4)


@pytest.mark.slow
def test_a_curve_in_time_beside_a_field_is_saved(catalogue, tmp_path):
    mesh = sh.build_mesh(SQUARE, max_edge=2.0)
    options = {"window": WINDOW, "formula": "~ s(t)", "isotropic": True}
    plain = sh.fit_stelfi("time", catalogue, SQUARE, **options)
    fit = sh.fit_stelfi("time", catalogue, SQUARE, mesh=mesh, gmrf=True, **options)
    assert fit.n_parameters == plain.n_parameters + 2
    assert plain.loglik - 0.05 < fit.loglik < plain.loglik + 5  # There is no true field.
    fit.save(tmp_path / "fit")
    effects = sh.get_effects(sh.load(tmp_path / "fit"), "t")
    pd.testing.assert_frame_equal(effects, sh.get_effects(fit, "t"), rtol=1e-4)
    pd.testing.assert_frame_equal(effects, sh.get_effects(plain, "t"), atol=0.05)


@pytest.mark.slow
def test_intervals_cover_a_drifting_baseline():
    """Coverage is judged across the curve, as is usual for a penalised spline."""
    at = np.linspace(10, END - 10, 20)
    coverages = []
    for seed in range(40):
        fit = sh.fit_hawkes(simulated(seed, jump=0.0), WINDOW, formula="~ s(t)", kernel=None)
        band = fit.predict(at)
        coverages.append(np.mean((band["lower"] < drifting(at)) & (drifting(at) < band["upper"])))
    error = np.std(coverages) / np.sqrt(len(coverages))
    assert 0.95 - 3.1 * error < np.mean(coverages) < 0.995
