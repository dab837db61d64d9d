"""Points spread evenly and in no rows, for integrands too narrow for a regular rule.

A regular rule has its points in rows, so a strip along a transect meets too many or none.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.meshing.arrays import signed_areas

_GOLDEN = (np.sqrt(5) - 1) / 2
_BLOCK = 250_000


@dataclass(frozen=True)
class Scatter:
    """It lays a golden-ratio lattice on each of some triangles, with `count` points in all."""

    corners: Floats
    count: int
    seed: int = 0

    @classmethod
    def over(cls, domain: shapely.MultiPolygon, count: int, seed: int = 0) -> "Scatter":
        return cls(plain_tiles(domain), count, seed)

    @property
    def weight(self) -> float:
        """The area that each point stands for."""
        return float(np.abs(signed_areas(self.corners)).sum() / self.count)

    @property
    def points(self) -> Floats:
        return self.at(np.arange(self.count))[0]

    def at(self, numbers: Ints) -> tuple[Floats, Ints]:
        """Return the points with these numbers, and their triangles."""
        along, across = np.random.default_rng(self.seed).random(2)
        areas = np.abs(signed_areas(self.corners))
        ends = np.cumsum(areas)
        position = (numbers + along) * self.weight
        tile = np.searchsorted(ends, position)
        depth = np.sqrt(np.clip(1 - (ends[tile] - position) / areas[tile], 0, 1))[:, None]
        side = ((numbers * _GOLDEN + across) % 1)[:, None]
        apex, left, right = self.corners.take(tile, axis=0).transpose(1, 0, 2)
        return apex + depth * (left - apex + side * (right - left)), tile

    def blocks(self) -> Iterator[tuple[Floats, Ints]]:
        """Yield all the points, a few at a time to spare memory."""
        for start in range(0, self.count, _BLOCK):
            yield self.at(np.arange(start, min(start + _BLOCK, self.count)))


@lru_cache(maxsize=1)
def plain_tiles(domain: shapely.MultiPolygon) -> Floats:
    """Return the corners of the fewest triangles that tile the domain."""
    parts = shapely.get_parts(shapely.constrained_delaunay_triangles(domain))
    return shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3]


def thin(group: Ints, mass: Floats, count: int) -> tuple[Ints, Floats]:
    """Draw about `count` rows in proportion to their mass. Return them, and each one's new mass.

    Each group keeps a row at least, and its whole mass.
    """
    rows = np.flatnonzero(mass > 0)
    if not len(rows):
        return rows, np.empty(0)
    rows = rows[np.argsort(group[rows], kind="stable")]
    _, number = np.unique(group[rows], return_inverse=True)
    totals = np.bincount(number, mass[rows])
    draws = np.ceil(count * totals / totals.sum()).clip(1)
    # Within its group, a row is drawn once for each of these stops that falls on its share.
    shares = np.cumsum(mass[rows] / totals[number] * draws[number])
    stops = np.arange(draws.sum()) + np.random.default_rng(0).uniform(0.01, 0.99, int(draws.sum()))
    drawn, times = np.unique(np.searchsorted(shares, stops), return_counts=True)
    return rows[drawn], times * (totals / draws)[number[drawn]]
