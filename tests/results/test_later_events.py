"""A score reads later events as the fit read its own, and loses or repeats none at the join."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
FITTED = ("2020-01-01", "2020-01-31")
TESTED = ("2020-01-31", "2020-02-07")
BUOYS = [(0, 0), (4, 0)]
KERNEL = {"alpha": 0.15, "beta": 0.3}
SPREAD = {"xsigma": 0.3, "ysigma": 0.3, "rho": 0.0}
OMORI = {"alpha": 0.1, "c": 1.0, "p": 1.5, "a": 0.5}


def space_time(events, **options):
    fit = sh.fit_stelfi("time", events, SQUARE, fixed=KERNEL | SPREAD, **options)
    return fit, lambda fit, new, **more: fit.score("time", new, n_simulations=0, **more)


def binned(events, **options):
    fit = sh.fit_hawkes(events["time"], fixed=KERNEL, **options)
    return fit, lambda fit, new, **more: fit.score(new["time"], **more)


def magnitudes(events, **options):
    fit = sh.fit_etas(events, None, "magnitude", None, fixed=OMORI, completeness=3, **options)
    return fit, lambda fit, new, **more: fit.score(new, magnitudes="magnitude", **more)


def streams(events, **options):
    fit = sh.fit_mhawkes(events["time"], events["side"], kernel=None, **options)
    return fit, lambda fit, new, **more: fit.score(new["time"], new["side"], **more)


def array(events, **options):
    plain = {"gp": False, "excitation": False, "harmonics": None, "knot_spacing": "1D"}
    fit = sh.fit_array_hawkes(events["time"], events["side"], BUOYS, **plain, **options)
    return fit, lambda fit, new, **more: fit.score(new["time"], new["side"], **more)


every_model = pytest.mark.parametrize("model", [space_time, binned, magnitudes, streams, array])


@pytest.fixture(scope="module")
def dated():
    truth = {"mu": 0.06} | KERNEL | SPREAD
    events = sh.sim_stelfi(truth, SQUARE, window=(0, 37), seed=1)
    return pd.DataFrame(
        {
            "time": pd.Timestamp(FITTED[0]) + pd.to_timedelta(np.floor(events["time"]), "D"),
            "x": events.geometry.x,
            "y": events.geometry.y,
            "side": (events.geometry.x > 5).astype(int),
            "magnitude": 3 + np.random.default_rng(0).exponential(0.4, len(events)),
        }
    )


@every_model
@pytest.mark.parametrize("resolution", ["1D", None])
def test_the_first_day_is_scored(model, resolution, dated, tmp_path):
    past, week = dated[dated["time"] < TESTED[0]], dated[dated["time"] >= TESTED[0]]
    assert (week["time"] == TESTED[0]).any()
    fit, score = model(past, window=FITTED, resolution=resolution)
    fit.save(tmp_path / "fit.shfit")
    with warnings.catch_warnings(action="error", category=sh.InputWarning):
        expected = score(fit, week, window=TESTED, resolution=resolution)
        assert expected.n_events == len(week)
        assert np.isfinite(expected)
        assert score(fit, week, window=TESTED) == expected
        assert score(sh.load(tmp_path / "fit.shfit"), week, window=TESTED) == pytest.approx(
            expected
        )
        assert score(fit, week).n_events == len(week)
        assert score(fit, dated, window=TESTED).n_events == len(week)


@every_model
@pytest.mark.parametrize("resolution", ["1D", None])
def test_a_last_day_that_the_fit_has_is_not_scored_again(model, resolution, dated, tmp_path):
    is_past = dated["time"] <= TESTED[0]
    fit, score = model(dated[is_past], window=FITTED, resolution=resolution)
    assert fit.n_events == is_past.sum()
    fit.save(tmp_path / "fit.shfit")
    for each in (fit, sh.load(tmp_path / "fit.shfit")):
        assert score(each, dated, window=TESTED).n_events == (~is_past).sum()


@pytest.mark.filterwarnings("error::spatiohawkes.InputWarning")
@pytest.mark.parametrize("unit", ["week", "year"])
def test_whole_ticks_join_in_any_unit(unit, dated):
    for day in pd.date_range("2020-01-25", periods=6):
        is_past = dated["time"] < day
        fit = sh.fit_hawkes(dated["time"][is_past], kernel=None, resolution="1D", time_unit=unit)
        assert fit.score(dated["time"][~is_past]).n_events == (~is_past).sum()


def test_a_window_that_ends_inside_a_tick_repeats_nothing(dated):
    is_past = dated["time"] < TESTED[0]
    fit, score = space_time(dated[is_past], resolution="1D")
    for seed in range(20):
        assert score(fit, dated, seed=seed).n_events == (~is_past).sum()


@every_model
def test_the_rest_of_a_day_that_was_split_is_counted(model, dated):
    split = np.flatnonzero(dated["time"] == "2020-01-30")[-2]
    fit, score = model(dated[:split], window=FITTED, resolution="1D")
    with pytest.warns(sh.InputWarning, match="2 events from the fitted window"):
        assert score(fit, dated[split:], window=TESTED).n_events == len(dated) - split - 2


def test_the_waits_of_a_space_time_fit_are_checked():
    events = sh.sim_stelfi({"mu": 0.03} | KERNEL | SPREAD, SQUARE, window=(0, 100), seed=1)
    by_night = events.assign(time=np.floor(events["time"]) + events["time"] % 1 / 3)
    for given, misfits in ((events, False), (by_night, True)):
        fit, _ = space_time(given, window=(0, 100))
        assert any("rescaled waits" in finding for finding in fit.check()) == misfits
