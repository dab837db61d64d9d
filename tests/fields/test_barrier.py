import warnings

import geopandas
import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay
from shapely import affinity

import spatiohawkes as sh
from spatiohawkes.fields.matern import Matern, add_matern
from spatiohawkes.fields.options import field_values, read_field_options
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.integration.scatter import Scatter
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.spaces.plane.region import Region

SEA = shapely.box(-6, -6, 6, 6)
MESH = sh.build_mesh(SEA, (0.4, 1.0))
WEST, EAST, NORTH, OPEN = range(4)
PLACES = np.array([(-0.9, -2.5), (0.9, -2.5), (-0.9, -0.7), (-4.0, 3.5)])


def peninsula(width):
    return shapely.box(-width / 2, -20, width / 2, 3)


def options(domain, barrier, anisotropic=False):
    return read_field_options(Region.read(domain), anisotropic, barrier, None, None)


def moments(chosen, mesh=MESH, places=PLACES, **values):
    """The stdev at each place, and the correlations."""
    parameters = Parameters()
    prior = Matern(mesh, add_matern(parameters, mesh, 1.0, chosen), options=chosen)
    theta = parameters.resolve(field_values({"range": 3.0, "stdev": 1.5, **values}))
    basis = mesh.projector(places).toarray()
    covariance = basis @ prior.precision(theta).solve(basis.T)
    stdev = np.sqrt(np.diag(covariance))
    return stdev, covariance / np.outer(stdev, stdev)


def symptoms(chosen, mesh=MESH):
    return " ".join(finding.symptom for finding in chosen.findings(mesh))


@pytest.mark.parametrize("width", [1.0, 0.4, 0.1, 0.002])
@pytest.mark.parametrize("outside", [False, True])
def test_land_of_any_width_blocks(width, outside):
    land = peninsula(width)
    chosen = options(SEA - land, outside or land)
    stdev, correlation = moments(chosen)
    assert correlation[WEST, EAST] < 0.05
    assert correlation[WEST, NORTH] > 0.3
    assert stdev[OPEN] == pytest.approx(1.5, rel=0.05)
    assert symptoms(chosen) == ""


def test_correlation_goes_round_the_tip():
    places = np.array([(-0.5, 3.2), (0.5, 3.2), (-0.5, 0), (0.5, 0)])
    correlation = moments(options(SEA, peninsula(0.2)), places=places)[1]
    assert correlation[0, 1] > 0.3
    assert correlation[2, 3] < 0.06


def test_a_mesh_that_ignores_the_coast_agrees_with_one_that_follows_it():
    nodes = np.mgrid[-30:31, -30:31].reshape(2, -1).T / 5
    grid = sh.Mesh(nodes, Delaunay(nodes).simplices)
    water, places = shapely.box(-4, -4, 4, 4), shapely.multipoints([(3.9, 0), (3.9, 1.5), (3, 0)])

    def turned(degrees):
        coast, sites = (affinity.rotate(shape, degrees, origin=(0, 0)) for shape in (water, places))
        return moments(options(coast, True), grid, shapely.get_coordinates(sites))

    for found, expected in zip(turned(20), turned(0), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0.05)


def test_it_combines_with_anisotropy():
    chosen = options(SEA, peninsula(0.3), anisotropic=True)
    along, across = (
        moments(chosen, anisotropy_ratio=2, anisotropy_angle=angle)[1] for angle in (90, 0)
    )
    assert along[WEST, NORTH] > 2 * across[WEST, NORTH]
    assert max(along[WEST, EAST], across[WEST, EAST]) < 0.1


def test_problems_are_reported():
    assert "no part of the mesh" in symptoms(options(SEA, shapely.box(12, 0, 13, 1)))
    assert "covers 12 % of the domain" in symptoms(options(SEA, peninsula(2)))
    comb = shapely.union_all([affinity.translate(peninsula(0.05), x) for x in range(-4, 5, 2)])
    assert "thinner than the mesh" in symptoms(options(SEA - comb, True))
    wall = shapely.box(-2, -20, 2, 20)
    canal = shapely.LineString([(-3, 0), (3, 0.5)])
    narrow, wide = (options(SEA - (wall - canal.buffer(half)), True) for half in (0.001, 0.1))
    assert "closes a passage" in symptoms(narrow)
    assert symptoms(wide) == ""


