"""Symmetric quadrature rules, and their placing on triangles."""

import math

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
    # Offsets from the parent's first corner keep their digits far from the origin.
    origin = parents[:, :1]
    (x, y), (across, along) = (pieces - origin).T, (parents[:, 1:] - origin).T
    determinant = across[0] * along[1] - along[0] * across[1]
    u, v = x * along[1] - y * across[1], y * across[0] - x * along[0]
    at_corners = np.array([x, y, u / determinant, v / determinant])
    first, count = np.cumsum(sizes) - sizes, int(sizes.sum())
    placed, weights = np.empty((4, count)), np.empty(count)
    for kind, (start, length) in enumerate(zip(RULE_STARTS, RULE_SIZES, strict=True)):
        own, nodes = np.flatnonzero(rule == kind), RULES[start : start + length]
        rows = (first[own, None] + np.arange(length)).ravel()
        weights[rows] = np.outer(areas[own], nodes[:, 3]).ravel()
        for values, known in zip(placed, at_corners, strict=True):
            values[rows] = (known.take(own, axis=1).T @ nodes[:, :3].T).ravel()
    x, y, u, v = placed
    points = np.column_stack([x, y]) + np.repeat(origin[:, 0], sizes, axis=0)
    return points, weights, np.repeat(parent, sizes), np.column_stack([1 - u - v, u, v])
