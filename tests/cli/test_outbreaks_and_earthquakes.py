"""The options for types, completeness, counts and ties give what the library gives."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.cli import figures

SPACE = "events.csv --crs EPSG:2193 --domain domain.gpkg --out out --shape 10"
OUTBREAK = "--kernel constant --max-lag 2D --max-distance 2000 --isotropic --same-place excite"


def assert_written(fit):
    written = pd.read_csv("out/coefs.csv", index_col="name")
    assert list(written.index) == list(fit.coefs.index)
    assert_allclose(written["estimate"], fit.coefs["estimate"], rtol=1e-5)


def with_columns(events, **columns):
    pd.read_csv("events.csv").assign(**columns).to_csv("events.csv", index=False)
    return events.assign(**columns)


def exhibits(heading):
    fit = sh.load("out/fit.shfit")
    return {own.name: own.make for own in figures.sections(fit, 0)[heading]}


@pytest.mark.parametrize("labels", [["B", "C"], [1, 2]])
@pytest.mark.usefixtures("no_pictures")
def test_an_outbreak_with_types_and_a_covariate_over_time(cli, study, labels):
    rng, size = np.random.default_rng(0), len(study.events)
    events = with_columns(study.events, type=rng.choice(labels, size), age=rng.random(size))
    matrix = pd.DataFrame([[1, 0.5], [0.2, 1]], labels, labels)
    matrix.iloc[::-1].to_csv("matrix.csv")
    weeks = pd.date_range("2024-01-01", periods=14, freq="7D", name="time")
    rain = pd.Series(rng.random(14), weeks, name="rain")
    rain.to_csv("rain.csv")
    cli(
        f"fit stelfi {SPACE} {OUTBREAK} --types type --transmission matrix.csv --covariates "
        "rain.csv --formula '~ type + rain' --productivity '~ C(type) + age'"
    )
    options = {"kernel": "constant", "max_lag": "2D", "max_distance": 2000, "isotropic": True}
    options |= {"types": "type", "transmission": matrix, "productivity": "~ C(type) + age"}
    options |= {"formula": "~ type + rain", "covariates": {"rain": rain}, "same_place": "excite"}
    fit = sh.fit_stelfi("time", events, study.domain, **options)
    assert_written(fit)
    assert "log of the number of events that one triggers" in Path("out/report.html").read_text()
    shown, numbers = exhibits("Triggering"), fit.reproduction_numbers()["reproduction_number"]
    by_type = numbers.groupby(events["type"]).mean()
    assert_allclose(shown["Reproduction numbers"]()["mean"], [numbers.mean(), *by_type], rtol=1e-5)
    assert len(shown["Between types"]()) == 4


def test_earthquakes_in_time_alone_with_a_column_of_completeness(cli, study):
    size = len(study.events)
    sizes, least = 3 + np.random.default_rng(0).exponential(0.4, size), np.full(size, 3.0)
    least[:30] = 3.2
    quakes = pd.DataFrame({"time": study.events["time"], "mag": sizes, "mc": least})
    quakes.to_csv("quakes.csv", index=False)
    assert "--time-only" in cli("fit etas quakes.csv --out out", code=2).err
    cli("fit etas quakes.csv --out out --time-only --completeness mc --fixed p=1.5")
    assert_written(sh.fit_etas(quakes, None, "mag", None, completeness="mc", fixed={"p": 1.5}))
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert {"Magnitudes", "Declustering"} <= set(re.findall(r'<img alt="([^"]*)"', page))
    assert "Largest magnitude" in page
    assert "--csep does not apply" in cli("forecast out --until 1D --csep --out out", code=2).err


@pytest.mark.usefixtures("no_pictures")
def test_a_forecast_for_pycsep(cli, study):
    with_columns(study.events, mag=3 + np.random.default_rng(0).exponential(0.4, len(study.events)))
    output = cli(f"fit etas {SPACE} --kernel tapered_omori --completeness auto --fixed tau=5")
    assert "The completeness was estimated" in output.out
    cli("forecast out --until 5D --n-simulations 20 --no-uncertainty --csep --shape 5 --out out")
    future = sh.load("out/fit.shfit").forecast("5D", n_simulations=20, uncertainty=False)
    future.to_csep("expected.csv")
    assert Path("out/forecast_csep.csv").read_text() == Path("expected.csv").read_text()


@pytest.mark.usefixtures("no_pictures")
def test_counts_and_ties(cli, study):
    daily = study.events.resample("1D", on="time").size().rename("cases")
    daily.to_csv("daily.csv")
    cli("fit hawkes daily.csv --counts cases --resolution 1D --out out")
    assert_written(sh.fit_hawkes(daily.index, counts=daily, resolution="1D"))
    daily.where(daily.index != daily.index[3], -1).to_csv("daily.csv")
    error = cli("fit hawkes daily.csv --counts cases --out other", code=2).err
    assert "Negative counts in row 5 of" in error

    events = with_columns(study.events, stream=np.resize(["a", "b"], len(study.events)))
    cli("fit mhawkes events.csv --tied 'alpha[a,b]=alpha[b,a]' --out out --overwrite")
    tied = [("alpha[a,b]", "alpha[b,a]")]
    assert_written(sh.fit_mhawkes(events["time"], events["stream"], tied=tied))

    cli(f"fit lgcp {SPACE} --no-gmrf --formula '~ x + y' --tied x=y --overwrite")
    slopes = pd.read_csv("out/coefs.csv", index_col="name")["estimate"]
    assert slopes["x"] == pytest.approx(slopes["y"])

    cli("fit hawkes events.csv --formula '~ s(t)' --out out --overwrite")
    assert_written(sh.fit_hawkes(events["time"], formula="~ s(t)"))
    assert "Effects" in exhibits("Intensity")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"stelfi {SPACE} --tied beta", "--tied takes NAME=NAME"),
        (f"stelfi {SPACE} --transmission all", "needs --types"),
        (f"stelfi {SPACE} --types kind --transmission none.csv", "no file none.csv"),
        (f"stelfi {SPACE} --types kind --transmission one.csv", "'b' is missing from --transm"),
        (f"stelfi {SPACE} --kernel constant", "needs --max-lag"),
        (f"stelfi {SPACE} --productivity '~ open(kind)'", "open"),
        (f"stelfi {SPACE} --time-only", "does not apply to the model stelfi"),
        (f"etas {SPACE} --time-only", "does not apply to the model etas with --time-only"),
        (f"etas {SPACE} --magnitude size --completeness least", "--completeness: .*least"),
    ],
)
def test_bad_options(cli, study, line, message):
    size = len(study.events)
    with_columns(study.events, kind=np.resize(["a", "b"], size), size=np.linspace(3, 5, size))
    Path("one.csv").write_text("source,a\na,1\n")
    assert re.search(message, cli(f"fit {line}", code=2).err)
