"""The mass of a Gaussian kernel inside a domain, as an integral round the boundary.

After whitening, the mass is the integral of 1 - exp(-r^2 / 2) over the angle, divided by 2 pi.
Far from the event that is the angle alone, and angles add up to whole turns. So far edges only
count their crossings of a ray, and near ones take a few Gauss points. The error is under 1e-6.

Each mass comes with its derivatives in a strain (uu, uv, vv) of the whitened plane.
"""

import math

import numpy as np
from numba import njit

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.sums.boundary import Boundary

Three = tuple[float, float, float]
Four = tuple[float, float, float, float]

# Less than 2e-8 of the mass lies beyond this many standard deviations.
_REACH = 6.0
# A stretch of coast shorter than this counts as its chord plus the sliver between them.
_DETAIL = 0.1
# Gauss rules, and the longest whitened stretch on which each keeps the total error under 1e-7.
_ORDERS = (1, 2, 4, 8)
_LONGEST = (0.002, 0.12, 0.9, 3.2)
_NODES, _WEIGHTS = np.zeros((2, len(_ORDERS), _ORDERS[-1]))
for _rule, _order in enumerate(_ORDERS):
    _x, _w = np.polynomial.legendre.leggauss(_order)
    _NODES[_rule, :_order] = (_x + 1) / 2
    _WEIGHTS[_rule, :_order] = _w / 2
# Delays, in units of their mean, outside which less than 1e-7 of the offspring fall.
_SHORTEST_DELAY = 1e-7
_LONGEST_DELAY = 17.0


def gaussian_mass(places: Floats, scales: Floats, whitening: Floats, boundary: Boundary) -> Floats:
    """Return the mass of kernels that are widened by `scales`, and then its three strains."""
    result = np.empty((4, len(places)))
    arguments = (places, scales, _lower_triangle(whitening), boundary, result)
    over_chunks(_masses, len(places), *arguments, work=len(places) * (50 + len(boundary.runs)))
    return result


def spreading_mass(
    times: Floats,
    places: Floats,
    window: Floats,
    decay: float,
    whitening: Floats,
    boundary: Boundary,
) -> Floats:
    """Return the share of offspring in the domain and window, where variance grows as the delay.

    Rows: that share, its three strains, and its derivative in log decay.
    """
    result = np.zeros((5, len(times)))
    first = np.searchsorted(window[:, 1], times, side="right")
    arguments = (times, places, window, first, decay, _lower_triangle(whitening), boundary, result)
    work = len(times) * 10 * (50 + len(boundary.runs))
    over_chunks(_spreading_masses, len(times), *arguments, work=work)
    return result


def _lower_triangle(whitening: Floats) -> Three:
    return float(whitening[0, 0]), float(whitening[1, 0]), float(whitening[1, 1])


@njit(cache=True, nogil=True, error_model="numpy")
def _masses(
    start: int,
    stop: int,
    places: Floats,
    scales: Floats,
    whitening: Three,
    boundary: Boundary,
    result: Floats,
) -> None:
    for i in range(start, stop):
        found, _ = _mass(places[i, 0], places[i, 1], scales[i], whitening, boundary, _DETAIL)
        for row in range(4):
            result[row, i] = found[row]


