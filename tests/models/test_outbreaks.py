"""The endemic-epidemic model: backgrounds that change in time, types, traits and limits."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import spatiohawkes as sh
from spatiohawkes.inference.terms import DirectLikelihood
from spatiohawkes.inference.variational import Variational
from tests.repeated import assert_covers, assert_recovered

SQUARE, WINDOW = shapely.box(0, 0, 10, 10), (0, 200)
HALVES = geopandas.GeoDataFrame({"pop": [1.0, 3.0]}, geometry=shapely.box([0, 5], 0, [5, 10], 10))
SEASONS = {"mu": 0.01, "harmonic(t, 50)[sin1]": 0.8, "harmonic(t, 50)[cos1]": -0.3}
SPREAD = {"branching_ratio": 0.4, "sigma": 0.3}
OPTIONS = {"kernel": "constant", "max_lag": 3, "max_distance": 0.8, "window": WINDOW}
ENDEMIC = {"formula": "~ offset(log(pop)) + harmonic(t, 50)", "covariates": {"pop": HALVES}}
MATRIX = pd.DataFrame([[1, 0.5], [0, 1]], ["B", "C"], ["B", "C"])
TRUTH = {
    **SEASONS,
    "type[T.C]": -0.5,
    "alpha": 0.1,
    "sigma": 0.3,
    "age[productivity]": 0.5,
}


@pytest.fixture(scope="module")
def cases():
    truth = SEASONS | {"alpha": 0.4 / 3, "sigma": 0.3}
    events, rng = (
        sh.sim_stelfi(truth, SQUARE, seed=1, **OPTIONS, **ENDEMIC),
        np.random.default_rng(0),
    )
    return events.assign(
        type=rng.choice(["B", "C"], len(events)), age=rng.uniform(0, 2, len(events))
    )


def typed(cases, **options):
    endemic = ENDEMIC | {"formula": ENDEMIC["formula"] + " + type"}
    epidemic = {"types": "type", "transmission": MATRIX, "productivity": "~ age", "isotropic": True}
    return sh.fit_stelfi("time", cases, SQUARE, **OPTIONS | endemic | epidemic | options)


@pytest.fixture(scope="module")
def held(cases):
    return typed(cases, fixed=TRUTH)


def dense_parts(cases):
    """The background and each pair's term at the cases, and each case's offspring in the square."""
    t, xy = cases["time"].to_numpy(), cases.get_coordinates().to_numpy()
    season = 0.8 * np.sin(2 * np.pi * t / 50) - 0.3 * np.cos(2 * np.pi * t / 50)
    background = 0.01 * np.where(xy[:, 0] < 5, 1, 3) * np.exp(season - 0.5 * (cases["type"] == "C"))
    lags, distances = t[:, None] - t, np.linalg.norm(xy[:, None] - xy, axis=2)
    heights = 0.1 * np.exp(0.5 * cases["age"].to_numpy())
    terms = heights * MATRIX.loc[cases["type"], cases["type"]].T.to_numpy()
    terms = terms * stats.norm.pdf(distances / 0.3) / np.sqrt(2 * np.pi) / 0.3**2
    terms *= (lags > 0) & (lags <= 3) & (distances <= 0.8)
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False) + 1e-4
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    exits = (np.where(rays > 0, 10 - xy[:, None], -xy[:, None]) / rays).min(axis=2)
    masses = -np.expm1(-(np.minimum(exits, 0.8) ** 2) / (2 * 0.3**2)).mean(axis=1)
    return (
        background.to_numpy(),
        terms,
        heights * masses * MATRIX.sum(axis=1)[cases["type"]].to_numpy(),
    )


def test_the_likelihood_matches_a_dense_twin(cases, held, assert_gradient):
    background, terms, offspring = dense_parts(cases)
    endemic = 0.01 * 200 * 200 * np.i0(np.hypot(0.8, 0.3)) * (1 + np.exp(-0.5))
    observable = offspring * np.minimum(200 - cases["time"], 3)
    logs = np.log(background + terms.sum(axis=1))
    assert held.loglik == pytest.approx(logs.sum() - endemic - observable.sum(), abs=2e-3)
    assert_allclose(held.decompose().loc["all", "estimate"][:2], [endemic, observable.sum()], 1e-4)
    assert_allclose(held.reproduction_numbers()["observable"], observable, atol=1e-4)
    origins = held.decluster()
    assert_allclose(origins["background_probability"], background / np.exp(logs))
    assert_allclose(origins["parent_probability"], terms.max(axis=1) / np.exp(logs))
    last = cases.iloc[-1]
    at_last = held.predict(cases[-1:], time=last["time"], type=last["type"])["intensity"].item()
    assert at_last == pytest.approx(np.exp(logs[-1]))
    on_map = held.predict(shape=60)["intensity"].mean().item() * 100 * 200
    assert on_map == pytest.approx(endemic + observable.sum(), rel=0.01)
    assert_gradient(DirectLikelihood(held._model.terms()), held._estimate.theta, 1e-5)


@pytest.mark.slow
def test_fits_to_its_own_simulations_recover_the_truth_and_cover_the_future(held):
    draws = [held.simulate(seed=seed) for seed in range(7)]
    fits = [typed(drawn[drawn["time"] < 150], window=(0, 150)) for drawn in draws]
    assert_recovered(fits, TRUTH)
    futures = [fit.forecast(200, n_simulations=100) for fit in fits]
    later = [np.sum(drawn["time"] >= 150) for drawn in draws]
    assert_covers([future.lower for future in futures], [future.upper for future in futures], later)


def test_a_fit_to_its_own_simulation_scores_forecasts_and_saves(held, tmp_path):
    drawn = held.simulate(seed=2)
    triggered = drawn[drawn["parent"] >= 0]
    sources = drawn["type"].to_numpy()[triggered["parent"]]
    assert not ((sources == "C") & (triggered["type"] == "B")).any()
    fit = typed(drawn[drawn["time"] < 150], window=(0, 150))
    assert fit.goodness_of_fit()["ks_p_value"].min() > 0.01
    score, forecast = (
        fit.score("time", drawn, window=(150, 200)),
        fit.forecast(200, n_simulations=100),
    )
    assert list(forecast.table()["type"]) == ["B", "C"]
    assert score.temporal + score.spatial == pytest.approx(score.per_event)
    assert score.by_event.sum() == pytest.approx(score.loglik)
    fit.save(tmp_path / "fit")
    loaded = sh.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.simulate(seed=1), fit.simulate(seed=1))


def test_a_field_joins_a_seasonal_background(cases, assert_gradient):
    fixed = TRUTH | {"range": 5, "stdev": 0.5}
    fit = typed(cases[:150], mesh=sh.build_mesh(SQUARE, (3, 6)), gmrf=True, fixed=fixed)
    model = fit._model.specification.build()
    assert_gradient(Variational(model.priors, model.terms()), fit._estimate.theta, 1e-4, step=1e-2)


def by_halves(x, y, t):
    return np.where(x < 5, 0.0, 1.0 + (t >= 100))


@pytest.mark.parametrize(
    "rain",
    [
        {0: HALVES.assign(pop=[0, 1.0]), 100: HALVES.assign(pop=[0, 2.0])},
        pd.Series([1.0, 2.0], [0, 100]),
        {0: 1, 100: 2},
    ],
)
def test_covariates_by_period_give_the_closed_form(rain, cases, tmp_path):
    mixed = not np.isscalar(rain[0])
    options = {"covariates": {"rain": rain}, "formula": "~ C(rain)", "kernel": None}
    fit = sh.fit_stelfi("time", cases, SQUARE, window=WINDOW, **options)
    east, late = (cases.geometry.x > 5) | (not mixed), cases["time"] >= 100
    counts = np.array([(~east).sum(), (east & ~late).sum(), (east & late).sum()])
    exposures = np.array([10_000, 5_000, 5_000] if mixed else [1, 10_000, 10_000])
    loglik = np.sum(counts * (np.log(np.maximum(counts, 1) / exposures) - 1))
    assert fit.loglik == pytest.approx(loglik)
    fit.save(tmp_path / "fit")
    assert sh.load(tmp_path / "fit").summary() == fit.summary()
    with pytest.raises(sh.InputError, match="'rain' runs from 0 to 100, but is needed at"):
        fit.forecast(250)


def test_a_function_of_place_and_time_is_integrated(cases):
    options = {"covariates": {"wave": lambda x, y, t: x * t / 2000}, "kernel": None}
    fit = sh.fit_stelfi("time", cases, SQUARE, window=WINDOW, fixed={"mu": 1, "wave": 1}, **options)
    total = 20_000 * sum(1 / (k * np.prod(np.arange(1, k + 1))) for k in range(1, 15))
    assert fit.loglik == pytest.approx(cases.geometry.x @ cases["time"] / 2000 - total, rel=1e-5)


@pytest.mark.slow
def test_a_season_is_not_taken_for_excitation():
    options = {"formula": "~ harmonic(t, 50)", "window": WINDOW}
    truth = SEASONS | {"alpha": 0, "beta": 1, "sigma": 1}
    draws = [sh.sim_stelfi(truth, SQUARE, seed=seed, **options) for seed in range(7)]
    with pytest.warns(sh.AdjustmentWarning, match="kernel was dropped"):
        fits = [sh.fit_stelfi("time", events, SQUARE, **options) for events in draws]
    assert_recovered(fits, SEASONS)
    kept = sum("kernel was dropped" not in " ".join(fit.adjustments) for fit in fits)
    assert kept <= stats.binom.isf(0.001, len(fits), 0.05)


def test_traits_and_a_constant_delay_in_time_alone(cases, assert_gradient):
    options = {"kernel": "constant", "max_lag": 3, "productivity": "~ age"}
    truth = {"mu": 1.0, "alpha": 0.1, "age[productivity]": 0.5}
    held = sh.fit_hawkes(cases[["time", "age"]], WINDOW, fixed=truth, **options)
    t, heights = cases["time"].to_numpy(), 0.1 * np.exp(0.5 * cases["age"].to_numpy())
    rates = 1 + ((t[:, None] > t) & (t[:, None] - t <= 3)) @ heights
    assert held.loglik == pytest.approx(
        np.log(rates).sum() - 200 - heights @ np.minimum(200 - t, 3)
    )
    draws = (held.simulate(seed=seed) for seed in range(9))
    fits = [sh.fit_hawkes(events, WINDOW, keep_kernel=True, **options) for events in draws]
    assert_recovered(fits, truth)
    fit = fits[1]
    assert_gradient(fit._model.likelihood(fit._theta), fit._theta + 0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transmission": MATRIX.loc[["B"], ["B"]]}, "type 'C' is missing from transmission="),
        ({"transmission": np.eye(3)}, r"each type \(B.*C\), but has shape"),
        ({"productivity": "~ weight"}, r"Missing values of 'weight'.*\b7\b"),
        ({"types": None, "formula": None}, "needs types="),
        ({"max_lag": None}, "needs max_lag="),
        ({"formula": "~ rain", "covariates": {"rain": {20: 1, 150: 2}}}, "must cover the whole"),
        ({"formula": "~ t + field(by=t)", "gmrf": True}, "does not change in time"),
    ],
)
def test_bad_input_is_named(cases, options, message):
    with pytest.raises(sh.InputError, match=message):
        typed(cases.assign(weight=cases["age"].mask(cases.index == 7)), **options)


def test_meningitis_agrees_with_twinstim(data_dir):
    table = pd.read_csv(data_dir / "disease" / "meningitis_cases.csv").dropna()
    districts = geopandas.read_file(data_dir / "disease" / "meningitis_districts.gpkg")
    # The reference holds the season at its value on the first of each month.
    months = pd.date_range("2002-01-01", periods=84, freq="MS")
    starts = (months - months[0]).days.to_numpy()
    options = {
        "window": (0, 2557),
        "formula": "~ offset(log(popdensity)) + I(month / 365 - 3.5) + harmonic(month, 365)",
        "covariates": {"popdensity": districts, "month": pd.Series(starts, starts)},
        "types": "type",
        "productivity": "~ type + agegrp",
        "kernel": "constant",
        "max_lag": 30,
        "max_distance": 200,
        "isotropic": True,
    }
    fit = sh.fit_stelfi("time", table, districts, same_place="excite", **options)
    coefs = fit.coefs.drop(["mu", "alpha", "branching_ratio", "sigma"])
    reference = [-20.529, -0.0457, 0.217, 0.318, -0.908, -0.241, 0.706]
    assert (np.abs(coefs["estimate"] - reference) < coefs["std_error"] / 2).all(), coefs
    assert fit.coefs.loc["sigma", "estimate"] == pytest.approx(15.9, rel=0.1)
    assert fit.loglik == pytest.approx(-9474.92, abs=8)
    assert fit.reproduction_numbers()["observable"].mean() == pytest.approx(0.159, rel=0.05)
    apart = sh.fit_stelfi("time", table, districts, **options)
    assert "same_place='excite'" in apart.adjustments[-1]
    assert apart.coefs.loc["sigma", "estimate"] > fit.coefs.loc["sigma", "estimate"]
