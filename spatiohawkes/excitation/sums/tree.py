"""Sums of heavy-tailed terms over earlier events, through a plan of which groups serve each target.

A term is a weight times the shapes of a delay and a spread. The plan is made at one set of
parameters and then kept, so that the sums are smooth in them and their gradient is exact.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numba import njit

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_exp, fast_log
from spatiohawkes.excitation.sums.forest import ABSENT, PACK, SMALLEST_BLOCK, Forest

_MOMENTS = 7  # Before those of what the sources bring.
# A block serves from this many of its own spans on: under a strict tolerance, and a loose one.
_SEPARATIONS = (1.5, 0.6)
_LOOSE = 0.01
_BUFFER = 256
_NEIGHBOURS_IN_TIME = 2048


class Shape(NamedTuple):
    rate: float
    p: float
    taper: float
    q: float
    d: float
    whitening: tuple[float, float, float]
    skip_coincident: bool


class Moments(NamedTuple):
    """A sum of terms, and that sum with each term multiplied by a factor."""

    total: Floats
    # For a power law log(r^2 + D) and its share D / (r^2 + D). Else du^2, du dv and dv^2.
    in_space: Floats
    # With u = rate * lag: u / (1 + u) and log(1 + u), or where p is 0 u and u. Then the lag.
    in_time: Floats
    centres: Floats  # That share, times each trait that sets D.
    means: Floats  # Each further column that the sources bring.


class Plan(NamedTuple):
    """Target order[i] takes the `packs` from starts[i] on, and all the first `exact[i]` packs."""

    forest: Forest
    exact: Ints
    starts: Ints
    packs: Ints
    order: Ints


def exact_plan(forest: Forest, times: Floats, targets: Floats) -> Plan:
    exact = -(-np.searchsorted(times, targets[0]) // PACK)
    starts = np.zeros(len(exact) + 1, np.int64)
    order = np.arange(len(exact))
    return Plan(forest, exact, starts, np.empty(0, np.int32), order)


def make_plan(
    forest: Forest,
    weighed: Floats,
    times: Floats,
    targets: Floats,
    shape: Shape,
    floor: float,
    tolerance: float,
) -> Plan:
    """Choose each target's groups.

    Each group's estimated error is under `tolerance` times (`floor` + the sum so far).
    """
    count = targets.shape[1]
    parts = {}
    # Targets that are close in time and space share their packs, which then stay in the cache.
    ranks = np.argsort(scipy.spatial.KDTree(targets[1:3].T).indices)
    order = np.lexsort((ranks, np.arange(count) // _NEIGHBOURS_IN_TIME))
    targets = targets[:, order]
    separation = _SEPARATIONS[tolerance > _LOOSE]
    earlier = np.searchsorted(times, targets[0])

    def part(first: int, last: int) -> None:
        chunk = np.ascontiguousarray(targets[:, first:last]), earlier[first:last]
        parts[first] = _plan(forest, weighed, times, *chunk, shape, floor, tolerance, separation)

    over_chunks(part, count, work=2e4 * count)
    sizes, packs = (np.concatenate([parts[first][k] for first in sorted(parts)]) for k in range(2))
    return Plan(forest, np.zeros(count, np.int64), np.append(0, np.cumsum(sizes)), packs, order)


def tree_sums(
    plan: Plan, weighed: Floats, n_centres: int, targets: Floats, shape: Shape
) -> Moments:
    """Sum the terms that the plan gives to each target.

    `weighed` has each point's log weight, its D, the traits that set D, and further columns.
    """
    moments = np.zeros((targets.shape[1], _MOMENTS + weighed.shape[1] - 2))
    work = 20 * PACK * (plan.exact.sum() + len(plan.packs))
    arguments = plan.forest.points, weighed, n_centres, tuple(plan[1:]), targets, shape, moments
    over_chunks(_sums, targets.shape[1], *arguments, work=work)
    total, *others = np.split(moments.T, [1, 4, _MOMENTS, _MOMENTS + n_centres])
    return Moments(total[0], *others)


@njit(cache=True, nogil=True, error_model="numpy")
def _plan(
    forest: Forest,
    weighed: Floats,
    times: Floats,
    targets: Floats,
    earlier: Ints,
    shape: Shape,
    floor: float,
    tolerance: float,
    separation: float,
) -> tuple[Ints, Ints]:
    sizes, packs, used = (
        np.zeros(len(earlier), np.int64),
        np.empty(2 * len(times) + 64, np.int32),
        0,
    )
    stack = np.empty(128, np.int64)
    for i in range(len(earlier)):
        if len(packs) - used < len(times) + 16:
            packs = np.concatenate((packs, packs))
        t, x, y = targets[0, i], targets[1, i], targets[2, i]
        total, before, end = floor, used, -(-earlier[i] // PACK) * PACK
        while end > 0:  # From the latest events back, so that the total soon nears its size.
            level = _widest_block(times, end, t, len(forest.roots), separation)
            step = PACK if level < 0 else SMALLEST_BLOCK << level
            end, depth = end - step, 1
            stack[0] = end // PACK if level < 0 else forest.roots[level, end // step]
            lag = 0.0 if level < 0 else t - times[min(end + step, len(times)) - 1]
            while depth:
                depth -= 1
                pack = stack[depth]
                second, box = forest.second_child[pack], forest.boxes[pack]
                if (
                    second >= 0
                    and _error(box, weighed[pack, 0, 0], lag, x, y, shape) > tolerance * total
                ):
                    stack[depth], stack[depth + 1], depth = second, pack + 1, depth + 2
                    continue
                packs[used], used = pack, used + 1
                total += _pack_sum(forest.points[pack], weighed[pack], t, x, y, shape)
        sizes[i] = used - before
    return sizes, packs[:used].copy()


@njit(cache=True, nogil=True)
def _widest_block(times: Floats, end: int, t: float, levels: int, separation: float) -> int:
    """Return the level of the longest block that ends here and is far enough back, or -1."""
    level, last = -1, times[min(end, len(times)) - 1]
    while level + 1 < levels and end % (SMALLEST_BLOCK << (level + 1)) == 0:
        if t - last <= separation * (last - times[end - (SMALLEST_BLOCK << (level + 1))]):
            break
        level += 1
    return level


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _error(box: Floats, log_weight: float, lag: float, x: float, y: float, shape: Shape) -> float:
    """Return a group's largest possible sum, times the Taylor terms that its pack leaves out."""
    dx, dy = max(box[0] - x, x - box[1], 0.0), max(box[2] - y, y - box[3], 0.0)
    squared, u = dx * dx + dy * dy, shape.rate * lag
    if shape.p > 0:
        log_weight -= shape.p * fast_log(1 + u)
        in_time = (shape.p + 1) * shape.rate * box[5] / (1 + u)
    else:
        log_weight, in_time = log_weight - u, shape.rate * box[5]
    log_weight, in_time = log_weight - shape.taper * lag, in_time + shape.taper * box[5]
    by_scale = 0.0
    if shape.q > 0:
        scale = shape.d * fast_exp(box[4])
        log_weight -= shape.q * fast_log(squared + scale)
        in_space = (2 * shape.q + 1) * box[6] / math.sqrt(squared + scale)
        by_scale = shape.q * box[7] * min(3 * scale / (squared + scale), 1.0)
    else:
        a, b, c = shape.whitening
        trace = a * a + b * b + c * c
        gap = math.sqrt(max(trace * trace - 4 * a * a * c * c, 0.0))
        log_weight -= squared * (trace - gap) / 4
        in_space = box[6] * math.sqrt((trace + gap) / 2 * (2 + squared * (trace + gap) / 2))
    if shape.skip_coincident and squared == 0:
        return np.inf
    relative = (in_time + in_space) ** 3 / 6 + by_scale * (in_time + in_space + by_scale)
    return PACK * fast_exp(log_weight) * min(relative, 1.0)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _pack_sum(points: Floats, weighed: Floats, t: float, x: float, y: float, shape: Shape) -> float:
    """Return a pack's sum roughly, from its first point alone."""
    dx, dy, lag = x - points[1, 0], y - points[2, 0], t - points[0, 0]
    if lag <= 0 or (shape.skip_coincident and dx == 0 and dy == 0):
        return 0.0
    return fast_exp(weighed[0, 0] + log_term(lag, dx, dy, weighed[1, 0], shape))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy", inline="always")
