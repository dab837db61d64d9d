"""Distance's flat tables, against closed forms and published analyses."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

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
    assert fit.plot().get_xlim() == sh.show_detection(fit).get_xlim() == (0, 0.2)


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
