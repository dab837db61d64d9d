"""Families of amounts, such as catches, against twins that are written from their definitions."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import optimize, special, stats

import spatiohawkes as sh
from spatiohawkes.inference.averaging import gauss_hermite
from spatiohawkes.observations.tweedie import Tweedie, TweedieLoss

SQUARE = shapely.box(0, 0, 10, 10)


def compound(values, mean, dispersion, power, most=60):
    """Give the log density and the upper tail of a Poisson sum of gammas, term by term."""
    numbers = np.arange(1, most)[:, None]
    count = mean ** (2 - power) / (dispersion * (2 - power))
    shape = (2 - power) / (power - 1)
    sums = stats.gamma(numbers * shape, scale=mean / (count * shape))
    log_chances = stats.poisson.logpmf(numbers, count)
    logs = special.logsumexp(log_chances + sums.logpdf(np.where(values > 0, values, 1)), axis=0)
    return np.where(values > 0, logs, -count), (np.exp(log_chances) * sums.sf(values)).sum(axis=0)


@pytest.fixture
def tows():
    rng = np.random.default_rng(4)
    x, y = rng.uniform(0, 10, (2, 200))
    swept = rng.uniform(0.5, 2, 200)
    columns = {
        "east": x / 10,
        "swept": swept,
        "catch": rng.gamma(2 * rng.poisson(swept * np.exp(x / 10 - 0.5)), 3),
        "weight": swept * rng.lognormal(x / 10, 0.7),
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.points(x, y))


def fitted(tows, column, family, **options):
    options = {"gmrf": False, "formula": "~ east"} | options
    survey = sh.Measurements(tows, column, family, effort="swept")
    return sh.fit_surveys(
        {"tows": survey}, SQUARE, covariates={"east": lambda x, y: x / 10}, **options
    )


@pytest.mark.parametrize("power", [1.02, 1.3, 1.7, 1.98])
@pytest.mark.parametrize("dispersion", [0.01, 1.0, 30.0])
def test_the_tweedie_is_a_poisson_sum_of_gammas(dispersion, power):
    values = np.array([0, 1e-3, 0.5, 2.8, 3.2, 9, 40])
    mean = np.full(7, 3.0)
    logs, above = compound(values, mean, dispersion, power, most=8000)
    family = Tweedie()
    np.testing.assert_allclose(family.log_density(values, mean, dispersion, power), logs, rtol=1e-8)
    found = family.tails(values, mean, dispersion, power)[1]
    np.testing.assert_allclose(found[1:], above[1:], rtol=1e-6, atol=1e-200)


def test_the_tweedie_loss_has_the_gaussian_mean_that_quadrature_finds(tows):
    loss = TweedieLoss(tows["catch"].to_numpy(), tows["swept"].to_numpy(), (0, 1))
    theta = np.array([0.7, -0.4])
    eta = np.linspace(-1, 2, 200)
    variance = np.linspace(3, 0, 200)
    nodes, weights = gauss_hermite(30)
    for method, parts in [("in_predictor", range(4)), ("in_parameters", range(1, 4))]:
        closed = getattr(loss.averaged(variance), method)(theta, eta)
        each = [getattr(loss, method)(theta, eta + node * np.sqrt(variance)) for node in nodes]
        for part in parts:
            summed = np.tensordot(weights, [found[part] for found in each], 1)
            np.testing.assert_allclose(closed[part], summed, rtol=1e-8, atol=1e-10)


def test_a_tweedie_fit_has_the_maximum_of_its_twin(tows):
    def minus_loglik(theta):
        mean = (tows["swept"] * np.exp(theta[0] + theta[1] * tows["east"])).to_numpy()
        return -compound(tows["catch"].to_numpy(), mean, *theta[2:], most=25)[0].sum()

    bounds = [(-5, 5), (-5, 5), (1, 9), (1.1, 1.9)]
    best = optimize.minimize(minus_loglik, [1, 1, 4, 1.4], bounds=bounds)
    fit = fitted(tows, "catch", "tweedie")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(fit.coefs["estimate"], best.x, atol=2e-3)


def test_a_lognormal_fit_is_least_squares_on_the_logs_and_predicts_the_mean(tows):
    logs = np.log(tows["weight"] / tows["swept"])
    line = stats.linregress(tows["east"], logs)
    errors = logs - line.intercept - line.slope * tows["east"]
    sigma = errors.std(ddof=0)
    fit = fitted(tows, "weight", "lognormal")
    expected = [line.intercept + sigma**2 / 2, line.slope, sigma]
    np.testing.assert_allclose(fit.coefs["estimate"], expected, atol=1e-4)
    medians = tows["weight"] / np.exp(errors)
    twin = stats.lognorm.logpdf(tows["weight"], sigma, scale=medians).sum()
    assert fit.loglik == pytest.approx(twin)
    np.testing.assert_allclose(fit.residuals()["residual"], errors / sigma, atol=1e-3)


@pytest.mark.parametrize(("column", "family"), [("catch", "tweedie"), ("weight", "lognormal")])
def test_the_residuals_of_a_true_family_are_normal(tows, column, family):
    many = tows.iloc[np.arange(4000) % 200].reset_index(drop=True)
    many[column] = fitted(many, column, family).simulate(1)["tows"][column]
    fit = fitted(many, column, family)
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 1e-3
    table = sh.get_quantiles(fit, seed=0, level=0.9999)
    assert table["observed"].between(table["null_lower"], table["null_upper"]).mean() > 0.98


def test_the_quantile_plot_shows_a_wrong_family_and_no_text_speaks_of_events(tows):
    fit = fitted(tows, tows["weight"] ** 4, "gamma")
    table = sh.get_quantiles(fit, seed=0)
    assert table["observed"].between(table["null_lower"], table["null_upper"]).mean() < 0.7
    dots = sh.show_quantiles(fit, seed=0).lines[-1]
    np.testing.assert_allclose(dots.get_ydata(), table["observed"])
    assert "Measurements" in fit.summary()
    assert "Events" not in fit.summary()
    assert "log mean" in np.ravel(sh.show_effects(fit))[0].get_ylabel()
