import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
ANGLES = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
RADII = 5 + 0.3 * np.sin(7 * ANGLES) + 0.02 * np.sin(900 * ANGLES)
COAST = shapely.Polygon(np.column_stack([RADII * np.cos(ANGLES), RADII * np.sin(ANGLES)]))
DOMAINS = {
    "hole and island": ((SQUARE - shapely.box(2, 2, 6, 6)) | shapely.box(12, 0, 13, 1), 85),
    "bow tie": (shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)]), 50),
    "self-touching": (
        shapely.Polygon([(0, 0), (5, 0), (3, 4), (7, 4), (5, 0), (10, 0), (10, 10), (0, 10)]),
        92,
    ),
    "overlapping rows": (gpd.GeoSeries([SQUARE, shapely.box(5, 0, 15, 10), None]), 150),
    "long coast": (COAST, COAST.area),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_weights_sum_to_the_area(name):
    domain, area = DOMAINS[name]
    mesh = sh.build_mesh(domain, 1.5)
    weights = sh.get_weights(mesh, domain)["weight"]
    assert len(weights) == len(mesh.nodes) < 2000
    assert weights.min() >= 0
    assert_allclose(weights.sum(), area, rtol=1e-9)


@pytest.mark.parametrize("name", ["hole and island", "bow tie"])
def test_simulation_and_fit_agree_on_an_awkward_domain(name):
    domain, area = DOMAINS[name]
    events = sh.sim_lgcp({"intercept": 1}, domain, seed=1)
    fit = sh.fit_lgcp(events, domain, gmrf=False, outside="raise")
    assert_allclose(np.exp(fit.coefs.loc["intercept", "estimate"]), len(events) / area)


def test_only_the_covered_part_is_used():
    mesh = sh.build_mesh(shapely.box(0, 0, 6, 10), 2, extension=0)
    with pytest.warns(sh.InputWarning, match="40 %"):
        assert_allclose(sh.get_weights(mesh, SQUARE)["weight"].sum(), 60)
    xy = np.random.default_rng(0).uniform(0, 6, (30, 2))
    with pytest.warns(sh.InputWarning, match="40 %"):
        fit = sh.fit_lgcp(xy, SQUARE, mesh, gmrf=False)
    assert_allclose(fit.coefs.loc["intercept", "estimate"], np.log(0.5))
    with pytest.raises(sh.InputError, match="does not overlap"):
        sh.get_weights(mesh, shapely.box(1000, 1000, 2000, 2000))


def test_a_geographic_mesh_is_measured_in_km():
    domain = gpd.GeoSeries([shapely.box(179, 0, 181, 1)], crs=4326)
    mesh = sh.build_mesh(domain, 30, extension=0)
    assert mesh.crs == domain.crs
    assert 20 < sh.meshmetrics(mesh)["max_edge"].max() < 30.1
    ground, _ = domain.crs.get_geod().geometry_area_perimeter(mesh.outline)
    assert_allclose(sh.meshmetrics(mesh)["area"].sum(), abs(ground) / 1e6, rtol=1e-3)
    assert_allclose(sh.get_weights(mesh, domain)["weight"].sum(), 2 * 111.319 * 110.574, rtol=1e-3)


def test_metrics_of_a_right_triangle():
    row = sh.meshmetrics(sh.Mesh([(0, 0), (4, 0), (0, 3)], [(0, 1, 2)])).iloc[0]
    names = ["area", "min_edge", "max_edge", "max_angle", "inradius", "circumradius"]
    assert_allclose(row[names].astype(float), [6, 3, 5, 90, 1, 2.5])


def test_mistakes_are_named():
    with pytest.raises(sh.InputError, match="max_nodes=1,000,000"):
        sh.build_mesh(SQUARE, 1e-4)
    with pytest.raises(sh.InputError, match="Did you mean 'max_edge'"):
        sh.build_mesh(SQUARE, maxedge=1)
    with pytest.raises(sh.InputError, match="1-based"):
        sh.Mesh([(0, 0), (1, 0), (0, 1)], [(1, 2, 3)])
    with pytest.raises(sh.InputError, match=r"shapely\.box"):
        sh.build_mesh((0, 0, 10, 10))


def test_a_mesh_may_cross_the_antimeridian():
    nodes = [(179.8, 0), (179.9, 0), (179.9, 0.1), (-179.9, 0)]
    mesh = sh.Mesh(nodes, [(0, 1, 2), (1, 3, 2)], crs=4326)
    assert mesh.nodes[3, 0] == pytest.approx(180.1)
