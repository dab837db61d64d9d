"""Dual cells, clipped triangles and quadrature, against shapely and closed forms."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay
from shapely import Point, Polygon, box

from spatiohawkes.meshing import (
    GeometryError,
    Triangulation,
    clean_domain,
    clipped_triangles,
    domain_quadrature,
    dual_cells,
    dual_weights,
    quadrature,
    triangulate,
)

SQUARE = clean_domain(box(0, 0, 1, 1))
seeds = st.integers(0, 10**6)
examples = settings(derandomize=True, deadline=None, max_examples=20, database=None)


def random_case(seed):
    """Return a mesh and a domain that it covers in part; odd seeds put both on one grid."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        nodes = np.indices((7, 7)).reshape(2, -1).T / 6
        x, y = rng.integers(-2, 30, (2, 400)) / 24
        domain = shapely.union_all(shapely.box(x, y, x + 1 / 24, y + 1 / 24))
    else:
        nodes = rng.random((40, 2))
        domain = Polygon(rng.uniform(-0.2, 1.2, (9, 2))).buffer(0.1, quad_segs=50)
        domain -= Point(0.5, 0.5).buffer(0.05)
    return Triangulation(nodes, Delaunay(nodes).simplices), clean_domain(domain)


def areas_within(shapes, domain):
    return shapely.area(shapely.intersection(shapes, domain))


def reference(data_dir, name):
    folder = data_dir / "meshes"
    nodes = np.loadtxt(folder / f"{name}_nodes.csv", delimiter=",", skiprows=1)
    triangles = np.loadtxt(folder / f"{name}_triangles.csv", delimiter=",", skiprows=1)
    domain = clean_domain(shapely.from_wkt((folder / f"{name}.wkt").read_text()))
    return Triangulation(nodes[:, :2], triangles), domain, nodes[:, 2]


def test_weights_match_stelfi(data_dir):
    mesh, domain, expected = reference(data_dir, "xyt")
    assert_allclose(dual_weights(mesh, domain), expected, rtol=0, atol=1e-9)


def test_only_the_covered_part_of_the_usa_counts(data_dir):
    mesh, domain, _ = reference(data_dir, "usa")
    covered = (mesh.outline & domain).area
    rule = quadrature(mesh, domain)
    assert covered == pytest.approx(811.0552, abs=1e-4)
    assert dual_weights(mesh, domain).sum() == pytest.approx(covered, rel=1e-12)
    assert rule.weights.sum() == pytest.approx(covered, rel=1e-12)
    assert shapely.contains_xy(domain, rule.points).all()


@examples
@given(seeds)
def test_weights_are_the_areas_of_clipped_cells(seed):
    mesh, domain = random_case(seed)
    cells, weights = dual_cells(mesh), dual_weights(mesh, domain)
    thirds = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas / 3, 3))
    assert shapely.is_valid(cells).all()
    assert_allclose(shapely.area(cells), thirds)
    assert_allclose(weights, areas_within(cells, domain), atol=1e-14)
    assert_allclose(weights, shapely.area(dual_cells(mesh, domain)), atol=1e-14)
    assert (weights >= 0).all()
    assert not weights[shapely.disjoint(cells, domain)].any()


@examples
@given(seeds)
def test_pieces_tile_each_clipped_triangle(seed):
    mesh, domain = random_case(seed)
    corners, parent = clipped_triangles(mesh, domain)
    pieces = shapely.polygons(corners)
    totals = np.bincount(parent, shapely.area(pieces), len(mesh.triangles))
    assert_allclose(totals, areas_within(shapely.polygons(mesh.corners), domain), atol=1e-14)
    # A centre may lie on a crack of no width.
    assert shapely.intersects_xy(domain, corners.mean(axis=1)).all()


