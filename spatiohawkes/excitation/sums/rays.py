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
from spatiohawkes.data.events import Events
from spatiohawkes.excitation.spreads import SpreadLaw
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.dense import add_up

_STEP, _RADII, _DIRECTIONS = 0.1, 170, 32
_STENCIL = 6
# As shares of the distance: a stretch of coast that counts as its chord, and one Gauss rule's.
_DETAIL, _PIECE = 0.01, 0.15
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_EVENTS_AT_ONCE = 500


class Rays(NamedTuple):
    offsets: Floats
    weights: Floats
    event: Ints

    @classmethod
    def of(cls, events: Events, boundary: Boundary, spread: SpreadLaw) -> "Rays":
        extent = np.ptp(np.vstack([boundary.vertices, events.places]), axis=0)
        limit, parts = min(spread.limit, float(np.hypot(*extent))), []
        directions = 1 if spread.isotropic else _DIRECTIONS
        for first in range(0, max(len(events), 1), _EVENTS_AT_ONCE):
            places = np.ascontiguousarray(events.places[first : first + _EVENTS_AT_ONCE])
            table = np.zeros((len(places), _RADII + _STENCIL, directions))
            over_chunks(_weigh, len(places), places, boundary, limit, table, work=1e5 * len(places))
            event, radius, direction = np.nonzero(np.abs(table) > 1e-13)
            radii, angles = limit * np.exp(_STEP * (2 - radius)), np.pi * direction / directions
            offsets = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            parts.append((offsets, table[event, radius, direction], first + event))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def masses(self, spread: SpreadLaw, theta: Floats, magnitudes: Floats) -> Floats:
        """Each event's, and then its derivative in each of the spread's slots."""
        totals = np.zeros((1 + len(spread.slots), len(magnitudes)))
        along = spread.mass_rows(theta, self.offsets, magnitudes[self.event])
        add_up(totals, self.event, self.weights * along)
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
            gap = math.hypot(max(box[0] - x, x - box[2], 0.0), max(box[1] - y, y - box[3], 0.0))
            as_chord = gap > limit or math.hypot(box[2] - box[0], box[3] - box[1]) < _DETAIL * gap
            start, end, following = runs[node, 0], runs[node, 1], runs[node, 2]
            if not as_chord and following > node + 1:
                following = node + 1
                continue
            stride = end - start if as_chord else 1
            for k in range(start, end, stride):
                x0, y0 = vertices[k, 0] - x, vertices[k, 1] - y
                x1, y1 = vertices[k + stride, 0] - x, vertices[k + stride, 1] - y
                _add_edge(x0, y0, x1, y1, limit, table[i])


@njit(cache=True, nogil=True, error_model="numpy")
def _add_edge(x0: float, y0: float, x1: float, y1: float, limit: float, table: Floats) -> None:
    length, least = math.hypot(x1 - x0, y1 - y0), limit * math.exp(-_STEP * (_RADII - 1))
    if length == 0:
        return
    dx, dy, directions = (x1 - x0) / length, (y1 - y0) / length, table.shape[1]
    height, along = x0 * dy - y0 * dx, x0 * dx + y0 * dy
    end, rim = along + length, math.sqrt(max(limit * limit - height * height, 0.0))
    while along < end:
        stop = min(along + _PIECE * max(math.hypot(height, along), least), end)
        stop = min(stop, -rim if along < -rim else rim if along < rim else stop)
        for k in range(len(_NODES)):
            s = along + (stop - along) * (1 + _NODES[k]) / 2
            distance = max(math.hypot(height, s), 1e-6 * least)
            weight = (stop - along) * _WEIGHTS[k] * height / (4 * math.pi * distance * distance)
            depth = math.log(limit / min(max(distance, least), limit)) / _STEP
            turn = math.atan2(s * dy - height * dx, s * dx + height * dy) / math.pi * directions
            for a in range(_STENCIL):
                own, row = weight * _lagrange(depth % 1, a), int(depth) + a
                for b in range(_STENCIL if directions > 1 else 1):
                    share = _lagrange(turn % 1, b) if directions > 1 else 1.0
                    table[row, (math.floor(turn) + b - 2) % directions] += own * share
        along = stop


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _lagrange(fraction: float, node: int) -> float:
    """The weight of one of the nodes at -2 to 3."""
    above = below = 1.0
    for other in range(_STENCIL):
        if other != node:
            above, below = above * (fraction + 2 - other), below * (node - other)
    return above / below
