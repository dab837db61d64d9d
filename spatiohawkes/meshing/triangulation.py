"""An immutable triangle mesh."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse

from spatiohawkes.meshing.arrays import (
    Bools,
    Floats,
    Ints,
    longest_edges,
    rounding_distance,
    signed_areas,
)
from spatiohawkes.meshing.checks import GeometryError, as_points, first_rows
from spatiohawkes.meshing.domain import as_multipolygon
from spatiohawkes.meshing.search import TriangleTree

Array = TypeVar("Array", bound=np.ndarray)


class Triangulation:
    """A mesh of triangles in the plane.

    Parameters
    ----------
    nodes : array_like, shape (n, 2)
        Coordinates. Every node must belong to a triangle.
    triangles : array_like, shape (m, 3)
        0-based node indices. Rows keep their order and are made anticlockwise.

    Raises
    ------
    GeometryError
        If the arrays are malformed, or a triangle is flat, repeated or folded over another.
    """

    def __init__(self, nodes: ArrayLike, triangles: ArrayLike) -> None:
        points = as_points(nodes, "nodes").copy()
        indices = _as_indices(triangles, len(points))
        _make_anticlockwise(points, indices)
        _check_connections(indices, len(points))
        self._nodes, self._triangles = _frozen(points), _frozen(indices)

    @property
    def nodes(self) -> Floats:
        """Coordinates, shape (n, 2)."""
        return self._nodes

    @property
    def triangles(self) -> Ints:
        """Anticlockwise node indices, shape (m, 3)."""
        return self._triangles

    @cached_property
    def corners(self) -> Floats:
        """Coordinates of each triangle's nodes, shape (m, 3, 2)."""
        return _frozen(self.nodes.take(self.triangles, axis=0))

    @cached_property
    def areas(self) -> Floats:
        """Area of each triangle, shape (m,)."""
        return _frozen(signed_areas(self.corners))

    @cached_property
    def edges(self) -> Ints:
        """Each edge once, lower node first, in sorted order; shape (k, 2)."""
        return _frozen(self._edges_and_uses()[0])

    @cached_property
    def boundary_edges(self) -> Ints:
        """The edges that belong to one triangle only."""
        edges, uses = self._edges_and_uses()
        return _frozen(edges[uses == 1])

    @cached_property
    def outline(self) -> shapely.MultiPolygon:
        """The region that the triangles cover."""
        lines = shapely.multilinestrings(shapely.linestrings(self.nodes[self.boundary_edges]))
        faces = shapely.get_parts(shapely.polygonize([shapely.node(lines)]))
        if len(faces) > 1:
            triangle, _ = self.locate(shapely.get_coordinates(shapely.point_on_surface(faces)))
            faces = shapely.union_all(faces[triangle >= 0])
        return shapely.orient_polygons(as_multipolygon(faces))

    @cached_property
    def tree(self) -> TriangleTree:
        """Spatial index of the triangles."""
        return TriangleTree(self.corners)

    def locate(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """Find the triangle that holds each point.

        Parameters
        ----------
        points : array_like, shape (n, 2)
            Points on an edge, a node or the mesh's boundary count as inside.

        Returns
        -------
        triangle : ndarray, shape (n,)
            The triangle's index, or -1 outside the mesh.
        barycentric : ndarray, shape (n, 3)
            Non-negative weights of the triangle's nodes, which sum to one; zeros outside.
        """
        return self.tree.locate(as_points(points, "points"))

    def projector(self, points: ArrayLike) -> sparse.csr_array:
        """Build the matrix that interpolates node values linearly to points.

        Parameters
        ----------
        points : array_like, shape (n, 2)

        Returns
        -------
        scipy.sparse.csr_array
            A row a point and a column a node. Points outside the mesh have empty rows.
        """
        triangle, weights = self.locate(points)
        inside = triangle >= 0
        row_starts = np.concatenate([[0], 3 * np.cumsum(inside)])
        columns = self.triangles.take(triangle[inside], axis=0).ravel()
        matrix = sparse.csr_array(
            (weights.compress(inside, axis=0).ravel(), columns, row_starts),
            shape=(len(triangle), len(self.nodes)),
        )
        matrix.sort_indices()
        return matrix

    def _edges_and_uses(self) -> tuple[Ints, Ints]:
        tails, heads = self.triangles, np.roll(self.triangles, -1, axis=1)
        keys = np.minimum(tails, heads) * len(self.nodes) + np.maximum(tails, heads)
        distinct, uses = np.unique(keys, return_counts=True)
        return np.column_stack(np.divmod(distinct, len(self.nodes))), uses

    def __repr__(self) -> str:
        sizes = f"{len(self.nodes):,} nodes, {len(self.triangles):,} triangles"
        return f"<{type(self).__name__}: {sizes}>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(Triangulation, name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _frozen(self._nodes)
        _frozen(self._triangles)


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _as_indices(triangles: ArrayLike, n_nodes: int) -> Ints:
    try:
        values = np.asarray(triangles)
    except ValueError as error:
        raise GeometryError(f"triangles must be an (m, 3) array of integers: {error}") from error
    if values.ndim != 2 or values.shape[1] != 3 or len(values) == 0:
        raise GeometryError(f"triangles must have shape (m, 3), m > 0; received {values.shape}")
    if values.dtype.kind not in "iuf":
        raise GeometryError(f"triangles must hold integers; received dtype {values.dtype}")
    if values.dtype.kind == "f" and (fractional := values != np.round(values)).any():
        rows = first_rows(fractional.any(axis=1))
        raise GeometryError(f"triangles must hold integers; found other values in {rows}")
    lowest, highest = values.min(), values.max()
    if lowest < 0 or highest >= n_nodes:
        rows = first_rows(((values < 0) | (values >= n_nodes)).any(axis=1))
        hint = ". They look 1-based: subtract 1" if lowest >= 1 and highest == n_nodes else ""
        raise GeometryError(
            f"triangles must hold node indices from 0 to {n_nodes - 1}; "
            f"received {lowest} to {highest}, out of range in {rows}{hint}"
        )
    return np.array(values, dtype=np.int64, order="C")


def _make_anticlockwise(nodes: Floats, triangles: Ints) -> None:
    corners = nodes.take(triangles, axis=0)
    areas = signed_areas(corners)
    flat = 2 * np.abs(areas) <= rounding_distance(nodes) * longest_edges(corners)
    if flat.any():
        raise GeometryError(
            f"triangles must have an area; found degenerate ones in {first_rows(flat)}"
        )
    triangles[areas < 0] = triangles[areas < 0][:, [0, 2, 1]]


def _check_connections(triangles: Ints, n_nodes: int) -> None:
    # Anticlockwise neighbours run along their shared edge in opposite directions.
    directed = triangles * n_nodes + np.roll(triangles, -1, axis=1)
    if (np.diff(np.sort(directed, axis=None)) == 0).any():
        repeated = _seen_before(np.sort(triangles, axis=1))
        if repeated.any():
            raise GeometryError(f"triangles are repeated in {first_rows(repeated)}")
        rows = first_rows(_seen_before(directed.ravel()).reshape(-1, 3).any(axis=1))
        raise GeometryError(f"triangles must not overlap; found folds over an edge in {rows}")
    unused = np.bincount(triangles.ravel(), minlength=n_nodes) == 0
    if unused.any():
        raise GeometryError(
            f"every node must belong to a triangle; found unused nodes in {first_rows(unused)}"
        )


def _seen_before(rows: Ints) -> Bools:
    seen = np.ones(len(rows), dtype=np.bool_)
    seen[np.unique(rows, axis=0, return_index=True)[1]] = False
    return seen
