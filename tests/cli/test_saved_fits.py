"""`predict` and `forecast`."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh


@pytest.fixture(scope="module")
def exciting(study):
    return sh.fit_stelfi("time", study.events, study.domain)


@pytest.fixture
def districts(cli, exciting):
    exciting.save("fit.shfit")
    halves = shapely.box([1.5e6, 1.505e6], 5.2e6, [1.505e6, 1.51e6], 5.21e6)
    layer = gpd.GeoDataFrame({"=name": ["+west", "east"], "Count": [-1, 2]}, geometry=halves)
    layer.set_crs(2193).to_file("districts.gpkg")
    return layer


def test_polygons_keep_their_columns(cli, exciting, districts):
    cli("predict . --where districts.gpkg --level 0.5 --out out")
    table, layer = pd.read_csv("out/prediction.csv"), gpd.read_file("out/prediction.gpkg")
    assert list(table["'=name"]) == ["'+west", "east"]
    assert list(table["Count_given"]) == [-1, 2]
    assert list(layer["=name"]) == ["+west", "east"]
    assert layer.crs == 2193
    assert_allclose(table["count_lower"], exciting.predict(districts, level=0.5)["count_lower"])


@pytest.mark.usefixtures("districts")
def test_points_and_grids_at_instants(cli, exciting, study):
    times = "--time 2024-02-01 --time 2024-03-01"
    cli(f"predict fit.shfit --where events.csv {times} --out points")
    table, expected = pd.read_csv("points/prediction.csv"), study.events
    assert_allclose(table["x"], np.tile(expected.geometry.x, 2))
    later = table[table["time"] == "2024-03-01"]
    assert_allclose(later["intensity"], exciting.predict(expected, time="2024-03-01")["intensity"])
    cli(f"predict fit.shfit {times} --shape 8 --out grid")
    with rasterio.open("grid/prediction.tif") as file:
        assert file.descriptions[1] == "intensity time=2024-03-01"
        grid = exciting.predict(shape=8, time="2024-03-01")
        assert_allclose(file.read(2), grid["intensity"][::-1])


def test_a_forecast_over_space(cli, exciting, districts):
    future = exciting.forecast("10D", n_simulations=40, seed=3)
    command = "forecast . --until 10D --n-simulations 40 --seed 3 --out out"
    assert f"{future.mean:.4g} events expected" in cli(f"{command} --periods 2").out
    assert_allclose(pd.read_csv("out/forecast.csv")["mean"], future.table(2)["mean"])
    with rasterio.open("out/forecast.tif") as file:
        assert np.nansum(file.read(1)) == pytest.approx(future.mean)
    cli(f"{command} --where districts.gpkg --threshold 9 --overwrite")
    expected = future.predict(districts, threshold=9)["exceedance"]
    assert_allclose(pd.read_csv("out/forecast_areas.csv")["exceedance"], expected)


@pytest.mark.usefixtures("no_pictures")
def test_sequences_in_time(cli):
    times = [sh.sim_hawkes(0.5, 1, 2, window=(0, 80), seed=seed) for seed in (1, 2)]
    table = pd.concat(pd.DataFrame({"time": own, "site": 7 + k}) for k, own in enumerate(times))
    table.to_csv("calls.csv", index=False)
    cli("fit hawkes calls.csv --sequence site --window 0 80 --out out")
    assert set(pd.read_csv("out/intensity.csv")["sequence"]) == {7, 8}
    assert "--sequence" in cli("predict out --out out", code=2).err
    cli("predict out --sequence 8 --time 5 --time 40 --out out")
    expected = sh.fit_hawkes(times, (0, 80)).predict([5, 40], sequence=1)["intensity"]
    assert_allclose(pd.read_csv("out/prediction.csv")["intensity"], expected, rtol=1e-6)
    assert "from 80 to 90" in cli("forecast out --sequence 7 --until 90 --out out").out
    assert "--shape does not apply" in cli("predict out --shape 5 --out other", code=2).err
