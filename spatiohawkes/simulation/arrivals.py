"""These compiled simulators run over cells of time, on which every baseline is a straight line.

The excitation is a `state` of exponentials, each of which belongs to one receiving stream. Both
simulators leave it as it is at the last edge.
"""

import math

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints

Cells = tuple[Floats, Floats, Floats]  # Edges, and each cell's level and slope for each stream.
Pools = tuple[Floats, Ints]  # Marks to draw from, and where each stream's start.
Wiring = tuple[Floats, Ints, Floats]  # Each state's decay and receiver, and its jump by source.


@njit(cache=True, nogil=True, error_model="numpy")
def by_thinning(
    cells: Cells, wiring: Wiring, state: Floats, marks: Pools, limit: int, rng: np.random.Generator
) -> Floats:
    """Simulate up to `limit` events by thinning, and return rows of (time, stream, mark)."""
    edges, levels, slopes = cells
    decays, receivers, jumps = wiring
    events, count, rates = np.empty((256, 3)), 0, np.empty(levels.shape[1])
    for cell in range(len(levels)):
        now, end, ceiling = edges[cell], edges[cell + 1], 0.0
        for stream in range(len(rates)):
            ceiling += levels[cell, stream] + max(slopes[cell, stream], 0.0) * (end - now)
        while now < end and count < limit:
            bound = ceiling
            for k in range(len(state)):
                bound += max(state[k], 0.0)
            later = min(now + rng.standard_exponential() / bound, end) if bound > 0 else end
            for stream in range(len(rates)):
                rates[stream] = levels[cell, stream] + slopes[cell, stream] * (later - edges[cell])
            for k in range(len(state)):
                state[k] *= math.exp(-decays[k] * (later - now))
                rates[receivers[k]] += state[k]
            now, draw = later, bound * rng.random()
            for stream in range(len(rates) if now < end else 0):
                draw -= max(rates[stream], 0.0)
                if draw < 0:
                    mark = _drawn(marks, stream, rng)
                    for k in range(len(state)):
                        state[k] += mark * jumps[stream, k]
                    if count == len(events):
                        events = _doubled(events)
                    events[count, 0], events[count, 1], events[count, 2] = now, stream, mark
                    count += 1
                    break
    return events[:count]


@njit(cache=True, nogil=True, error_model="numpy")
def by_inversion(
    cells: Cells,
    wiring: Wiring,
    state: Floats,
    marks: Pools,
    limit: int,
    rng: np.random.Generator,
    weibulls: Floats,
    waited: float,
) -> Floats:
    """Simulate one stream whose compensator grows by a Weibull draw between events.

    `weibulls` has rows of weight, shape and scale. The first wait has already lasted `waited`.
    """
    edges, levels, slopes = cells
    decays, _, jumps = wiring
    events, count, left = np.empty((256, 3)), 0, _further_wait(weibulls, waited, rng)
    for cell in range(len(levels)):
        now, end, slope = edges[cell], edges[cell + 1], slopes[cell, 0]
        while now < end and count < limit:
            level = levels[cell, 0] + slope * (now - edges[cell])
            room, later = _growth(level, slope, state, decays, end - now)[0], end
            if room > left:
                lag = _lag_to_grow(left, level, slope, state, decays, end - now)
                later = max(now + lag, np.nextafter(now, end))
            for k in range(len(state)):
                state[k] *= math.exp(-decays[k] * (later - now))
            now, left = later, left - room
            if left < 0:
                mark = _drawn(marks, 0, rng)
                for k in range(len(state)):
                    state[k] += mark * jumps[0, k]
                if count == len(events):
                    events = _doubled(events)
                events[count, 0], events[count, 1], events[count, 2] = now, 0, mark
                count, left = count + 1, _further_wait(weibulls, 0.0, rng)
    return events[:count]


@njit(cache=True, nogil=True, inline="always")
def _drawn(marks: Pools, stream: int, rng: np.random.Generator) -> float:
    first, count = marks[1][stream], marks[1][stream + 1] - marks[1][stream]
    return marks[0][first + int(rng.random() * count) if count > 1 else first]


@njit(cache=True, nogil=True)
def _doubled(events: Floats) -> Floats:
    larger = np.empty((2 * len(events), 3))
    for row in range(len(events)):
        for column in range(3):
            larger[row, column] = events[row, column]
    return larger


@njit(cache=True, nogil=True, error_model="numpy")
def _further_wait(weibulls: Floats, waited: float, rng: np.random.Generator) -> float:
    """Draw the rest of a wait that has already lasted `waited`, from a mixture of Weibulls."""
    chosen, best = 0, -np.inf
    for k in range(len(weibulls)):
        survival = math.log(weibulls[k, 0]) - (waited / weibulls[k, 2]) ** weibulls[k, 1]
        score = survival - math.log(rng.standard_exponential())  # The Gumbel trick.
        if score > best:
            chosen, best = k, score
    shape, scale = weibulls[chosen, 1], weibulls[chosen, 2]
    total = scale * ((waited / scale) ** shape + rng.standard_exponential()) ** (1 / shape)
    return max(total - waited, 0.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _growth(
    level: float, slope: float, state: Floats, decays: Floats, lag: float
) -> tuple[float, float]:
    """Return the intensity's integral over this lag, and the intensity at its end."""
    total, rate = lag * (level + slope * lag / 2), level + slope * lag
    for k in range(len(state)):
        spent = -math.expm1(-decays[k] * lag)
        total, rate = total + state[k] * spent / decays[k], rate + state[k] * (1 - spent)
    return total, rate


@njit(cache=True, nogil=True, error_model="numpy")
def _lag_to_grow(
    wanted: float, level: float, slope: float, state: Floats, decays: Floats, high: float
) -> float:
    """Return the lag at which the intensity's integral is `wanted`, by bracketed Newton steps."""
    lag = low = 0.0
    for _ in range(200):
        total, rate = _growth(level, slope, state, decays, lag)
        if abs(total - wanted) <= 1e-12 * wanted:
            break
        low, high = (lag, high) if total < wanted else (low, lag)
        lag += (wanted - total) / rate
        if not low < lag < high:
            lag = (low + high) / 2
    return lag
