"""How far each event is from those before it, which tells a busy fault from a quiet place."""

from dataclasses import replace

import numpy as np
import scipy

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.events import Events

_RANK = 4  # The distance is that to the fourth nearest.
_FINEST, _ENTRIES_AT_ONCE = 1e-5, 2_000_000


def with_isolation(
    events: Events,
    earlier: Events,
    diameter: float,
    copies: tuple[Ints, Ints] | None = None,
    history: Events | None = None,
) -> Events:
    """Among `earlier`, which may include them. With `copies` of both, each sees its own copy alone,
    and the `history`. It is kept between a hundred-thousandth of the diameter and the diameter."""
    offsets = [np.zeros(len(own)) for own in (events, earlier)] if copies is None else copies
    at, among = (
        np.column_stack([own.places, 4 * diameter * k])
        for own, k in zip((events, earlier), offsets, strict=True)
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
    """Each search looks at four times as many neighbours, for the events that still lack some."""
    found, waiting, count = np.full((len(places), _RANK), np.inf), np.arange(len(places)), _RANK
    tree, when = scipy.spatial.KDTree(among), np.append(when, -np.inf)
    while len(waiting) and len(among):
        count, lacking = 4 * count, []
        for rows in np.array_split(waiting, len(waiting) * count // _ENTRIES_AT_ONCE + 1):
            distances, neighbours = tree.query(places[rows], count, distance_upper_bound=reach)
            before = when[neighbours] < times[rows, None]
            found[rows] = np.sort(np.where(before, distances, np.inf), axis=1)[:, :_RANK]
            lacking.append(rows[before.sum(axis=1) < _RANK])
        waiting = np.concatenate(lacking)
    return found
