from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}


def uniform(seed, count):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 60, count), rng.uniform(0, 10, (count, 2))


def says(fit, text):
    return any(text in finding for finding in fit.check())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
def test_no_clustering_gives_the_plain_rate(seed):
    count = (40, 150)[seed % 2]
    fit = sh.fit_stelfi(*uniform(seed, count), SQUARE, window=(0, 60), time_independent=seed < 17)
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
        fits.append(sh.fit_stelfi(times, xy, SQUARE, mesh, gmrf=True))
    for fit in fits:
        assert fit.converged
        assert says(fit, "field is not needed")
        assert not fit.coefs.isna().any(axis=None)
        assert_allclose(fit.predict(SQUARE)["count"], 150, rtol=0.05)


def test_a_start_shows_the_maximum_in_noise():
    plain = sh.fit_stelfi(*uniform(1, 150), SQUARE)
    started = sh.fit_stelfi(*uniform(1, 150), SQUARE, parameters={"beta": 1})
    assert started.loglik > plain.loglik + 1
    assert says(started, "excitation is not needed")


def test_a_small_clustered_catalogue_keeps_its_excitation(times, xy):
    fit = sh.fit_stelfi(times[:40], xy[:40], SQUARE)
    assert (
        fit.coefs.loc["branching_ratio", "lower"] < 0.5 < fit.coefs.loc["branching_ratio", "upper"]
    )
    assert not says(fit, "not needed")


@pytest.mark.parametrize("decimals", [12, 2])
@pytest.mark.parametrize("share", [0.02, 0.1, 0.3, 0.5])
def test_one_address_does_not_collapse_the_kernel(times, xy, share, decimals):
    if share == 0.5:
        # A stored draw from TRUTH: with half the events moved, only some draws come this close.
        stored = pd.read_csv(Path(__file__).with_name("simulated_pattern.csv"))
        times, xy = stored["time"].to_numpy(), stored[["x", "y"]].to_numpy(copy=True)
    moved = np.random.default_rng(0).random(len(xy)) < share
    xy[moved] = 5.25, 3.5
    fit = sh.fit_stelfi(times, xy.round(decimals), SQUARE)
    assert fit.converged
    assert_allclose(fit.coefs.loc[["xsigma", "ysigma"], "estimate"], [0.2, 0.3], rtol=0.3)
    assert says(fit, f"{moved.sum()} at (5.25, 3.5)")


@pytest.mark.parametrize("decimals", [12, 2])
@pytest.mark.parametrize("seed", range(1, 6))
def test_half_the_events_at_one_address_distort_the_kernel_but_leave_it_wide(seed, decimals):
    events = sh.sim_stelfi(TRUTH, SQUARE, window=(0, 60), seed=seed)
    xy = shapely.get_coordinates(events.geometry).round(decimals)
    xy[np.random.default_rng(0).random(len(xy)) < 0.5] = 5.25, 3.5
    fit = sh.fit_stelfi(events["time"], xy, SQUARE)
    xsigma, ysigma, rho = fit.coefs.loc[["xsigma", "ysigma", "rho"], "estimate"]
    assert fit.converged
    assert xsigma * ysigma * np.sqrt(1 - rho**2) > 0.2 * 0.3 / 2
    assert says(fit, "at (5.25, 3.5)")
    assert says(fit, "still distort")


def test_a_cox_fit_names_an_address(xy):
    xy[:30] = 5.25, 3.5
    assert says(sh.fit_lgcp(xy, SQUARE, sh.build_mesh(SQUARE, 2)), "30 at (5.25, 3.5)")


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
