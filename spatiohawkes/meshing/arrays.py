"""Array types and plane arithmetic. ``corners`` is always an (m, 3, 2) array of triangles."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)


def rounding_distance(coordinates: Floats) -> float:
    """Return the distance that rounding alone can put between coordinates of this size."""
    return 4 * EPSILON * float(max(coordinates.max(initial=0), -coordinates.min(initial=0)))


def cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def norm(vectors: Floats) -> Floats:
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)


def signed_areas(corners: Floats) -> Floats:
    """Return areas, positive for anticlockwise triangles."""
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def edge_vectors(corners: Floats) -> Floats:
    """Return (m, 3, 2) vectors; edge i runs from corner i to the next."""
    return np.roll(corners, -1, axis=1) - corners


def longest_edges(corners: Floats) -> Floats:
    x, y = corners[..., 0], corners[..., 1]
    squares = [(x[:, i] - x[:, i - 1]) ** 2 + (y[:, i] - y[:, i - 1]) ** 2 for i in range(3)]
    return np.sqrt(np.maximum.reduce(squares))


def centroids(corners: Floats) -> Floats:
    return (corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3


def barycentric(points: Floats, corners: Floats) -> Floats:
    """Return the coordinates of each point in its own triangle."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    offset = points - corners[:, 0]
    determinant = cross(first, second)
    u, v = cross(offset, second) / determinant, cross(first, offset) / determinant
    return np.column_stack([1 - u - v, u, v])


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """Number the members of groups of the given sizes: (group, position in the group)."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
