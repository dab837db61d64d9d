"""Real surveys, against reference values and against simpler estimates."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

pytestmark = pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning")


def layers(file, *names):
    return [geopandas.read_file(file, layer=name) for name in names]


@pytest.mark.parametrize(
    ("detection", "expected"),
    [("half_normal", [5.3226, 5.7847, 241.4]), ("hazard_rate", [2.791, 0.971, 4.599, 303.6])],
)
def test_dolphins_with_a_constant_density(data_dir, detection, expected):
    seen, lines, gulf = layers(
        data_dir / "surveys/dolphins.gpkg", "sightings", "transects", "domain"
    )
    ship = sh.Transects(seen, lines, truncation=8, detection=detection)
    fit = sh.fit_surveys({"ship": ship}, gulf, gmrf=False)
    found = [*fit.coefs.estimate[1:], fit.abundance().estimate["count"]]
    assert found == pytest.approx(expected, rel=1e-3)


def test_gorilla_nests_in_cells_and_in_plots(data_dir):
    nests, park, plots = layers(data_dir / "surveys/gorillas.gpkg", "nests", "domain", "plots")
    x, y = 780 * np.indices((8, 6)).reshape(2, -1) + park.total_bounds[:2, None]
    cells = geopandas.GeoSeries(shapely.box(x, y, x + 780, y + 780), crs=park.crs).clip(park)
    counts = sh.Counts(cells, [nests.within(cell).sum() for cell in cells])
    options = {"formula": "~ elevation", "covariates": data_dir / "surveys/gorillas_cov.tif"}
    mesh = sh.build_mesh(park, max_edge=(600, 2000))
    exact = sh.fit_lgcp(nests, park, mesh, **options).coefs.estimate["elevation"]
    counted = sh.fit_surveys({"cells": counts}, park, mesh, **options).coefs.loc["elevation"]
    assert counted.lower < exact < counted.upper
    sampled = sh.fit_surveys({"plots": sh.Points(nests.clip(plots), plots)}, park, mesh)
    total = sampled.abundance().loc["count"]
    assert total.lower < 647 < total.upper < 2 * 647


def test_duikers_on_a_grid_agree_with_the_design(data_dir):
    table = pd.read_csv(data_dir / "surveys/duikers.csv")
    cameras = table.groupby("Sample.Label").first()
    places = shapely.points(1000 * np.column_stack(np.divmod(np.arange(len(cameras)), 5)))
    cameras = geopandas.GeoDataFrame(cameras, geometry=places)
    seen = table.dropna(subset="distance")
    seen = geopandas.GeoDataFrame(seen, geometry=cameras.geometry[seen["Sample.Label"]].values)
    options = {"bins": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15], "detection": "hazard_rate"}
    survey = sh.Transects(seen, cameras, effort=cameras.Effort * cameras.multiplier, **options)
    forest = cameras.buffer(500, cap_style="square")
    found = sh.fit_surveys({"cameras": survey}, forest).abundance().loc["count"] / len(cameras)
    assert found.estimate == pytest.approx(14.5, rel=0.1)


@pytest.mark.slow
def test_rockfish_are_not_extrapolated_into_the_shallows(data_dir):
    def mapped(name):
        table = pd.read_csv(data_dir / "surveys" / name)
        return geopandas.GeoDataFrame(table, geometry=shapely.points(table.X, table.Y))

    lines, grid = mapped("yelloweye.csv"), mapped("yelloweye_grid.csv")
    depths = pd.concat([lines, grid], ignore_index=True)[["depth", "geometry"]]
    strait = shapely.union_all(grid.buffer(1.001, cap_style="square"))
    options = {"area": 1, "effort": lines.hook_count / 450, "formula": "~ C(year)"}
    survey = sh.Counts(lines, "catch_count", "negative_binomial", **options)
    fit = sh.fit_surveys(
        {"hooks": survey}, strait, formula="~ s(log(depth))", covariates={"depth": depths}
    )
    mean = fit.abundance().loc["count"] / strait.area
    assert 10 < mean.estimate < 22
    assert mean.lower < mean.estimate < mean.upper < 2 * mean.estimate
    assert any("extrapolated" in finding for finding in fit.check())
