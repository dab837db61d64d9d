"""Distance's flat tables, against closed forms and published analyses."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatiohawkes as sh
from spatiohawkes.formulas.plain_formula import require_plain

pytestmark = pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning")

TABLE = pd.DataFrame(
    {
        "Region.Label": [*"nnnnnsss"],
        "Area": [100] * 5 + [50] * 3,
        "Sample.Label": [1, 1, 2, 3, 3, 1, 1, 2],
        "Effort": [5, 5, 4, 6, 6, 2, 2, 3],
        "distance": [0.01, 0.04, None, 0.02, 0.09, 0.03, 0.05, 0.06],
        "size": [1, 2, None, 3, 1, 4, 1, 2],
    }
)


def fitted(table, **options):
    return sh.fit_surveys({"s": sh.Transects.from_table(table, **options)}, None, gmrf=False)


def test_strata_have_the_closed_form_and_add_up():
    fit = fitted(TABLE, truncation=1)
    width = np.sqrt(2 * np.pi * np.nanmean(TABLE["distance"] ** 2))
    strata = fit.predict()
    assert strata["count"].tolist() == pytest.approx([400 / 15 / width, 150 / 5 / width], 1e-5)
    assert strata.individuals["s"] == pytest.approx(50 * 7 / 5 / width, 1e-5)
    assert fit.abundance().estimate.tolist() == pytest.approx(
        strata[["count", "individuals"]].sum()
    )
    assert fit.predict("s").index.tolist() == ["s"]


def test_units_headings_and_order_change_no_total():
    other = TABLE.assign(distance=1000 * TABLE["distance"], Area=100 * TABLE.Area)[::-1]
    other = other.rename(columns=lambda name: name.upper().replace(".", "_"))
    fit = fitted(other, distance_unit="m", effort_unit="km", area_unit="ha", truncation=200)
    assert np.allclose(fit.abundance(), fitted(TABLE, truncation=0.2).abundance(), 1e-4)
    assert "per ha" in fit.summary()
    wrong = fitted(TABLE, distance_unit="km", effort_unit="km", area_unit="m2")
    assert any("wrong units" in finding for finding in wrong.check())


def test_a_fit_is_saved_simulated_and_drawn(tmp_path):
    fit = fitted(pd.concat([TABLE] * 8), truncation=0.2, multipliers={"seen": (0.5, 0.1)})
    fit.save(tmp_path / "fit")
    loaded = sh.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    rng = np.random.default_rng(0)
    counts = [loaded.simulate(rng)["distance"].count() for _ in range(60)]
    assert np.mean(counts) == pytest.approx(fit.n_events, rel=0.15)
    assert fitted(fit.simulate(0), truncation=0.2).converged
    assert fit.bootstrap(20).std_error["seen[s]"] == pytest.approx(0.1, rel=0.6)
    assert fit.plot()[1].get_xlim() == sh.show_detection(fit).get_xlim() == (0, 0.2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(columns="Effort"), "lacks the columns Effort"),
        (TABLE.assign(Effort=[5, 7, 4, 6, 6, 2, 2, 3]), "Effort differs .* in 1 row: 1"),
        (TABLE.assign(object=range(8)), "no distance in 1 row: 2"),
        (TABLE.assign(distance=-TABLE["distance"]), "Negative distances"),
    ],
)
def test_a_bad_table_is_refused_with_its_rows(table, message):
    with pytest.raises(sh.InputError, match=f"^In 's': .*{message}"):
        fitted(table)


def test_a_table_takes_no_map():
    survey = sh.Transects.from_table(TABLE)
    with pytest.raises(sh.InputError, match="domain needs a map"):
        sh.fit_surveys({"s": survey}, shapely.box(0, 0, 1, 1))
    with pytest.raises(sh.InputError, match="Fit it alone"):
        sh.fit_surveys({"s": survey, "t": survey}, None)


@pytest.mark.parametrize("spelling", [{}, {"sep": ";", "decimal": ","}])
def test_labels_in_a_file_stay_as_written(tmp_path, spelling):
    table = TABLE.assign(
        **{
            "Region.Label": TABLE["Region.Label"].map({"n": "2.0", "s": "2.00"}),
            "Sample.Label": TABLE["Sample.Label"].map({1: "1.1", 2: "1.10", 3: "1.100"}),
        }
    )
    table.to_csv(tmp_path / "flat.csv", index=False, **spelling)
    strata = fitted(tmp_path / "flat.csv").predict()
    assert strata.index.tolist() == ["2.0", "2.00"]
    assert np.allclose(strata, fitted(TABLE).predict())


def test_a_poisson_variance_takes_the_normal_quantile():
    survey = sh.Transects.from_table(TABLE.assign(**{"Sample.Label": 1, "Effort": 5}))
    fit = sh.fit_surveys({"s": survey}, None, gmrf=False, fixed={"detection_sigma[s]": 0.05})
    north = fit.predict().loc["n"]
    factor = np.exp(stats.norm.ppf(0.975) * np.sqrt(np.log1p(1 / 4)))
    assert north.upper / north.intensity == pytest.approx(factor)


def test_columns_that_may_qualify_the_effort_are_used_or_named():
    extra = {"Sample.Fraction": 0.5, "Cue.rate": 25, "Cue.SE": 5, "Study": "wood", "seen": 1}
    table = TABLE.assign(**extra, sides=[2, 2, 1, 2, 2, 1, 1, 2], hours=TABLE.Effort, age=range(8))
    (note,) = fitted(table).adjustments
    assert "columns 'Sample.Fraction', 'Cue.rate', 'Cue.SE', 'sides' were not used" in note
    named = fitted(table, multipliers={"cues": ("Cue.rate", "Cue.SE"), "part": "Sample.Fraction"})
    typed = fitted(table, multipliers={"cues": (25, 5), "part": 0.5})
    pd.testing.assert_frame_equal(named.abundance(), typed.abundance())
    assert np.allclose(named.abundance().estimate * 12.5, fitted(TABLE).abundance().estimate, 1e-4)
    for fit in (named, typed):
        assert "column 'sides' was not used" in fit.adjustments[0]
    with pytest.raises(sh.InputError, match="must hold one value, but 'sides'"):
        fitted(table, multipliers={"sides": "sides"})
    with pytest.raises(sh.InputError, match=r"Did you mean 'Cue\.rate'"):
        fitted(table, multipliers={"cues": "cue_rate"})


def test_ground_that_is_covered_a_few_times_is_no_sign_of_wrong_units():
    assert "wrong units" not in fitted(TABLE.assign(Area=0.05)).summary()
    assert "wrong units" in fitted(TABLE.assign(Area=0.005)).summary()
    assert "wrong units" not in fitted(TABLE.assign(Area=1, Effort=1e4)).summary()


def spread_out(distances):
    lines = np.arange(len(distances)) % 10
    return pd.DataFrame(
        {
            "Region.Label": "a",
            "Area": 1e3,
            "Sample.Label": lines,
            "Effort": 1,
            "distance": distances,
        }
    )


def test_the_hazard_rate_band_is_that_of_simulated_parameters():
    rng = np.random.default_rng(0)
    distances = rng.uniform(0, 5, 2000)
    seen = rng.random(2000) < -np.expm1(-(distances**-1.3))
    fit = fitted(spread_out(distances[seen]), detection="hazard_rate", truncation=5)
    band = sh.get_detection(fit)
    assert band.lower[0] == 1
    assert (band[["lower", "upper"]].diff().dropna() <= 0).all(axis=None)
    estimate = fit._estimate
    draws = estimate.theta + rng.normal(size=(20_000, 2)) @ estimate.root.T
    sigma, shape = np.exp(draws.T)
    curves = -np.expm1(-((band["distance"].to_numpy()[1:, None] / sigma) ** -shape))
    assert np.allclose(
        band[["lower", "upper"]][1:].T, np.quantile(curves, [0.025, 0.975], 1), 0, 0.01
    )


def test_strata_with_no_area_have_densities():
    fit = fitted(TABLE.assign(Area=0))
    whole = fitted(TABLE).predict()
    for end in ("", "_std_error", "_lower", "_upper"):
        expected = whole[f"individuals{end}"] / whole["area"]
        assert np.allclose(fit.predict()[f"individuals_intensity{end}"], expected)
    assert "Density in n" in fit.summary()
    assert "Density in s" in fit.summary()
    with pytest.raises(sh.InputError, match="no area for the strata n, s"):
        fit.abundance()


def test_the_wording_follows_the_table():
    single = TABLE.assign(**{"Sample.Label": 1, "Effort": 5})
    assert any("each of the strata n, s." in finding for finding in fitted(single).check())
    (sole,) = [finding for finding in fitted(single[:5]).check() if "one transect" in finding]
    assert "the stratum n." in sole
    assert "Merge" not in sole
    assert "individuals" in fitted(TABLE).summary()
    assert "individuals" not in fitted(TABLE.assign(size=1)).summary()


def test_the_plot_has_the_densities_and_their_intervals():
    fit = fitted(TABLE)
    strata = fit.predict(level=0.8)
    for ax in (fit.plot(level=0.8)[0], fit.plot(level=0.8, ax=plt.subplots()[1])):
        assert [label.get_text() for label in ax.get_yticklabels()] == ["n", "s"]
        assert np.allclose(ax.lines[0].get_xdata(), strata.intensity)
        ends = np.array(ax.collections[0].get_segments())[..., 0]
        assert np.allclose(ends, strata[["lower", "upper"]])


@pytest.mark.parametrize("name", ["Search.method", "sea state", "sea-state", "size.class"])
def test_a_name_that_needs_backticks_is_told_so(name):
    table = TABLE.assign(**{name: [*"abababab"]})
    with pytest.raises(sh.InputError, match="in backticks"):
        fitted(table, detection_formula=f"~ C({name})")
    assert fitted(table, detection_formula=f"~ C(`{name}`)").n_events == 7


@pytest.mark.parametrize("formula", ["~ C(Search.method)", "~ C(sea state)", "~ sea state"])
def test_the_command_line_advises_backticks_too(formula):
    with pytest.raises(sh.InputError, match="in backticks"):
        require_plain(formula)


def test_a_map_names_its_symbols():
    square = shapely.box(0, 0, 1, 1)
    lines = [shapely.LineString([(x, 0), (x, 1)]) for x in (0.3, 0.7)]
    seen = pd.DataFrame({"x": [0.3, 0.7] * 4, "y": np.linspace(0.1, 0.9, 8)})
    seen["distance"] = np.linspace(0.005, 0.05, 8)
    sites = pd.DataFrame({"x": [0.1, 0.5, 0.9], "y": 0.5, "n": [0, 2, 1]})
    surveys = {"ship": sh.Transects(seen, lines), "plots": sh.Counts(sites, "n", area=0.02)}
    fit = sh.fit_surveys(surveys, square, gmrf=False)
    named = [text.get_text() for text in fit.plot().get_legend().texts]
    assert named == ["Transect", "Site, none found", "Site, some found", "Sighting"]
    assert fit.plot(events=False).get_legend() is None


def test_wrens_match_the_published_density(data_dir):
    units = {"distance_unit": "m", "effort_unit": "km", "area_unit": "ha"}
    fit = fitted(data_dir / "surveys/wrens.csv", **units)
    found = fit.predict().iloc[0]
    assert [found.intensity, found.std_error] == pytest.approx([1.1787, 0.1325], 1e-3)
    assert not fit.check()


def test_minke_whales_match_in_each_stratum(data_dir):
    fit = fitted(data_dir / "surveys/minke.csv", truncation=1.5, detection="hazard_rate")
    strata = fit.predict(["North", "South"])
    assert strata["count"].tolist() == pytest.approx([12_182, 3_653], 1e-3)
    assert (strata.std_error / strata.intensity).tolist() == pytest.approx([0.38, 0.25], 0.02)


def test_duikers_match_with_the_cameras_angle(data_dir):
    options = {"bins": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15], "detection": "hazard_rate"}
    options |= {"points": True, "distance_unit": "m", "area_unit": "km2"}
    fit = fitted(data_dir / "surveys/duikers.csv", multipliers={"angle": 0.11667}, **options)
    found = fit.predict().iloc[0]
    assert [found.intensity, found.std_error / found.intensity] == pytest.approx([14.5, 0.3], 0.02)
    unused = fitted(data_dir / "surveys/duikers.csv", **options).adjustments
    assert any("'multiplier' was not used" in note for note in unused)
