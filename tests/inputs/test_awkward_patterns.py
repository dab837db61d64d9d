import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}
adjusted = pytest.mark.filterwarnings("ignore::spatiohawkes.AdjustmentWarning")


def uniform(seed, count):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 60, count), rng.uniform(0, 10, (count, 2))


def says(fit, text):
    return any(text in finding for finding in fit.check())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(8))
def test_no_clustering_gives_the_plain_rate(seed):
    count = (40, 150)[seed % 2]
    with pytest.warns(sh.AdjustmentWarning, match="kernel was dropped"):
        fit = sh.fit_stelfi(
            *uniform(seed, count), SQUARE, window=(0, 60), time_independent=seed < 5
        )
    assert fit.adjustments[0] in " ".join(fit.summary().split())
    assert fit.converged
    assert says(fit, "excitation is not needed")
    assert not fit.coefs.isna().any(axis=None)
    assert_allclose(fit.coefs.loc["mu"].iloc[:2], np.array([count, count**0.5]) / 6000, rtol=1e-4)
    assert fit.coefs.loc["branching_ratio", "estimate"] < 1e-9
    assert fit.coefs.loc["beta", "std_error"] == np.inf
    assert_allclose(fit.predict(SQUARE)["count"], count, rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_no_clustering_needs_no_field(seed):
    (times, xy), mesh = uniform(seed, 150), sh.build_mesh(SQUARE, 2)
    fits = [sh.fit_lgcp(xy, SQUARE, mesh)]
    if seed < 2:
        with pytest.warns(sh.AdjustmentWarning, match="kernel was dropped"):
            fits.append(sh.fit_stelfi(times, xy, SQUARE, mesh, gmrf=True))
    for fit in fits:
        assert fit.converged
        assert says(fit, "field is not needed")
        assert not fit.coefs.isna().any(axis=None)
        assert_allclose(fit.predict(SQUARE)["count"], 150, rtol=0.05)


@adjusted
def test_keep_kernel_shows_the_maximum_in_noise():
    plain = sh.fit_stelfi(*uniform(1, 150), SQUARE)
    kept = sh.fit_stelfi(*uniform(1, 150), SQUARE, keep_kernel=True)
    held = sh.fit_stelfi(*uniform(1, 150), SQUARE, fixed={"beta": 1})
    assert kept.loglik > plain.loglik + 1
    assert (plain.n_parameters, kept.n_parameters, held.n_parameters) == (1, 6, 5)
    assert kept.adjustments == []
    assert says(kept, "excitation is not needed")


@adjusted
@pytest.mark.parametrize("alpha", [1e-6, 0.14])
@pytest.mark.parametrize("seed", range(3))
def test_a_start_does_not_change_the_model(seed, alpha):
    truth = {"mu": 0.06, "alpha": alpha, "beta": 2, "xsigma": 0.3, "ysigma": 0.3}
    events = sh.sim_stelfi(truth, SQUARE, window=(0, 100), seed=seed)
    plain, started = (
        sh.fit_stelfi("time", events, SQUARE, window=(0, 100), parameters=start)
        for start in (None, {"beta": 2})
    )
    assert plain.n_parameters == started.n_parameters == (6 if alpha > 0.1 else 1)
    assert plain.adjustments == started.adjustments
    assert started.aic == pytest.approx(plain.aic, abs=0.05)


def test_a_small_clustered_catalogue_keeps_its_excitation(times, xy):
    fit = sh.fit_stelfi(times[:40], xy[:40], SQUARE)
    assert (
        fit.coefs.loc["branching_ratio", "lower"] < 0.5 < fit.coefs.loc["branching_ratio", "upper"]
    )
    assert not says(fit, "not needed")


def drawn(seed, end):
    events = sh.sim_stelfi(TRUTH, SQUARE, window=(0, end), seed=seed)
    return events["time"].to_numpy(), shapely.get_coordinates(events.geometry)


@adjusted
@pytest.mark.parametrize("decimals", [12, 2])
@pytest.mark.parametrize(("share", "seed"), [(0.02, 0), (0.1, 0), *((0.5, k) for k in range(1, 6))])
def test_one_address_does_not_distort_the_kernel(share, seed, decimals):
    times, xy = drawn(seed, 300)
    moved = np.random.default_rng(seed).random(len(xy)) < share
    xy[moved] = 5.25, 3.5
    fit = sh.fit_stelfi(times, xy.round(decimals), SQUARE)
    assert fit.converged
    assert_allclose(fit.coefs.loc[["xsigma", "ysigma"], "estimate"], [0.2, 0.3], rtol=0.3)
    assert says(fit, f"{moved.sum()} at (5.25, 3.5)")


@pytest.mark.parametrize("gmrf", [False, True])
def test_crowded_addresses_are_left_out_of_the_fit_and_its_score(gmrf, tmp_path):
    (times, xy), rng = drawn(1, 80), np.random.default_rng(1)
    moved, early = rng.random(len(xy)) < 0.4, times < 60
    xy[moved] = rng.choice(rng.uniform(0, 10, (3, 2)), moved.sum())
    options = {"mesh": sh.build_mesh(SQUARE, 2), "window": (0, 60), "gmrf": gmrf}
    with pytest.warns(sh.AdjustmentWarning, match=f"{np.sum(moved & early)} events .* left out"):
        fit = sh.fit_stelfi(times[early], xy[early], SQUARE, **options)
    rest = sh.fit_stelfi(times[early & ~moved], xy[early & ~moved], SQUARE, **options)
    pd.testing.assert_frame_equal(fit.coefs, rest.coefs)
    fit.save(tmp_path / "fit.shfit")
    fit, before = sh.load(tmp_path / "fit.shfit"), fit
    assert (fit.adjustments, fit.check()) == (before.adjustments, before.check())
    later = {"window": (60, 80), "n_simulations": 0}
    with pytest.warns(sh.InputWarning, match="crowded addresses: left out"):
        score = fit.score(times, xy, **later)
    assert score == pytest.approx(rest.score(times[~moved], xy[~moved], **later), abs=1e-4)


def test_kept_repeats_do_not_excite_each_other(times, xy):
    xy[::3] = 5.25, 3.5
    with pytest.warns(sh.AdjustmentWarning, match="very same place do not excite"):
        fit = sh.fit_stelfi(times, xy, SQUARE, keep_crowded=True)
    assert fit.n_events == len(xy)
    assert fit.coefs.loc[["xsigma", "ysigma"], "estimate"].min() > 0.1


@adjusted
@pytest.mark.parametrize("count", [12, 60])
def test_events_at_fixed_sites_keep_their_excitation(times, xy, count):
    sites = np.random.default_rng(count).uniform(0, 10, (count, 2))
    fit = sh.fit_stelfi(times, sites[np.linalg.norm(xy[:, None] - sites, axis=2).argmin(1)], SQUARE)
    assert fit.converged
    assert fit.n_events == len(xy)
    assert fit.coefs.loc["branching_ratio", "estimate"] > 0.3
    assert says(fit, "fixed sites")


def test_a_cox_fit_names_an_address(xy):
    xy[:30] = 5.25, 3.5
    assert says(sh.fit_lgcp(xy, SQUARE, sh.build_mesh(SQUARE, 2)), "30 at (5.25, 3.5)")


@adjusted
@pytest.mark.parametrize("crs", [None, 4326])
@pytest.mark.parametrize("step", [0.1, 0.5, 1.0])
def test_rounded_coordinates_keep_the_branching_ratio(times, xy, step, crs):
    rounded = gpd.GeoSeries(shapely.points(np.round(xy / step) * step), crs=crs)
    fit = sh.fit_stelfi(times, rounded, SQUARE)
    assert fit.converged
    assert fit.coefs.loc["branching_ratio", "estimate"] == pytest.approx(0.5, abs=0.1)
    assert says(fit, "coordinates are rounded") == (step > 0.1)


def test_each_outside_policy(times, xy):
    half, inside = shapely.box(0, 0, 5, 10), xy[:, 0] <= 5

    def fit(times, xy, **options):
        return sh.fit_stelfi(times, xy, half, window=(0, 60), fixed={**TRUTH, "rho": 0}, **options)

    with pytest.warns(sh.InputWarning, match=f"{np.sum(~inside)} of {len(xy)} events"):
        dropped = fit(times, xy)
    assert dropped.loglik == fit(times[inside], xy[inside]).loglik
    snapped = fit(times, xy, outside="snap")
    assert_allclose(snapped.loglik, fit(times, np.minimum(xy, (5, 10))).loglik, rtol=1e-8)
    with pytest.raises(sh.InputError, match=f"rows: {np.flatnonzero(~inside)[0]}, "):
        fit(times, xy, outside="raise")
    excited = fit(times, xy, outside="excite")
    assert excited.n_events == inside.sum()
    whole = sh.fit_stelfi(times, xy, SQUARE, window=(0, 60), fixed={**TRUTH, "rho": 0})
    assert_allclose(excited.predict(half)["count"], whole.predict(half)["count"])
    with pytest.raises(sh.InputError, match="needs excitation"):
        sh.fit_lgcp(xy, half, outside="excite")


def test_missing_coordinates_are_named_by_their_labels(events, xy):
    table = pd.DataFrame(xy, columns=["Long", "Lat"], index=[f"e{k}" for k in range(len(xy))])
    table.iloc[[3, 9], 0] = np.nan, np.inf
    with pytest.raises(sh.InputError, match="2 rows: e3, e9"):
        sh.fit_lgcp(table, SQUARE)
    with pytest.raises(sh.InputError, match="Missing coordinates of locs in 1 row: 0"):
        sh.fit_lgcp([None, *events.geometry], SQUARE)


def test_too_few_events(events):
    with pytest.raises(sh.InputError, match="no events"):
        sh.fit_stelfi("time", events.iloc[:0], SQUARE)
    with pytest.raises(sh.InputError, match="at least 8, but there are only 5"):
        sh.fit_stelfi("time", events.iloc[:5], SQUARE)
    with pytest.raises(sh.InputError, match="Too few"):
        sh.fit_lgcp(events.iloc[:2], SQUARE)
    one = sh.fit_lgcp(events.iloc[:1], SQUARE, gmrf=False)
    assert_allclose(one.coefs.loc["intercept", "estimate"], np.log(0.01))


def test_an_empty_class_is_judged_at_the_times_of_the_events():
    rng = np.random.default_rng(0)
    places = rng.uniform(*np.reshape(SQUARE.bounds, (2, 2)), (200, 2))
    seasons = {"season": pd.Series(["a", "b", "c"], [0.0, 10.0, 20.0])}
    options = {"window": (0, 30), "kernel": None, "formula": "~ C(season)", "covariates": seasons}
    fit = sh.fit_stelfi(rng.uniform(0, 20, 200), places, SQUARE, **options)
    assert any("no events in class c of season" in finding for finding in fit.check())
