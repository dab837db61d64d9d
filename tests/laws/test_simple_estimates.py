"""Where a simple estimate exists, the model agrees with it or says that it does not."""

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st

import spatiohawkes as sh
from tests.laws.law import examples, law
from tests.laws.notation import SIDE, SQUARE, tiles
from tests.laws.survey_kinds import SIGMA


@law()
def test_the_expected_count_is_the_observed_one(kind):
    fit = kind.base.fit
    if kind.estimate == "mean":
        observed, expected = fit.residuals()[["observed", "expected"]].sum()
        assert observed == pytest.approx(kind.tables()["survey"]["value"].sum())
        assert expected == pytest.approx(observed, rel=0.03)
        return
    if "surveys" in kind.features or kind.estimate == "relative_risk":
        expected = fit.residuals()["expected"].sum()
    elif "places" in kind.features:
        expected = fit.predict(SQUARE)["count"].sum()
    else:
        totals = fit.decompose()["estimate"]
        expected = totals["all", "total"] if totals.index.nlevels > 1 else totals["total"]
    assert expected == pytest.approx(kind.count(kind.tables()), rel=0.03)


@law("surveys", hard=True)
def test_abundance_agrees_with_the_design_or_says_so(kind):
    total, _ = kind.simple_total(kind.tables())
    estimate = kind.base.fit.abundance().loc["count", "estimate"]
    agrees = abs(np.log(estimate / total)) < np.log(1.35)
    told = kind.base.says("design-based", "extrapolat", "saturat", "separat")
    assert agrees or told, (estimate, total)


@law("surveys", hard=True)
def test_abundance_is_as_uncertain_as_the_design(kind):
    """With no field and no covariate, only the scatter between units can give the error."""
    total, error = kind.simple_total(kind.tables())
    outcome = kind.run(gmrf=False, mesh=None, mesh_budget=None, covariates=None, formula=None)
    found = outcome.fit.abundance().loc["count"]
    wide_enough = found["std_error"] / found["estimate"] > 0.6 * error / total
    assert wide_enough or outcome.says("dispers", "design-based"), (found, total, error)


@law("distances")
def test_with_detection_known_abundance_is_that_of_horvitz_and_thompson(kind):
    [design] = kind.designs.values()
    [table] = kind.tables().values()
    known = {"detection_sigma[survey]": SIGMA}
    if design.faint < 1:
        known["detection_faint[survey]"] = np.log(design.faint)
    if design.repeated:
        known["warmth[survey]"] = 0.0
    fit = kind.run(gmrf=False, mesh=None, covariates=None, fixed=known).fit
    weights = design.weights(table)
    found = fit.abundance().loc["count"]
    assert found["estimate"] == pytest.approx(weights.sum(), rel=0.01)
    assert found["std_error"] > 0.98 * np.linalg.norm(weights)


@law("sizes")
def test_individuals_in_a_region_agree_with_its_groups_or_the_fit_says_so(kind):
    [table] = kind.tables().values()
    sizes = table.groupby(shapely.get_x(table.geometry.to_numpy()) > SIDE / 2)["size"].mean()
    halves = kind.base.fit.predict(tiles(2, 1))
    agrees = np.allclose(halves["individuals"] / halves["count"], sizes, rtol=0.25)
    assert agrees or any("size" in finding for finding in kind.base.fit.check())


def assert_same_b_value_or_told(kind, **options):
    try:
        outcome = kind.run(**options)
    except sh.InputError as error:
        told = [str(error)]
    else:
        b_values = [found.fit.coefs.loc["b", "estimate"] for found in (outcome, kind.base)]
        if b_values[0] == pytest.approx(b_values[1], rel=0.05):
            return
        told = set(map(str, outcome.messages)) - set(map(str, kind.base.messages))
    assert any("magnitude" in text.lower() for text in told), told


@law("magnitudes")
@examples(1)
@given(below=st.floats(1, 3))
def test_the_b_value_is_that_of_the_recorded_range_or_the_fit_says_so(kind, below):
    smallest = kind.tables()["events"]["magnitude"].min()
    assert_same_b_value_or_told(kind, completeness=smallest - round(below, 1))


@law("magnitudes")
@pytest.mark.parametrize("wild", [-9.0, 0.0, 99.0])
def test_the_b_value_is_that_of_the_bulk_or_the_fit_says_so(kind, wild):
    tables = kind.tables()
    tables["events"].loc[7, "magnitude"] = wild
    assert_same_b_value_or_told(kind, tables=tables)


@law("excitation")
def test_a_failed_test_of_fit_is_a_finding(kind):
    """Events are pressed into the first tenth of every four days, and the estimates are held."""
    tables = kind.tables()
    spell, within = np.divmod(tables["events"]["time"], 4)
    tables["events"]["time"] = 4 * spell + within / 10
    outcome = kind.run(tables=tables, fixed=kind.base.fit.coefs)
    assert outcome.fit.goodness_of_fit()["ks_p_value"].min() < 1e-3
    assert outcome.says("rescaled")
