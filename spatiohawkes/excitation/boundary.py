"""A domain's boundary as a tree of boxes, so that far stretches of it cost one step."""

from typing import NamedTuple

import numpy as np
import shapely

from spatiohawkes._types import Floats, Ints

_LEAF_EDGES = 8


class Boundary(NamedTuple):
    """Nodes are in depth-first order, and each covers a run of consecutive edges.

    Exteriors run anticlockwise and holes clockwise.
    """

    vertices: Floats
    boxes: Floats  # xmin, ymin, xmax, ymax.
    runs: Ints  # First vertex, last vertex, and the node that follows the subtree.

    @classmethod
    def of(cls, domain: shapely.MultiPolygon) -> "Boundary":
        rings = shapely.get_rings(shapely.get_parts(domain))
        vertices = shapely.get_coordinates(rings)
        ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
        boxes: list[tuple[float, ...]] = []
        runs: list[list[int]] = []

        def add(first: int, last: int) -> tuple[float, ...]:
            node = len(runs)
            boxes.append(())
            runs.append([first, last, 0])
            if last - first <= _LEAF_EDGES:
                x, y = vertices[first : last + 1].T.tolist()
                boxes[node] = (min(x), min(y), max(x), max(y))
            else:
                a, b = add(first, (first + last) // 2), add((first + last) // 2, last)
                boxes[node] = (min(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), max(a[3], b[3]))
            runs[node][2] = len(runs)
            return boxes[node]

        for first, end in zip([0, *ends], ends, strict=False):
            add(first, end - 1)
        return cls(vertices, np.array(boxes), np.array(runs, np.int64))
