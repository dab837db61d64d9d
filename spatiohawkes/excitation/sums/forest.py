"""Sources grouped in time and space, so that a distant group can stand in for its members.

Time is cut into blocks of 2^k events, for each k, and each has a k-d tree in space. Each node
is a pack of four points: its own events if it has no more, and else four points with the same
weighted mean and covariance in (t, x, y), which leaves an error of the third order in its size.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_exp

PACK = 4
SMALLEST_BLOCK = 32
ABSENT = -1e4  # The log weight of a point that only fills its pack.
# The corners of a tetrahedron, which have zero mean and unit covariance.
_CORNERS = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


class Forest(NamedTuple):
    """The first packs hold the events in order of time. Children follow their parent."""

    points: Floats  # By pack: t, x, y and m, the log of the relative scale, for each point.
    members: Ints  # By pack: each point's event, or -1.
    second_child: Ints  # -1 for a pack of real events. The first child is the next pack.
    boxes: Floats  # By pack: xmin, xmax, ymin, ymax, the least m, and spreads in t, x-y, m.
    roots: Ints  # By level and block.


def grow_forest(events: Floats, weights: Floats, stretch: float) -> Forest:
    """Group `events`, which have rows t, x, y and m and are in order of time.

    A unit of m counts as a distance of `stretch`.
    """
    count = events.shape[1]
    levels = max(int(np.ceil(np.log2(max(count, 1) / SMALLEST_BLOCK))), 0) + 1
    most = (count // PACK + 1) * (1 + 2 * levels) + 40 * levels
    forest = Forest(
        np.zeros((most, 4, PACK)),
        np.full((most, PACK), -1, np.int32),
        np.full(most, -1, np.int32),
        np.zeros((most, 8)),
        np.full((levels, count // SMALLEST_BLOCK + 1), -1, np.int32),
    )
    used = _grow(events, weights, float(stretch), forest)
    return Forest._make([*(array[:used] for array in forest[:4]), forest.roots])


def plain_packs(events: Floats) -> Forest:
    """Pack the events with no groups at all, for exact sums."""
    count = -(-events.shape[1] // PACK)
    members = np.arange(count * PACK, dtype=np.int32).reshape(count, PACK)
    points = np.ascontiguousarray(events.take(members, axis=1, mode="clip").transpose(1, 0, 2))
    members[members >= events.shape[1]] = -1
    none = np.full(count, -1, np.int32)
    return Forest(points, members, none, np.zeros((count, 8)), np.empty((0, 0), np.int32))


@njit(cache=True, nogil=True)
def _grow(events: Floats, weights: Floats, stretch: float, forest: Forest) -> int:
    count, used = events.shape[1], 0
    order = np.arange(count)
    for low in range(0, count, PACK):
        _hold(events, order, low, min(low + PACK, count), forest, used)
        used += 1
    pending = np.empty((128, 3), np.int64)
    for level in range(len(forest.roots)):
        size = SMALLEST_BLOCK << level
        for block in range((count + size - 1) // size):
            forest.roots[level, block], depth = used, 1
            pending[0, 0], pending[0, 1], pending[0, 2] = (
                block * size,
                min(block * size + size, count),
                -1,
            )
            while depth:
                depth -= 1
                low, high, parent = pending[depth, 0], pending[depth, 1], pending[depth, 2]
                if parent >= 0:
                    forest.second_child[parent] = used
                if high - low <= PACK:
                    _hold(events, order, low, high, forest, used)
                else:
                    axis = _summarise(events, weights, order[low:high], stretch, forest, used)
                    middle = low + PACK * max((high - low + PACK) // (2 * PACK), 1)
                    _select(events[axis], order, low, high, middle)
                    pending[depth, 0], pending[depth, 1], pending[depth, 2] = middle, high, used
                    pending[depth + 1, 0], pending[depth + 1, 1], pending[depth + 1, 2] = (
                        low,
                        middle,
                        -1,
                    )
                    depth += 2
                used += 1
    return used


@njit(cache=True, nogil=True)
def _hold(events: Floats, order: Ints, low: int, high: int, forest: Forest, pack: int) -> None:
    for k in range(PACK):
        event = order[min(low + k, high - 1)]
        forest.members[pack, k] = event if low + k < high else -1
        for row in range(4):
            forest.points[pack, row, k] = events[row, event]


@njit(cache=True, nogil=True, error_model="numpy")
def _summarise(
    events: Floats, weights: Floats, members: Ints, stretch: float, forest: Forest, pack: int
) -> int:
    """Fill in a group's pack, and return the axis along which it should be split."""
    total = t = x = y = m = 0.0
    xmin, xmax, ymin, ymax, mmin, mmax = np.inf, -np.inf, np.inf, -np.inf, np.inf, -np.inf
    for i in members:
        total += weights[i]
        share = weights[i] / total
        t, x = t + share * (events[0, i] - t), x + share * (events[1, i] - x)
        y, m = y + share * (events[2, i] - y), m + share * (events[3, i] - m)
        xmin, xmax = min(xmin, events[1, i]), max(xmax, events[1, i])
        ymin, ymax = min(ymin, events[2, i]), max(ymax, events[2, i])
        mmin, mmax = min(mmin, events[3, i]), max(mmax, events[3, i])
    tt = tx = ty = xx = xy = yy = mm = in_time = in_space = 0.0
    for i in members:
        share, dt, dx, dy = weights[i] / total, events[0, i] - t, events[1, i] - x, events[2, i] - y
        tt, tx, ty = tt + share * dt * dt, tx + share * dt * dx, ty + share * dt * dy
        xx, xy, yy = xx + share * dx * dx, xy + share * dx * dy, yy + share * dy * dy
        in_time += share * abs(dt) ** 3
        in_space += share * (dx * dx + dy * dy) * math.sqrt(dx * dx + dy * dy)
        mm += share * (events[3, i] - m) ** 2
    # The covariance's Cholesky factor.
    a = math.sqrt(tt)
    b, d = (tx / a, ty / a) if a > 0 else (0.0, 0.0)
    c = math.sqrt(max(xx - b * b, 0.0))
    e = (xy - b * d) / c if c * c > 1e-12 * xx else 0.0
    f = math.sqrt(max(yy - d * d - e * e, 0.0))
    point, box = forest.points[pack], forest.boxes[pack]
    for k in range(PACK):
        u, v, w = _CORNERS[k, 0], _CORNERS[k, 1], _CORNERS[k, 2]
        point[0, k], point[1, k] = t + a * u, x + b * u + c * v
        point[2, k], point[3, k] = y + d * u + e * v + f * w, m
    # The four points may lie outside the events' own box.
    reach_x, reach_y, wide, tall = abs(b) + c, abs(d) + abs(e) + f, xmax - xmin, ymax - ymin
    box[0], box[1] = min(xmin, x - reach_x), max(xmax, x + reach_x)
    box[2], box[3] = min(ymin, y - reach_y), max(ymax, y + reach_y)
    box[4], box[5], box[6], box[7] = mmin, np.cbrt(in_time), np.cbrt(in_space), math.sqrt(mm)
    return 3 if stretch * (mmax - mmin) > max(wide, tall) else 1 if wide > tall else 2


