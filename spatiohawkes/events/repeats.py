"""This module finds events that share places, at a few crowded addresses or at fixed sites."""

import numpy as np
import scipy  # Its submodules load on first use.

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import counted, first_few
from spatiohawkes.events.events import Events
from spatiohawkes.events.rounding import typical_spacing
from spatiohawkes.spaces.plane.region import Region

_CROWDED = 10  # Times the events at a place nearby.
_NEARBY = 8  # Places.
_LEAST_SHARE = 0.02  # The events' share at all the addresses together. Fewer do no harm.
# A sequence's middle half takes under this share of the time that the catalogue's does.
_BURST = 0.25
_EVENTS_PER_SITE = 3
# Shares of repeated places: from which they matter, and from which they rule a field.
SOME_REPEATS, MOSTLY_REPEATS = 0.02, 0.3


def crowded_addresses(events: Events, *, on_a_grid: bool) -> Floats:
    """Return the places that hold many times more events than those nearby.

    No density on the plane explains these, so a kernel or a field would bend to do it.
    """
    distinct, owner, counts = np.unique(
        events.places @ [1, 1j], return_inverse=True, return_counts=True
    )
    places = np.column_stack([distinct.real, distinct.imag])
    crowded = counts >= _CROWDED
    if not crowded.any() or len(places) <= _NEARBY:
        return places[:0]
    nearby = scipy.spatial.KDTree(places).query(places[crowded], _NEARBY + 1)[1][:, 1:]
    crowded[crowded] = counts[crowded] >= _CROWDED * np.median(counts[nearby], axis=1)
    if on_a_grid:  # A whole sequence of offspring can fall in one cell.
        longer = _BURST * _middle_half(events.times)
        crowded[crowded] = [
            _middle_half(events.times[owner == place]) > longer for place in np.flatnonzero(crowded)
        ]
    return places[crowded] if counts[crowded].sum() >= _LEAST_SHARE * len(owner) else places[:0]


def mostly_repeated(places: Floats) -> bool:
    """Say whether places are fixed sites or the cells of a coarse grid, as most repeat."""
    counts = np.unique(places @ [1, 1j], return_counts=True)[1]
    return bool(np.median(counts) > 1 and counts.mean() >= _EVENTS_PER_SITE)


def site_spacing(places: Floats, area: float, rounding: Floats) -> float:
    """Return the side of the patch that each site stands for, or 0 if there are no sites.

    Places that fill the grid to which they were rounded are its cells, and do not count as sites.
    """
    if not mostly_repeated(places):
        return 0.0
    gap = typical_spacing(places)
    count = len(np.unique(places, axis=0))
    # Among scattered sites, the nearest is about half their spacing away.
    return float(min(2 * gap, np.sqrt(area / count))) if gap > 1.5 * rounding.max() else 0.0


def _middle_half(times: Floats) -> float:
    return float(np.ptp(np.quantile(times, [0.25, 0.75])))


def repeated_places(xy: Floats) -> tuple[Floats, Ints]:
    """Return the places that hold several events, and their counts, largest first."""
    places, counts = np.unique(xy[:, 0] + 1j * xy[:, 1], return_counts=True)
    order = np.flatnonzero(counts > 1)
    order = order[np.argsort(-counts[order], kind="stable")]
    return np.column_stack([places.real, places.imag])[order], counts[order]


def describe_repeats(places: Floats, counts: Ints, region: Region) -> str:
    shown = zip(region.plane.as_given(places), counts, strict=True)
    listed = first_few((f"{count} at ({x:.7g}, {y:.7g})" for (x, y), count in shown), 3)
    where = counted(len(counts), "place")
    return f"{counts.sum():,} events have repeated coordinates, at {where}: {listed}."
