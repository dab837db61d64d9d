"""Totals from surveys: their units, their variance, and the values at which they stand."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatiohawkes as sh
from benchmarks import clumped_surveys
from benchmarks.clumped_surveys import LINES, SQUARE, TRACKS
from spatiohawkes.results.detection import _cramer_von_mises_tail, goodness_of_fit


def total(survey, domain=SQUARE, **options):
    return sh.fit_surveys({"s": survey}, domain, gmrf=False, **options).abundance().loc["count"]


def sighted(counts, rng, tracks=TRACKS, **columns):
    """Sightings at the observer's place, with these counts on the lines."""
    x = np.repeat(tracks, counts)
    distances = np.abs(rng.normal(0, 0.05, len(x)))
    places = shapely.points(x, rng.uniform(0, 10, len(x)))
    return geopandas.GeoDataFrame({"distance": distances, **columns}, geometry=places)


def in_metres(table):
    table = table if hasattr(table, "crs") else geopandas.GeoDataFrame(geometry=table)
    moved = table.scale(1000, 1000, origin=(0, 0)).translate(5e5, 5e6)
    return table.set_geometry(moved).set_crs(32632)


def sites_with(rng, count, **columns):
    return geopandas.GeoDataFrame(geometry=shapely.points(rng.uniform(0, 10, (count, 2)))).assign(
        **columns
    )


UNEVEN = np.array([5, 40, 12, 3, 60, 9, 25, 2, 30, 14])


def test_uneven_lines_give_the_variance_of_the_encounter_rate():
    seen = sighted(UNEVEN, np.random.default_rng(0))
    held = {"detection_sigma[s]": 0.05}
    fit = sh.fit_surveys(
        {"s": sh.Transects(seen, LINES, truncation=0.4)}, SQUARE, gmrf=False, fixed=held
    )
    expected = UNEVEN.sum() / (0.05 * np.sqrt(2 * np.pi))
    variation = stats.sem(UNEVEN) / UNEVEN.mean()
    for row in (fit.abundance().loc["count"], fit.design_based().loc["count"]):
        assert [row.estimate, row.std_error] == pytest.approx(
            [expected, variation * expected], 1e-4
        )
    assert "Design-based" in fit.summary()
    plain = total(sh.Transects(seen, LINES, truncation=0.4, overdispersion=False), fixed=held)
    assert plain.std_error == pytest.approx(expected / np.sqrt(UNEVEN.sum()), 1e-4)


def test_the_likelihood_stays_plain_and_simulations_keep_the_dispersion():
    survey = sh.Transects(sighted(UNEVEN, np.random.default_rng(0)), LINES, truncation=0.4)
    fit = sh.fit_surveys({"s": survey}, SQUARE, gmrf=False)
    assert fit.score({"s": survey}).loglik == pytest.approx(fit.loglik)
    with pytest.warns(sh.InputWarning, match="overstate the evidence"):
        sh.compare([fit, fit])
    rng = np.random.default_rng(1)
    counts = [len(fit.simulate(rng)["s"]) for _ in range(60)]
    assert np.std(counts) == pytest.approx(10 * stats.sem(UNEVEN), rel=0.35)
    assert fit.residuals().residual.std() < 1.3


