import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

from spatiohawkes.meshing import GeometryError, Triangulation, triangle_metrics

NODES = [(0, 0), (1, 0), (1, 1), (0, 1)]
TRIANGLES = [(0, 1, 2), (0, 3, 2)]


class Labelled(Triangulation):
    label = None


@pytest.fixture(scope="module")
def graded():
    rng = np.random.default_rng(0)
    nodes = rng.normal(size=(500, 2)) * 10 ** rng.uniform(-4, 0, (500, 1))
    return Triangulation(nodes, Delaunay(nodes).simplices)


def test_order_is_kept_and_triangles_turn_anticlockwise():
    mesh = Triangulation(NODES, TRIANGLES)
    assert_array_equal(mesh.nodes, NODES)
    assert_array_equal(mesh.triangles, [(0, 1, 2), (0, 2, 3)])
    assert_array_equal(mesh.areas, [0.5, 0.5])
    assert_array_equal(mesh.edges, [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3)])


def test_a_mesh_stays_immutable_through_pickling():
    nodes = np.array(NODES, dtype=float)
    mesh = Labelled(nodes, TRIANGLES)
    mesh.label = "square"
    nodes[0] = 9
    assert mesh.areas.sum() == 1
    restored = pickle.loads(pickle.dumps(mesh))
    assert restored.label == "square"
    for each in (mesh, restored):
        assert not any(a.flags.writeable for a in (each.nodes, each.triangles, each.areas))


@pytest.mark.parametrize(
    ("nodes", "triangles", "message"),
    [
        (np.zeros((4, 3)), TRIANGLES, r"shape \(n, 2\); received \(4, 3\)"),
        ([*NODES[:3], (np.nan, 1)], TRIANGLES, "finite.*row 3"),
        (NODES, [(0, 1, 2, 3)], r"shape \(m, 3\)"),
        (NODES, [(0, 1, 2), (0, 2.5, 3)], "integers.*row 1"),
        (NODES, np.add(TRIANGLES, 1), "1-based"),
        (NODES, [(0, 1, 2), (0, 2, -1)], "out of range in row 1"),
        (NODES, [*TRIANGLES, (0, 0, 1)], "degenerate.*row 2"),
        (NODES, [*TRIANGLES, (2, 1, 0)], "repeated in row 2"),
        (NODES, [(0, 1, 2), (0, 1, 3)], "overlap.*row 1"),
        (NODES, [(0, 1, 2)], "unused nodes in row 3"),
    ],
)
def test_bad_meshes_are_refused(nodes, triangles, message):
    with pytest.raises(GeometryError, match=message):
        Triangulation(nodes, triangles)


def test_locate_agrees_with_qhull(graded):
    rng = np.random.default_rng(1)
    points = rng.normal(size=(5000, 2)) * 10 ** rng.uniform(-4, 1, (5000, 1))
    triangle, weights = graded.locate(points)
    assert_array_equal(triangle, Delaunay(graded.nodes).find_simplex(points))
    assert not weights[triangle < 0].any()


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e3, 5e6)])
def test_nodes_and_edges_count_as_inside(graded, scale, shift):
    mesh = Triangulation(graded.nodes * scale + shift, graded.triangles)
    tails, heads = mesh.nodes[mesh.edges.T]
    triangle, weights = mesh.locate(np.vstack([mesh.nodes, 0.3 * tails + 0.7 * heads]))
    assert (triangle >= 0).all()
    assert (weights >= 0).all()
    assert_allclose(weights.sum(axis=1), 1)


def test_projector_reproduces_a_plane_and_is_empty_outside(graded):
    points = np.random.default_rng(2).normal(size=(200, 2))
    inside = shapely.contains_xy(shapely.multipoints(graded.nodes).convex_hull, points)
    values = graded.projector(points) @ (1 + graded.nodes @ [2, 3])
    assert_allclose(values, np.where(inside, 1 + points @ [2, 3], 0), atol=1e-12)
    assert graded.projector([]).shape == (0, 500)


def test_outline_has_the_holes_and_islands_of_the_triangles(graded):
    kept = graded.triangles[np.random.default_rng(3).random(len(graded.triangles)) < 0.6]
    used, triangles = np.unique(kept, return_inverse=True)
    mesh = Triangulation(graded.nodes[used], triangles.reshape(-1, 3))
    assert mesh.outline.is_valid
    assert mesh.outline.equals(shapely.union_all(shapely.polygons(mesh.corners)))


def test_metrics_of_a_3_4_5_triangle():
    metrics = triangle_metrics(Triangulation([(0, 0), (4, 0), (0, 3)], [(0, 1, 2)]))
    assert {name: value.item() for name, value in metrics.items()} == pytest.approx(
        {
            "area": 6,
            "min_edge": 3,
            "max_edge": 5,
            "min_angle": np.degrees(np.arctan(3 / 4)),
            "max_angle": 90,
            "inradius": 1,
            "circumradius": 2.5,
            "radius_edge": 2.5 / 3,
            "radius_ratio": 0.4,
        }
    )
