"""Isolation is an event's distance from earlier ones, which tells busy places from quiet ones."""

from dataclasses import replace

import numpy as np
import scipy

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events

_RANK = 4  # The distance is that to the fourth nearest.
_FINEST = 1e-5
_ENTRIES_AT_ONCE = 2_000_000


def with_isolation(
    events: Events,
    earlier: Events,
    diameter: float,
    copies: tuple[Ints, Ints] | None = None,
    history: Events | None = None,
) -> Events:
    """Return the events with the log distance to their fourth nearest predecessor in `earlier`.

    `earlier` may include the events. If `copies` numbers the rows of both, an event sees only its
    own copy and the `history`. The distance is kept between `_FINEST` diameters and one.
    """
    offsets = [np.zeros(len(table)) for table in (events, earlier)] if copies is None else copies
    at, among = (
        np.column_stack([table.places, 4 * diameter * k])
        for table, k in zip((events, earlier), offsets, strict=True)
    )
    distances = _nearest_earlier(at, events.times, among, earlier.times, diameter)
    if history is not None:
        more = _nearest_earlier(
            events.places, events.times, history.places, history.times, diameter
        )
        distances = np.sort(np.hstack([distances, more]), axis=1)
    return replace(
        events, isolation=np.log(np.clip(distances[:, _RANK - 1], _FINEST * diameter, diameter))
    )


def _nearest_earlier(
    places: Floats, times: Floats, among: Floats, when: Floats, reach: float
) -> Floats:
    """Return each event's distances to its `_RANK` nearest earlier events.

    Each search looks at four times as many neighbours, for the events that still lack some.
    """
    found = np.full((len(places), _RANK), np.inf)
    waiting = np.arange(len(places))
    count = _RANK
    tree = scipy.spatial.KDTree(among)
    when = np.append(when, -np.inf)
    while len(waiting) and len(among):
        count = 4 * count
        lacking = []
        for rows in np.array_split(waiting, len(waiting) * count // _ENTRIES_AT_ONCE + 1):
            distances, neighbours = tree.query(places[rows], count, distance_upper_bound=reach)
            before = when[neighbours] < times[rows, None]
            found[rows] = np.sort(np.where(before, distances, np.inf), axis=1)[:, :_RANK]
            lacking.append(rows[before.sum(axis=1) < _RANK])
        waiting = np.concatenate(lacking)
    return found