def test_repeats_of_a_line_are_one_transect():
    seen = sighted(UNEVEN, np.random.default_rng(0))
    once = total(sh.Transects(seen, LINES, truncation=0.4, effort=2))
    twice = total(sh.Transects(seen, LINES + LINES, truncation=0.4))
    assert twice.tolist() == pytest.approx(once.tolist(), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", clumped_surveys.CLUMPED)
@pytest.mark.parametrize("gmrf", [False, True])
def test_intervals_cover_for_clumped_sightings(kind, gmrf):
    mesh = sh.build_mesh(SQUARE, max_edge=(1, 4)) if gmrf else None
    rngs = np.random.default_rng(7).spawn(25)
    table = pd.DataFrame([clumped_surveys.replicate(kind, gmrf, rng, mesh) for rng in rngs])
    assert table["count"].sum() >= 19  # A coverage of 93 % falls short once in 800.
    assert table["ratio"].median() == pytest.approx(1, abs=0.27)


def test_a_field_does_not_fill_the_ground_between_herds():
    survey, _ = clumped_surveys.tight_herds(np.random.default_rng(0))
    fit = sh.fit_surveys({"s": survey}, SQUARE)
    assert fit.abundance().estimate["count"] == pytest.approx(
        fit.design_based().estimate["count"], rel=0.05
    )


def test_multipliers_divide_the_total_and_add_their_variance(tmp_path):
    seen = sighted(np.full(10, 20), np.random.default_rng(2))
    plain = total(sh.Transects(seen, LINES, overdispersion=False))
    multipliers = {"available": (0.8, 0.08), "cues": 2}
    survey = sh.Transects(seen, LINES, multipliers=multipliers, overdispersion=False)
    fit = sh.fit_surveys({"s": survey}, SQUARE, gmrf=False)
    fit.save(tmp_path / "fit")
    found = sh.load(tmp_path / "fit").abundance().loc["count"]
    assert found.estimate == pytest.approx(plain.estimate / 1.6, 1e-5)
    variation = np.hypot(plain.std_error / plain.estimate, 0.1)
    assert found.std_error / found.estimate == pytest.approx(variation, 1e-3)
    assert fit.design_based().estimate["count"] == pytest.approx(found.estimate, 1e-5)
    assert fit.coefs.loc["available[s]", ["estimate", "std_error"]].tolist() == pytest.approx(
        [0.8, 0.08], 1e-3
    )
    with pytest.raises(sh.InputError, match="multiplier 'cues' must be a positive"):
        total(sh.Transects(seen, LINES, multipliers={"cues": (0, 1)}))


@pytest.mark.parametrize(("unit", "per_km"), [("m", 1000), ("Kilometers", 1), ("nmi", 1 / 1.852)])
@pytest.mark.parametrize("lines_crs", [32632, 4326])
def test_named_distances_hold_in_any_crs(unit, per_km, lines_crs):
    seen = sighted(np.full(10, 20), np.random.default_rng(3))
    expected = total(sh.Transects(seen, LINES, truncation=0.3)).estimate
    seen = in_metres(seen.assign(distance=seen["distance"] * per_km)).to_crs(4326)
    lines = in_metres(LINES).to_crs(lines_crs)
    survey = sh.Transects(seen, lines, truncation=0.3 * per_km, distance_unit=unit)
    fit = sh.fit_surveys({"s": survey}, in_metres([SQUARE.buffer(1e-3)]), gmrf=False)
    assert fit.abundance().estimate["count"] == pytest.approx(expected, 2e-3)
    assert fit.coefs.estimate["detection_sigma[s]"] == pytest.approx(0.05 * per_km, 0.15)
    assert not fit.adjustments


def test_units_that_are_absurd_or_unknown_are_named():
    rng = np.random.default_rng(3)
    seen, lines, domain = map(in_metres, (sighted(np.full(10, 20), rng), LINES, [SQUARE]))
    (finding,) = sh.fit_surveys({"s": sh.Transects(seen, lines)}, domain, gmrf=False).check()
    assert [option.name for option in finding.options] == ["distance_unit"]
    with pytest.raises(sh.InputError, match="times the width of the whole domain"):
        total(sh.Transects(seen, lines, truncation=300, distance_unit="km"), domain)
    with pytest.raises(sh.InputError, match="Unknown distance_unit 'cubits'"):
        total(sh.Transects(seen, lines, distance_unit="cubits"), domain)
    with pytest.raises(sh.InputError, match="no CRS and so no known unit"):
        total(sh.Counts(sites_with(rng, 9, n=1), "n", area=1, area_unit="ha"))
    plots = in_metres(sites_with(rng, 50, n=2))
    assert total(sh.Counts(plots, "n", area=0.4, area_unit="ha"), domain).estimate == pytest.approx(
        5e4, 1e-4
    )
    fit = sh.fit_surveys({"s": sh.Counts(plots, "n", area=0.004)}, domain, gmrf=False)
    assert any("name no unit" in finding for finding in fit.check())


def test_a_total_stands_at_the_surveyed_years_or_at_a_chosen_one():
    rng = np.random.default_rng(4)
    sites = sites_with(rng, 200, year=np.repeat([2020, 2021], 100))
    sites["n"] = rng.poisson(np.where(sites.year == 2020, 1, 3))
    by_year = 100 * sites.groupby("year").n.mean()
    errors = np.sqrt(sites.groupby("year").n.sum())
    for formula in ("~ year", "~ C(year)", "~ I(2021 - year)"):
        survey = sh.Counts(sites, "n", area=1, formula=formula)
        fit = sh.fit_surveys({"s": survey}, SQUARE, gmrf=False)
        assert fit.abundance().estimate["count"] == pytest.approx(by_year.mean(), 1e-4)
        assert "2020" in fit.abundance().attrs["at"]["year"]
        late = fit.abundance(covariates={"year": 2021})
        assert late.iloc[0, :2].tolist() == pytest.approx([by_year[2021], errors[2021]], 1e-3)
        assert late.attrs["at"] == {"year": 2021}
        assert float(fit.predict(shape=5).intensity.mean()) == pytest.approx(
            by_year.mean() / 100, 1e-4
        )
        assert not fit.check()


def test_a_total_includes_the_variance_of_a_random_effect():
    rng = np.random.default_rng(5)
    sites = sites_with(rng, 400, block=np.repeat(np.arange(40), 10))
    sites["n"] = rng.poisson(2 * np.exp(rng.normal(0, 1, 40))[sites.block])
    found = total(sh.Counts(sites, "n", area=1, formula="~ re(block)"))
    means = 100 * sites.groupby("block").n.mean()
    assert found.estimate == pytest.approx(means.mean(), 0.01)
    assert 0.7 < found.std_error / stats.sem(means) < 1.6


def test_sightings_go_to_the_repeat_of_their_own_year():
    rng = np.random.default_rng(6)
    tracks, years = np.tile(TRACKS, 2) + rng.normal(0, 0.004, 20), np.repeat([2020, 2021], 10)
    shapes = [shapely.LineString([(x, 0), (x, 10)]) for x in tracks]
    lines = geopandas.GeoDataFrame({"year": years}, geometry=shapes)
    counts = np.where(years == 2020, 40, 20)
    seen = sighted(counts, rng, np.tile(TRACKS, 2), year=years.repeat(counts))
    fit = sh.fit_surveys({"s": sh.Transects(seen, lines, formula="~ C(year)")}, SQUARE, gmrf=False)
    assert fit.coefs.estimate["C(year)[T.2021][s]"] == pytest.approx(np.log(0.5), 1e-3)
    with pytest.warns(sh.InputWarning, match="repeats of a line that differ in year"):
        total(sh.Transects(seen.drop(columns="year"), lines, formula="~ C(year)"))


def shoaling(x, y):
    return np.interp(x, [0, 1, 10], [0.01, 20, 250])


@pytest.mark.parametrize("formula", ["~ s(log(depth))", "~ log(depth) + I(log(depth) ** 2)"])
def test_a_curve_is_held_beyond_its_data(formula):
    rng = np.random.default_rng(7)
    xy = rng.uniform([1, 0], 10, (300, 2))
    counts = rng.poisson(3 * np.exp(0.8 * (np.log(shoaling(*xy.T)) - 4.5) ** 2))
    options = {"formula": formula, "covariates": {"depth": shoaling}, "gmrf": False}
    fit = sh.fit_surveys({"s": sh.Counts(xy, counts, area=1)}, SQUARE, **options)
    shore, edge = fit.predict([(0.01, 5), (xy[:, 0].min(), 5)]).intensity
    assert shore == pytest.approx(edge)
    (finding,) = [finding for finding in fit.check() if "extrapolated" in finding]
    share = 10 * xy[:, 0].min() * edge / fit.abundance().estimate["count"]
    assert float(finding.split()[0]) == pytest.approx(100 * share, abs=1.5)


def test_a_map_of_part_of_the_domain_is_held_too():
    xy = np.random.default_rng(8).uniform(0, [3, 10], (200, 2))
    fit = sh.fit_lgcp(
        xy, SQUARE, formula="~ x + I(x**2)", effort=shapely.box(0, 0, 3, 10), gmrf=False
    )
    assert np.ptp(fit.predict([(4, 5), (9, 5)]).intensity) == 0
    assert any("extrapolated" in finding for finding in fit.check())


def test_a_total_far_from_the_design_is_reported():
    rng = np.random.default_rng(9)
    xy = np.column_stack([10 * rng.random(200) ** 3, rng.uniform(0, 10, 200)])
    survey = sh.Counts(xy, rng.poisson(np.exp(0.3 * xy[:, 0])), "negative_binomial", area=1)
    fit = sh.fit_surveys({"s": survey}, SQUARE, formula="~ x", gmrf=False)
    assert any("disagrees with the design-based" in finding for finding in fit.check())


def test_separated_presences_give_a_modest_total_with_no_limits():
    xy = np.random.default_rng(0).uniform(0, 10, (80, 2))
    survey = sh.Presences(xy, xy[:, 0] > 5, area=0.4)
    fit = sh.fit_surveys({"s": survey}, SQUARE, sh.build_mesh(SQUARE, max_edge=(2, 5)))
    found = fit.abundance().loc["count"]
    assert found.lower < found.estimate < 100 * np.log(81) / 0.4 < found.upper
    assert any("saturated" in finding for finding in fit.check())


def test_one_hot_polygon_is_named_and_the_total_is_its_count():
    cells = [shapely.box(x, y, x + 2, y + 2) for x in range(0, 10, 2) for y in range(0, 10, 2)]
    with pytest.warns(sh.AdjustmentWarning, match="30 in polygon 12"):
        fit = sh.fit_surveys({"s": sh.Counts(cells, 30 * (np.arange(25) == 12))}, SQUARE)
    assert fit.abundance().estimate["count"] == pytest.approx(30, 1e-4)


def test_sites_outside_or_with_no_effort_are_counted():
    xy, counts = [(1, 1), (5, 5), (9, 9), (10.01, 5)], [3, 0, 5, 2]
    assert total(sh.Counts(xy, counts, area=1)).estimate == pytest.approx(250, 1e-4)
    far = sh.Counts([*xy[:3], (12, 5)], counts, area=1)
    with pytest.warns(sh.InputWarning, match="1 of 4 sites lay outside the domain: left out"):
        assert total(far).estimate == pytest.approx(800 / 3, 1e-4)
    with pytest.warns(sh.InputWarning, match="moved to its edge, by 0.01"):
        assert total(sh.Counts(xy, counts, area=1), outside="snap").estimate == pytest.approx(
            250, 1e-4
        )
    with pytest.raises(sh.InputError, match="sites outside the domain in 1 row: 3"):
        total(sh.Counts(xy, counts, area=1), outside="raise")
    with pytest.warns(sh.InputWarning, match="1 row with no effort"):
        assert total(
            sh.Counts(xy[:3], counts[:3], area=1, effort=[1, 0, 1])
        ).estimate == pytest.approx(400, 1e-4)
    with pytest.raises(sh.InputError, match="effort is zero in 1 row: 0"):
        total(sh.Counts(xy[:3], counts[:3], area=1, effort=[0, 1, 1]))


def test_rounded_distances_pass_the_test_of_fit_and_a_wrong_curve_fails_it():
    def p_value(distances):
        seen = sighted(np.full(10, len(distances) // 10), rng).assign(distance=distances)
        survey = sh.Transects(seen, LINES, truncation=0.2, overdispersion=False)
        fit = sh.fit_surveys({"s": survey}, SQUARE, gmrf=False)
        return goodness_of_fit(fit._sightings_of("s").sightings, fit._estimate.theta)

    rng = np.random.default_rng(10)
    rounded = (np.round(np.abs(rng.normal(0, 0.04, 400)) * 50) / 50 for _ in range(20))
    assert sum(p_value(distances) < 0.05 for distances in rounded) <= 2
    assert p_value(rng.rayleigh(0.03, 400)) < 1e-4
    sample = rng.random(5000) ** 1.03
    twin = stats.cramervonmises(sample, "uniform")
    assert _cramer_von_mises_tail(twin.statistic) == pytest.approx(twin.pvalue, 0.01)
