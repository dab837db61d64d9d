"""A tree of bounding boxes over triangles, for finding points and segments among them.

Triangles are sorted along a Hilbert curve and boxed in runs, so the tree adapts to any grading.
It is stored as a heap: the children of box ``i`` are ``FANOUT * i + 1`` onwards.
"""

import numba
import numpy as np

from spatiohawkes.meshing.arrays import Bools, Floats, Ints, centroids, rounding_distance

FANOUT = 4
STACK_SIZE = 128
CURVE_BITS = 24
# How far outside a triangle a point may be, as a share of the triangle's height.
TOLERANCE = 1e-10


class TriangleTree:
    """Spatial index of one or more anticlockwise triangles."""

    def __init__(self, corners: Floats) -> None:
        self.rounding = rounding_distance(corners)
        self.order = np.argsort(_curve_positions(centroids(corners), CURVE_BITS))
        self.corners = corners.take(self.order, axis=0)
        self.boxes, self.first_leaf = _stack_boxes(self.corners, self.rounding)

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Return each point's triangle (-1 outside) and barycentric coordinates."""
        triangle = np.full(len(points), -1, dtype=np.int64)
        weights = np.zeros((len(points), 3))
        if len(points):
            # Neighbouring points share a path through the tree, which keeps it in the cache.
            visits = np.argsort(_curve_positions(points, 8).astype(np.uint16), kind="stable")
            _locate(*self._arrays(), points.take(visits, axis=0), visits, triangle, weights)
        return triangle, weights

    def crossed_by(self, starts: Floats, ends: Floats) -> Bools:
        """Flag the triangles that a segment enters by more than rounding."""
        crossed = np.zeros(len(self.order), dtype=np.bool_)
        _mark_crossed(*self._arrays(), starts, ends, crossed)
        return crossed

    def overlapping(self, bounds: tuple[float, float, float, float]) -> Ints:
        """Return, in ascending order, the triangles whose boxes meet the given one."""
        west, south, east, north = bounds
        found = np.zeros(1, dtype=np.int64)
        while len(found) and found[0] < self.first_leaf:
            children = (FANOUT * found[:, None] + np.arange(1, FANOUT + 1)).ravel()
            left, bottom, right, top = self.boxes.take(children, axis=0).T
            found = children[(left <= east) & (right >= west) & (bottom <= north) & (top >= south)]
        return np.sort(self.order[found - self.first_leaf])

    def _arrays(self) -> tuple[Floats, int, Floats, Ints, float]:
        return self.boxes, self.first_leaf, self.corners, self.order, self.rounding


def _stack_boxes(corners: Floats, rounding: float) -> tuple[Floats, int]:
    """Return the heap of (west, south, east, north) boxes and the index of its first leaf."""
    first_leaf, width = 1, FANOUT
    while width < len(corners):
        first_leaf, width = first_leaf + width, width * FANOUT
    # Unused boxes are NaN, which fails every comparison and which fmin and fmax skip.
    boxes = np.full((first_leaf + width, 4), np.nan)
    low = np.minimum(np.minimum(corners[:, 0], corners[:, 1]), corners[:, 2])
    high = np.maximum(np.maximum(corners[:, 0], corners[:, 1]), corners[:, 2])
    margin = rounding + 2 * TOLERANCE * (high - low)
    boxes[first_leaf : first_leaf + len(corners)] = np.hstack([low - margin, high + margin])
    start = first_leaf
    while start:
        children = boxes[start : start + width]
        width //= FANOUT
        start -= width
        parents = boxes[start : start + width]
        for side, combine in enumerate([np.fmin, np.fmin, np.fmax, np.fmax]):
            for child in range(FANOUT):
                combine(parents[:, side], children[child::FANOUT, side], out=parents[:, side])
    return boxes, first_leaf


def _curve_positions(points: Floats, bits: int) -> Ints:
    x, y = points[:, 0] - points[:, 0].min(), points[:, 1] - points[:, 1].min()
    scale = (2**bits - 1) / (max(x.max(), y.max()) or 1.0)
    positions = np.empty(len(points), dtype=np.int64)
    _hilbert((x * scale).astype(np.int64), (y * scale).astype(np.int64), bits, positions)
    return positions


