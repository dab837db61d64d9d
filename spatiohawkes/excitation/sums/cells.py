"""The mass that each event's spread puts in the cells round it, which their centres can miss.

A cell's mass is a sum over its edges, of the law's mass within each distance times the angle that
the edge subtends. So it holds for any law and width, and the cells' masses add up exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.spreads import Gaussian, SpreadLaw
from spatiohawkes.spaces.plane.grid import Grid

# A spread with less of its mass within a cell's side is wide: its centres are within 1 % of means.
_WIDE = 0.05
# Rings of cells are added until the mass beyond them, over the square of their number, is this
# small. The centres then misjudge a few thousandths of the event's mass.
_TAIL = 0.002
_MOST_RINGS = 3
_GAUSSIAN_REACH = 8.0  # In deviations.
_EDGES_AT_ONCE = 100_000
_GAUSS = 0.5 / np.sqrt(3)


class Cloud(NamedTuple):
    """Offspring at some parameters: how many of each event, and what stretches its spread."""

    theta: Floats
    amounts: Floats
    stretches: Floats


@dataclass(frozen=True)
class NearCells:
    """The cells of a grid that are too near each event for their centres to stand for them."""

    grid: Grid
    spread: SpreadLaw
    events: Events

    def masses(self, clouds: list[Cloud]) -> tuple[Floats, Floats]:
        """Return the mass in each cell from the events near it, and what its centre makes of that.

        Both have a row for each cloud. The clouds must be alike, as the first decides what is near.
        """
        pieces = self.grid.pieces
        given = self.spread.given(self.events)
        is_normal = isinstance(self.spread, Gaussian) and np.isinf(self.spread.limit)
        reach = _GAUSSIAN_REACH if is_normal else np.inf
        exact, sampled = np.zeros((2, len(clouds), len(self.grid.places)))
        for event, box, outlines in self._batches(clouds[0], given):
            by_shape: dict[bytes, tuple[Floats, Floats]] = {}
            nodes = cache(partial(_nodes, self.events.places[event], *outlines))
            cell = pieces.cells[box]
            to_centres = self.grid.places[cell] - self.events.places[event]
            for k, (theta, amounts, all_stretches) in enumerate(clouds):
                stretches = all_stretches[event]
                shape = theta[self.spread.slots].tobytes() + stretches.tobytes()
                if shape not in by_shape:
                    offsets, turns, pair = nodes(self._whitening(theta), reach * stretches.max())
                    within = self._mass(theta, offsets, stretches[pair], given[:, event[pair]])
                    mass = np.bincount(pair, within * turns, len(event))
                    density = self._density(theta, to_centres, stretches, given[:, event])
                    by_shape[shape] = mass, density * pieces.areas[box]
                for total, shares in zip((exact[k], sampled[k]), by_shape[shape], strict=True):
                    total += np.bincount(cell, amounts[event] * shares, len(total))
        return exact.clip(0), sampled

    def _batches(
        self, cloud: Cloud, given: Floats
    ) -> Iterator[tuple[Ints, Ints, tuple[Ints, Floats, Floats, Ints]]]:
        """Yield pairs of an event and a box near it, with the outlines of the boxes' pieces."""
        event, box = self._pairs(self._rings(cloud, given))
        if not len(event):
            return
        used = np.bincount(box) > 0
        piece = (np.cumsum(used) - 1)[box]
        starts, ends, firsts = self.grid.pieces.edges(np.flatnonzero(used))
        batch = np.cumsum(np.diff(firsts)[piece]) // _EDGES_AT_ONCE
        for rows in np.split(np.arange(len(event)), np.flatnonzero(np.diff(batch)) + 1):
            yield event[rows], box[rows], (piece[rows], starts, ends, firsts)

    def _rings(self, cloud: Cloud, given: Floats) -> Ints:
        """Return how many rings of cells round each event need exact masses, or 0 for none."""
        side = np.sqrt(self.grid.pieces.areas.max())
        angles = np.linspace(0, np.pi, 1 if self.spread.isotropic else 4, endpoint=False)
        steps = side * np.column_stack([np.cos(angles), np.sin(angles)])

        def within(cells: float) -> Floats:
            rims = (np.broadcast_to(end, (len(self.events), 2)) for end in cells * steps)
            return np.array([self._mass(cloud.theta, rim, cloud.stretches, given) for rim in rims])

        total = within(1e12)
        rings = np.full(len(self.events), _MOST_RINGS)
        for count in range(_MOST_RINGS - 1, 0, -1):
            rings[(within(count) >= (1 - _TAIL * count**2) * total).all(axis=0)] = count
        rings[(within(1) < _WIDE * total).all(axis=0)] = 0
        rings[cloud.amounts <= 1e-14 * cloud.amounts.max(initial=0)] = 0
        return rings

    def _whitening(self, theta: Floats) -> tuple[float, float, float]:
        """Return the lower triangle of a matrix that makes the spread round, if one is known."""
        if not isinstance(self.spread, Gaussian):
            return 1.0, 0.0, 1.0
        (a, _), (b, c) = self.spread.whitening(theta).tolist()
        return a, b, c

    def _pairs(self, rings: Ints) -> tuple[Ints, Ints]:
        grid = self.grid
        rows, columns = grid.boxes_at(grid.region.plane.for_maps(self.events.places))
        steps = np.arange(-_MOST_RINGS, _MOST_RINGS + 1)
        up, across = (values.ravel() for values in np.meshgrid(steps, steps))
        ring = np.maximum(np.abs(up), np.abs(across)).clip(1)
        event, step = np.nonzero(ring <= rings[:, None])
        row = rows[event] + up[step]
        column = columns[event] + across[step]
        kept = (row >= 0) & (row < len(grid.y)) & (column >= 0) & (column < len(grid.x))
        box = row * len(grid.x) + column
        kept[kept] = grid.pieces.areas[box[kept]] > 0
        return event[kept], box[kept]

    def _mass(self, theta: Floats, offsets: Floats, stretches: Floats, given: Floats) -> Floats:
        offsets = offsets / stretches[:, None]
        if np.isfinite(self.spread.limit):
            offsets /= np.maximum(np.hypot(*offsets.T) / self.spread.limit, 1)[:, None]
        return self.spread.mass(theta, offsets, given)

    def _density(self, theta: Floats, offsets: Floats, stretches: Floats, given: Floats) -> Floats:
        density = np.exp(self.spread.log_density(theta, offsets / stretches[:, None], given))
        return np.where(np.hypot(*offsets.T) <= self.spread.limit, density / stretches**2, 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _nodes(
    places: Floats,
    pieces: Ints,
    starts: Floats,
    ends: Floats,
    firsts: Ints,
    whitening: tuple[float, float, float],
    reach: float,
) -> tuple[Floats, Floats, Ints]:
    """Return offsets from each place to points on its piece's edges, their turns, and the place.

    Each edge's signed angle is shared out by Gauss's rule, in the whitened plane. On an edge that
    passes close by, the rule is in asinh(distance along / gap), where mass and angle are smooth.
    Beyond the whitened distance `reach` the mass is whole, so one node will do.
    """
    a, b, c = whitening
    most_panels = 8
    room = 2 * most_panels * np.sum(firsts[pieces + 1] - firsts[pieces])
    offsets = np.empty((room, 2))
    angles = np.empty(room)
    owners = np.empty(room, np.int64)
    count = 0
    for k in range(len(pieces)):
        for edge in range(firsts[pieces[k]], firsts[pieces[k] + 1]):
            x, y = starts[edge, 0] - places[k, 0], starts[edge, 1] - places[k, 1]
            dx, dy = ends[edge, 0] - starts[edge, 0], ends[edge, 1] - starts[edge, 1]
            u, v = a * x, b * x + c * y
            du, dv = a * dx, b * dx + c * dy
            squared = du * du + dv * dv
            # In units of the edge's length: how far its line passes, and where it starts on that.
            gap = (u * dv - v * du) / squared
            along = (u * du + v * dv) / squared
            if not abs(gap) > 1e-12:
                continue
            nearest = min(max(0.0, along), along + 1)
            is_beyond = (gap * gap + nearest * nearest) * squared > reach * reach
            is_close = not is_beyond and gap * gap + (along + 0.5) ** 2 < 2
            low, span, panels = along, 1.0, 1
            if is_close:
                low = np.arcsinh(along / abs(gap))
                span = np.arcsinh((along + 1) / abs(gap)) - low
                panels = min(int(1.5 * span) + 1, most_panels)
            first, total = count, 0.0
            for node in range(1 if is_beyond else 2 * panels):
                at = low + span * (node // 2 + 0.5 + _GAUSS * (2 * (node % 2) - 1)) / panels
                if is_close:
                    at = abs(gap) * np.sinh(at)
                weight = 1 / (gap * gap + at * at)
                angles[count] = np.sqrt(weight) if is_close else weight
                offsets[count, 0] = x + (at - along) * dx
                offsets[count, 1] = y + (at - along) * dy
                owners[count] = k
                total += angles[count]
                # Back from an angle in the whitened plane to one in the plane itself.
                distance = offsets[count, 0] ** 2 + offsets[count, 1] ** 2
                angles[count] *= squared / (weight * a * c * distance)
                count += 1
            scale = np.arctan2(gap, gap * gap + along * (along + 1)) / (2 * np.pi * total)
            for node in range(first, count):
                angles[node] *= scale
    return offsets[:count], angles[:count], owners[:count]
