"""Partial effects, against coefficients and predictions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
SOIL = {"soil": lambda x, y: np.where((x // 2.5 + y // 2.5) % 4 == 0, "clay", "sand")}


def fit_of(formula):
    xy = 10 * np.random.default_rng(0).beta([2, 1], [2, 1.5], (800, 2))
    return sh.fit_lgcp(xy, SQUARE, formula=formula, covariates=SOIL, gmrf=False)


@pytest.fixture(scope="module")
def fit():
    return fit_of("~ bs(x, df=4) + y * soil")


def test_a_linear_effect_is_the_coefficient_times_the_distance_from_the_mean():
    fit = fit_of("~ y")
    table, slope = sh.get_effects(fit, "y", level=0.9), fit.coefs.loc["y"]
    distance = table["y"] - fit._covariate_sample["y"].mean()
    assert_allclose(table["y"].iloc[[0, -1]], [0, 10], atol=0.1)
    assert_allclose(table["estimate"], slope["estimate"] * distance, atol=1e-10)
    reach = 1.6448536 * slope["std_error"] * distance.abs()
    assert_allclose(table["upper"] - table["estimate"], reach, rtol=1e-6)


def test_a_spline_follows_the_predictions():
    fit = fit_of("~ bs(x, df=4) + y")
    table = sh.get_effects(fit, "x")
    predicted = np.log(fit.predict(table[["x"]].assign(y=3))["intensity"])
    assert np.ptp(predicted - table["estimate"]) < 1e-9
    assert abs(table["estimate"].mean()) < 0.05


def test_interactions_and_levels(fit):
    beta = fit.coefs["estimate"]
    curves = sh.get_effects(fit, "y", by="soil").groupby("soil")
    slopes = [np.polyfit(rows["y"], rows["estimate"], 1)[0] for _, rows in curves]
    assert_allclose(slopes, beta["y"] + np.array([0, beta["y:soil[T.sand]"]]))
    levels = sh.get_effects(fit, "soil", at={"y": 2})
    assert list(levels["soil"]) == ["clay", "sand"]
    assert_allclose(np.diff(levels["estimate"]), beta["soil[T.sand]"] + 2 * beta["y:soil[T.sand]"])


def test_the_plot_shows_the_tables(fit):
    soil, x, y = sh.show_effects(fit, ["soil", "x", "y"])
    assert [label.get_text() for label in soil.get_xticklabels()] == ["clay", "sand"]
    assert_allclose(x.lines[-1].get_ydata(), sh.get_effects(fit, "x")["estimate"])
    assert y.get_legend().get_title().get_text() == "soil"
    assert sh.show_effects(fit, "x", ax=y) is y
    plt.close("all")


def test_bad_requests(fit):
    with pytest.raises(sh.InputError, match="Did you mean 'soil'"):
        sh.get_effects(fit, "soils")
    with pytest.raises(sh.InputError, match="no level 'peat'"):
        sh.get_effects(fit, "y", at={"soil": "peat"})
    with pytest.raises(sh.InputError, match="no covariates"):
        sh.show_effects(fit_of("~ 1"))