def log_term(lag: float, dx: float, dy: float, scale: float, shape: Shape) -> float:
    u, (a, b, c) = shape.rate * lag, shape.whitening
    in_time = (shape.p * fast_log(1 + u) if shape.p > 0 else u) + shape.taper * lag
    if shape.q > 0:
        return -in_time - shape.q * fast_log(dx * dx + dy * dy + scale)
    return -in_time - 0.5 * ((a * dx) ** 2 + (b * dx + c * dy) ** 2)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sums(
    first: int,
    last: int,
    points: Floats,
    weighed: Floats,
    n_centres: int,
    plan: tuple[Ints, Ints, Ints, Ints],
    targets: Floats,
    shape: Shape,
    moments: Floats,
) -> None:
    exact, starts, packs, order = plan
    buffer = np.empty((5 + weighed.shape[1], _BUFFER))
    for i in range(first, last):
        t, x, y = targets[0, order[i]], targets[1, order[i]], targets[2, order[i]]
        count, filled = exact[i] + starts[i + 1] - starts[i], np.uint64(0)
        for entry in range(count):
            pack = np.uint64(entry if entry < exact[i] else packs[starts[i] + entry - exact[i]])
            for k in range(np.uint64(PACK)):
                buffer[0, filled + k] = t - points[pack, 0, k]
                buffer[1, filled + k] = x - points[pack, 1, k]
                buffer[2, filled + k] = y - points[pack, 2, k]
            for row in range(np.uint64(weighed.shape[1])):
                for k in range(np.uint64(PACK)):
                    buffer[np.uint64(5) + row, filled + k] = weighed[pack, row, k]
            filled += np.uint64(PACK)
            if filled == _BUFFER or entry == count - 1:
                _add_terms(buffer, filled, n_centres, shape, moments[order[i]])
                filled = np.uint64(0)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_terms(
    buffer: Floats, filled: np.uint64, n_centres: int, shape: Shape, sums: Floats
) -> None:
    """Add the terms in short loops, so that the compiler has the registers to vectorise each."""
    lags, xs, ys, in_time, in_space = buffer[0], buffer[1], buffer[2], buffer[3], buffer[4]
    terms, scales, (rate, p, taper, q, _, (a, b, c), skip) = buffer[5], buffer[6], shape
    for j in range(filled):
        absent = (lags[j] <= 0) | (skip & (xs[j] == 0) & (ys[j] == 0))
        lags[j], terms[j] = max(lags[j], 0.0), ABSENT if absent else terms[j]
    if p > 0:
        for j in range(filled):
            in_time[j] = fast_log(1 + rate * lags[j])
    else:
        for j in range(filled):
            in_time[j] = rate * lags[j]
    if q > 0:
        for j in range(filled):
            xs[j] = xs[j] ** 2 + ys[j] ** 2 + scales[j]
            in_space[j] = fast_log(xs[j])
    else:
        for j in range(filled):
            xs[j], ys[j] = a * xs[j], b * xs[j] + c * ys[j]
            in_space[j] = xs[j] ** 2 + ys[j] ** 2
    power, sharpness, bend = p if p > 0 else 1.0, q if q > 0 else 0.5, rate if p > 0 else 0.0
    for j in range(filled):
        log = terms[j] - power * in_time[j] - taper * lags[j] - sharpness * in_space[j]
        terms[j] = fast_exp(max(log, -400.0)) if terms[j] > ABSENT else 0.0
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = 0.0
    for j in range(filled):
        term, lag = terms[j], lags[j]
        s0, s4 = s0 + term, s4 + term * lag / (1 + bend * lag)
        s5, s6 = s5 + term * in_time[j], s6 + term * lag
    if q > 0:
        for j in range(filled):
            scales[j] *= terms[j] / xs[j]
            s1, s2 = s1 + terms[j] * in_space[j], s2 + scales[j]
    else:
        for j in range(filled):
            along, across = terms[j] * xs[j], terms[j] * ys[j]
            s1, s2, s3 = s1 + along * xs[j], s2 + along * ys[j], s3 + across * ys[j]
    for row, found in enumerate((s0, s1, s2, s3, rate * s4, s5, s6)):
        sums[row] += found
    for row in range(len(buffer) - 7):
        factors, column, found = scales if row < n_centres else terms, buffer[7 + row], 0.0
        for j in range(filled):
            found += factors[j] * column[j]
        sums[_MOMENTS + row] += found
