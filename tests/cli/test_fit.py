"""The command gives what the library gives."""

import re
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.cli.hull import grown_hull

SPACE = "events.csv --crs EPSG:2193 --domain domain.gpkg --out out"


def assert_written(fit):
    written = pd.read_csv("out/coefs.csv", index_col="name")
    assert list(written.index) == list(fit.coefs.index)
    assert_allclose(written["estimate"], fit.coefs["estimate"], rtol=1e-6)


def pictures():
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert not re.search(r'<script|<link|(src|href)="(?!data:|#)|leaves out', page)
    return re.findall(r'<img alt="([^"]*)"', page)


def test_a_self_exciting_fit(cli, study):
    output = cli(f"fit stelfi {SPACE} --window 2024-01-01 2024-04-01 --fixed rho=0 --shape 20")
    window = ("2024-01-01", "2024-04-01")
    fit = sh.fit_stelfi("time", study.events, study.domain, window=window, fixed={"rho": 0})
    assert_written(fit)
    assert output.out.startswith(fit.summary())
    assert not output.err
    assert sh.load("out/fit.shfit").loglik == pytest.approx(fit.loglik)
    with rasterio.open("out/intensity.tif") as file:
        assert file.crs.to_epsg() == 2193
        assert_allclose(file.read(1), fit.predict(shape=20)["intensity"][::-1], rtol=1e-5)
    assert pictures() == ["Intensity", "Families", "Residuals in space", "Residuals in time"]


def test_marks_with_their_families(cli, study):
    rng = np.random.default_rng(1)
    size, dead = rng.gamma(5, size=len(study.events)), rng.binomial(3, 0.4, len(study.events))
    events = study.events.assign(Size=size, Dead=dead)
    events.to_file("trees.gpkg")
    cli(
        "fit mlgcp trees.gpkg --domain domain.gpkg --out out --max-edge 1500 --marks size "
        "--marks dead --families size=gamma --families dead=binomial --trials dead=3 "
        "--mark-formulas 'dead=~ Size'"
    )
    options = {
        "families": {"Size": "gamma", "Dead": "binomial"},
        "trials": {"Dead": 3},
        "mark_formulas": {"Dead": "~ Size"},
    }
    mesh = sh.build_mesh(study.domain, max_edge=1500)
    assert_written(sh.fit_mlgcp(events, study.domain, ["Size", "Dead"], mesh, **options))
    assert {"Latent field", "Mark Size", "Mark Dead", "Clustering"} <= set(pictures())


def test_rasters_and_layers_as_covariates(cli, study):
    trend = sh.fit_lgcp(study.events, study.domain, formula="~ y", gmrf=False)
    sh.write_geotiff(np.log(trend.predict(shape=10)["intensity"]), "elev.tif")
    halves = shapely.box([1.5e6, 1.505e6], 5.2e6, [1.505e6, 1.51e6], 5.21e6)
    soils = gpd.GeoDataFrame({"id": [1, 2], "kind": ["clay", "sand"]}, geometry=halves, crs=2193)
    soils.to_file("domain.gpkg", layer="soils")
    assert "domain.gpkg#LAYER" in cli(f"fit lgcp {SPACE}", code=2).err
    cli(
        "fit lgcp events.csv --crs 2193 --domain domain.gpkg#domain --out out --no-gmrf "
        "--covariates elev=elev.tif --covariates soil=domain.gpkg#soils:kind"
    )
    covariates = {"elev": "elev.tif", "soil": (soils, "kind")}
    assert_written(sh.fit_lgcp(study.events, study.domain, covariates=covariates, gmrf=False))
    assert "Effects" in pictures()


@pytest.mark.usefixtures("no_pictures")
def test_etas_from_a_workbook(cli):
    square = shapely.box(0, 0, 100, 100)
    truth = {"mu": 1e-4, "alpha": 8, "c": 0.01, "p": 1.3, "a": 1.2, "d": 1, "q": 1.8, "b": 1}
    quakes = sh.sim_stelfi(truth, square, window=(0, 150), completeness=3, seed=1)
    table = quakes.get_coordinates().set_axis(["E", "N"], axis=1)
    table.assign(When=quakes["time"], Big=quakes["magnitude"]).to_excel("q.xlsx", sheet_name="All")
    Path("square.wkt").write_text(square.wkt)
    cli(
        "fit etas q.xlsx --sheet All --x E --y N --time when --magnitude big --completeness 3 "
        "--domain square.wkt --out out --shape 10"
    )
    assert_written(sh.fit_etas("time", quakes, "magnitude", square, completeness=3))


