"""Magnitudes in bins, in mixed bins, and with codes for those that are missing."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.events.events import Events
from spatiohawkes.events.placeholders import placeholders
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.observations.magnitudes import Magnitudes, bin_width
from spatiohawkes.results.magnitude_findings import magnitude_findings

SQUARE = shapely.box(0, 0, 10, 10)
IN_TIME = {"alpha": 0.01, "c": 0.1, "p": 1.5, "a": 0.0}
IN_SPACE = IN_TIME | {"d": 0.1, "q": 2.0, "gamma": 0.0}
CATALOGUES = [
    "catalogues/ComCat_25.csv.gz",
    "catalogues/SaltonSea_10.csv.gz",
    "catalogues/SanJac_10.csv.gz",
    "catalogues/WHITE_06.csv.gz",
    "catalogues/iran.csv",
    "catalogues/miyagi.csv",
    "globe/quakes.csv",
    "nz_earthquakes.csv",
]


def exact_magnitudes(count, seed=0):
    """With a b of 1, from the lower edge of the bin of 2.0."""
    return 1.95 + np.random.default_rng(seed).exponential(1 / np.log(10), count)


def catalogue(magnitudes):
    count = len(magnitudes)
    x, y, times = np.random.default_rng(1).uniform(0, 10, (3, count))
    columns = {"time": 10 * times, "x": x, "y": y, "magnitude": magnitudes}
    return pd.DataFrame(columns, index=100 + np.arange(count))


def in_time(quakes, **options):
    return sh.fit_etas(quakes, None, "magnitude", None, fixed=IN_TIME, **options)


def in_space(quakes, **options):
    return sh.fit_etas("time", quakes, "magnitude", SQUARE, fixed=IN_SPACE, **options)


def with_marks(quakes):
    fixed = {"alpha": 0.01, "beta": 1, "a": 0.0, "xsigma": 0.3, "ysigma": 0.3, "rho": 0}
    return sh.fit_stelfi("time", quakes, SQUARE, marks="magnitude", fixed=fixed)


def on_magnitudes(fit):
    return [finding for finding in fit.check() if "magnitudes" in finding.symptom]


def findings_without_a_fit(magnitudes, completeness):
    events = Events.of(np.zeros(len(magnitudes)), magnitudes=magnitudes - completeness)
    law = Magnitudes.of(events, completeness).gutenberg_richter(Parameters(), 9, None, None)
    return list(magnitude_findings(law, events, []))


@pytest.mark.parametrize("model", [in_time, in_space])
def test_a_completeness_on_a_bins_edge_draws_the_catalogues_own_bins(model, tmp_path):
    quakes = catalogue(exact_magnitudes(300).round(1))
    on_edge = model(quakes, completeness=1.95, max_magnitude=3)
    on_edge.save(tmp_path / "fit.shfit")
    expected = model(quakes, completeness=2.0, max_magnitude=3).simulate(seed=1)["magnitude"]
    assert set(expected) == set(np.arange(20, 31) / 10)
    for fit in (on_edge, sh.load(tmp_path / "fit.shfit")):
        np.testing.assert_array_equal(fit.simulate(seed=1)["magnitude"], expected)
        assert not on_magnitudes(fit)


@pytest.mark.parametrize("model", [in_time, in_space])
@pytest.mark.parametrize("completeness", [1.0, 1.9])
def test_empty_lowest_bins_are_reported(model, completeness):
    quakes = catalogue(exact_magnitudes(300).round(1))
    (finding,) = on_magnitudes(model(quakes, completeness=completeness))
    assert "lowest bins are empty" in finding
    assert "completeness= to 2 " in finding.next_step


def test_a_few_finer_magnitudes_leave_the_bins_in_tenths():
    exact = exact_magnitudes(20_000)
    mixed = np.where(np.arange(20_000) < 100, exact.round(2), exact.round(1))
    excess = mixed[mixed >= 2] - 2
    assert Magnitudes(2, excess, step=bin_width(excess)).b_value() == pytest.approx(1, abs=0.025)


def test_mixed_rounding_is_reported_and_the_advice_cures_it():
    exact = exact_magnitudes(3000)
    mixed = np.where(np.arange(3000) < 2700, exact.round(1), exact.round(2))
    quakes = catalogue(mixed[mixed >= 2])
    (finding,) = on_magnitudes(in_time(quakes))
    assert "mixed rounding" in finding
    assert "too high" in finding
    assert "completeness= to 2.1" in finding.next_step
    with pytest.warns(sh.InputWarning, match="below magnitude 2.1"):
        cured = in_time(quakes.round({"magnitude": 1}), completeness=2.1)
    assert not on_magnitudes(cured)
    assert cured.coefs.loc["b", "estimate"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("model", [in_time, in_space, with_marks])
@pytest.mark.parametrize("code", [0, -9, 99])
def test_a_placeholders_row_is_named(model, code, tmp_path):
    quakes = catalogue(exact_magnitudes(100).round(2))
    quakes.loc[105, "magnitude"] = code
    with pytest.warns(sh.InputWarning, match=f" {code} in row 105"):
        model(quakes).save(tmp_path / "fit.shfit")
    (finding,) = on_magnitudes(sh.load(tmp_path / "fit.shfit"))
    assert f" {code} in row 105" in finding


def test_a_placeholder_among_scored_events_is_named():
    quakes = catalogue(exact_magnitudes(100).round(1))
    later = quakes.assign(time=quakes["time"] + 100)
    later.loc[105, "magnitude"] = 99
    with pytest.warns(sh.InputWarning, match="99 in row 105"):
        in_time(quakes).score(later, magnitudes="magnitude")
    with pytest.warns(sh.InputWarning, match="99 in row 105"):
        in_space(quakes).score("time", later, "magnitude", n_simulations=0)


def test_many_placeholders_of_several_kinds_are_found():
    magnitudes = exact_magnitudes(1000).round(1)
    magnitudes[:400] = np.resize([0, -9, 9.9, 999], 400)
    np.testing.assert_array_equal(placeholders(magnitudes), np.arange(1000) < 400)


@pytest.mark.parametrize("decimals", [1, 2, 9])
@pytest.mark.parametrize("count", [30, 1000])
def test_clean_magnitudes_raise_no_alarm(decimals, count):
    for seed in range(50):
        magnitudes = exact_magnitudes(count, seed).round(decimals)
        magnitudes = magnitudes[magnitudes >= 2]
        assert not placeholders(magnitudes).any()
        assert not findings_without_a_fit(magnitudes, 2.0)


@pytest.mark.parametrize("name", CATALOGUES)
def test_real_catalogues_raise_no_alarm(data_dir, name):
    magnitudes = pd.read_csv(data_dir / name, usecols=["magnitude"])["magnitude"].to_numpy()
    assert not placeholders(magnitudes).any()
    assert not findings_without_a_fit(magnitudes, magnitudes.min())
