"""Counts with expected counts, whose map is a relative risk."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import norm

import spatiohawkes as sh
from tests.models.test_survey_tables import regression


@pytest.fixture(scope="module")
def districts():
    """Strips of very unequal width, of which the wide ones are rural and have a high risk."""
    rng = np.random.default_rng(0)
    widths = np.exp(rng.normal(size=40))
    edges = np.append(0, widths.cumsum())
    rural = np.log(widths) + rng.normal(0, 0.5, 40)
    expected = rng.uniform(10, 40, 40)
    columns = {"district": [f"d{k}" for k in range(40)], "rural": rural, "E": expected}
    columns["cases"] = rng.poisson(expected * np.exp(0.7 * rural))
    return gpd.GeoDataFrame(columns, geometry=shapely.box(edges[:-1], 0, edges[1:], 30))


def fitted(table, formula=None, terms=None, **options):
    surveys = {"cases": sh.Counts(table, "cases", expected="E", formula=terms)}
    return sh.fit_surveys(surveys, table.union_all(), formula=formula, **{"gmrf": False} | options)


def test_a_constant_risk_is_cases_over_expected(districts):
    fit = fitted(districts)
    ratio = districts.cases.sum() / districts.E.sum()
    error = districts.cases.sum() ** -0.5
    found = fit.predict(districts, threshold=ratio * np.exp(error))
    assert found.relative_risk.to_numpy() == pytest.approx(ratio)
    assert found.upper.to_numpy() == pytest.approx(ratio * np.exp(norm.ppf(0.975) * error), 1e-5)
    assert found.exceedance.to_numpy() == pytest.approx(norm.cdf(-1), abs=1e-3)
    assert found["count"].to_numpy() == pytest.approx(ratio * districts.E.to_numpy())
    assert "count" not in fit.predict(districts.geometry)
    with pytest.raises(sh.InputError, match="relative risk, which has no total"):
        fit.abundance()


def test_area_plays_no_part(districts, tmp_path):
    fit = fitted(districts, "~ rural")
    at_centres = districts.set_geometry(districts.centroid)
    surveys = {"cases": sh.Counts(at_centres, "cases", expected="E")}
    twin = sh.fit_surveys(surveys, districts, formula="~ rural", gmrf=False)
    assert fit.coefs.estimate.to_numpy() == pytest.approx(twin.coefs.estimate.to_numpy(), abs=1e-5)
    assert fit.coefs.estimate["rural"] == pytest.approx(0.7, abs=4 * fit.coefs.std_error["rural"])
    risk = np.exp(fit.coefs.estimate["intercept"] + fit.coefs.estimate["rural"] * districts.rural)
    fit.save(tmp_path / "risk.shfit")
    for each in (fit, sh.load(tmp_path / "risk.shfit")):
        assert each.predict(districts).relative_risk.to_numpy() == pytest.approx(risk.to_numpy())
    image = fit.plot().images[-1]
    assert image.colorbar.ax.get_ylabel() + image.colorbar.ax.get_xlabel() == "Relative risk"
    assert image.norm(1.0) == pytest.approx(0.5)
    assert np.median(image.get_array().compressed()) > 1  # Most of the land is rural.


def test_equal_expected_counts_give_a_plain_regression(districts):
    fit = fitted(districts.assign(E=1.0), "~ rural")
    expected = regression([districts.rural], districts.cases)
    assert fit.coefs.estimate.to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("option", ["formula", "terms"])
def test_a_districts_risk_includes_its_own_effect(districts, option):
    found = fitted(districts, **{option: "~ re(district)"}).predict(districts)
    raw = np.log(districts.cases / districts.E)
    shrunk = np.log(found.relative_risk)
    assert np.corrcoef(raw, shrunk)[0, 1] > 0.99
    assert shrunk.std() < raw.std()
    assert found.exceedance[raw.idxmax()] > 0.99
    assert found.exceedance[raw.idxmin()] < 0.01


def test_an_expected_count_of_zero(districts):
    table = districts.copy()
    table.loc[[4, 9], "E"] = 0
    with pytest.raises(sh.InputError, match=r"In 'cases'.*expected count is zero in 2 rows: 4, 9"):
        fitted(table)
    table.loc[[4, 9], "cases"] = 0
    with pytest.warns(sh.InputWarning, match="2 rows with none expected and no count: left out"):
        fitted(table)


def test_expected_counts_given_as_effort_are_noticed(districts):
    survey = sh.Counts(districts.rename(columns={"E": "expected"}), "cases", effort="expected")
    with pytest.warns(sh.InputWarning, match=r"multiplied by each polygon's area.*expected="):
        sh.fit_surveys({"cases": survey}, districts, gmrf=False)


def test_a_risk_and_a_density_do_not_share_a_map(districts):
    surveys = {
        "cases": sh.Counts(districts, "cases", expected="E"),
        "plain": sh.Counts(districts, "cases"),
    }
    with pytest.raises(sh.InputError, match="Only one of the surveys 'cases' and 'plain'"):
        sh.fit_surveys(surveys, districts)


def test_risk_by_year(districts):
    later = districts.assign(year=2021, cases=2 * districts.cases)
    table = pd.concat([districts.assign(year=2020), later], ignore_index=True)
    fit = fitted(table, "~ rural + C(year)", times="year")
    first, second = (fit.predict(districts, time=year) for year in (2020, 2021))
    assert second.relative_risk.to_numpy() == pytest.approx(
        2 * first.relative_risk.to_numpy(), 1e-4
    )
    assert second["count"].sum() == pytest.approx(later.cases.sum(), rel=1e-4)


def test_lip_cancer_in_scotland(data_dir):
    scotland = gpd.read_file(data_dir / "disease/scotland.gpkg").rename(columns={"expected": "E"})
    plain = fitted(scotland, "~ I(10 * AFF)")
    assert plain.coefs.estimate.to_numpy() == pytest.approx([-0.542, 0.737], abs=1e-3)
    fit = fitted(scotland, "~ I(10 * AFF)", gmrf=True, mesh_budget=500)
    highest = fit.predict(scotland).relative_risk.nlargest(5).index
    north = scotland.centroid.y
    assert (north[highest] > north.quantile(0.7)).all()
