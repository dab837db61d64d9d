"""Covariates that are columns of a survey's table, and tables with stray or empty rows."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.optimize import minimize

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)


def frame(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy))


def regression(columns, values, *, logistic=False):
    """Fit a Poisson or a logistic regression with an intercept, by brute force."""
    design = np.column_stack([np.ones(len(values)), *columns])

    def loss(beta):
        eta = design @ beta
        return np.sum((np.logaddexp(0, eta) if logistic else np.exp(eta)) - values * eta)

    return minimize(loss, np.zeros(design.shape[1])).x


@pytest.fixture(scope="module")
def tows():
    rng = np.random.default_rng(0)
    depth = rng.normal(size=200)
    late = rng.integers(2, size=200)
    counts = rng.poisson(np.exp(1 - 0.5 * depth + 0.7 * late))
    return frame(rng.uniform(0, 10, (200, 2)), depth=depth, year=2020 + late, n=counts)


def fitted(survey, formula="~ depth + C(year)", **options):
    return sh.fit_surveys({"tows": survey}, SQUARE, formula=formula, **{"gmrf": False} | options)


@pytest.fixture(scope="module")
def fit(tows):
    return fitted(sh.Counts(tows, "n", area=1))


def test_columns_serve_the_common_formula(tows, fit):
    expected = regression([tows.depth, tows.year - 2020], tows.n)
    assert fit.coefs.estimate.to_numpy() == pytest.approx(expected, abs=1e-4)
    assert "Abundance" not in str(fit.summary())
    for needs_a_map in (fit.predict, fit.abundance, fit.plot):
        with pytest.raises(sh.InputError, match="'depth' is known only in the surveys' tables"):
            needs_a_map()


@pytest.mark.parametrize("shape", [shapely.Point(5, 5), shapely.box(1, 1, 2, 2)])
def test_rows_at_one_place_are_predicted_under_their_own_columns(fit, shape, tmp_path):
    table = gpd.GeoDataFrame({"depth": [0, 1, 1], "year": [2020, 2020, 2021]}, geometry=[shape] * 3)
    expected = np.exp(np.cumsum(fit.coefs.estimate.to_numpy()))
    fit.save(tmp_path / "tows.shfit")
    for each in (fit, sh.load(tmp_path / "tows.shfit")):
        assert each.predict(table).intensity.to_numpy() == pytest.approx(expected)
    held = fit.predict(table, covariates={"year": 2021})
    assert held.intensity.iloc[1] == pytest.approx(expected[2])


def test_abundance_takes_a_grid_of_points(fit):
    xy = np.indices((11, 11)).reshape(2, -1).T
    grid = frame(xy, depth=xy[:, 0] / 10, year=2020)
    intercept, slope, _ = fit.coefs.estimate
    total = fit.abundance(covariates=grid).estimate["count"]
    assert total == pytest.approx(100 * np.exp(intercept) * np.expm1(slope) / slope, rel=1e-3)


def test_a_layer_wins_unless_the_column_is_measured(tows, fit):
    layer = {"depth": lambda x, y: x / 10}
    with pytest.warns(sh.InputWarning, match="'depth' differs between its layer and the table"):
        mapped = fitted(sh.Counts(tows, "n", area=1), covariates=layer)
    expected = regression([tows.geometry.x / 10, tows.year - 2020], tows.n)
    assert mapped.coefs.estimate.to_numpy() == pytest.approx(expected, abs=1e-4)
    measured = fitted(sh.Counts(tows, "n", area=1, measured=["depth"]), covariates=layer)
    assert measured.loglik == pytest.approx(fit.loglik)
    again = {"tows": sh.Counts(tows, "n", area=1)}
    assert measured.score(again).loglik == pytest.approx(fit.loglik)
    assert measured.predict(tows).intensity.sum() == pytest.approx(tows.n.sum(), rel=1e-5)
    with pytest.raises(sh.InputError, match=r"measured=.*'dpth'"):
        fitted(sh.Counts(tows, "n", area=1, measured=["dpth"]))


def test_every_survey_needs_an_unmapped_column(tows):
    surveys = {"tows": sh.Counts(tows, "n", area=1), "casual": sh.Points(tows, formula="~ 1")}
    with pytest.raises(sh.InputError, match=r"In 'casual'.*'depth' is a column of another survey"):
        sh.fit_surveys(surveys, SQUARE, formula="~ depth")


def test_columns_of_transects_serve_the_common_formula():
    lines = gpd.GeoDataFrame(
        {"wet": [0, 1]}, geometry=[shapely.LineString([(x, 0), (x, 10)]) for x in (2, 8)]
    )
    rng = np.random.default_rng(0)
    xy = np.column_stack([np.repeat([2, 8], [20, 60]), rng.uniform(0, 10, 80)])
    seen = frame(xy, distance=rng.triangular(0, 0, 0.5, 80))
    fit = fitted(sh.Transects(seen, lines, truncation=0.5, overdispersion=False), "~ wet")
    assert fit.coefs.estimate["wet"] == pytest.approx(np.log(3), abs=1e-4)


def test_sites_just_outside_inform_the_field():
    rng = np.random.default_rng(1)
    xy = np.vstack([rng.uniform(0, 10, (150, 2)), [(10.3, 5), (10.3, 5.5), (14, 5)]])
    counts = rng.poisson(5 * np.exp(np.sin(xy[:, 1])))
    at_the_edge = []
    for beyond in (0, 60):
        counts[150:] = beyond
        with pytest.warns(sh.InputWarning, match="1 of 153 sites lay outside the domain: left"):
            fit = fitted(sh.Counts(xy, counts, area=1), None, gmrf=True, mesh_budget=400)
        assert any("2 of 153 sites lay just outside" in note for note in fit.adjustments)
        at_the_edge.append(fit.predict([(9.9, 5.2)]).intensity.iloc[0])
    assert at_the_edge[1] > 3 * at_the_edge[0]


def test_a_site_outside_with_an_unknown_covariate_is_left_out(tows):
    xy = np.vstack([tows.get_coordinates(), (10.1, 5)])
    layer = {"depth": lambda x, y: np.where(x <= 10, x, np.nan)}
    with pytest.warns(sh.InputWarning, match="1 of 201 sites lay outside the domain: left out"):
        fitted(sh.Counts(xy, [*tows.n, 3], area=1), "~ depth", covariates=layer)


@pytest.mark.parametrize(
    "survey",
    [
        lambda table, **options: sh.Counts(table, "n", area=np.ones(len(table)), **options),
        lambda table, **options: sh.Measurements(table, "n", "poisson", **options),
    ],
)
def test_a_missing_result_is_named_or_counted(tows, survey):
    gaps = tows.astype({"n": float})
    gaps.loc[[3, 7], ["n", "depth"]] = np.nan
    with pytest.raises(sh.InputError, match=r"Missing \w+ in 2 rows: 3, 7.*missing='drop'"):
        fitted(survey(gaps))
    with pytest.warns(sh.InputWarning, match=r"2 rows with no \w+: left out"):
        fit = fitted(survey(gaps, missing="drop"))
    assert fit.loglik == pytest.approx(fitted(survey(tows.drop([3, 7]))).loglik)


def test_presences_against_a_background_table(tmp_path):
    rng = np.random.default_rng(0)
    # Tilting a standard normal by exp(canopy) moves its mean to 1.
    presences = frame(rng.uniform(0, 10, (300, 2)), canopy=rng.normal(1, 1, 300))
    background = frame(rng.uniform(0, 10, (2000, 2)), canopy=rng.normal(size=2000))
    fit = fitted(sh.Points(presences, background=background), "~ canopy")
    canopy = pd.concat([presences, background]).canopy.to_numpy()
    odds, slope = regression([canopy], np.arange(2300) < 300, logistic=True)
    expected = [odds + np.log(2000 / SQUARE.area), slope]
    assert fit.coefs.estimate.to_numpy() == pytest.approx(expected, abs=1e-4)
    assert slope == pytest.approx(1, abs=4 * fit.coefs.std_error["canopy"])
    assert fit.n_events == 300
    assert fit.residuals().expected.sum() == pytest.approx(300, rel=1e-4)
    assert len(fit.simulate(1)["tows"]) == pytest.approx(300, abs=70)
    fit.save(tmp_path / "tree.shfit")
    assert str(sh.load(tmp_path / "tree.shfit").summary()) == str(fit.summary())
    with pytest.raises(sh.InputError, match="'canopy', and the events lack it"):
        fitted(sh.Points(presences.geometry, background=background), "~ canopy")
    corners = frame(shapely.get_coordinates(SQUARE)[:4], canopy=[0, 1, 2, 3])
    with pytest.warns(sh.InputWarning, match="the events' own column, which differs, is not used"):
        sh.fit_lgcp(presences, SQUARE, covariates=corners, gmrf=False)


@pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning")
def test_the_swiss_tree(data_dir):
    presences, background = (
        pd.read_csv(data_dir / f"surveys/swiss_tree_{part}.csv")
        for part in ("presences", "background")
    )
    country = gpd.read_file(data_dir / "surveys/switzerland.gpkg")
    formula = "~ poly(ddeg, 2) + poly(precyy, 2) + slope + sradyy + ccc + bcc"
    surveys = {"tree": sh.Points(presences, background=background)}
    cover = sh.fit_surveys(surveys, country, formula=formula, gmrf=False).coefs.loc["ccc"]
    assert cover.estimate == pytest.approx(0.0151, abs=cover.std_error)
