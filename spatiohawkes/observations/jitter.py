"""This module chooses the places at which events with repeated coordinates are scored.

Piled at one point, events draw the field into a spike so steep that the quadrature misses it, and
the likelihood has no maximum. So they are scattered over the area that the point stands for.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import ModelChange
from spatiohawkes.events.repeats import MOSTLY_REPEATS, SOME_REPEATS
from spatiohawkes.events.rounding import explaining_grid, repeated_share, typical_spacing
from spatiohawkes.spaces.plane.region import Region

_ATTEMPTS = 30
# A pile is this many events or more, with this share of those nearby, in a fifth of a mesh edge.
_PILE, _PILE_SHARE, _LARGE_PILE = 3, 0.3, 20


def cell_of(places: Floats, busiest: Floats, region: Region) -> list[float] | None:
    """Return the width and height of the cell that a repeated place stands for, or None.

    The cell is that of a grid which explains the repeats, or else the spacing of a few sites.
    """
    share = repeated_share(busiest)
    if share > SOME_REPEATS and (steps := explaining_grid(places, region.plane)) is not None:
        return steps.tolist()
    if share > MOSTLY_REPEATS:
        side = min(typical_spacing(places), float(np.sqrt(region.area)) / 4)
        return [side, side]
    return None


@dataclass(frozen=True)
class Jitter:
    """The events that move, each within a cell of this size round its place."""

    moves: Bools
    cell: Floats

    @classmethod
    def needed(
        cls, places: Floats, slices: Ints, cell: list[float] | None, edge: float
    ) -> "Jitter | None":
        """Return the jitter that these places need, or None if the mesh would not notice it."""
        if cell is not None and max(cell) > edge / 2:
            return cls(np.ones(len(places), bool), np.array(cell))
        close, near = (_company(places, slices, side) for side in (edge / 5, edge))
        piled = (close >= _PILE) & (close > _PILE_SHARE * near)
        if piled.mean() <= MOSTLY_REPEATS:
            piled &= close >= _LARGE_PILE
        return cls(piled, np.full(2, edge)) if piled.any() else None

    def applied(
        self, places: Floats, slices: Ints, allowed: Callable[[Floats, Ints], Bools]
    ) -> Floats:
        """Return the places after their moves. The result does not depend on their order.

        `allowed` takes trial places and their slices.
        """
        moved = places.copy()
        order = np.lexsort(places.T)
        moving = order[self.moves[order]]
        for index in np.unique(slices[moving]):
            rng = np.random.default_rng(0)
            waiting = moving[slices[moving] == index]
            for _ in range(_ATTEMPTS):
                trial = moved[waiting] + self.cell * (rng.random((len(waiting), 2)) - 0.5)
                found = allowed(trial, slices[waiting])
                moved[waiting[found]] = trial[found]
                waiting = waiting[~found]
                if not len(waiting):
                    break
        return moved

    @property
    def note(self) -> ModelChange:
        return ModelChange(
            f"Many events have repeated coordinates, or nearly so: {self.moves.sum():,} were each "
            f"scored at a random point in a cell of {self.cell[0]:.3g} by {self.cell[1]:.3g} "
            "round its place."
        )


def _company(places: Floats, slices: Ints, side: float) -> Ints:
    """Count the events of each event's slice that share its square, in a grid of this side."""
    squares = ((places - places.min(axis=0)) // side).astype(np.int64)
    keys = np.ravel_multi_index((slices, *squares.T), (slices.max() + 1, *squares.max(axis=0) + 1))
    _, square, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[square]
