import pickle

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)


@pytest.fixture(scope="module")
def fits(events):
    mesh = sh.build_mesh(SQUARE, 1.5)
    return {
        "poisson": sh.fit_lgcp(events, SQUARE, formula="~ bs(x, df=4) + y", gmrf=False),
        "cox": sh.fit_lgcp(events, SQUARE, mesh, formula="~ x"),
        "hawkes": sh.fit_stelfi("time", events, SQUARE, window=(0, 60)),
        "spreading": sh.fit_stelfi("time", events, SQUARE, window=(0, 60), time_independent=False),
    }


@pytest.fixture(params=["poisson", "cox", "hawkes"])
def fit(fits, request):
    return fits[request.param]


def kernel_density(values, offsets, lags=1.0):
    x, y, rho = values[["xsigma", "ysigma", "rho"]]
    normal = stats.multivariate_normal(cov=[[x * x, rho * x * y], [rho * x * y, y * y]])
    return normal.pdf(offsets / np.sqrt(lags)[..., None]) / lags


@pytest.mark.parametrize("model", ["hawkes", "spreading"])
def test_intensity_at_an_instant_is_the_dense_sum(fits, times, xy, model):
    values, places = fits[model].coefs["estimate"], xy[190:210]
    lags = times[200] - times[:200]
    density = kernel_density(
        values, places[:, None] - xy[:200], lags if model == "spreading" else 1.0
    )
    expected = values["mu"] + values["alpha"] * density @ np.exp(-values["beta"] * lags)
    found = fits[model].predict(places, time=times[200])
    assert_allclose(found["intensity"], expected, rtol=1e-6)
    assert_allclose(found["background"], values["mu"])


def test_mean_intensity_is_the_dense_sum(fits, times, xy):
    values = fits["hawkes"].coefs["estimate"]
    offspring = values["branching_ratio"] * -np.expm1(-values["beta"] * (60 - times))
    expected = values["mu"] + kernel_density(values, xy[:20, None] - xy) @ offspring / 60
    assert_allclose(fits["hawkes"].predict(xy[:20])["intensity"], expected, rtol=1e-6)


def test_cox_intensity_at_nodes_is_the_mean_of_its_lognormal(fits):
    field, values = sh.get_fields(fits["cox"]), fits["cox"].coefs["estimate"]
    field = field[field.within(SQUARE)]
    found = fits["cox"].predict(field)
    expected = values["intercept"] + values["x"] * field.geometry.x + field["field"]
    posterior = fits["cox"]._posterior
    variance = np.diag(np.linalg.inv(posterior.pattern.matrix(posterior.precision).toarray()))
    expected += (variance / 2 - posterior.skew)[field.index]
    assert_allclose(found["intensity"], np.exp(expected))
    assert found.index.equals(field.index)


def test_poisson_count_has_the_poisson_error(fits, xy):
    found = fits["poisson"].predict(SQUARE, level=0.9).iloc[0]
    count = len(xy)
    assert_allclose([found["count"], found["count_std_error"]], [count, count**0.5], rtol=1e-4)
    assert_allclose(found["count_upper"], count * np.exp(1.644854 / count**0.5), rtol=1e-4)


def test_polygons_match_sums_over_the_grid(fit):
    grid = fit.predict(shape=100)["intensity"]
    shapes = [shapely.box(-5, 0, 4, 10), shapely.box(4, 2, 9, 7) - shapely.box(5, 3, 6, 4)]
    masks = [shapely.contains_xy(shape, *np.meshgrid(grid.x, grid.y)) for shape in shapes]
    found = fit.predict(gpd.GeoSeries(shapes, index=["west", "ring"]))
    means = np.array([grid.to_numpy()[mask].mean() for mask in masks])
    duration = 60 if "mu" in fit.coefs.index else 1
    assert list(found.index) == ["west", "ring"]
    assert_allclose(found["intensity"], means, rtol=5e-3)
    assert_allclose(found["count"], means * (40, 24) * duration, rtol=5e-3)


def test_a_grid_has_y_down_its_rows_and_gaps_outside(xy):
    triangle = shapely.Polygon([(0, 0), (10, 0), (0, 10)])
    fit = sh.fit_lgcp(xy[xy.sum(axis=1) < 10], triangle, formula="~ x", gmrf=False)
    grid = fit.predict(shape=(4, 10))["intensity"]
    assert_array_equal(grid.isnull(), grid.y + grid.x > 10)
    cell = fit.predict(shapely.box(2, 5, 3, 7.5))["intensity"].item()
    assert_allclose(grid.sel(x=2.5, y=6.25), cell, rtol=1e-4)


def test_places_in_the_wrong_units_get_missing_values(fit):
    with pytest.warns(sh.InputWarning, match="1 of 2 points"):
        assert list(fit.predict([(5, 5), (5000, 5000)])["intensity"].isna()) == [False, True]
    with pytest.warns(sh.InputWarning, match="units"):
        assert fit.predict(shapely.box(2000, 2000, 3000, 3000))["count"].isna().all()


def test_empty_selections_keep_their_columns(fit, events):
    columns = list(fit.predict(events.iloc[:1]))
    for nothing in ([], np.empty((0, 2)), events.iloc[:0], events.iloc[:0].set_crs(4326)):
        found = fit.predict(nothing)
        assert (len(found), list(found)) == (0, columns)


def test_a_pickled_fit_is_the_same_fit(fit):
    before = fit.predict(SQUARE)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    assert_allclose(copy.predict(SQUARE)["count_std_error"], before["count_std_error"])
    assert copy.simulate(1).equals(fit.simulate(1))


def test_labels_stay_text_in_html(xy):
    fit = sh.fit_lgcp(
        xy, SQUARE, covariates={"<b>": lambda x, y: np.where(x < 5, "&", "<script>")}, gmrf=False
    )
    page = fit._repr_html_()
    assert "&lt;b&gt;[T.&lt;script&gt;]" in page
    assert "<script>" not in page
    assert "<b>" not in page