@pytest.mark.usefixtures("no_pictures")
def test_a_cox_process_uses_dates_only_when_asked(cli, study):
    table = study.events.get_coordinates()
    table.assign(date=np.resize(["01/02/2024", "01/03/2024"], len(table))).to_csv("events.csv")
    assert "Window" not in cli(f"fit lgcp {SPACE} --no-gmrf").out
    timed = f"fit lgcp {SPACE} --no-gmrf --overwrite --time date --shape 10"
    assert cli(timed, code=2).err.endswith("Pass --dayfirst or --monthfirst.\n")
    assert "2024-03-01" in cli(f"{timed} --dayfirst").out
    assert "2024-01-03" in cli(f"{timed} --monthfirst").out


@pytest.mark.usefixtures("no_pictures")
def test_covariates_in_time(cli, study):
    days = pd.date_range("2024-01-01", "2024-04-01", name="date")
    rain = pd.Series(np.sin(np.arange(len(days))), days, name="rain (mm)")
    rain.to_csv("rain.csv")
    cli("fit hawkes events.csv --covariates rain.csv --time-unit week --kernel none --out out")
    options = {"covariates": {"rain (mm)": rain}, "time_unit": "week", "kernel": None}
    fit = sh.fit_hawkes(study.events["time"], **options)
    assert_written(fit)
    written = pd.read_csv("out/intensity.csv")
    assert_allclose(written["intensity"], fit.predict()["intensity"], rtol=1e-6)


def test_labels_stay_text(cli, study):
    labels = ["=1+1", "-é", "<script>alert(1)</script>", "@$\\x$"]
    times = study.events["time"]
    pd.DataFrame({"time": times, "kind": np.resize(labels, len(times))}).to_csv("<b>.csv")
    cli("fit mhawkes <b>.csv --stream kind --decay shared --out out")
    cli("forecast out --until 2D --n-simulations 5 --out out")
    for name in ("intensity", "forecast"):
        written = pd.read_csv(f"out/{name}.csv")
        assert set(written["stream"]) == {"'=1+1", "'-é", labels[2], "'@$\\x$"}
        assert written["lower"].dtype.kind in "if"
    assert Path("out/intensity.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert "Who excites whom" in pictures()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<b>" not in page


@pytest.mark.usefixtures("no_pictures")
def test_with_no_domain_the_hull_is_used_and_named(cli, study):
    output = cli("fit lgcp events.csv --no-gmrf --out out")
    assert re.fullmatch(r"Warning: With no --domain.*convex hull.*\n", output.err)
    assert "convex hull" in output.out
    assert "convex hull" in Path("out/report.html").read_text(encoding="utf-8")
    assert sh.load("out/fit.shfit").n_events == len(study.events)


def test_a_hull_across_the_antimeridian():
    points = gpd.GeoSeries.from_xy([179.5, -179.5, -179.5, 179.5], [0, 0, 1, 1], crs=4326)
    fit = sh.fit_lgcp(points, grown_hull(points)[0], gmrf=False)
    area = fit.n_events / np.exp(fit.coefs.loc["intercept", "estimate"])
    assert area == pytest.approx(111.32 * 110.57 * 1.04**2, rel=1e-3)


@pytest.mark.usefixtures("no_pictures")
def test_the_retweets(cli, data_dir):
    output = cli(f"fit hawkes '{data_dir}/niwa_retweets.csv' --time-unit minute --out out")
    assert "log-likelihood -980.645" in output.out
    assert "--resolution" in output.out


def test_the_module_runs_as_the_command():
    command = [sys.executable, "-m", "spatiohawkes", "--version"]
    assert subprocess.check_output(command, text=True) == f"spatiohawkes {sh.__version__}\n"


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--kernel lognormal --decay shared", "median"),
        ("--kernel omori --max-lag 2D --decay source", "p[west]"),
    ],
)
def test_many_streams_take_any_delay(cli, study, flags, name):
    side = np.where(study.events.geometry.x < 1.505e6, "west", "east")
    pd.DataFrame({"time": study.events["time"], "side": side}).to_csv("sides.csv", index=False)
    assert name in cli(f"fit mhawkes sides.csv --stream side {flags} --out out").out
    cli("forecast out --until 2D --n-simulations 5 --out out")
    assert set(pd.read_csv("out/forecast.csv")["stream"]) == {"west", "east"}
