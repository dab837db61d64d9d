import pickle

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"GMRF": True}, "Did you mean 'gmrf'"),
        ({"outside": "snapp"}, "Did you mean 'snap'"),
        ({"time_unit": "huor"}, "Did you mean 'hour'"),
        ({"fixed": {"bta": 1}}, "Did you mean 'beta'"),
        ({"parameters": {"x_sigma": 1}}, "Did you mean 'xsigma'"),
        ({"gmrf": "False"}, "True or False"),
        ({"fixed": 3}, "fixed must map names to numbers"),
        ({"fixed": {"beta": -1}}, "must be positive"),
        ({"fixed": {"alpha": 1, "beta": 2, "branching_ratio": 0.9}}, "contradicts"),
        ({"fixed": {"branching_ratio": 2}, "stationary": True}, "above 1"),
    ],
)
def test_bad_options(events, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_stelfi("time", events, SQUARE, **options)


def test_a_table_of_coefficients_starts_or_holds_a_fit(events):
    base = sh.fit_stelfi("time", events, SQUARE)
    started = sh.fit_stelfi("time", events, SQUARE, parameters=base.coefs)
    held = sh.fit_stelfi("time", events, SQUARE, fixed=base.coefs["estimate"])
    assert_allclose([started.loglik, held.loglik], base.loglik, rtol=1e-9)
    assert (started.n_parameters, held.n_parameters) == (6, 0)
    assert_array_equal(held.coefs["std_error"], 0)


def test_a_search_cut_short_says_so(events):
    with pytest.warns(sh.ConvergenceWarning):
        assert not sh.fit_stelfi("time", events, SQUARE, max_iterations=1).converged


def test_simulators_read_their_options():
    assert set(sh.sim_stelfi({**TRUTH, "alpha": 0}, SQUARE, window=(0, 9), seed=1).parent) == {-1}
    with pytest.raises(sh.InputError, match="Did you mean 'range'"):
        sh.sim_lgcp({"intercept": 1, "rnage": 2, "stdev": 1}, SQUARE)
    with pytest.raises(sh.InputError, match="max_events"):
        sh.sim_lgcp({"intercept": 30}, SQUARE)


def test_inputs_are_neither_changed_nor_kept(times, xy):
    mesh = sh.build_mesh(SQUARE, 2)
    xy[0], slope, fixed = (11, 5), mesh.nodes[:, 0].copy(), {"rho": 0}
    arrays, window = (times, xy, slope), np.array([(30.0, 60.0), (0.0, 20.0)])
    before = pickle.dumps((arrays, window, fixed, mesh.nodes))
    fit = sh.fit_stelfi(
        times,
        xy,
        SQUARE,
        mesh,
        window=window,
        covariates={"slope": slope},
        fixed=fixed,
        outside="snap",
        resolution=0.01,
    )
    expected = fit.predict(xy[1:4])["intensity"]
    assert pickle.dumps((arrays, window, fixed, mesh.nodes)) == before
    places = xy[1:4].copy()
    for array in (*arrays, window):
        array[:] = 0
    assert_array_equal(fit.predict(places)["intensity"], expected)


def test_tables_are_not_changed(events):
    table, domain = events.set_crs(4326).iloc[::-1], gpd.GeoSeries([SQUARE], crs=4326).to_crs(3857)
    copies = table.copy(), domain.copy()
    sh.fit_stelfi("time", table, domain).predict(table.iloc[:3])
    assert table.equals(copies[0])
    assert domain.equals(copies[1])


@pytest.mark.parametrize(
    "fit",
    [
        lambda t: sh.fit_hawkes(t, inhibition=np.True_, keep_kernel=True),
        lambda t: sh.fit_hawkes(t, kernel="sum_of_exponentials", n_components=2.0),
        lambda t: sh.fit_array_hawkes(t, gp=np.False_, pooled=np.True_, harmonics=None),
    ],
)
def test_numpys_flags_and_whole_floats_count_as_pythons(fit, tmp_path):
    found = fit(sh.sim_hawkes(1.0, 1.0, 2.0, n=200, seed=1))
    found.save(tmp_path / "fit")
    assert sh.load(tmp_path / "fit").summary() == found.summary()


def test_a_model_with_no_parameters_has_its_likelihood():
    options = {"background_parameters": {}, "kernel": None, "window": (0, 10)}
    fit = sh.fit_hawkes_cbf(np.arange(1.0, 6), lambda _, t: 2 + 0 * t, **options)
    assert fit.loglik == pytest.approx(5 * np.log(2) - 20)
    assert fit.coefs.empty
    assert "log-likelihood" in str(fit.summary())
