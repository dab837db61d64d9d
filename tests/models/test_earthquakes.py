"""ETAS with a taper, a changing completeness and in time alone, and its forecasts."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.excitation.sums import choice
from spatiohawkes.inference.differences import slopes
from spatiohawkes.inference.terms import DirectLikelihood
from tests.repeated import assert_recovered

SQUARE, WINDOW = shapely.box(0, 0, 100, 100), (0, 300)
IN_TIME = {"alpha": 6.0, "c": 0.01, "p": 1.1, "tau": 50.0, "a": 1.4, "b": 1.0}
IN_SPACE = {"mu": 1e-4, "d": 0.3, "q": 1.8, "gamma": 0.8}
TAPERED = {"kernel": "tapered_omori", "window": WINDOW}
pytestmark = pytest.mark.filterwarnings("ignore:.*below the completeness")


def assert_recovers(fit, truth):
    coefs = fit.coefs.loc[list(truth)]
    assert fit.converged
    assert (np.abs(coefs["estimate"] - pd.Series(truth)) < 3 * coefs["std_error"]).all(), coefs


def upgraded(times):
    return np.where(np.asarray(times) <= 120, 0.4, 0.0)


def catalogues(count, truth=IN_TIME | IN_SPACE):
    options = {"window": WINDOW, "max_magnitude": 3.5}
    return [sh.sim_stelfi(truth, SQUARE, seed=1 + k, **options) for k in range(count)]


@pytest.fixture(scope="module")
def quakes():
    return catalogues(1)[0]


@pytest.mark.slow
def test_a_taper_is_recovered_in_space_and_in_time_alone():
    draws = catalogues(5)
    fits = (sh.fit_etas("time", events, "magnitude", SQUARE, **TAPERED) for events in draws)
    assert_recovered(fits, {k: v for k, v in (IN_TIME | IN_SPACE).items() if k != "tau"})
    alone = (sh.fit_etas(events, None, "magnitude", None, **TAPERED) for events in draws)
    assert_recovered(alone, {"mu": 1.0, "a": 1.4, "b": 1.0, "c": 0.01, "p": 1.1})


@pytest.mark.slow
def test_the_truth_is_recovered_where_the_completeness_changes():
    options = {"completeness": upgraded, "window": WINDOW}
    fits = (sh.fit_etas("time", events, "magnitude", SQUARE, **options) for events in catalogues(5))
    assert_recovered(fits, {"mu": 1e-4, "a": 1.4, "b": 1.0})


@pytest.mark.slow
def test_an_adaptive_spread_is_recovered():
    truth = IN_TIME | IN_SPACE | {"kappa": 0.8, "d": 0.1}
    options = TAPERED | {"spatial_kernel": "adaptive"}
    draws = catalogues(5, truth)
    fits = (sh.fit_etas("time", events, "magnitude", SQUARE, **options) for events in draws)
    assert_recovered(fits, {name: truth[name] for name in ("d", "q", "gamma", "kappa")})


def test_a_taper_in_space_and_in_time_alone(quakes):
    fit = sh.fit_etas("time", quakes, "magnitude", SQUARE, **TAPERED)
    assert np.isfinite(fit.coefs.loc["branching_ratio", "estimate"])
    alone = sh.fit_etas(quakes, None, "magnitude", None, **TAPERED)
    assert list(alone.simulate(seed=1)) == ["time", "magnitude"]


@pytest.mark.parametrize("fixed", [{}, {"alpha": 6.0}])
def test_the_likelihood_in_time_with_unrecorded_events(quakes, fixed, assert_gradient, tmp_path):
    seen = quakes[quakes["magnitude"] >= upgraded(quakes["time"])][:400]
    options = {"completeness": upgraded, "kernel": "tapered_omori", "keep_kernel": True}
    fit = sh.fit_etas(seen["time"], None, seen["magnitude"], None, fixed=fixed, **options)
    v, t, m = fit.coefs["estimate"], seen["time"].to_numpy(), seen["magnitude"].to_numpy()
    rate, least = 1 / np.mean(m - upgraded(t)), upgraded(t)
    # Each recorded event also excites for those below the completeness.
    unseen = rate * np.exp(rate * least) * -np.expm1((v["a"] - rate) * least) / (rate - v["a"])
    weights = v["alpha"] * (np.exp(v["a"] * m) + unseen)

    def omori(lags):
        return (
            (lags > 0) * (1 + np.abs(lags) / v["c"]) ** -v["p"] * np.exp(-np.abs(lags) / v["tau"])
        )

    def integral(start, end):
        nodes, widths = np.polynomial.legendre.leggauss(100)
        low, high = (np.log(np.maximum(edge - t, 0) + 1e-3)[:, None] for edge in (start, end))
        lags = np.exp(low + (high - low) * (nodes + 1) / 2)
        return v["mu"] * (end - start) + weights @ (
            (omori(lags - 1e-3) * lags * (high - low) / 2) @ widths
        )

    logs = np.log(v["mu"] + omori(t[:, None] - t) @ weights) - rate * least
    total = np.exp(-0.4 * rate) * integral(0, 120) + integral(120, t[-1])
    assert fit.loglik == pytest.approx(logs.sum() - total, abs=0.05)
    objective, theta = fit._model.likelihood(fit._theta), fit._theta + 0.03
    assert_gradient(objective, theta)
    expected = slopes(lambda own: objective(own)[1], theta, np.arange(len(theta)), 1e-4)
    assert_allclose(objective.curvature(theta), expected, atol=1e-5 * np.abs(expected).max())
    fit.save(tmp_path / "fit")
    assert sh.load(tmp_path / "fit", completeness=upgraded).summary() == fit.summary()


def test_a_completeness_for_each_event_or_as_a_function(quakes, assert_gradient):
    by_function, by_event = (
        sh.fit_etas("time", quakes, "magnitude", SQUARE, completeness=given, window=WINDOW)
        for given in (upgraded, upgraded(quakes["time"]))
    )
    assert by_function.n_events == np.sum(quakes["magnitude"] >= upgraded(quakes["time"]))
    assert (
        abs(by_event.coefs - by_function.coefs)["estimate"] < 0.2 * by_event.coefs["std_error"]
    ).all()
    assert by_event.decompose().loc["total", "estimate"] == pytest.approx(
        by_event.n_events, rel=1e-3
    )
    assert_gradient(
        DirectLikelihood(by_event._model.terms()), by_event._estimate.theta + 0.05, 1e-5
    )
    drawn = by_function.simulate(seed=1)
    assert (drawn["magnitude"] >= upgraded(drawn["time"])).all()


def test_the_blind_time_is_found_only_where_it_is(quakes, tmp_path):
    t, m = quakes["time"].to_numpy(), quakes["magnitude"].to_numpy()
    with np.errstate(divide="ignore"):
        heights = m - 2.0 - 0.75 * np.log10(np.maximum(t[:, None] - t, 0))
    seen = quakes[m >= np.where(t[:, None] > t, heights, 0).max(axis=1)]
    fit = sh.fit_etas(seen, None, "magnitude", None, completeness="auto", window=WINDOW)
    law = fit._timeline.completeness
    assert law.gap + law.slope * np.log10(0.01) == pytest.approx(0.5, abs=0.15)
    assert_recovers(fit, {"a": 1.4, "b": 1.0, "c": 0.01})
    fit.save(tmp_path / "fit")
    assert (
        sh.load(tmp_path / "fit").forecast(310, n_simulations=5).mean
        == fit.forecast(310, n_simulations=5).mean
    )
    whole = sh.fit_etas(quakes, None, "magnitude", None, completeness="auto", window=WINDOW)
    assert "no blind time" in whole.adjustments[-1]


def test_an_incomplete_tail_is_cut_off(quakes):
    rng = np.random.default_rng(0)
    seen = quakes[quakes["magnitude"] > rng.normal(0.3, 0.12, len(quakes))]
    with pytest.warns(sh.InputWarning, match="below magnitude"):
        fit = sh.fit_etas(seen, None, "magnitude", None, completeness="auto", window=WINDOW)
    assert 0.45 < fit._timeline.reference < 0.8


def test_an_adaptive_spread(monkeypatch, assert_gradient, tmp_path):
    truth = IN_TIME | IN_SPACE | {"kappa": 0.8, "d": 0.1}
    events = sh.sim_stelfi(truth, SQUARE, window=WINDOW, max_magnitude=3.5, seed=1)
    fit = sh.fit_etas("time", events, "magnitude", SQUARE, spatial_kernel="adaptive", **TAPERED)
    xy = events.get_coordinates().to_numpy()
    apart = np.where(np.tri(len(xy), k=-1), np.linalg.norm(xy[:, None] - xy, axis=2), 100 * 2**0.5)
    assert_allclose(fit._model.catalogue.events.isolation, np.log(np.sort(apart)[:, 3]))
    fit.save(tmp_path / "fit")
    assert str(sh.load(tmp_path / "fit").forecast(320, n_simulations=9)) == str(
        fit.forecast(320, n_simulations=9)
    )
    monkeypatch.setattr(choice, "EXACT_PAIRS", 0)
    grouped = DirectLikelihood(fit._model.terms())
    assert -grouped(fit._estimate.theta)[0] == pytest.approx(fit.loglik, abs=1e-4 * len(xy))
    assert_gradient(grouped, fit._estimate.theta + 0.05, 1e-5)


def test_miyagi_agrees_with_sapp(data_dir):
    table = pd.read_csv(data_dir / "catalogues" / "miyagi.csv")
    fit = sh.fit_etas(table["time"], None, table["magnitude"] - 6.2, None, window=(0.01, 18.68))
    assert fit.coefs.loc["a", "estimate"] == pytest.approx(2.8196, rel=0.01)
    assert fit.loglik == pytest.approx(1806.309, abs=0.05)
    assert fit.decluster()["family"].mode().item() == 0


def test_a_score_splits_into_time_and_space(quakes):
    fixed = IN_TIME | IN_SPACE
    vast = shapely.box(-1e5, -1e5, 1e5, 1e5)
    options = {"kernel": "tapered_omori", "window": (0, 200), "completeness": 0}
    early = quakes[quakes["time"] <= 200]
    fit = sh.fit_etas(
        "time", early, "magnitude", vast, fixed=fixed | {"mu": 1 / vast.area}, **options
    )
    alone = sh.fit_etas(early, None, "magnitude", None, fixed=IN_TIME | {"mu": 1}, **options)
    later = quakes[quakes["time"] > 200]
    ours = fit.score("time", later, "magnitude", window=(200, 300), n_simulations=0)
    theirs = alone.score(later["time"], magnitudes=later["magnitude"], window=(200, 300))
    assert ours.temporal == pytest.approx(theirs.per_event, abs=1e-5)
    assert theirs.spatial == 0
    assert (ours.by_event - theirs.by_event).mean() == pytest.approx(ours.spatial, abs=1e-5)


@pytest.mark.parametrize("places", [True, False])
def test_a_forecast_that_would_explode_is_refused(quakes, places):
    fixed = {"mu": 1e-4, "alpha": 30, "c": 0.01, "p": 0.95, "a": 1.4} | (IN_SPACE if places else {})
    given = ("time", quakes, "magnitude", SQUARE) if places else (quakes, None, "magnitude", None)
    with pytest.raises(sh.InputError, match=r"branching ratio is infinite.*'tapered_omori'"):
        sh.fit_etas(*given, fixed=fixed).forecast(400)


def test_uncertain_parameters_widen_a_forecast(quakes):
    fit = sh.fit_stelfi("time", quakes[:60], SQUARE, kernel=None)
    until = 10 * quakes["time"][59]
    sure, unsure = (fit.forecast(until, uncertainty=own).counts for own in (False, True))
    assert sure.var() == pytest.approx(540, rel=0.15)
    assert unsure.var() == pytest.approx(540 + 540**2 / 60, rel=0.4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pycsep_reads_a_forecast_and_tests_it(tmp_path):
    csep = pytest.importorskip("csep")
    from csep.core import catalog_evaluations, catalogs, regions

    box = geopandas.GeoSeries([shapely.box(-118, 34, -117, 35)], crs=4326)
    start, middle, end = pd.to_datetime(["2020-01-01", "2020-07-01", "2020-07-04"], utc=True)
    truth = IN_TIME | IN_SPACE | {"mu": 5e-5}
    events = sh.sim_stelfi(truth, box, window=(start, end), completeness=3, max_magnitude=6, seed=1)
    fit = sh.fit_etas(
        "time", events[events["time"] < middle], "magnitude", box, window=(start, middle)
    )
    forecast = fit.forecast(end, n_simulations=200)
    forecast.to_csep(tmp_path / "forecast.csv")
    assert (forecast.counts == 0).any()

    corners = np.mgrid[-118.5:-116.5:0.5, 33.5:35.5:0.5].reshape(2, -1).T
    grid = regions.CartesianGrid2D.from_origins(corners, 0.5, np.arange(3, 7, 0.5))
    read = csep.load_catalog_forecast(
        str(tmp_path / "forecast.csv"), n_cat=200, region=grid, start_time=middle, end_time=end
    )
    later = events[events["time"] > middle]
    rows = [
        (k, own.time.timestamp() * 1000, own.geometry.y, own.geometry.x, 0, own.magnitude)
        for k, own in enumerate(later.itertuples())
    ]
    observed = catalogs.CSEPCatalog(data=rows, region=grid)
    numbers = catalog_evaluations.number_test(read, observed, verbose=False)
    assert list(numbers.test_distribution) == list(forecast.counts)
    assert numbers.quantile[0] == pytest.approx(np.mean(forecast.counts >= len(later)))
    assert 0 < catalog_evaluations.spatial_test(read, observed, verbose=False).quantile[1] <= 1
    with pytest.raises(sh.InputError, match="needs magnitudes"):
        sh.fit_stelfi("time", events, box, kernel=None).forecast("1D").to_csep(tmp_path / "no.csv")


@pytest.mark.parametrize("seed", range(2))
def test_a_taper_converges_where_the_delay_is_exponential(seed):
    """Either the taper or Omori's law can then be that delay, along a flat and curved ridge."""
    times = sh.sim_hawkes(0.1, 0.5, 1, n=150, seed=seed)
    fit = sh.fit_hawkes(times, kernel="tapered_omori")
    assert fit.converged
    assert fit.loglik > sh.fit_hawkes(times).loglik - 0.01
