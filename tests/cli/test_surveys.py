"""Surveys, types and scenarios from files."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import spatiohawkes as sh
from spatiohawkes.cli import figures, report


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(report, "sections", lambda fit, seed: {})


def test_counts_joined_with_points_and_then_a_scenario(cli, study):
    west, south, east, north = study.domain.total_bounds
    halves = shapely.box([west, west + 5000], south, [west + 5000, east], north)
    table = {"cases": [10, 30], "pop": [1.0, 3.0]}
    gpd.GeoDataFrame(table, geometry=halves, crs=2193).to_file("halves.gpkg")
    cli(
        "surveys --domain domain.gpkg --counts halves.gpkg:cases --points events.csv --crs 2193 "
        "--survey-formulas points=~1 --covariates pop=halves.gpkg --formula ~offset(log(pop)) "
        "--no-gmrf --shape 10 --out out"
    )
    coefs = pd.read_csv("out/coefs.csv", index_col="name")["estimate"]
    assert np.exp(coefs).tolist() == pytest.approx([2e-7, len(study.events) / 40], rel=1e-3)
    cli("predict out --where halves.gpkg --covariates pop=2 --out out")
    assert pd.read_csv("out/prediction.csv")["count"].tolist() == pytest.approx([20, 20], rel=1e-3)


def test_types_with_a_control(cli):
    table = pd.read_csv("events.csv")
    table.assign(kind=np.resize(["case", "other"], len(table))).to_csv("events.csv", index=False)
    line = "fit lgcp events.csv --crs 2193 --domain domain.gpkg --types kind --no-gmrf --shape 10"
    cli(f"{line} --control other --out out")
    with rasterio.open("out/intensity.tif") as file:
        assert np.allclose(file.read(1 + file.descriptions.index("relative_risk[case]")), 1)
    cli(f"{line} --control otter --out other", 2)


@pytest.mark.parametrize(
    "options",
    ["", "--counts events.csv", "--transects domain.gpkg", "--points events.csv --size n"],
)
def test_incomplete_options(cli, options):
    cli(f"surveys --domain domain.gpkg --out out {options}", 2)


def test_surveys_take_ties(cli):
    line = "surveys --points events.csv --crs EPSG:2193 --domain domain.gpkg --no-gmrf --shape 10"
    cli(f"{line} --formula '~ x + y' --tied x=y --out out")
    slopes = pd.read_csv("out/coefs.csv", index_col="name")["estimate"]
    assert slopes["x"] == pytest.approx(slopes["y"])


def test_expected_counts_give_a_map_of_risk(cli, study):
    west, south, east, north = study.domain.total_bounds
    strips = shapely.box([west, west + 2000], south, [west + 2000, east], north)
    table = {"cases": [10, 30, None], "E": [20.0, 10.0, 5.0], "rural": [0, 1, 1]}
    gpd.GeoDataFrame(table, geometry=strips[[0, 1, 1]], crs=2193).to_file("strips.gpkg")
    cli(
        "surveys --domain domain.gpkg --counts strips.gpkg:cases --expected E --formula ~rural "
        "--missing drop --no-gmrf --shape 10 --out out"
    )
    cli("predict out --where strips.gpkg --out out")
    risks = pd.read_csv("out/prediction.csv")["relative_risk"]
    assert risks.tolist() == pytest.approx([0.5, 3, 3], rel=1e-3)
    found = figures.sections(sh.load("out/fit.shfit"), 0)
    assert found["Maps"][0].name == "Relative risk"
    assert "Surveys" not in found


def test_presences_with_a_background_table(cli):
    events = pd.read_csv("events.csv")[:40]
    events.assign(wet=np.arange(40) < 30).astype({"wet": int}).to_csv("seen.csv", index=False)
    events.assign(wet=np.arange(40) % 2).to_csv("sample.csv", index=False)
    cli(
        "surveys --domain domain.gpkg --points seen.csv --background sample.csv --crs 2193 "
        "--formula ~wet --no-gmrf --out out"
    )
    coefs = pd.read_csv("out/coefs.csv", index_col="name")["estimate"]
    assert coefs["wet"] == pytest.approx(np.log(3), abs=1e-3)