@njit(cache=True, nogil=True, error_model="numpy")
def _spreading_masses(
    start: int,
    stop: int,
    times: Floats,
    places: Floats,
    window: Floats,
    first: Ints,
    decay: float,
    whitening: Three,
    boundary: Boundary,
    result: Floats,
) -> None:
    """Integrate over log delay from the top down, until the kernel clears the boundary."""
    for i in range(start, stop):
        x, y = places[i, 0], places[i, 1]
        for interval in range(first[i], len(window)):
            low = decay * max(window[interval, 0] - times[i], 0.0)
            high = min(decay * (window[interval, 1] - times[i]), _LONGEST_DELAY)
            if low >= high:
                break
            while high > low:
                found, near = _mass(x, y, math.sqrt(high / decay), whitening, boundary, 1.0)
                if not near or high < _SHORTEST_DELAY:
                    result[0, i] += found[0] * (math.exp(-low) - math.exp(-high))
                    result[4, i] += found[0] * (high * math.exp(-high) - low * math.exp(-low))
                    break
                bottom = max(low, high / 8)
                length = math.log(high / bottom)
                for k in range(_ORDERS[-1]):
                    delay = bottom * math.exp(length * _NODES[-1, k])
                    weight = length * _WEIGHTS[-1, k] * delay * math.exp(-delay)
                    # The error grows as the cube of the detail, and light nodes can bear more.
                    detail = min(_DETAIL * (0.1 / (weight + 1e-300)) ** (1 / 3), 1.0)
                    found, _ = _mass(x, y, math.sqrt(delay / decay), whitening, boundary, detail)
                    for row in range(4):
                        result[row, i] += weight * found[row]
                    result[4, i] += weight * (1 - delay) * found[0]
                high = bottom


@njit(cache=True, nogil=True, error_model="numpy")
def _mass(
    x: float, y: float, scale: float, whitening: Three, boundary: Boundary, detail: float
) -> tuple[Four, bool]:
    """Return the mass and its strains, and whether any edge was near."""
    vertices, shapes, runs = boundary
    a, b, c = whitening[0] / scale, whitening[1] / scale, whitening[2] / scale
    reach_x, reach_y = _REACH / a, _REACH * math.hypot(a, b) / (a * c)
    angle = uu = uv = vv = 0.0
    # The polar angles of consecutive near edges cancel, so only a run's ends need one.
    open_end, end_u, end_v = -1, 1.0, 0.0
    following = 0
    while following < len(runs):
        node = following
        xmin, ymin, xmax, ymax = shapes[node, 0], shapes[node, 1], shapes[node, 2], shapes[node, 3]
        far = max(xmin - x, x - xmax) > reach_x or max(ymin - y, y - ymax) > reach_y
        size2 = (a * (xmax - xmin)) ** 2 + (abs(b) * (xmax - xmin) + c * (ymax - ymin)) ** 2
        as_chord = far or max(size2, 8 * a * c * abs(shapes[node, 4])) < detail * detail
        first, last, following = runs[node, 0], runs[node, 1], runs[node, 2]
        if not as_chord and following > node + 1:
            following = node + 1
            continue
        stride = last - first if as_chord else 1
        for vertex in range(first, last, stride):
            x0, y0 = vertices[vertex, 0] - x, vertices[vertex, 1] - y
            x1, y1 = vertices[vertex + stride, 0] - x, vertices[vertex + stride, 1] - y
            u0, v0, u1, v1 = a * x0, b * x0 + c * y0, a * x1, b * x1 + c * y1
            if far or _beyond_reach(u0, v0, u1, v1):
                angle += 2 * math.pi * _ray_crossing(u0, v0, u1, v1)
                continue
            if vertex != open_end:
                angle += _polar_angle(u0, v0) - _polar_angle(end_u, end_v)
            open_end, end_u, end_v = vertex + stride, u1, v1
            part = _near_edge(u0, v0, u1, v1)
            angle, uu, uv, vv = angle + part[0], uu + part[1], uv + part[2], vv + part[3]
            if as_chord:
                area, along_x, along_y = shapes[node, 4], shapes[node, 5], shapes[node, 6]
                moments = (area, a * along_x, b * along_x + c * along_y)
                part = _sliver((u0 + u1) / 2, (v0 + v1) / 2, a * c, moments)
                angle, uu, uv, vv = angle + part[0], uu + part[1], uv + part[2], vv + part[3]
    if open_end >= 0:
        angle -= _polar_angle(end_u, end_v)
    turn = 2 * math.pi
    return (angle / turn, uu / turn, uv / turn, vv / turn), open_end >= 0


