"""Exponentials from many streams with one decay, in a single pass over all their events."""

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_exp
from spatiohawkes.excitation.sums.recursions import GONE, first_from

_RUN = 256  # Exponentials are taken this many at a time, in a loop that can be vectorised.


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def add_scores(
    events: tuple[Floats, Ints, Floats, Ints],
    targets: tuple[Floats, Ints],
    kernel: tuple[Floats, Floats, float, float],
    rates: Floats,
    scores: Floats,
) -> Floats:
    """Add the excitation at the targets to `rates`, and differentiate their logarithms.

    `events` are times, sequences, marks and streams, and `kernel` is heights, weights, the decay
    and its power. The last columns of `scores` get the derivatives in each weight and in log decay.
    Returns the sums of the rates' derivatives in log decay and each of those, over the rates.
    """
    times, sequence, marks, streams = events
    heights, weights, decay, power = kernel
    size, jumps = len(weights), heights * weights
    # Sums of mark * y^k * exp(-y) for y = decay * lag: s by stream, and t over all, by their jumps.
    s0, s1, bends = np.zeros(size), np.zeros(size), np.zeros(size + 1)
    lags, terms = np.empty(_RUN), np.empty(_RUN)
    owner, j, stop, before, t0, t1, t2 = -1, 0, 0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(rates)):
        now = targets[0][i]
        x = min(decay * (now - before), GONE)
        if targets[1][i] != owner:
            owner, x = targets[1][i], GONE
            j = first_from(times, sequence, 0, len(times), owner, now - GONE / decay)
            stop = first_from(times, sequence, j, len(times), owner, np.inf)
        before, factor = now, fast_exp(-x) if x < GONE else 0.0
        t0, t1, t2 = factor * t0, factor * (t1 + x * t0), factor * (t2 + x * (2 * t1 + x * t0))
        for k in range(size):
            kept = factor if s0[k] > 1e-100 else 0.0
            s0[k], s1[k] = kept * s0[k], kept * (s1[k] + x * s0[k])
        while j < stop and times[j] < now:
            first, last = np.uint64(j), min(j + _RUN, stop)
            while j < last and times[np.uint64(j)] < now:
                j += 1
            for m in range(np.uint64(j) - first):
                lags[m] = min(decay * (now - times[first + m]), GONE)
                terms[m] = marks[first + m] * fast_exp(-lags[m])
            for m in range(np.uint64(j) - first):
                stream, y, term = np.uint64(streams[first + m]), lags[m], terms[m]
                s0[stream] += term
                s1[stream] += term * y
                term *= jumps[stream]
                t0, t1, t2 = t0 + term, t1 + term * y, t2 + term * y * y
        rates[i] += t0
        inverse, row = 1 / rates[i], scores[i, scores.shape[1] - size - 1 :]
        for k in range(size):
            row[k] = heights[k] * inverse * s0[k]
            bends[k] += heights[k] * inverse * (power * s0[k] - s1[k])
        row[size] = inverse * (power * t0 - t1)
        bends[size] += inverse * (power * power * t0 - (2 * power + 1) * t1 + t2)
    return bends
