"""Effort and covariates on strips far narrower than a regular quadrature's triangles."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr

import spatiohawkes as sh
from spatiohawkes import meshing
from spatiohawkes.integration.scatter import thin
from spatiohawkes.integration.study_area import StudyArea

SQUARE = shapely.box(0, 0, 100, 100)


def detection(sigma, slant=0):
    """Half-normal round ten lines. Its integral is the same at any whole slant."""
    return lambda x, y: np.exp(-(((x + slant * y) % 10 - 5) ** 2) / (2 * sigma**2))


def covered(sigma):
    return 1000 * sigma * np.sqrt(2 * np.pi)


def sightings(sigma, count=300):
    rng = np.random.default_rng(0)
    x = rng.choice(np.arange(5, 100, 10), count) + rng.normal(0, sigma, count)
    return np.column_stack([x, rng.uniform(0, 100, count)])


def test_abundance_from_a_narrow_detection_function():
    fit = sh.fit_lgcp(sightings(0.02), SQUARE, gmrf=False, effort=detection(0.02))
    assert fit.predict(SQUARE)["count"].iloc[0] == pytest.approx(3e6 / covered(0.02), rel=0.003)
    assert fit.check() == []


# Refinement settles on the slanted lines, and scattered points are needed for the others.
@pytest.mark.parametrize("slant", [0, 1])
def test_on_a_mesh_with_a_raster(slant):
    halves = xr.DataArray([[0.0, 1], [0, 1]], {"y": [25, 75], "x": [25, 75]}, ("y", "x"))
    mesh = sh.build_mesh(SQUARE, 10)
    study = StudyArea.read(SQUARE, mesh, None, {"east": halves}, effort=detection(0.05, slant))
    sites = study.integral_sites()
    assert len(sites) < 250_000
    assert sites.areas.sum() == pytest.approx(covered(0.05), rel=0.003)
    assert sites.areas @ sites.table["east"] == pytest.approx(covered(0.05) / 2, rel=0.003)
    centre = sites.areas @ (sites.basis @ study.mesh.nodes) / sites.areas.sum()
    np.testing.assert_allclose(centre, 50, rtol=0.003)


def test_a_narrow_covariate_has_its_closed_form_coefficient():
    def road(x, y):
        return np.abs(x % 10 - 5) < 0.03

    xy = np.vstack([sightings(0.005, 200), np.random.default_rng(1).uniform(0, 100, (200, 2))])
    on = road(*xy.T).sum()
    fit = sh.fit_lgcp(xy, SQUARE, gmrf=False, covariates={"road": road})
    expected = np.log([(400 - on) / 9940, on / 60])
    np.testing.assert_allclose(fit.coefs["estimate"].cumsum(), expected, atol=0.005)


def test_a_strip_that_every_regular_point_misses_is_found():
    domain, edge = meshing.clean_domain(SQUARE), np.sqrt(SQUARE.area) / 20
    rows = np.concatenate([meshing.domain_quadrature(domain, e)[0][:, 1] for e in (edge, edge / 2)])
    rows = np.unique(rows)
    gap = np.diff(rows).argmax()
    low, high = rows[gap] + 1e-6, rows[gap + 1] - 1e-6
    study = StudyArea.read(SQUARE, None, None, None, effort=lambda x, y: (low < y) & (y < high))
    assert study.integral_sites().areas.sum() == pytest.approx(100 * (high - low), rel=0.005)


def test_a_smooth_covariate_with_a_narrow_effect_is_reported():
    covariates = {"d": lambda x, y: 1 + np.cos(2 * np.pi * x / 10)}
    narrow, wide = (
        sh.fit_lgcp(sightings(sigma), SQUARE, gmrf=False, covariates=covariates).check()
        for sigma in (0.03, 1.0)
    )
    assert "did not settle" in narrow[0]
    assert wide == []


def test_simulations_find_narrow_strips():
    drawn = sh.sim_lgcp({"intercept": 3}, SQUARE, effort=detection(0.002), seed=0)
    assert len(drawn) == pytest.approx(np.exp(3) * covered(0.002), abs=35)
    road = shapely.box(30, 0, 30.02, 100)
    layer = gpd.GeoDataFrame({"road": [1.0, 0.0]}, geometry=[road, SQUARE - road])
    values = {"intercept": -7, "road": 11}
    drawn = sh.sim_lgcp(values, SQUARE, covariates=layer, seed=0)
    assert drawn.within(road).sum() == pytest.approx(2 * np.exp(4), abs=35)


def test_thinning_keeps_each_groups_mass():
    rng = np.random.default_rng(0)
    group, mass = rng.integers(50, size=20_000), rng.exponential(size=20_000) ** 4
    mass[group == 3], mass[group == 4] = 0, 1e-200
    rows, taken = thin(group, mass, 500)
    assert len(rows) <= 550
    np.testing.assert_allclose(np.bincount(group[rows], taken), np.bincount(group, mass))
