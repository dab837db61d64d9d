"""Surveys, types and scenarios from files."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from spatiohawkes.cli import report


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