@pytest.mark.parametrize("crs", [4326, 32760])
def test_the_barrier_may_be_in_any_crs_and_reach_round_the_world(crs):
    domain = geopandas.GeoSeries([shapely.box(174, -41, 175, -40)], crs=4326).to_crs(crs)
    near, far = shapely.box(174.4, -60, 174.6, -40.5), shapely.box(-20, 30, 10, 50)
    layers = (
        geopandas.GeoSeries([near, far], crs=4326),
        geopandas.GeoSeries([near.segmentize(0.1)], crs=4326).to_crs(3857),
    )
    for layer in layers:
        barrier = options(domain, layer).barrier
        share = (barrier.land & barrier.domain).area / barrier.domain.area
        assert share == pytest.approx(0.1, rel=0.02)


def test_skerries_strand_no_node():
    """No place among thin islands varies much more than a narrow channel does."""
    rng = np.random.default_rng(0)
    centres, angles = rng.uniform(-3, 3, (40, 2)), rng.uniform(0, np.pi, 40)
    halves = 0.45 * np.column_stack([np.cos(angles), np.sin(angles)])
    lines = shapely.linestrings(np.stack([centres - halves, centres + halves], axis=1))
    chosen = options(SEA, shapely.union_all(shapely.buffer(lines, 0.01, cap_style="flat")))
    stdev, _ = moments(chosen, places=MESH.nodes, stdev=1.0)
    assert 2 < stdev.max() < 3  # A stranded node has 8.


def test_inlets_narrower_than_the_mesh_are_reported():
    fjords = shapely.union_all([shapely.box(0, y, 6, y + 0.2) for y in range(-5, 6, 2)])
    sea = shapely.box(-6, -6, 0, 6) | fjords
    chosen = options(sea, True)
    assert chosen.barrier.inlets(0.3).area == pytest.approx(fjords.area, rel=0.02)
    assert "cannot resolve the inlets: 9 % of the domain" in symptoms(chosen)
    assert chosen.barrier.inlets(0.15).area < 0.01 * sea.area
    truth = {"intercept": 1, "range": 3, "stdev": 0.5}
    with pytest.warns(sh.InputWarning) as caught:
        sh.sim_lgcp(truth, sea, sh.build_mesh(sea, 0.6), barrier=True, seed=0)
    assert "cannot resolve the inlets" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        sh.sim_lgcp(truth, sea, barrier=True, seed=0)  # Its own mesh is fine enough.


def test_events_that_crowd_into_one_inlet_are_reported():
    chosen = options(shapely.box(-6, -6, 0, 6) | shapely.box(0, 0, 6, 0.2), True)
    events = np.column_stack([np.linspace(-6, 6, 100), np.full(100, 0.1)])
    assert symptoms(chosen) == ""
    (finding,) = chosen.findings(MESH, events)
    assert "of the events lie in water narrower" in finding


def test_the_stdev_in_real_fjords(data_dir):
    """On a mesh of 1.2 km, with 43,000 nodes, the stdev is 2.7 at most and 1.7 at the top tenth."""
    norway = shapely.from_wkt((data_dir / "surveys" / "norway.wkt").read_text())
    sea, land = (
        geopandas.GeoSeries([shape], crs=4326)
        for shape in (shapely.box(4, 59, 8, 63) - norway, norway)
    )
    study = StudyArea.read(sea, None, None, None).remeshed((6.25, 12.5), 50)
    places = Scatter.over(study.region.domain, 2000).points
    stdev, _ = moments(options(sea, land), study.mesh, places, range=50, stdev=1)
    assert stdev.max() < 3
    assert np.quantile(stdev, 0.9) == pytest.approx(1.7, rel=0.1)
