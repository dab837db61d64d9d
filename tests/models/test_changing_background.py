"""A field that changes in time, in the background of a self-exciting model."""

from functools import partial

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatiohawkes as sh
from benchmarks import drifting_field
from benchmarks.drifting_field import END, SQUARE
from spatiohawkes.estimation.knox import knox_p_value
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.events.events import Events
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices
from tests.repeated import CHANCE

MESH = sh.build_mesh(SQUARE, max_edge=(1.6, 5), extension=3)
PLACES = np.array([(1.0, 2.0), (5.0, 5.5), (8.0, 3.0)])
FITTED_END = 150
CHANGING = "~ field(time='ar1')"


def front(x, y, t):
    return np.sin(x / 2 - t / 20)


def table_of(rows):
    return geopandas.GeoDataFrame({"time": rows[:, 0]}, geometry=shapely.points(rows[:, 1:]))


@pytest.fixture(scope="module")
def events():
    return table_of(drifting_field.simulate(0.3, seed=0)).sort_values("time", ignore_index=True)


@pytest.fixture(scope="module")
def fit_with(events):
    early = events[events["time"] < FITTED_END]
    options = {"window": (0, FITTED_END), "time_knots": 3, "formula": CHANGING, "isotropic": True}
    return partial(sh.fit_stelfi, "time", early, SQUARE, MESH, **options)


@pytest.fixture(scope="module")
def fit(fit_with):
    return fit_with()


def test_without_a_kernel_it_is_the_cox_process_in_slices(events):
    options = {"window": [(0, 70), (90, END)], "time_knots": [20, 80, 170]}
    options |= {"formula": "~ field() + field(time='rw')", "approximation": "laplace"}
    seen = events[~events["time"].between(70, 90)]
    plain = sh.fit_stelfi("time", seen, SQUARE, MESH, kernel=None, **options)
    cox = sh.fit_lgcp(seen, SQUARE, MESH, times="time", **options)
    assert plain.loglik == pytest.approx(cox.loglik, abs=0.05)
    for time in 10, 100, 199, 330:
        found, wanted = (each.predict(PLACES, time=time) for each in (plain, cox))
        for column in "intensity", "std_error":
            np.testing.assert_allclose(found[column], wanted[column], rtol=0.03)
    found, wanted = (sh.get_fields(each, name="time") for each in (plain, cox))
    np.testing.assert_array_equal(found["time"], wanted["time"])
    np.testing.assert_allclose(found["field"], wanted["field"], atol=0.03)


def test_the_window_s_map_is_the_mean_of_the_slices(fit):
    each = [fit.predict(PLACES, time=time)["background"] for time in (1, 99, 101)]
    np.testing.assert_allclose(fit.predict(PLACES)["background"], np.mean(each, axis=0))
    np.testing.assert_allclose(fit.predict(PLACES, time=49)["background"], each[0])
    assert not np.allclose(each[0], each[2], rtol=0.2)


def test_every_account_of_the_count_agrees(fit):
    total = fit.decompose().loc["total", "estimate"]
    grid = fit.predict(shape=40)
    assert total == pytest.approx(fit.n_events, rel=0.01)
    assert fit.predict([SQUARE])["count"].item() == pytest.approx(total)
    assert float((grid["intensity"] * grid["area"]).sum()) * FITTED_END == pytest.approx(
        total, 0.01
    )
    assert fit.residuals()["expected"].sum() == pytest.approx(total, rel=0.01)
    assert fit._residuals[0].exponentials.sum() == pytest.approx(total, rel=0.02)


def test_each_event_is_declustered_by_its_own_slice(fit):
    for _, event in fit.decluster().iloc[[5, 300, -1]].iterrows():
        at = fit.predict([event.geometry], time=event["time"]).iloc[0]
        share = at["background"] / at["intensity"]
        assert event["background_probability"] == pytest.approx(share, rel=1e-5)


def test_covariates_keep_their_exact_times(fit_with):
    formula = "~ front + field(time='iid')"
    fit = fit_with(formula=formula, covariates={"front": front}, kernel=None, time_knots=2)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    times = np.concatenate([nodes + 1, nodes + 3]) * FITTED_END / 4
    each = [fit.predict(PLACES, time=time)["intensity"] for time in times]
    mean = np.average(each, axis=0, weights=np.tile(weights, 2))
    np.testing.assert_allclose(fit.predict(PLACES)["intensity"], mean, rtol=1e-5)
    assert fit.predict([SQUARE])["count"].item() == pytest.approx(fit.n_events, rel=0.002)


def test_a_score_uses_the_forecast_field_of_each_later_slice(fit_with, events):
    fit = fit_with(kernel=None)
    later = events[events["time"] > FITTED_END].iloc[::25]
    later = later.assign(time=np.linspace(160, 260, len(later)))
    logs = [
        np.log(fit.predict([row.geometry], time=row.time)["intensity"])
        for row in later.itertuples()
    ]
    rates = [fit.predict([SQUARE], time=time)["intensity"].item() for time in (175, 225, 260)]
    expected = SQUARE.area * np.dot(rates, [50, 50, 20])
    score = fit.score("time", later, window=(FITTED_END, 270), n_simulations=0)
    assert score.expected == pytest.approx(expected)
    assert score.loglik == pytest.approx(np.sum(logs) - expected)


