"""Inputs that could be taken for something else are read rightly, or refused."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
import xarray as xr
from scipy.optimize import minimize

import spatiohawkes as sh
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import times_and_window

SQUARE = shapely.box(0, 0, 100, 100)
XY = np.random.default_rng(0).uniform(0, 100, (60, 2))
TEXT_TYPES = ["string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string())]


@pytest.mark.parametrize("shapes", [gpd.GeoSeries([SQUARE]), SQUARE.exterior])
@pytest.mark.parametrize("formula", [None, "~ park"])
def test_shapes_are_not_a_covariate(shapes, formula):
    with pytest.raises(sh.InputError, match="'park' has shapes but no values"):
        sh.fit_lgcp(XY, SQUARE, formula=formula, covariates={"park": shapes}, gmrf=False)


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_text_of_any_type_is_categorical(dtype):
    times = np.r_[np.linspace(0.1, 0.9, 5), np.linspace(1.1, 1.9, 20), np.linspace(2.1, 2.9, 10)]
    table = pd.DataFrame({"w": pd.array(list("123"), dtype=dtype)}, index=[0.0, 1, 2])
    fit = sh.fit_hawkes(times, (0, 3), covariates=table, kernel=None)
    assert np.exp(fit.coefs["estimate"]).tolist() == pytest.approx([5, 4, 2], rel=1e-3)


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_times_and_streams_as_text_of_any_type(dtype):
    days = ["2024-01-02", "2024-01-03", "2024-01-05", "2024-01-09"]
    table = pd.DataFrame({"time": days, "stream": list("abaa")}, dtype=dtype)
    fit = sh.fit_mhawkes(table, window=("2024-01-01", "2024-01-11"), kernel=None)
    assert fit.coefs["estimate"][["mu[a]", "mu[b]"]].tolist() == pytest.approx([0.3, 0.1], rel=1e-3)


def test_lists_within_lists_are_sequences_of_streams():
    nested = [[np.array([1.0, 2.5, 7]), [], [3.0]], [[], np.array([0.5, 4]), [6.0]]]
    fit = sh.fit_mhawkes(nested, window=(0, 10), kernel=None)
    rates = fit.coefs["estimate"][["mu[0]", "mu[1]", "mu[2]"]]
    assert rates.tolist() == pytest.approx([3 / 20, 2 / 20, 2 / 20], rel=1e-3)
    with pytest.raises(sh.InputError, match="an array for every stream"):
        sh.fit_mhawkes([nested[0], nested[1][:2]], window=(0, 10))
    with pytest.raises(sh.InputError, match="flat list"):
        sh.fit_hawkes(nested, window=(0, 10))


def test_a_geocentric_crs_is_refused():
    events = gpd.GeoSeries(shapely.points(XY / 100), crs=4326)
    domain = gpd.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326)
    for own in (events, events.to_crs(4978)):
        with pytest.raises(sh.InputError, match="geocentric"):
            sh.fit_lgcp(own, domain.to_crs(4978), gmrf=False)


def test_a_grid_mapping_that_was_left_behind():
    axis = np.arange(-5.0, 110, 10)
    grid = xr.DataArray(np.add.outer(axis, axis), {"y": axis, "x": axis}, ("y", "x"))
    events, domain = (gpd.GeoSeries(own, crs=32632) for own in (shapely.points(XY), [SQUARE]))
    with pytest.warns(sh.InputWarning, match="'z' names the grid mapping 'crs'.*decode_coords"):
        sh.fit_lgcp(
            events, domain, covariates={"z": grid.assign_attrs(grid_mapping="crs")}, gmrf=False
        )


def test_months_are_spread_over_their_own_days():
    months = pd.to_datetime(["2021-01-01", "2021-02-01"]).repeat(300)
    clock = Clock.suiting(months, None)
    times, *_ = times_and_window(clock.to_numbers(months), None, clock, "month", 0)
    spread = clock.to_times(times)
    assert (spread.month == months.month).all()
    assert spread.day[:300].max() == 31


def test_cascades_that_each_start_at_zero():
    replies = (
        sh.sim_hawkes(1e-12, 1.4, 2, window=(0, 50), history=[0.0], seed=s) for s in range(30)
    )
    cascades = [np.r_[0, own] for own in replies]
    assert not any("tied" in finding for finding in sh.fit_hawkes(cascades, (0, 50)).check())
    with pytest.raises(sh.InputError, match="Start the window just after"):
        sh.fit_hawkes(cascades, (0, 50), fixed={"mu": 0})

    def minus_loglik(logs):
        (alpha, beta), total = np.exp(logs), 0.0
        for times in cascades:
            total += alpha / beta * np.sum(1 - np.exp(-beta * (50 - times)))
            for k in range(1, len(times)):
                total -= np.log(alpha * np.exp(-beta * (times[k] - times[:k])).sum())
        return total

    best = minimize(minus_loglik, [0.0, 0.0])
    fit = sh.fit_hawkes(cascades, (1e-9, 50), fixed={"mu": 0})
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert fit.coefs["estimate"][["alpha", "beta"]].tolist() == pytest.approx(np.exp(best.x), 1e-2)