@numba.njit(cache=True, nogil=True)
def _hilbert(columns: Ints, rows: Ints, bits: int, positions: Ints) -> None:
    for i in range(len(positions)):
        x, y, position = columns[i], rows[i], 0
        for bit in range(bits - 1, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            position = 4 * position + ((3 * right) ^ up)
            # The lower quadrants are transposed, and the lower right one is also reflected.
            change = ((x ^ y) ^ -right) & (up - 1)
            x, y = x ^ change, y ^ change
        positions[i] = position


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _locate(
    boxes: Floats,
    first_leaf: int,
    corners: Floats,
    order: Ints,
    rounding: float,
    points: Floats,
    rows: Ints,
    triangle: Ints,
    weights: Floats,
) -> None:
    stack = np.empty(STACK_SIZE, np.int64)
    for i in range(len(rows)):
        x, y = points[i, 0], points[i, 1]
        stack[0], size = 0, 1
        while size:
            size -= 1
            box = stack[size]
            if box < first_leaf:
                for child in range(FANOUT * box + 1, FANOUT * box + FANOUT + 1):
                    stack[size] = child
                    across = (boxes[child, 0] <= x) & (x <= boxes[child, 2])
                    size += across & (boxes[child, 1] <= y) & (y <= boxes[child, 3])
                continue
            leaf = box - first_leaf
            ax, ay = corners[leaf, 0, 0], corners[leaf, 0, 1]
            bx, by = corners[leaf, 1, 0], corners[leaf, 1, 1]
            cx, cy = corners[leaf, 2, 0], corners[leaf, 2, 1]
            u, slack_u = _height(bx, by, cx, cy, x, y, rounding)
            v, slack_v = _height(cx, cy, ax, ay, x, y, rounding)
            w, slack_w = _height(ax, ay, bx, by, x, y, rounding)
            allowed = -TOLERANCE * (u + v + w)
            if (u + slack_u >= allowed) & (v + slack_v >= allowed) & (w + slack_w >= allowed):
                u, v, w = max(u, 0.0), max(v, 0.0), max(w, 0.0)
                row, total = rows[i], u + v + w
                triangle[row] = order[leaf]
                weights[row, 0], weights[row, 1], weights[row, 2] = u / total, v / total, w / total
                break


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _mark_crossed(
    boxes: Floats,
    first_leaf: int,
    corners: Floats,
    order: Ints,
    rounding: float,
    starts: Floats,
    ends: Floats,
    crossed: Bools,
) -> None:
    stack = np.empty(STACK_SIZE, np.int64)
    for i in range(len(starts)):
        x0, y0, x1, y1 = starts[i, 0], starts[i, 1], ends[i, 0], ends[i, 1]
        stack[0], size = 0, 1
        while size:
            size -= 1
            box = stack[size]
            if box < first_leaf:
                for child in range(FANOUT * box + 1, FANOUT * box + FANOUT + 1):
                    stack[size] = child
                    west, south = boxes[child, 0], boxes[child, 1]
                    east, north = boxes[child, 2], boxes[child, 3]
                    size += _meets_box(west, south, east, north, x0, y0, x1, y1)
                continue
            leaf, enter, leave = box - first_leaf, 0.0, 1.0
            for head in range(3):
                ax, ay = corners[leaf, head - 1, 0], corners[leaf, head - 1, 1]
                bx, by = corners[leaf, head, 0], corners[leaf, head, 1]
                start, slack = _height(ax, ay, bx, by, x0, y0, rounding)
                end, _ = _height(ax, ay, bx, by, x1, y1, rounding)
                if start <= slack:
                    enter = max(enter, (slack - start) / (end - start) if end > slack else 1.0)
                elif end <= slack:
                    leave = min(leave, (slack - start) / (end - start))
            if enter < leave:
                crossed[order[leaf]] = True


@numba.njit(cache=True)
def _height(
    ax: float, ay: float, bx: float, by: float, x: float, y: float, rounding: float
) -> tuple[float, float]:
    """Return a point's distance left of edge ab and its rounding error, times the edge's length."""
    dx, dy = bx - ax, by - ay
    return dx * (y - ay) - dy * (x - ax), rounding * (abs(dx) + abs(dy))


@numba.njit(cache=True)
def _meets_box(
    west: float, south: float, east: float, north: float, x0: float, y0: float, x1: float, y1: float
) -> bool:
    across = (min(x0, x1) <= east) & (max(x0, x1) >= west)
    along = (min(y0, y1) <= north) & (max(y0, y1) >= south)
    dx, dy = x1 - x0, y1 - y0
    centre_to_line = dx * (south - y0 + north - y0) - dy * (west - x0 + east - x0)
    reach = abs(dx) * (north - south) + abs(dy) * (east - west)
    return across & along & (abs(centre_to_line) <= reach)