def test_each_future_has_a_field_of_its_own(fit_with):
    fit = fit_with(kernel=None, formula="~ field(time='iid')")
    forecast = fit.forecast(200, n_simulations=60, uncertainty=False)
    counts = np.asarray(forecast.counts)
    expected = 50 * SQUARE.area * fit.predict([SQUARE], time=175)["intensity"].item()
    assert stats.ttest_1samp(counts, expected).pvalue > CHANCE
    assert counts.var() > 3 * counts.mean()


def test_a_simulation_follows_each_slice_s_field(fit):
    drawn = pd.concat([fit.simulate(seed) for seed in range(5)])
    drawn = drawn[(drawn["parent"] == -1) & (drawn.geometry.x < 5)]
    xy = np.random.default_rng(0).uniform(0, [5, 10], (4000, 2))
    for start in 0, 50, 100:
        mean = 5 * 50 * 50 * fit.predict(xy, time=start + 1)["background"].mean()
        # The fitted field is the posterior's mode, whose rate lies a little below the mean.
        assert drawn["time"].between(start, start + 50).sum() == pytest.approx(0.95 * mean, rel=0.2)


def test_a_saved_fit_keeps_its_slices(fit, tmp_path):
    fit.save(tmp_path / "fit.shfit")
    loaded = sh.load(tmp_path / "fit.shfit")
    for time in None, 60, 210:
        found, wanted = (each.predict(PLACES, time=time) for each in (loaded, fit))
        np.testing.assert_allclose(found["upper"], wanted["upper"], rtol=1e-3)


def test_the_field_is_shown_by_time(fit):
    assert sh.get_fields(fit)["time"].unique().tolist() == [25, 75, 125]
    assert sh.show_field(fit, time=160).get_title().endswith("t = 175 (forecast)")


def test_the_test_for_excitation_allows_for_the_slices():
    window = np.array([[0.0, 100.0]])
    clock = Clock.suiting([0.0], None)
    slices = Slices.over(np.empty(0), 4, window, clock)
    p_values = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        times = np.sort(rng.uniform(0, 100, 80))
        places = rng.normal(rng.uniform(0, 10, (4, 2))[(times // 25).astype(int)])
        events = Events.of(times, places=places)
        catalogue = Catalogue(events, np.ones(80, bool), pd.RangeIndex(80), window, clock)
        p_values.append(knox_p_value(catalogue, slices=slices))
    assert knox_p_value(catalogue) < 0.05
    assert stats.kstest(p_values, "uniform").pvalue > CHANCE


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_knots": 1}, "not identified"),
        ({"time_knots": [100, 900]}, "not identified"),
        ({"time_knots": 10**9}, "number of time slices"),
        ({"formula": "~ field()"}, "needs a field that changes"),
        ({"formula": None}, "needs a field that changes"),
    ],
)
def test_slices_that_cannot_serve_are_refused(fit_with, options, message):
    with pytest.raises(sh.InputError, match=message):
        fit_with(**options)


def test_the_field_is_unknown_before_the_window(fit):
    for call in partial(fit.predict, PLACES), partial(sh.get_fields, fit):
        with pytest.raises(sh.InputError, match="before the first slice"):
            call(time=-1)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["iid", "ar1", "rw"])
def test_marks_and_types_take_each_kind_of_change(events, dynamics):
    rng = np.random.default_rng(0)
    wave = np.sin(events.geometry.x / 2 + 2 * (events["time"] // 50))
    kinds = np.where(rng.logistic(3 * wave) > 0, "a", "b")
    table = events.assign(height=rng.normal(wave, 0.3), kind=kinds)
    formula = f"~ field(time='{dynamics}')"
    options = {"times": "time", "time_knots": 4, "window": (0, END)}
    marked = sh.fit_mlgcp(
        table, SQUARE, "height", MESH, formula=formula, mark_formulas={"height": formula}, **options
    )
    typed = sh.fit_lgcp(table, SQUARE, MESH, types="kind", formula=formula, **options)
    for fit, owner in (marked, "height"), (typed, "a"):
        assert fit.converged
        assert (f"time_rho[{owner}]" in fit.coefs.index) == (dynamics == "ar1")
    for start in 0, 150:
        rows = table["time"].between(start, start + 50)
        places = table.geometry[rows]
        heights = marked.predict(places, mark="height", time=start + 25)["mean"]
        first, second = (typed.predict(places, type=k, time=start + 25)["intensity"] for k in "ab")
        assert np.corrcoef(heights, wave[rows])[0, 1] > 0.9
        assert np.corrcoef(np.log(first / second), wave[rows])[0, 1] > 0.7


@pytest.mark.slow
def test_a_drifting_background_is_not_taken_for_excitation():
    catalogues = [drifting_field.simulate(0.0, seed) for seed in range(3)]
    assert drifting_field.fitted_ratio(catalogues[0], "~ field()") > 0.2
    assert np.median([drifting_field.fitted_ratio(each, CHANGING) for each in catalogues]) < 0.05


@pytest.mark.slow
def test_excitation_is_recovered_beside_a_drifting_background():
    catalogues = [drifting_field.simulate(0.4, seed) for seed in range(3)]
    ratios = [drifting_field.fitted_ratio(each, CHANGING) for each in catalogues]
    assert np.mean(ratios) == pytest.approx(0.4, rel=0.15)
