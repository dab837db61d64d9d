import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree
from shapely import MultiPolygon, Point, Polygon, box

from spatiohawkes.meshing import (
    GeometryError,
    clean_domain,
    dual_weights,
    triangle_metrics,
    triangulate,
)


def coast(vertices):
    angle = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    radius = 0.4 + sum(0.08 * 0.5**k * np.sin(3 ** (k + 1) * angle + k) for k in range(8))
    return Polygon(radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


SQUARE = clean_domain(box(0, 0, 1, 1))
SHAPES = {
    "square": SQUARE,
    "disc": Point(0, 0).buffer(0.5, quad_segs=64),
    "hole": SQUARE - box(0.3, 0.3, 0.6, 0.7),
    "acute": Polygon([(0, 0), (1, 0.1), (1, 0.14)]),
    "sliver": Polygon([(0, 0), (1, 1), (1, 1 + 1e-5)]),
    "pinch": MultiPolygon([box(0, 0, 0.5, 0.5), box(0.5, 0.5, 1, 1)]),
    "speck": MultiPolygon([box(0, 0, 1, 1), box(2, 2, 2 + 1e-10, 2 + 1e-10)]),
    "islands": shapely.multipolygons(
        shapely.buffer(shapely.points(np.random.default_rng(0).random((200, 2))), 0.01, quad_segs=2)
    ),
    "coast": coast(3000),
}


def assert_sound(mesh, domain, inner, outer):
    longest = triangle_metrics(mesh)["max_edge"]
    touching = shapely.STRtree(shapely.polygons(mesh.corners)).query(domain, "intersects")
    assert longest[touching].max() <= inner
    assert longest.max() <= outer
    assert (domain - mesh.outline).area <= 1e-10 * domain.area
    assert dual_weights(mesh, domain).sum() == pytest.approx(domain.area, rel=1e-9)


@pytest.mark.parametrize("extension", [None, 0, 0.02])
@pytest.mark.parametrize("name", SHAPES)
def test_mesh_covers_the_domain_within_its_limits(name, extension):
    domain = clean_domain(SHAPES[name])
    mesh = triangulate(domain, (0.07, 0.2), extension=extension)
    assert_sound(mesh, domain, 0.07, 0.2)
    if (name, extension) != ("acute", 0):
        assert triangle_metrics(mesh)["min_angle"].min() > 24.99


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(0, 10**6), st.sampled_from([None, 0, 0.05]), st.floats(0.05, 2))
def test_random_tangled_rings(seed, extension, edge):
    rng = np.random.default_rng(seed)
    domain = clean_domain(Polygon(rng.random((rng.integers(3, 15), 2))))
    mesh = triangulate(domain, (edge, 3 * edge), extension=extension, points=rng.random((9, 2)))
    assert_sound(mesh, domain, edge, 3 * edge)


def test_a_coast_of_100_000_vertices_gives_a_small_mesh():
    domain = clean_domain(coast(100_000))
    mesh = triangulate(domain, 0.05, extension=0)
    assert len(mesh.nodes) < 2000
    assert mesh.outline.covers(domain)


@pytest.mark.parametrize("extension", [None, 0])
def test_interior_is_close_to_the_coarsest_lattice(extension):
    mesh = triangulate(clean_domain(SHAPES["disc"]), 0.015, extension=extension)
    assert len(mesh.triangles) < 1.2 * mesh.areas.sum() / (np.sqrt(3) / 4 * 0.015**2)


def test_without_extension_the_mesh_follows_the_boundary():
    domain = clean_domain(shapely.segmentize(SHAPES["hole"], 0.001))
    assert (triangulate(domain, 0.1, extension=0).outline ^ domain).area < 1e-14


def test_fine_detail_moves_outwards_by_less_than_the_cutoff():
    domain = clean_domain(SHAPES["disc"] - Point(0, 0).buffer(0.2))
    outline = triangulate(domain, 0.1, extension=0, cutoff=0.03).outline
    assert outline.covers(domain)
    assert domain.buffer(0.03).covers(outline)


def test_extension_is_a_band_that_fills_holes():
    outline = triangulate(clean_domain(SHAPES["hole"]), 0.1).outline
    assert outline.covers(SQUARE.buffer(0.2))
    assert SQUARE.buffer(0.25).covers(outline)


@pytest.mark.parametrize("extension", [None, 0])
@pytest.mark.parametrize("name", ["square", "hole", "disc", "acute", "coast"])
@pytest.mark.parametrize(("scale", "shift"), [(1e4, 5e6), (3e-7, 0)])
def test_units_and_origin_do_not_matter(name, extension, scale, shift):
    domain = clean_domain(SHAPES[name])
    moved = shapely.transform(domain, lambda xy: xy * scale + shift)
    mesh = triangulate(domain, (0.1, 0.25), extension=extension)
    other = triangulate(moved, (0.1 * scale, 0.25 * scale), extension=extension)
    assert_array_equal(other.triangles, mesh.triangles)
    assert_allclose((other.nodes - shift) / scale, mesh.nodes, atol=1e-7)


def test_points_become_nodes_after_thinning():
    points = np.random.default_rng(1).random((300, 2))
    points = np.vstack([[(0.123, 0), (1, 1), (1e-3, 0.5)], points, points[:5]])
    mesh = triangulate(SQUARE, 0.1, extension=0, cutoff=0.04, points=[(-0.01, 0.5), *points])
    assert_sound(mesh, SQUARE, 0.1, 0.1)
    is_node = KDTree(mesh.nodes).query(points)[0] == 0
    kept = KDTree(np.unique(points[is_node], axis=0))
    assert is_node[:3].all()
    assert not kept.query_pairs(0.04)
    assert kept.query(points)[0].max() < 0.04


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_edge": 1e-6}, r"about [\d,]+ nodes.*max_nodes=1,000,000"),
        ({"max_edge": 1e-200}, "max_nodes"),
        ({"max_nodes": 50}, "max_nodes=50"),
        ({"extension": 1e6}, "max_nodes"),
        ({"max_edge": 0}, "max_edge must be a finite, positive"),
        ({"max_edge": (1, 2, 3)}, r"\(inner, outer\)"),
        ({"max_edge": (2, 1)}, "inner <= outer"),
        ({"extension": -1}, "extension"),
        ({"cutoff": np.nan}, "cutoff"),
        ({"min_angle": 45}, "at most 30"),
        ({"points": [(0, 0), (np.nan, 0)]}, "points must be finite.*row 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(GeometryError, match=message):
        triangulate(SQUARE, **{"max_edge": 0.1, **options})
