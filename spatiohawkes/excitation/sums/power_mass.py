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

# As shares of the distance: a stretch of coast that counts as its chord plus the sliver between
# them, and the longest stretches that two and four Gauss points serve.
_DETAIL, _TWO_POINTS, _FOUR_POINTS = 0.04, 0.08, 0.4
_WIDTHS = 4  # A run that is fewer of its widths long counts as ragged.
_NODES, _WEIGHTS = np.zeros((2, 2, 4))
for _rule, _order in enumerate((2, 4)):
    _x, _w = np.polynomial.legendre.leggauss(_order)
    _NODES[_rule, :_order], _WEIGHTS[_rule, :_order] = (_x + 1) / 2, _w / 2


def power_mass(places: Floats, scales: Floats, q: float, boundary: Boundary) -> Floats:
    """Rows: each kernel's mass, and its derivatives in log D and in q."""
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
    for i in range(first, last):
        x, y, scale = places[i, 0], places[i, 1], scales[i]
        mass = by_scale = by_q = 0.0
        following = 0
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
                a, b, c = _edge(x0, y0, x1, y1, scale, q)
                if stride > 1:
                    sliver = _sliver((x0 + x1) / 2, (y0 + y1) / 2, box[4], box[5], box[6], scale, q)
                    a, b, c = a + sliver[0], b + sliver[1], c + sliver[2]
                mass, by_scale, by_q = mass + a, by_scale + b, by_q + c
        result[0, i], result[1, i], result[2, i] = mass, by_scale, by_q


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _edge(
    x0: float, y0: float, x1: float, y1: float, scale: float, q: float
) -> tuple[float, float, float]:
    length = math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
    if length == 0:
        return 0.0, 0.0, 0.0
    height, along = (x0 * y1 - x1 * y0) / length, (x0 * (x1 - x0) + y0 * (y1 - y0)) / length
    mass = by_scale = by_q = 0.0
    left = length
    while left > 0:
        distance = math.sqrt(height * height + along * along + scale / q)
        step = min(_FOUR_POINTS * distance, left)
        rule = int(step > _TWO_POINTS * distance)
        for k in range(2 + 2 * rule):
            squared = height * height + (along + step * _NODES[rule, k]) ** 2 + 1e-30 * scale
            log, weight = math.log1p(squared / scale), step * _WEIGHTS[rule, k] / squared
            inside = -math.expm1((1 - q) * log)
            mass, by_q = mass + weight * inside, by_q + weight * (1 - inside) * log
            by_scale += weight * (1 - inside) * (1 - q) * squared / (squared + scale)
        along, left = along + step, left - step
    turn = height / (2 * math.pi)
    return turn * mass, turn * by_scale, turn * by_q


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sliver(
    x: float, y: float, area: float, along_x: float, along_y: float, scale: float, q: float
) -> tuple[float, float, float]:
    """The mass on a small area round (x, y), from its first moments."""
    squared = x * x + y * y
    log, share = math.log1p(squared / scale), scale / (squared + scale)
    density = (q - 1) / (math.pi * scale) * math.exp(-q * log)
    tilt = -2 * (x * along_x + y * along_y) / (squared + scale) * density
    mass = density * area + q * tilt
    return mass, mass * (q - 1 - q * share) - q * tilt * share, mass * (1 / (q - 1) - log) + tilt
