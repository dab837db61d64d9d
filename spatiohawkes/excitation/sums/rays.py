"""The mass of any spread inside a domain, as an integral round the boundary.

That mass is the mean over directions of the mass along a ray, up to the boundary or the spread's
limit. It is interpolated from a lattice in log distance and in direction, so each event keeps a few
weighted offsets that serve for any parameters. The error is about 1e-5.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.spreads import SpreadLaw
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.dense import add_up
from spatiohawkes.excitation.sums.fast_math import fast_log

_STEP = 0.1
_RADII = 170
_DIRECTIONS = 32
_STENCIL = 6
_LEAST = math.exp(-_STEP * (_RADII - 1))
# As shares of the distance: a stretch of coast so short, or so narrow, that it counts as its
# chord, and the stretch that one Gauss rule serves.
_SHORT = 0.01
_NARROW = 1e-4
_PIECE = 0.15
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_EVENTS_AT_ONCE = 500
_RAYS_IN_THE_CACHE = 10_000


class Rays(NamedTuple):
    offsets: Floats
    weights: Floats
    event: Ints

    @classmethod
    def of(cls, events: Events, boundary: Boundary, spread: SpreadLaw) -> "Rays":
        extent = np.ptp(np.vstack([boundary.vertices, events.places]), axis=0)
        limit = min(spread.limit, float(np.hypot(*extent)))
        parts = []
        directions = 1 if spread.isotropic else _DIRECTIONS
        for first in range(0, max(len(events), 1), _EVENTS_AT_ONCE):
            places = np.ascontiguousarray(events.places[first : first + _EVENTS_AT_ONCE])
            table = np.zeros((len(places), _RADII + _STENCIL, directions))
            over_chunks(_weigh, len(places), places, boundary, limit, table, work=1e5 * len(places))
            event, radius, direction = np.nonzero(np.abs(table) > 1e-13)
            radii = limit * np.exp(_STEP * (2 - radius))
            angles = np.pi * direction / directions
            offsets = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            parts.append((offsets, table[event, radius, direction], first + event))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def masses(self, spread: SpreadLaw, theta: Floats, events: Events) -> Floats:
        """Return each event's mass, and then its derivative in each of the spread's slots."""
        totals = np.zeros((1 + len(spread.slots), len(events)))
        given = spread.given(events)
        for first in range(0, len(self.event), _RAYS_IN_THE_CACHE):
            offsets, weights, event = (part[first : first + _RAYS_IN_THE_CACHE] for part in self)
            along = spread.mass_rows(theta, offsets, given.take(event, axis=1))
            add_up(totals[:, event[0] : event[-1] + 1], event - event[0], weights * along)
        return totals


@njit(cache=True, nogil=True, error_model="numpy")
def _weigh(
    first: int, last: int, places: Floats, boundary: Boundary, limit: float, table: Floats
) -> None:
    vertices, boxes, runs = boundary
    for i in range(first, last):
        x, y, following = places[i, 0], places[i, 1], 0
        while following < len(runs):
            node, box = following, boxes[following]
            gap = math.sqrt(
                max(box[0] - x, x - box[2], 0.0) ** 2 + max(box[1] - y, y - box[3], 0.0) ** 2
            )
            size = math.sqrt((box[2] - box[0]) ** 2 + (box[3] - box[1]) ** 2)
            as_chord = gap > limit or size < _SHORT * gap or box[7] < _NARROW * gap
            start, end, following = runs[node, 0], runs[node, 1], runs[node, 2]
            if not as_chord and following > node + 1:
                following = node + 1
                continue
            stride = end - start if as_chord else 1
            for k in range(start, end, stride):
                x0, y0 = vertices[k, 0] - x, vertices[k, 1] - y
                x1, y1 = vertices[k + stride, 0] - x, vertices[k + stride, 1] - y
                _add_edge(x0, y0, x1, y1, limit, table[i])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_edge(x0: float, y0: float, x1: float, y1: float, limit: float, table: Floats) -> None:
    length, least = math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2), limit * _LEAST
    if length == 0:
        return
    dx, dy, directions = (x1 - x0) / length, (y1 - y0) / length, table.shape[1]
    height, along = x0 * dy - y0 * dx, x0 * dx + y0 * dy
    end, rim = along + length, math.sqrt(max(limit * limit - height * height, 0.0))
    while along < end:
        stop = min(along + _PIECE * max(math.sqrt(height * height + along * along), least), end)
        stop = min(stop, -rim if along < -rim else rim if along < rim else stop)
        for k in range(len(_NODES)):
            s = along + (stop - along) * (1 + _NODES[k]) / 2
            squared = max(height * height + s * s, least * least)
            weight = (stop - along) * _WEIGHTS[k] * height / (4 * math.pi * squared)
            depth = max(fast_log(limit * limit / squared), 0.0) / (2 * _STEP)
            row = int(depth)
            radial = _lagrange(depth - row)
            if directions == 1:
                for a in range(_STENCIL):
                    table[row + a, 0] += weight * radial[a]
                continue
            turn = math.atan2(s * dy - height * dx, s * dx + height * dy) / math.pi * directions
            for b, share in enumerate(_lagrange(turn % 1)):
                for a in range(_STENCIL):
                    table[row + a, (math.floor(turn) + b - 2) % directions] += (
                        weight * share * radial[a]
                    )
        along = stop


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _lagrange(x: float) -> tuple[float, ...]:
    """Return Lagrange's interpolation weights for nodes at -2 to 3."""
    low, middle, high = (x + 2) * (x + 1), x * (x - 1), (x - 2) * (x - 3)
    return (
        -(x + 1) * middle * high / 120,
        (x + 2) * middle * high / 24,
        -low * (x - 1) * high / 12,
        low * x * high / 12,
        -low * middle * (x - 3) / 24,
        low * middle * (x - 2) / 120,
    )