@examples
@given(seeds, st.sampled_from([None, 0.3, 0.04]))
def test_quadrature_is_consistent_with_its_mesh(seed, max_edge):
    mesh, domain = random_case(seed)
    rule = quadrature(mesh, domain, max_edge)
    covered = mesh.outline & domain
    assert (rule.weights > 0).all()
    assert (np.diff(rule.triangle) >= 0).all()
    assert shapely.contains_xy(domain, rule.points).all()
    assert_array_equal(mesh.locate(rule.points)[0], rule.triangle)
    rebuilt = np.einsum("qc,qcd->qd", rule.barycentric, mesh.corners[rule.triangle])
    assert_allclose(rebuilt, rule.points, atol=1e-12)
    assert rule.weights.sum() == pytest.approx(covered.area, rel=1e-11)
    assert_allclose(rule.weights @ rule.points / covered.area, covered.centroid.coords[0])


@pytest.mark.parametrize("power", range(6))
def test_quadrature_has_degree_five(power):
    rule = quadrature(Triangulation([(0, 0), (1, 0), (1, 1)], [(0, 1, 2)]), SQUARE)
    x, y = rule.points.T
    assert len(x) == 7
    assert rule.weights @ (x ** (5 - power) * y**power) == pytest.approx(1 / (7 * (power + 1)))


def test_max_edge_resolves_an_integrand_finer_than_the_mesh():
    rule = quadrature(triangulate(SQUARE, 0.5), SQUARE, max_edge=0.02)
    integral = rule.weights @ np.sin(20 * np.pi * rule.points[:, 0]) ** 2
    assert integral == pytest.approx(0.5, abs=1e-5)


def test_a_domain_off_the_mesh_gets_nothing():
    mesh, far = triangulate(SQUARE, 0.5), clean_domain(box(5, 5, 6, 6))
    assert not dual_weights(mesh, far).any()
    assert shapely.is_empty(dual_cells(mesh, far)).all()
    assert clipped_triangles(mesh, far)[0].shape == (0, 3, 2)
    assert quadrature(mesh, far).points.shape == quadrature(mesh, far, 0.1).points.shape == (0, 2)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-8, 0), (1e3, 5e6)])
def test_domain_quadrature_integrates_a_gaussian_over_a_disc(scale, shift):
    disc = clean_domain(Point(shift, shift).buffer(scale, quad_segs=500))
    points, weights = domain_quadrature(disc, 0.1 * scale)
    density = np.exp(-(((points - shift) / scale) ** 2).sum(axis=1))
    assert weights @ density / scale**2 == pytest.approx(np.pi * (1 - np.exp(-1)), rel=1e-5)
    assert weights.sum() / disc.area == pytest.approx(1, rel=1e-10)
    assert shapely.contains_xy(disc, points).all()
    assert len(weights) < 20 * np.pi / 0.1**2 + 7 * shapely.get_num_coordinates(disc)


@pytest.mark.parametrize("max_edge", [0.01, 1e9])
def test_domain_quadrature_spends_nothing_on_empty_space(max_edge):
    domain = clean_domain(box(0, 0, 0.1, 0.1) | box(1e3, 1e3, 1e3 + 0.1, 1e3 + 0.1))
    _, weights = domain_quadrature(domain, max_edge)
    assert weights.sum() == pytest.approx(0.02)
    assert len(weights) < 6000


def test_a_quadrature_too_large_for_memory_is_refused():
    with pytest.raises(GeometryError, match=r"limit.*larger max_edge"):
        domain_quadrature(SQUARE, 1e-6)
    with pytest.raises(GeometryError, match=r"limit.*larger max_edge"):
        quadrature(triangulate(SQUARE, 0.5), SQUARE, 1e-6)


def test_slivers_that_defeat_ear_clipping_are_still_tiled(monkeypatch):
    def give_up(_):
        raise shapely.errors.GEOSException("Unable to find a convex corner")

    monkeypatch.setattr(shapely, "constrained_delaunay_triangles", give_up)
    mesh, domain = random_case(0)
    assert quadrature(mesh, domain).weights.sum() == pytest.approx((mesh.outline & domain).area)
