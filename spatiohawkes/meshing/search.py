"""A tree of bounding boxes over triangles, for finding points and segments among them.

Triangles are sorted along a Hilbert curve and boxed in runs, so the tree adapts to any grading.
It is stored as a heap: the children of box ``i`` are ``FANOUT * i + 1`` onwards. Only the search
for points is compiled, since every kernel adds a second or so to the first fit after an install.
"""

from typing import TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from spatiohawkes.meshing.arrays import Bools, Floats, Ints, centroids, rounding_distance

FANOUT = 4
STACK_SIZE = 128
CURVE_BITS = 24
# How far outside a triangle a point may be, as a share of the triangle's height.
TOLERANCE = 1e-10

Values = TypeVar("Values", float, Floats)


class TriangleTree:
    """Spatial index of one or more anticlockwise triangles."""

    def __init__(self, corners: Floats) -> None:
        self.rounding = rounding_distance(corners)
        self.order = np.argsort(_curve_positions(centroids(corners)))
        self.corners = corners.take(self.order, axis=0)
        self.boxes, self.first_leaf = _stack_boxes(self.corners, self.rounding)

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Return each point's triangle (-1 outside) and barycentric coordinates."""
        triangle = np.full(len(points), -1, dtype=np.int64)
        weights = np.zeros((len(points), 3))
        if len(points):
            # Neighbouring points share a path through the tree, which keeps it in the cache.
            column, row = _cells(points, 8)
            visits = np.argsort((row << 8 | column).astype(np.uint16), kind="stable")
            tree = self.boxes, self.first_leaf, self.corners, self.order, self.rounding
            stack = np.empty(STACK_SIZE, np.int64)
            _locate(*tree, points.take(visits, axis=0), visits, stack, triangle, weights)
        return triangle, weights

    def crossed_by(self, starts: Floats, ends: Floats) -> Bools:
        """Flag the triangles that a segment enters by more than rounding."""
        segment, leaf = self._boxes_met(starts, ends)
        (x0, y0), (x1, y1) = starts.take(segment, axis=0).T, ends.take(segment, axis=0).T
        corners, enter, leave = self.corners.take(leaf, axis=0), np.zeros(1), np.ones(1)
        for head in range(3):
            (ax, ay), (bx, by) = corners[:, head - 1].T, corners[:, head].T
            start, slack = _height(ax, ay, bx, by, x0, y0, self.rounding)
            end, _ = _height(ax, ay, bx, by, x1, y1, self.rounding)
            starts_in, ends_in = start > slack, end > slack
            share = (slack - start) / np.where(starts_in == ends_in, 1, end - start)
            enter = np.maximum(enter, np.where(starts_in, 0, np.where(ends_in, share, 1)))
            leave = np.minimum(leave, np.where(starts_in & ~ends_in, share, 1))
        crossed = np.zeros(len(self.order), dtype=np.bool_)
        crossed[self.order[leaf[enter < leave]]] = True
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

    def _boxes_met(self, starts: Floats, ends: Floats) -> tuple[Ints, Ints]:
        """Return the pairs of a segment and a leaf whose box it meets."""
        low, high = np.minimum(starts, ends), np.maximum(starts, ends)
        lines = np.vstack([low.T, high.T, starts.T, (ends - starts).T])
        families = self.boxes[1:].reshape(-1, FANOUT, 4).T.copy()
        segment, box = np.arange(len(starts)), np.zeros(len(starts), np.int64)
        while len(box) and box[0] < self.first_leaf:
            west, south, east, north = families.take(box, axis=2)
            left, bottom, right, top, x, y, dx, dy = lines.take(segment, axis=1)
            met = (left <= east) & (right >= west) & (bottom <= north) & (top >= south)
            # Only a segment longer than the box passes by it often enough to be worth the test.
            if (np.minimum(right - left, top - bottom) > east[0] - west[0]).any():
                to_line = dx * (south - y + north - y) - dy * (west - x + east - x)
                met &= abs(to_line) <= abs(dx) * (north - south) + abs(dy) * (east - west)
            child, pair = np.divmod(np.flatnonzero(met), len(box))
            segment, box = segment[pair], FANOUT * box[pair] + 1 + child
        return segment, box - self.first_leaf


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


def _cells(points: Floats, bits: int) -> tuple[Ints, Ints]:
    """Return each point's column and row in a square grid of 2 ** bits cells a side."""
    x, y = points[:, 0] - points[:, 0].min(), points[:, 1] - points[:, 1].min()
    scale = (2**bits - 1) / (max(x.max(), y.max()) or 1.0)
    return (x * scale).astype(np.int32), (y * scale).astype(np.int32)


def _curve_positions(points: Floats) -> Ints:
    (x, y), positions = _cells(points, CURVE_BITS), np.zeros(len(points), np.int64)
    for bit in range(CURVE_BITS - 1, -1, -1):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        positions = 4 * positions + ((3 * right) ^ up)
        # The lower quadrants are transposed, and the lower right one is also reflected.
        change = ((x ^ y) ^ -right) & (up - 1)
        x, y = x ^ change, y ^ change
    return positions


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _locate(
    boxes: Floats,
    first_leaf: int,
    corners: Floats,
    order: Ints,
    rounding: float,
    points: Floats,
    rows: Ints,
    stack: Ints,
    triangle: Ints,
    weights: Floats,
) -> None:
    for i in range(len(points)):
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
                u, v, w = u if u > 0 else 0.0, v if v > 0 else 0.0, w if w > 0 else 0.0
                row, total = rows[i], u + v + w
                triangle[row] = order[leaf]
                weights[row, 0], weights[row, 1], weights[row, 2] = u / total, v / total, w / total
                break


@register_jitable
def _height(
    ax: Values, ay: Values, bx: Values, by: Values, x: Values, y: Values, rounding: float
) -> tuple[Values, Values]:
    """Return a point's distance left of edge ab and its rounding error, times the edge's length."""
    dx, dy = bx - ax, by - ay
    return dx * (y - ay) - dy * (x - ax), rounding * (abs(dx) + abs(dy))
