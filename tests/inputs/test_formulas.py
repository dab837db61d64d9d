import math

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import optimize

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)


THREE = np.array([(1.0, 1.0), (6.0, 2.0), (9.0, 9.0)])


def poisson(xy, mesh=None, **options):
    return sh.fit_lgcp(xy, SQUARE, mesh, gmrf=False, **options)


def habitat(x, y):
    return np.select([x < 5, x <= 10], ["bog", "wood"], "sea")


def test_a_trend_solves_its_score_equation(xy):
    slope = optimize.brentq(lambda b: 10 / -np.expm1(-10 * b) - 1 / b - xy[:, 0].mean(), -1, 1.1)
    mesh = sh.build_mesh(SQUARE, 2)
    nodes = gpd.GeoDataFrame({"east": mesh.nodes[:, 0]}, geometry=shapely.points(mesh.nodes))
    for covariates in ({"east": lambda x, y: x}, {"east": lambda x, y: math.fabs(x)}, nodes):
        fit = poisson(xy, mesh, covariates=covariates)
        assert_allclose(fit.coefs.loc["east", "estimate"], slope, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("~ poly(x, 2) + scale(y)", "~ x + I(x**2) + y"),
        ("~ bs(x, df=3)", "~ x + I(x**2) + I(x**3)"),
        ("~ center(x) * scale(y)", "~ x + y + I(x * y)"),
        ("~ sqrt(x) + abs(y - 5)", "~ I(x**0.5) + np.abs(y - 5)"),
        ("~ C(habitat) * y", "~ wooded + y + wooded:y"),
        ("~ log(scale)", "~ log(x + 1)"),
    ],
)
def test_equivalent_formulas_predict_alike_on_few_rows_and_at_the_edge(xy, formula, plain):
    covariates = {"habitat": habitat, "wooded": lambda x, y: x >= 5, "scale": lambda x, y: x + 1}
    fit, twin = (poisson(xy, formula=text, covariates=covariates) for text in (formula, plain))
    for places in (THREE, THREE[:1], [(0, 0), (10, 10)]):
        assert_allclose(
            fit.predict(places)["intensity"], twin.predict(places)["intensity"], rtol=1e-3
        )


def test_a_spline_fit_simulates(xy):
    assert abs(len(poisson(xy, formula="~ bs(x, df=5)").simulate(1)) - len(xy)) < 3 * len(xy) ** 0.5


@pytest.mark.filterwarnings("ignore:Constructing a Categorical")  # formulaic, on the unseen level.
def test_levels_get_their_own_rates_and_unseen_ones_are_named(xy):
    def ordered(x, y):
        return pd.Categorical(habitat(x, y), categories=["wood", "bog", "sea"])

    rates = np.array([np.sum(xy[:, 0] < 5), np.sum(xy[:, 0] >= 5)]) / 50
    for covariate, term in ((habitat, "h[T.wood]"), (ordered, "h[T.bog]")):
        fit = poisson(xy, covariates={"h": covariate})
        assert list(fit.coefs.index) == ["intercept", term]
        assert_allclose(fit.predict(THREE)["intensity"], rates[[0, 1, 1]], rtol=5e-3)
        with pytest.raises(sh.InputError, match="no level 'sea'"):
            fit.predict([(11, 1)])


@pytest.mark.parametrize(("kind", "formula"), [(int, "~ C(k)"), (bool, "~ k"), (str, "~ k")])
def test_labels_at_nodes_are_constant_on_dual_cells(xy, kind, formula):
    mesh = sh.build_mesh(SQUARE, 2)
    east = mesh.nodes[:, 0] > 5
    cells = sh.get_weights(mesh, SQUARE)[east]
    rate = shapely.intersects_xy(cells.union_all(), *xy.T).sum() / cells["weight"].sum()
    fit = poisson(xy, mesh, formula=formula, covariates={"k": east.astype(kind)})
    with pytest.warns(sh.InputWarning, match="1 of 2 points"):
        assert_allclose(fit.predict([(9, 9), (20, 5)])["intensity"], [rate, np.nan], rtol=5e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "~ elve", "covariates": {"elev": np.hypot}}, "Did you mean 'elev'"),
        ({"formula": "~ time"}, "known only at the events"),
        ({"formula": "n ~ x"}, "nothing to the left"),
        ({"formula": "~ x | y"}, "one sum of terms"),
        ({"formula": "~ I(x^2)"}, r"x\*\*2"),
        ({"formula": "~ x + I(2 * x)"}, "combination of the terms before it"),
        ({"covariates": {"e": lambda place: 1}}, r"must take \(x, y\)"),
        ({"covariates": {"e": lambda x, y: np.where(x < 9, x, np.nan)}}, "'e' is missing"),
        ({"covariates": {"e": [1, 2, 3]}}, "3 values, but no mesh"),
    ],
)
def test_bad_covariates(events, options, message):
    with pytest.raises(sh.InputError, match=message):
        poisson(events, **options)


def test_values_at_events_and_gaps_at_nodes_are_refused(xy):
    with pytest.raises(sh.InputError, match="known only at the events"):
        poisson(xy, covariates={"e": xy[:, 0]})
    mesh = sh.build_mesh(SQUARE, 2)
    with pytest.raises(sh.InputError, match="'e' in 1 row: 4"):
        poisson(xy, mesh, covariates={"e": np.where(np.arange(len(mesh.nodes)) == 4, np.nan, 1)})


def test_exp10_is_ten_to_the_power(xy):
    covariates = {"east": lambda x, y: x / 10 - 0.5, "power": lambda x, y: 10 ** (x / 10 - 0.5)}
    found = poisson(xy, covariates=covariates, formula="~ exp10(east)")
    expected = poisson(xy, covariates=covariates, formula="~ power")
    assert_allclose(found.coefs, expected.coefs, rtol=1e-5)
