"""A domain's boundary as a tree of boxes, so that far or fine stretches of it cost one step."""

from typing import NamedTuple

import numpy as np
import shapely
from numba import njit

from spatiohawkes._types import Floats, Ints

_LEAF_EDGES = 3


class Boundary(NamedTuple):
    """The tree's nodes are in depth-first order, and each covers a run of consecutive edges.

    Exteriors run anticlockwise and holes clockwise. A node's shape is its box (xmin, ymin, xmax,
    ymax), then the signed area between the run and its chord, that area's two first moments about
    the chord's midpoint, and the run's greatest distance from the chord's line.
    """

    vertices: Floats
    shapes: Floats
    runs: Ints  # First vertex, last vertex, and the node that follows the subtree.

    @classmethod
    def of(cls, domain: shapely.MultiPolygon) -> "Boundary":
        rings = shapely.get_rings(shapely.get_parts(domain))
        vertices = shapely.get_coordinates(rings)
        ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
        nodes: list[list[int]] = []

        def add(first: int, last: int) -> None:
            nodes.append(node := [first, last, 0])
            if last - first > _LEAF_EDGES:
                add(first, (first + last) // 2)
                add((first + last) // 2, last)
            node[2] = len(nodes)

        for first, end in zip([0, *ends], ends, strict=False):
            add(first, end - 1)
        runs = np.array(nodes, np.int64)
        return cls(vertices, _shapes(vertices, runs), runs)


@njit(cache=True)
def _shapes(vertices: Floats, runs: Ints) -> Floats:
    shapes = np.zeros((len(runs), 8))
    for node in range(len(runs)):
        first, last, shape = runs[node, 0], runs[node, 1], shapes[node]
        middle_x = (vertices[first, 0] + vertices[last, 0]) / 2
        middle_y = (vertices[first, 1] + vertices[last, 1]) / 2
        shape[0] = shape[2] = vertices[last, 0]
        shape[1] = shape[3] = vertices[last, 1]
        across, up = vertices[last, 0] - middle_x, vertices[last, 1] - middle_y
        half = np.hypot(across, up)
        for vertex in range(first, last):
            x, y = vertices[vertex, 0], vertices[vertex, 1]
            shape[0], shape[1] = min(shape[0], x), min(shape[1], y)
            shape[2], shape[3] = max(shape[2], x), max(shape[3], y)
            x0, y0 = x - middle_x, y - middle_y
            x1, y1 = vertices[vertex + 1, 0] - middle_x, vertices[vertex + 1, 1] - middle_y
            area = (x0 * y1 - x1 * y0) / 2
            shape[4] += area
            shape[5] += area * (x0 + x1) / 3
            shape[6] += area * (y0 + y1) / 3
            shape[7] = max(shape[7], abs(x0 * up - y0 * across) / half if half else np.inf)
    return shapes
