"""Symmetric quadrature rules, and their placing on triangles."""

import math

import numba
import numpy as np

from spatiohawkes.meshing.arrays import Floats, Ints, longest_edges, signed_areas

# A piece takes a lower rule when that rule's error, relative to a full triangle, is under this.
NEGLIGIBLE_ERROR = 1e-4


def _orbit(repeated: float, weight: float) -> list[list[float]]:
    odd = 1 - 2 * repeated
    return [[*np.roll([odd, repeated, repeated], shift), weight] for shift in range(3)]


# Rows of three barycentric coordinates and a weight, for the rules of degree 1, 2 and 5.
_ROOT = math.sqrt(15)
RULES = np.array(
    [
        [1 / 3, 1 / 3, 1 / 3, 1.0],
        *_orbit(1 / 6, 1 / 3),
        [1 / 3, 1 / 3, 1 / 3, 9 / 40],
        *_orbit((6 - _ROOT) / 21, (155 - _ROOT) / 1200),
        *_orbit((6 + _ROOT) / 21, (155 + _ROOT) / 1200),
    ]
)
RULE_SIZES = np.array([1, 3, 7])
RULE_STARTS = np.array([0, 1, 4])


def place_rules(
    pieces: Floats, parent: Ints, parents: Floats, max_edge: float
) -> tuple[Floats, Floats, Ints, Floats]:
    """Put a rule on each piece; ``parents`` holds the corners of each piece's parent.

    Returns the points, their weights, their parents and their barycentric coordinates there.
    """
    parent_edge, areas = longest_edges(parents), signed_areas(pieces)
    full_edge = np.minimum(parent_edge, max_edge)
    share = areas / (signed_areas(parents) * (full_edge / parent_edge) ** 2)
    size = longest_edges(pieces) / full_edge
    # A rule of degree d errs in proportion to the piece's area and its size to the power d + 1.
    error = share * size**2
    rule = np.where(error * size > NEGLIGIBLE_ERROR, 2, error > NEGLIGIBLE_ERROR / 10)
    sizes = RULE_SIZES[rule]
    count = int(sizes.sum())
    points, weights, barycentric = np.empty((count, 2)), np.empty(count), np.empty((count, 3))
    _fill(pieces, parents, areas, RULE_STARTS[rule], sizes, RULES, points, weights, barycentric)
    return points, weights, np.repeat(parent, sizes), barycentric


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _fill(
    pieces: Floats,
    parents: Floats,
    areas: Floats,
    starts: Ints,
    sizes: Ints,
    rules: Floats,
    points: Floats,
    weights: Floats,
    barycentric: Floats,
) -> None:
    row = 0
    for i in range(len(pieces)):
        # Offsets from the parent's first corner keep their digits far from the origin.
        x0, y0 = parents[i, 0, 0], parents[i, 0, 1]
        x1, y1 = parents[i, 1, 0] - x0, parents[i, 1, 1] - y0
        x2, y2 = parents[i, 2, 0] - x0, parents[i, 2, 1] - y0
        determinant = x1 * y2 - y1 * x2
        for node in range(starts[i], starts[i] + sizes[i]):
            x = y = 0.0
            for corner in range(3):
                x += rules[node, corner] * (pieces[i, corner, 0] - x0)
                y += rules[node, corner] * (pieces[i, corner, 1] - y0)
            u, v = (x * y2 - y * x2) / determinant, (x1 * y - y1 * x) / determinant
            points[row, 0], points[row, 1] = x0 + x, y0 + y
            barycentric[row, 0], barycentric[row, 1], barycentric[row, 2] = 1 - u - v, u, v
            weights[row] = areas[i] * rules[node, 3]
            row += 1
