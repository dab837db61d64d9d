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


def delta_loglik(catch, swept, n, w, shape):
    presence = 1 - np.exp(-swept * n)
    amounts = stats.gamma.logpdf(
        catch + (catch == 0), shape, scale=swept * n * w / presence / shape
    )
    return np.where(catch > 0, np.log(presence) + amounts, -swept * n).sum()


def test_a_delta_gamma_fit_has_the_maximum_of_its_twin(tows):
    def minus_loglik(theta):
        n, w = np.exp(theta[:4].reshape(2, 2) @ [np.ones(200), tows["east"]])
        return -delta_loglik(tows["catch"], tows["swept"], n, w, np.exp(theta[4]))

    best = optimize.minimize(minus_loglik, np.zeros(5))
    fit = fitted(tows, "catch", "delta_gamma")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    names = ["intercept[n]", "east[n]", "intercept[w]", "east[w]"]
    np.testing.assert_allclose(fit.coefs.loc[names, "estimate"], best.x[:4], atol=1e-3)
    intercept, slope = best.x[:2] + best.x[2:4]
    total = 100 * np.exp(intercept) * np.expm1(slope) / slope
    assert fit.abundance().loc["count", "estimate"] == pytest.approx(total, rel=2e-3)
    again = sh.Measurements(tows, "catch", "delta_gamma", effort="swept")
    assert fit.score({"tows": again}) == pytest.approx(fit.loglik)


@pytest.mark.parametrize("approximation", ["variational", "laplace"])
def test_a_delta_gamma_fit_finds_the_two_fields_and_is_saved_whole(approximation, tmp_path):
    rng = np.random.default_rng(2)
    x, y = rng.uniform(0, 10, (2, 900))
    n = np.exp(1.2 * np.sin(0.8 * x))
    w = 5 * np.exp(0.8 * np.cos(0.8 * y))
    presence = 1 - np.exp(-n)
    catch = (rng.random(900) < presence) * rng.gamma(4, n * w / presence / 4)
    tows = gpd.GeoDataFrame({"catch": catch}, geometry=shapely.points(x, y))
    options = {"mesh": sh.build_mesh(SQUARE, 1.2), "approximation": approximation}
    fit = sh.fit_surveys({"tows": sh.Measurements(tows, "catch", "delta_gamma")}, SQUARE, **options)
    assert fit.converged
    assert fit.coefs.loc["shape[tows]", "estimate"] == pytest.approx(4, rel=0.2)
    errors = np.log(fit.predict(tows.geometry)["mean"] / (n * w))
    assert abs(errors.mean()) < 0.1
    assert errors.std() < 0.25
    assert stats.kstest(sh.get_quantiles(fit, seed=0)["observed"], "norm").pvalue > 1e-3
    drawn = fit.simulate(0)["tows"]["catch"]
    assert (drawn > 0)[n < 0.5].mean() == pytest.approx(presence[n < 0.5].mean(), abs=0.12)
    fit.save(tmp_path / "fit.shfit")
    opened = sh.load(tmp_path / "fit.shfit")
    np.testing.assert_allclose(opened.abundance(), fit.abundance(), rtol=1e-6)
    np.testing.assert_allclose(opened.residuals()["residual"], fit.residuals()["residual"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("weight", "needs some zeros"),
        (np.arange(200) % 2, "differ"),
        (np.arange(-1, 199), "negative"),
    ],
)
def test_a_delta_gamma_fit_needs_both_its_parts(tows, values, message):
    with pytest.raises(sh.InputError, match=f"In 'tows'.*{message}"):
        fitted(tows, values, "delta_gamma")


@pytest.mark.parametrize(
    ("column", "family"), [("catch", "tweedie"), ("catch", "delta_gamma"), ("weight", "lognormal")]
)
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
