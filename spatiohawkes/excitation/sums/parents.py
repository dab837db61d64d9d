"""Each event's likeliest parent."""

import numpy as np
from numba import njit

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_log
from spatiohawkes.excitation.sums.tree import Shape, log_term

_BLOCK = 128


def largest_terms(
    sources: Floats,
    log_weights: Floats,
    scales: Floats,
    targets: Floats,
    shape: Shape,
    spreading: bool = False,
) -> tuple[Ints, Floats]:
    """Return each target's earlier source with the largest term, or -1, and the term's logarithm.

    Sources and targets have rows t, x and y. A `spreading` covariance is proportional to the lag.
    """
    count = targets.shape[1]
    edges = np.arange(0, sources.shape[1], _BLOCK)
    peaks = log_weights - shape.q * np.log(scales)
    # No block matters once even the highest peak up to it, right on the target, would lose.
    bounds = np.array([np.maximum.reduceat(peaks, edges)] * 2)
    bounds[1] = np.maximum.accumulate(bounds[0])
    parents = np.full(count, -1)
    best = np.full(count, -np.inf)
    earlier = np.searchsorted(sources[0], targets[0])
    given = sources, log_weights, scales, bounds, targets, earlier, shape, spreading
    over_chunks(_search, count, *given, parents, best, work=3000 * count)
    return parents, best


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def _search(
    first: int,
    last: int,
    sources: Floats,
    log_weights: Floats,
    scales: Floats,
    bounds: Floats,
    targets: Floats,
    earlier: Ints,
    shape: Shape,
    spreading: bool,
    parents: Ints,
    best: Floats,
) -> None:
    times, xs, ys = sources[0], sources[1], sources[2]
    for i in range(first, last):
        t, x, y = targets[0, i], targets[1, i], targets[2, i]
        for block in range((earlier[i] - 1) // _BLOCK, -1, -1):
            end = min((block + 1) * _BLOCK, earlier[i])
            lag = t - times[end - 1]
            fade = log_term(lag, 0.0, 0.0, 1.0, shape) - (fast_log(lag) if spreading else 0.0)
            if bounds[1, block] + fade < best[i]:
                break
            for j in range(block * _BLOCK, end if bounds[0, block] + fade >= best[i] else 0):
                lag, dx, dy = t - times[j], x - xs[j], y - ys[j]
                if shape.skip_coincident and dx == 0 and dy == 0:
                    continue
                value = log_weights[j]
                if spreading:
                    value, dx, dy = value - fast_log(lag), dx / np.sqrt(lag), dy / np.sqrt(lag)
                value += log_term(lag, dx, dy, scales[j], shape)
                if value > best[i]:
                    parents[i], best[i] = j, value
