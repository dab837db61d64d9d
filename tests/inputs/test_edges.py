"""What lies exactly on an edge falls on the same side of it in every unit."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices

START = pd.Timestamp("2020-01-01")
DAYS_IN = {"day": 1, "week": 7, "year": 365.25}


def dated(days):
    return START + pd.to_timedelta(days, "D")


@pytest.fixture(scope="module")
def days():
    return np.unique(np.floor(sh.sim_hawkes(0.3, 0.2, 0.5, window=(0, 300), seed=1)))


@pytest.mark.parametrize("unit", DAYS_IN)
def test_events_exactly_max_lag_apart_excite_each_other(days, unit):
    scale = DAYS_IN[unit]
    fit = sh.fit_hawkes(
        dated(days),
        dated([0, 300]),
        kernel="constant",
        max_lag="2D",
        time_unit=unit,
        fixed={"alpha": 0.1 * scale},
    )
    lags = days[:, None] - days
    table = fit.predict(dated(days))
    excitation = (table["intensity"] - fit.coefs.loc["mu", "estimate"]) / scale
    np.testing.assert_allclose(excitation, 0.1 * np.sum((lags > 0) & (lags <= 2), 1), atol=1e-9)


@pytest.mark.parametrize(("unit", "length", "offset"), [("week", 0.1, 0), ("year", 0.3048, 5e6)])
def test_events_exactly_at_both_limits_excite_each_other_in_space(unit, length, offset):
    rng = np.random.default_rng(0)
    days = np.sort(rng.integers(1, 40, 150))
    cells = rng.integers(1, 10, (150, 2))
    scale = DAYS_IN[unit]
    domain = shapely.box(offset, offset, offset + 10 * length, offset + 10 * length)
    places = offset + length * cells
    fit = sh.fit_stelfi(
        dated(days),
        places,
        domain,
        window=dated([0, 40]),
        kernel="constant",
        max_lag="3D",
        isotropic=True,
        max_distance=3 * length,
        same_place="excite",
        time_unit=unit,
        fixed={"alpha": 0.1 * scale, "sigma": 2 * length},
    )
    lags = days[:, None] - days
    squared = np.sum((cells[:, None] - cells) ** 2, axis=2)
    near = (lags > 0) & (lags <= 3) & (squared <= 9)
    excitation = np.sum(near * 0.1 * np.exp(-squared / 8) / (8 * np.pi), axis=1)
    background = fit.coefs.loc["mu", "estimate"] * length**2 / scale
    np.testing.assert_allclose(
        fit.decluster()["background_probability"], background / (background + excitation), 1e-6
    )
    for day in (10, 20, 30):
        counts = [
            fit.predict([domain], time=dated(day - early))["intensity"].iloc[0]
            for early in (0, 1e-6)
        ]
        assert counts[0] == pytest.approx(counts[1])


@pytest.mark.parametrize("unit", DAYS_IN)
def test_a_backtest_has_the_events_on_its_last_day(days, unit):
    origins = np.arange(150, 290, 10)
    fit = sh.fit_hawkes(dated(days), dated([0, 300]), kernel=None, time_unit=unit)
    table = fit.backtest(dated(origins), "3D")
    assert table["n_events"].tolist() == [np.sum((days > t) & (days <= t + 3)) for t in origins]


@pytest.mark.parametrize("scale", [1, 0.1, 1 / 7])
def test_a_histogram_counts_events_on_its_edges_alike(days, scale):
    edges = np.arange(0, 301, 30)
    bins = np.arange(11) * (30 * scale)
    fit = sh.fit_hawkes(days * scale, bins[[0, -1]], kernel=None, histogram="t", bins=bins)
    counts = fit.histogram["estimate"] * 30 * scale
    np.testing.assert_allclose(counts, np.histogram(days, edges)[0], 1e-4)


@pytest.mark.parametrize("scale", [1, 0.1, 1 / 7, 1 / 365.25])
def test_an_event_between_two_slices_is_in_the_later(scale):
    slices = Slices(np.arange(0, 60, 2) * scale, np.array([[0, 58 * scale]]), Clock())
    days = np.arange(1, 100, 2)
    np.testing.assert_array_equal(slices.index_of(days * scale), (days + 1) // 2)
