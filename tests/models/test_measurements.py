"""Measurements at sites, and families that are written by the manual's recipe."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import optimize, special, stats

import spatiohawkes as sh
from spatiohawkes.observations.families import FAMILIES
from tests.laws import test_registries as laws

SQUARE = shapely.box(0, 0, 10, 10)
EAST = {"east": lambda x, y: x / 10}
PLACES = shapely.points([(2, 3), (8, 6)])


@pytest.fixture
def sites():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 10, (2, 200))
    chance = special.expit(x / 10 - 0.5 + 0.8 * np.sin(y))
    swept = rng.uniform(0.5, 2, 200)
    columns = {
        "east": x / 10,
        "year": rng.integers(2, size=200),
        "height": x / 10 + np.sin(y) + rng.normal(0, 0.3, 200),
        "cover": rng.beta(12 * chance, 12 * (1 - chance)),
        "alive": rng.binomial(8, chance),
        "swept": swept,
        "catch": rng.gamma(3, swept * np.exp(x / 10)),
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.points(x, y))


def fitted(survey, **options):
    options = {"gmrf": False, "covariates": EAST, "formula": "~ east"} | options
    return sh.fit_surveys({"plots": survey}, SQUARE, **options)


def test_gaussian_measurements_are_least_squares(sites):
    sites["height"] = 5e4 + 300 * sites["height"] - 200 * sites["year"]
    fit = fitted(sh.Measurements(sites, "height", formula="~ year"))
    design = np.c_[np.ones(200), sites[["east", "year"]]]
    slopes, [squares], *_ = np.linalg.lstsq(design, sites["height"])
    sigma = np.sqrt(squares / 200)
    names = ["intercept", "east", "year[plots]", "sigma[plots]"]
    np.testing.assert_allclose(fit.coefs.loc[names, "estimate"], [*slopes, sigma], rtol=1e-4)
    errors = sites["height"] - design @ slopes
    assert fit.loglik == pytest.approx(stats.norm.logpdf(errors, scale=sigma).sum())
    np.testing.assert_allclose(fit.residuals()["residual"], errors / sigma, atol=1e-3)
    middle = slopes @ [1, 0.5, sites["year"].mean()]
    assert fit.predict(SQUARE)["mean"].item() == pytest.approx(middle)
    later = fit.predict(SQUARE, covariates={"year": 1})["mean"].item()
    assert later == pytest.approx(slopes @ [1, 0.5, 1])
    assert fit.score(
        {"plots": sh.Measurements(sites, "height", formula="~ year")}
    ) == pytest.approx(fit.loglik)


def test_a_gaussian_field_and_its_prior_follow_the_unit_of_the_values(sites):
    mesh = sh.build_mesh(SQUARE, 1.5)
    plain, moved = (
        fitted(
            sh.Measurements(sites, scale * sites["height"] + origin),
            gmrf=True,
            mesh=mesh,
            stdev_prior=(0.5 * scale, 0.05),
        )
        for scale, origin in [(1, 0), (1e4, -3e6)]
    )
    columns = ["mean", "lower", "upper"]
    found = (moved.predict(PLACES)[columns] + 3e6) / 1e4
    np.testing.assert_allclose(found, plain.predict(PLACES)[columns], atol=1e-3)
    stdevs = [fit.coefs.loc["stdev", "estimate"] for fit in (plain, moved)]
    assert stdevs[1] == pytest.approx(1e4 * stdevs[0], rel=1e-3)
    [image] = plain.plot().images
    assert image.get_array().min() < 0
    assert plain.draw_intensity(PLACES, n_draws=400).mean("draw").to_numpy() == pytest.approx(
        plain.predict(PLACES)["mean"].to_numpy(), abs=0.05
    )


@pytest.mark.parametrize(
    ("column", "family", "options"),
    [
        ("cover", "beta", {}),
        ("alive", "binomial", {"trials": 8}),
        ("catch", "gamma", {"effort": "swept"}),
    ],
)
def test_a_fit_has_the_maximum_that_scipy_finds(sites, column, family, options):
    def minus_loglik(theta):
        eta = theta[0] + theta[1] * sites["east"]
        chance = special.expit(eta)
        shape = np.exp(theta[2])
        if family == "beta":
            return -stats.beta.logpdf(sites[column], shape * chance, shape * (1 - chance)).sum()
        if family == "binomial":
            return -stats.binom.logpmf(sites[column], 8, chance).sum()
        scale = sites["swept"] * np.exp(eta) / shape
        return -stats.gamma.logpdf(sites[column], shape, scale=scale).sum()

    best = optimize.minimize(minus_loglik, np.zeros(3))
    fit = fitted(sh.Measurements(sites, column, family, **options))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    inverse_link = np.exp if family == "gamma" else special.expit
    means = inverse_link(best.x[0] + best.x[1] * np.array([0.2, 0.8]))
    np.testing.assert_allclose(fit.predict(PLACES)["mean"], means, rtol=1e-3)
    drawn = fit.simulate(0)["plots"][column]
    assert drawn.mean() == pytest.approx(sites[column].mean(), rel=0.2)


def test_only_a_log_link_has_an_abundance(sites):
    fit = fitted(sh.Measurements(sites, "catch", "gamma", effort="swept"))
    intercept, slope = fit.coefs.loc[["intercept", "east"], "estimate"]
    total = 100 * np.exp(intercept) * np.expm1(slope) / slope
    assert fit.abundance().loc["count", "estimate"] == pytest.approx(total, rel=1e-3)
    with pytest.raises(sh.InputError, match=r"needs a log link.*'beta'"):
        fitted(sh.Measurements(sites, "cover", "beta")).abundance()


def test_surveys_are_joined_only_under_one_link(sites):
    heights = sh.Measurements(sites, "height")
    with pytest.raises(sh.InputError, match="'heights' and 'counts' have different links"):
        sh.fit_surveys({"heights": heights, "counts": sh.Counts(sites, "alive", area=1)}, SQUARE)
    higher = sh.Measurements(sites, sites["height"] + 1)
    fit = sh.fit_surveys({"heights": heights, "higher": higher}, SQUARE, gmrf=False)
    assert any("disagree on the level" in finding for finding in fit.check())


@pytest.mark.parametrize(
    ("values", "family", "options", "message"),
    [
        (
            np.arange(200) / 7,
            "gamma",
            {},
            "in 1 row: 0. In each such row it is zero. The family 'tweedie'",
        ),
        (np.arange(200) - 1.5, "tweedie", {}, "2 rows: 0, 1.*it is negative"),
        ("alive", "binomial", {"trials": 7}, "rows.*more successes than trials"),
        ("alive", "binomial", {}, "within its trials.*'poisson'"),
        ("alive", "binomial", {"trials": 8.5}, "not whole"),
        ("height", "gaussian", {"effort": 2}, "needs a log link"),
        ("catch", "gamma", {"trials": 2}, "has no trials"),
        ("catch", "gamma", {"effort": 0}, "above zero"),
        ("alive", "categorical", {}, "family"),
        (np.full(200, np.nan), "gaussian", {}, "Missing"),
        (np.ones(200), "gaussian", {}, "same value"),
    ],
)
def test_bad_measurements_are_refused_by_name(sites, values, family, options, message):
    with pytest.raises(sh.InputError, match=f"In 'plots'.*{message}"):
        fitted(sh.Measurements(sites, values, family, **options))


def test_the_family_in_the_manual_obeys_the_laws_and_is_the_built_in_beta(sites, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"### A new family.*?```python\n(.*?)```", page, re.DOTALL)[1], names)
    monkeypatch.setitem(FAMILIES, "share", names["Share"])
    laws.test_a_family_has_the_gradients_of_its_differences.hypothesis.inner_test("share", 0.5, 0.3)
    laws.test_a_family_has_the_loss_of_its_density("share")
    laws.test_a_family_has_the_tails_and_the_moments_of_its_draws("share")
    laws.test_a_family_draws_from_its_density_whose_mass_is_one("share", 1.0)
    written, built_in = (
        fitted(sh.Measurements(sites, "cover", name)) for name in ("share", "beta")
    )
    np.testing.assert_allclose(written.coefs, built_in.coefs)
    scores = [fit.residuals()["residual"] for fit in (written, built_in)]
    assert np.abs(scores[0] - scores[1]).mean() < 0.06


@pytest.mark.parametrize("effort", [None, "swept"])
def test_a_total_from_a_map_in_metres_follows_the_effort_s_unit(effort):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10_000, (2, 60))
    columns = {"catch": rng.gamma(2, 3, 60), "swept": 0.5}
    tows = gpd.GeoDataFrame(columns, geometry=shapely.points(x + 5e5, y + 5e6), crs=32609)
    sea = gpd.GeoSeries([shapely.box(5e5, 5e6, 5.1e5, 5.01e6)], crs=32609)
    survey = sh.Measurements(tows, "catch", "gamma", effort=effort, area_unit="km2")
    fit = sh.fit_surveys({"tows": survey}, sea, gmrf=False)
    per_km2 = tows["catch"].mean() / (0.5 if effort else 1)
    assert fit.abundance().estimate["count"] == pytest.approx(100 * per_km2, rel=1e-4)
    assert "one square m" in fit.facts["Totals"]
    legend = fit.plot().get_legend() or fit.plot().figure.legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["Site"]


def test_an_area_unit_needs_a_log_link(sites):
    survey = sh.Measurements(sites, "height", area_unit="ha")
    with pytest.raises(sh.InputError, match="area_unit= needs a log link"):
        sh.fit_surveys({"trees": survey}, SQUARE, gmrf=False)
