"""The mass of a power-law kernel inside a domain, as an integral round the boundary.

The mass within a distance r is F = 1 - (1 + r^2 / D) ** (1 - q), and that inside the domain is the
integral of F over the angle, divided by 2 pi. The error is about 1e-6.
"""

import math

import numpy as np
from numba import njit

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.fast_math import fast_exp, fast_log

# As shares of the distance: a stretch of coast that counts as its chord plus the sliver between
# them, and the longest stretches that two and four Gauss points serve.
_DETAIL = 0.04
_TWO_POINTS = 0.08
_FOUR_POINTS = 0.4
_BUFFER = 1024
_WIDTHS = 4  # A run that is fewer of its widths long counts as ragged.
_NODES, _WEIGHTS = np.zeros((2, 2, 4))
for _rule, _order in enumerate((2, 4)):
    _x, _w = np.polynomial.legendre.leggauss(_order)
    _NODES[_rule, :_order] = (_x + 1) / 2
    _WEIGHTS[_rule, :_order] = _w / 2


def power_mass(places: Floats, scales: Floats, q: float, boundary: Boundary) -> Floats:
    """Return each kernel's mass, and then its derivatives in log D and in q."""
    result = np.empty((3, len(places)))
    arguments = places, scales, float(q), boundary, result
    over_chunks(_masses, len(places), *arguments, work=len(places) * 5000)
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def _masses(
    first: int,
    last: int,
    places: Floats,
    scales: Floats,
    q: float,
    boundary: Boundary,
    result: Floats,
) -> None:
    vertices, shapes, runs = boundary
    squares, weights = np.empty(_BUFFER), np.empty(_BUFFER)
    for i in range(first, last):
        x, y, scale = places[i, 0], places[i, 1], scales[i]
        mass = by_scale = by_q = 0.0
        following = count = 0
        while following < len(runs):
            node, box = following, shapes[following]
            gap = max(box[0] - x, x - box[2], 0.0) ** 2 + max(box[1] - y, y - box[3], 0.0) ** 2
            size = (box[2] - box[0]) ** 2 + (box[3] - box[1]) ** 2
            # The sliver's error goes as its width times its length cubed, so a run that is nearly
            # straight, as a projected parallel is, may be far longer than a ragged one.
            reach, length = gap + scale / q, math.sqrt(size)
            error = min(_WIDTHS * box[7], length) * length * size
            as_chord = error < _DETAIL**4 * reach**2 and size < _FOUR_POINTS**2 * reach
            start, end, following = runs[node, 0], runs[node, 1], runs[node, 2]
            if not as_chord and following > node + 1:
                following = node + 1
                continue
            stride = end - start if as_chord else 1
            for k in range(start, end, stride):
                x0, y0 = vertices[k, 0] - x, vertices[k, 1] - y
                x1, y1 = vertices[k + stride, 0] - x, vertices[k + stride, 1] - y
                count = _add_nodes(x0, y0, x1, y1, scale / q, squares, weights, count)
                if stride > 1:
                    middle_x, middle_y = (x0 + x1) / 2, (y0 + y1) / 2
                    a, b, c = _sliver(middle_x, middle_y, box[4], box[5], box[6], scale, q)
                    mass, by_scale, by_q = mass + a, by_scale + b, by_q + c
                if count > _BUFFER // 4:
                    a, b, c = _along_rays(squares, weights, count, scale, q)
                    mass, by_scale, by_q, count = mass + a, by_scale + b, by_q + c, 0
        a, b, c = _along_rays(squares, weights, count, scale, q)
        result[0, i], result[1, i], result[2, i] = mass + a, by_scale + b, by_q + c


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_nodes(
    x0: float,
    y0: float,
    x1: float,
    y1: float,
    core: float,
    squares: Floats,
    weights: Floats,
    count: int,
) -> int:
    """Return an edge's Gauss points, as their squared distances and the areas that they sweep."""
    length = math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
    if length == 0:
        return count
    height, along = (x0 * y1 - x1 * y0) / length, (x0 * (x1 - x0) + y0 * (y1 - y0)) / length
    left, core = length, max(core, 1e-24 * length * length)  # So that the points fit the buffer.
    while left > 0:
        distance = math.sqrt(height * height + along * along + core)
        step = min(_FOUR_POINTS * distance, left)
        rule = int(step > _TWO_POINTS * distance)
        for k in range(2 + 2 * rule):
            squares[count] = height * height + (along + step * _NODES[rule, k]) ** 2 + 1e-30 * core
            weights[count], count = height * step * _WEIGHTS[rule, k], count + 1
        along, left = along + step, left - step
    return count


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _along_rays(
    squares: Floats, weights: Floats, count: int, scale: float, q: float
) -> tuple[float, float, float]:
    mass = by_scale = by_q = 0.0
    for j in range(np.uint64(count)):
        ratio = 1 + squares[j] / scale
        log, angle = fast_log(ratio), weights[j] / squares[j]
        beyond = angle * fast_exp((1 - q) * log)
        mass, by_q = mass + (angle - beyond), by_q + beyond * log
        by_scale += beyond * (1 - 1 / ratio)
    return mass / (2 * math.pi), (1 - q) * by_scale / (2 * math.pi), by_q / (2 * math.pi)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sliver(
    x: float, y: float, area: float, along_x: float, along_y: float, scale: float, q: float
) -> tuple[float, float, float]:
    """Return the mass on a small area round (x, y), from its first moments."""
    squared = x * x + y * y
    log, share = math.log1p(squared / scale), scale / (squared + scale)
    density = (q - 1) / (math.pi * scale) * math.exp(-q * log)
    tilt = -2 * (x * along_x + y * along_y) / (squared + scale) * density
    mass = density * area + q * tilt
    return mass, mass * (q - 1 - q * share) - q * tilt * share, mass * (1 / (q - 1) - log) + tilt
