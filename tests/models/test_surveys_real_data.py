"""Dolphins and gorillas, against reference values and against the complete map."""

import geopandas
import numpy as np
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