@njit(cache=True, nogil=True)
def _select(keys: Floats, order: Ints, low: int, high: int, middle: int) -> None:
    """Reorder by Hoare's selection, so that no key before `middle` is above one from it on."""
    high -= 1
    while low < high:
        pivot, i, j = keys[order[(low + high) // 2]], low, high
        while i <= j:
            while keys[order[i]] < pivot:
                i += 1
            while keys[order[j]] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@njit(cache=True, nogil=True, error_model="numpy")
def weigh(forest: Forest, log_weights: Floats, columns: Floats, first: int) -> Floats:
    """Return each point's log weight, and from row `first` on each column's weighted mean."""
    count, size, top = len(forest.second_child), len(columns), log_weights.max()
    found, sums = np.empty((count, first + size, PACK)), np.zeros((count, 1 + size))
    for pack in range(count - 1, -1, -1):
        second = forest.second_child[pack]
        if second >= 0:
            for row in range(1 + size):
                sums[pack, row] = sums[pack + 1, row] + sums[second, row]
            log = top + math.log(sums[pack, 0] / PACK)
            for k in range(PACK):
                found[pack, 0, k] = log
                for row in range(size):
                    found[pack, first + row, k] = sums[pack, 1 + row] / sums[pack, 0]
            continue
        for k in range(PACK):
            event = forest.members[pack, k]
            found[pack, 0, k] = log_weights[event] if event >= 0 else ABSENT
            weight = fast_exp(log_weights[event] - top) if event >= 0 else 0.0
            sums[pack, 0] += weight
            for row in range(size):
                found[pack, first + row, k] = columns[row, event]
                sums[pack, 1 + row] += weight * columns[row, event]
    return found
