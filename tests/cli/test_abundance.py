"""Units, multipliers, flat tables, and maps that add up to their counts."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import spatiohawkes as sh
from spatiohawkes.cli import figures

TABLE = "surveys --table flat.csv --distance-unit m --area-unit ha --truncation 100"
# With this scale all within the truncation is seen, so a density is a count over an area.
PERFECT = "--fixed detection_sigma[{}]=1e6"


@pytest.fixture
def no_maps(monkeypatch):
    monkeypatch.setattr(figures, "_maps", lambda fit: [])
    monkeypatch.setattr(figures, "_goodness", lambda fit, seed: [])


@pytest.fixture
def flat(cli):
    """Two strata, each of two transects, with 12 and 8 sightings."""
    table = pd.DataFrame(
        {
            "Region.Label": np.repeat(["<wood>", "heath"], [12, 8]),
            "Area": np.repeat([200.0, 50.0], [12, 8]),
            "Sample.Label": np.repeat([1, 2, 3, 4], [7, 5, 5, 3]),
            "Effort": 2.0,
            "distance": np.linspace(1.5, 90, 20),
        }
    )
    table.to_csv("flat.csv", index=False, sep=";", decimal=",")


def _map_total(path):
    with rasterio.open(path) as file:
        bands = dict(zip(file.descriptions, file.read(), strict=True))
    return np.nansum(bands["intensity"] * bands["area"])


@pytest.mark.usefixtures("flat")
def test_a_flat_table_and_its_saved_fit(cli):
    more = "--effort-unit km --decimal , --multipliers cues=2 --multipliers seen=0.8,0.1"
    cli(f"{TABLE} {more} {PERFECT.format('table')} --out out")
    strata = pd.read_csv("out/abundance_by_stratum.csv", index_col="stratum")
    hectares = 4000 * 200 / 1e4
    assert strata["intensity"].tolist() == pytest.approx(np.array([12, 8]) / hectares / 1.6, 1e-4)
    assert (strata["std_error"] / strata["intensity"] > 0.1 / 0.8).all()
    page = Path("out/report.html").read_text(encoding="utf-8")
    for text in ("distances in m, lengths in km, areas in ha", "&lt;wood&gt;", "design-based"):
        assert text in page
    assert '<img alt="Detection function"' in page

    cli("predict out --level 0.5 --out out")
    narrow = pd.read_csv("out/prediction.csv", index_col="stratum")
    assert narrow["count"].tolist() == pytest.approx(strata["count"].tolist())
    assert (narrow["count_upper"] < strata["count_upper"]).all()
    assert "--shape does not apply" in cli("predict out --shape 9 --out other", 2).err
    assert "no times" in cli("forecast out --until 3 --out other", 2).err


@pytest.mark.usefixtures("flat", "no_pictures")
def test_a_flat_table_keeps_its_labels_and_gives_multipliers(cli):
    table = pd.read_csv("flat.csv", sep=";", decimal=",").assign(part=0.5)
    table["Region.Label"] = table["Region.Label"].map({"<wood>": "1.1", "heath": "1.10"})
    table.to_csv("flat.csv", index=False)
    cli(f"{TABLE} --effort-unit km --multipliers seen=part {PERFECT.format('table')} --out out")
    strata = pd.read_csv("out/abundance_by_stratum.csv", dtype={"stratum": str})
    assert strata["stratum"].tolist() == ["1.1", "1.10"]
    assert strata["intensity"].tolist() == pytest.approx([12 / 40, 8 / 40], 1e-4)


@pytest.mark.usefixtures("flat", "no_pictures")
def test_a_flat_table_of_points_with_a_near_truncation(cli):
    cli(f"{TABLE} --point-transects --truncation 1,100 {PERFECT.format('table')} --out out")
    hectares = 4 * np.pi * (100**2 - 1) / 1e4
    densities = pd.read_csv("out/abundance_by_stratum.csv")["intensity"]
    assert densities.tolist() == pytest.approx([12 / hectares, 8 / hectares], 1e-4)


@pytest.mark.usefixtures("flat")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--table flat.csv --domain domain.gpkg", "--domain does not apply to --table"),
        ("--table flat.csv --no-overdispersion", "--no-overdispersion does not apply"),
        ("--table flat.csv --area-unit ha", "with --distance-unit."),
        ("--table flat.csv --distance-unit parsec", "Unknown --distance-unit 'parsec'"),
        ("--table flat.csv --point-transects --effort-unit m", "--effort-unit is for lines"),
        ("--table flat.csv --multipliers a=1,2,3", "--multipliers takes NAME=VALUE"),
        ("--table flat.csv --truncation far", "--truncation takes FAR or NEAR,FAR"),
        ("--points events.csv", "needs --domain"),
        ("--points events.csv --effort-unit m", "--effort-unit goes with --table"),
        ("--points events.csv --domain domain.gpkg --area-unit ha", "--area-unit goes with"),
    ],
)
def test_refusals_name_the_flag(cli, options, expected):
    assert expected in cli(f"surveys {options} --out out", 2).err


@pytest.mark.usefixtures("no_maps")
def test_transects_in_another_unit_than_the_map(cli, study):
    west, south, _, north = study.domain.total_bounds
    eastings = west + np.array([2000, 5000, 8000])
    lines = [shapely.LineString([(x, south), (x, north)]) for x in eastings]
    legs = ["1.1", "1.10", "1.2"]
    gpd.GeoDataFrame({"leg": legs}, geometry=lines, crs=2193).to_file("lines.gpkg")
    places = shapely.points(np.resize(eastings, 12), south + np.linspace(500, 9500, 12))
    seen = {"distance": np.linspace(0.01, 0.09, 12), "leg": np.resize(legs, 12)}
    gpd.GeoDataFrame(seen, geometry=places, crs=2193).to_file("seen.gpkg")
    cli(
        "surveys --domain domain.gpkg --transects lines.gpkg --sightings seen.gpkg --no-gmrf "
        "--distance-unit km --truncation 0.1 --multipliers seen=0.5 --no-overdispersion "
        f"{PERFECT.format('transects')} --transect leg --shape 8 --out out"
    )
    assert len(set(sh.load("out/fit.shfit")._model.surveys[0].survey.transect)) == 3
    assert _map_total("out/intensity.tif") == pytest.approx(12 / (30 * 0.2) * 100 / 0.5, 1e-3)
    page = Path("out/report.html").read_text(encoding="utf-8")
    for text in ("transects in km, lengths in m", "<td>model</td>", "<td>design-based</td>"):
        assert text in page
    assert "Dispersion" not in page


@pytest.mark.usefixtures("no_maps")
def test_sites_in_hectares_and_the_values_that_a_total_stands_at(cli):
    sites = pd.read_csv("events.csv").head(4).assign(n=[2, 4, 8, 10], year=[2020, 2020, 2021, 2021])
    sites.to_csv("sites.csv", index=False)
    output = cli(
        "surveys --domain domain.gpkg --counts sites.csv:n --crs 2193 --area counts=2 "
        "--area-unit ha --survey-formulas counts=~C(year) --no-gmrf --shape 8 --out out"
    )
    assert "--covariates of the command predict" in " ".join(output.out.split())
    assert "stands at year" in Path("out/report.html").read_text(encoding="utf-8")
    assert _map_total("out/intensity.tif") == pytest.approx(6 / 2 * 1e4, 1e-3)
    cli("predict out --covariates year=2021 --shape 8 --out out")
    assert _map_total("out/prediction.tif") == pytest.approx(9 / 2 * 1e4, 1e-3)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("model", ["lgcp --no-gmrf", "stelfi"])
def test_a_map_with_cut_cells_adds_up_to_its_events(cli, study, model):
    study.domain.buffer(2000).to_crs(4326).to_file("rounded.gpkg")
    output = cli(f"fit {model} events.csv --crs 2193 --domain rounded.gpkg --shape 5 --out out")
    days = sh.load("out/fit.shfit")._timeline.duration if model == "stelfi" else 1
    total = _map_total("out/intensity.tif") * days
    assert total == pytest.approx(len(study.events), 0.01)
    assert f"{total:,.1f}, the sum of intensity" in output.out