@njit(cache=True, nogil=True, fastmath=True)
def _sliver(u: float, v: float, jacobian: float, moments: Three) -> Four:
    """Return the share of a small area round (u, v) from its moments, as `_near_edge` does."""
    area, along_u, along_v = moments
    bell = jacobian * math.exp(-0.5 * (u * u + v * v))
    mass = bell * (area - u * along_u - v * along_v)
    return (
        mass,
        mass * (1 - u * u) - 2 * bell * u * along_u,
        -mass * u * v - bell * (u * along_v + v * along_u),
        mass * (1 - v * v) - 2 * bell * v * along_v,
    )


@njit(cache=True, nogil=True, error_model="numpy")
def _beyond_reach(u0: float, v0: float, u1: float, v1: float) -> bool:
    du, dv = u1 - u0, v1 - v0
    along = min(max(-(u0 * du + v0 * dv) / (du * du + dv * dv + 1e-300), 0.0), 1.0)
    return (u0 + along * du) ** 2 + (v0 + along * dv) ** 2 >= _REACH**2


@njit(cache=True, nogil=True)
def _ray_crossing(u0: float, v0: float, u1: float, v1: float) -> float:
    """Return the turn gained over the negative u axis, where the polar angle jumps."""
    if (v0 >= 0) == (v1 >= 0):
        return 0.0
    anticlockwise = u0 * v1 - v0 * u1 > 0
    if v0 >= 0:
        return 1.0 if anticlockwise else 0.0
    return 0.0 if anticlockwise else -1.0


@njit(cache=True, nogil=True)
def _polar_angle(u: float, v: float) -> float:
    # Minus zero must count as above the axis, as it does for crossings.
    angle = math.atan2(abs(v), u + 0.0)
    return angle if v >= 0 else -angle


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _near_edge(u0: float, v0: float, u1: float, v1: float) -> Four:
    """Return one edge's share of the boundary integral and of its strains, times 2 pi."""
    length = math.sqrt((u1 - u0) ** 2 + (v1 - v0) ** 2)
    if length == 0:
        return 0.0, 0.0, 0.0, 0.0
    tu, tv = (u1 - u0) / length, (v1 - v0) / length
    height, begin = u0 * tv - v0 * tu, u0 * tu + v0 * tv
    low, high, angle = begin, begin + length, 0.0
    if length > _LONGEST[-1]:
        half_chord = math.sqrt(max(_REACH**2 - height**2, 0.0))
        low, high = max(low, -half_chord), min(high, half_chord)
        for s0, s1 in ((begin, low), (high, begin + length)):
            if s1 > s0:
                angle += math.atan2(height * (s1 - s0), height**2 + s0 * s1)
    rule = 0
    while rule < len(_ORDERS) - 1 and high - low > _LONGEST[rule]:
        rule += 1
    panels = int((high - low) / _LONGEST[-1]) + 1
    width = (high - low) / panels
    smooth = density = moment = 0.0
    for panel in range(panels):
        for k in range(_ORDERS[rule]):
            s = low + width * (panel + _NODES[rule, k])
            half_r2 = 0.5 * (height * height + s * s)
            bell = math.exp(-half_r2)
            ratio = (1 - bell) / half_r2 if half_r2 > 1e-6 else 1 - 0.5 * half_r2
            smooth += _WEIGHTS[rule, k] * ratio
            density += _WEIGHTS[rule, k] * bell
            moment += _WEIGHTS[rule, k] * bell * s
    # The outward normal is (tv, -tu); the strain is the integral of bell * position * normal.
    normal, tangent = width * density * height, width * moment
    return (
        angle + 0.5 * height * width * smooth,
        normal * tv * tv + tangent * tu * tv,
        -normal * tu * tv + 0.5 * tangent * (tv * tv - tu * tu),
        normal * tu * tu - tangent * tu * tv,
    )
