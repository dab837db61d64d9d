"""Sums of exponentials over strictly earlier events, and their integrals, in linear time."""

import math

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Sources
from spatiohawkes.excitation.sums.fast_math import fast_exp
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import Exposure

# In mean delays. Nothing is left after this, and products would turn subnormal, which is slow.
GONE = 100.0
_MANY = 16  # Events in one span, from which a vectorised loop pays.


def channel_sums(
    sources: Sources,
    targets: Instants | Spans,
    streams: Ints,
    decays: Floats,
    heights: Floats,
    power: float,
) -> Floats:
    """Sum height * mark * exp(-decay * lag) over one stream's events, for each channel.

    Instants get the value and spans its integral. The result's axes are the order of the
    derivative in log decay (0 to 2), the channel and the target. Heights vary as decay ** power.
    """
    spans = _as_spans(targets)
    sums = np.empty((3, len(streams), len(spans[0])))
    channels = streams, decays, heights, float(power)
    _channels((*sources,), spans, isinstance(targets, Spans), channels, sums)
    return sums


def mixture_sums(
    sources: Sources, targets: Instants | Spans, decays: Floats, mixing: Floats
) -> Floats:
    """Return `mixing` times the sums of mark * exp(-decay * lag), or times their integrals."""
    spans = _as_spans(targets)
    sums = np.empty((len(mixing), len(spans[0])))
    integrate = isinstance(targets, Spans)
    _mixture((*sources,), spans, integrate, decays, np.ascontiguousarray(mixing), sums)
    return sums


def onward_sums(times: Floats, exposure: Exposure, decays: Floats, mixing: Floats) -> Floats:
    """Return `mixing` times the integrals of exposure * exp(-decay * lag) after sorted times."""
    sums = np.zeros((len(mixing), len(times)))
    _onward(times, *exposure, decays, mixing / decays, sums)
    return sums


def _as_spans(targets: Instants | Spans) -> tuple[Floats, Floats, Ints]:
    columns = targets if isinstance(targets, Spans) else (targets.times, *targets)
    begins, ends, sequence = (part if part.flags.carray else part.copy() for part in columns)
    return begins, ends, sequence


@njit(cache=True, nogil=True)
def first_from(times: Floats, sequence: Ints, low: int, high: int, owner: int, time: float) -> int:
    """Return the first source that is not before this time of this sequence."""
    while low < high:
        middle = (low + high) // 2
        if sequence[middle] < owner or (sequence[middle] == owner and times[middle] < time):
            low = middle + 1
        else:
            high = middle
    return low


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _fill_steps(times: Floats, decay: float, steps: Floats, factors: Floats) -> None:
    """Fill `steps` with decay * the time since the target before, and `factors` with exp(-step)."""
    for i in range(np.uint64(1), np.uint64(len(times))):
        steps[i] = min(max(decay * (times[i] - times[i - np.uint64(1)]), 0.0), GONE)
        factors[i] = fast_exp(-steps[i])


@njit(cache=True, nogil=True, inline="always")
def _gammas(x: float) -> tuple[float, float, float]:
    """Return the integrals of y^k * exp(-y) from 0 to x."""
    if x > 50:
        return 1.0, 1.0, 2.0
    g0 = -math.expm1(-x)
    g1 = g0 - x * (1 - g0)
    return g0, g1, 2 * g1 - x * x * (1 - g0)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _summed_gammas(
    times: Floats, marks: Floats, end: float, decay: float, spent: int
) -> tuple[float, float, float]:
    """Sum marks times `_gammas` up to `end`. The first `spent` events have their whole mass."""
    m0 = 0.0
    for k in range(spent):
        m0 += marks[k]
    m1, m2 = m0, 2 * m0
    for k in range(np.uint64(spent), np.uint64(len(times))):
        x = decay * (end - times[k])
        left = fast_exp(-x)
        series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720)))))
        g0 = series if x < 0.02 else 1 - left
        g1 = g0 - x * left
        m0, m1, m2 = m0 + marks[k] * g0, m1 + marks[k] * g1, m2 + marks[k] * (2 * g1 - x * x * left)
    return m0, m1, m2


@njit(cache=True, nogil=True, error_model="numpy")
def _channels(
    sources: tuple[Floats, Ints, Floats, Ints],
    spans: tuple[Floats, Floats, Ints],
    integrate: bool,
    channels: tuple[Ints, Floats, Floats, float],
    sums: Floats,
) -> None:
    """Fill `sums`, by carrying s_k, the sum of mark * y^k * exp(-y) for y = decay * lag."""
    times, sequence, marks, starts = sources
    begins, ends, owners = spans
    streams, decays, heights, power = channels
    steps, factors = np.zeros(len(begins)), np.zeros(len(begins))
    for channel in range(len(streams)):
        decay = decays[channel]
        if channel == 0 or decay != decays[channel - 1]:
            _fill_steps(begins, decay, steps, factors)
        height = heights[channel] / decay if integrate else heights[channel]
        j, stop = np.uint64(0), np.uint64(0)
        owner, before, s0, s1, s2 = -1, 0.0, 0.0, 0.0, 0.0
        for i in range(np.uint64(len(begins))):
            now, x, factor = begins[i], steps[i], factors[i]
            if owners[i] != owner:
                owner, before, s0, s1, s2 = owners[i], np.nan, 0.0, 0.0, 0.0
                low, high = starts[streams[channel]], starts[streams[channel] + 1]
                j = np.uint64(first_from(times, sequence, low, high, owner, now - GONE / decay))
                stop = np.uint64(first_from(times, sequence, low, high, owner, np.inf))
            while j < stop and times[j] == before and before < now:
                s0, j = s0 + marks[j], j + np.uint64(1)
            s0, s1, s2 = factor * s0, factor * (s1 + x * s0), factor * (s2 + x * (2 * s1 + x * s0))
            if s0 < 1e-100:
                s0 = s1 = s2 = 0.0
            while j < stop and times[j] < now:
                y = min(decay * (now - times[j]), GONE)
                term = marks[j] * fast_exp(-y)
                s0, s1, s2, j = s0 + term, s1 + term * y, s2 + term * y * y, j + np.uint64(1)
            before, m0, m1, m2 = now, s0, s1, s2
            if integrate:
                g0, g1, g2 = _gammas(decay * (ends[i] - now))
                m0, m1, m2 = s0 * g0, s1 * g0 + s0 * g1, s2 * g0 + 2 * s1 * g1 + s0 * g2
                k = j
                if j + np.uint64(_MANY) < stop and times[j + np.uint64(_MANY)] < ends[i]:
                    low, high, end = int(np.int64(j)), int(np.int64(stop)), ends[i]
                    high = first_from(times, sequence, low, high, owner, end)
                    spent = first_from(times, sequence, low, high, owner, end - 50 / decay) - low
                    g0, g1, g2 = _summed_gammas(times[low:high], marks[low:high], end, decay, spent)
                    m0, m1, m2, k = m0 + g0, m1 + g1, m2 + g2, stop
                while k < stop and times[k] < ends[i]:
                    g0, g1, g2 = _gammas(decay * (ends[i] - times[k]))
                    m0, m1, m2 = m0 + marks[k] * g0, m1 + marks[k] * g1, m2 + marks[k] * g2
                    k += np.uint64(1)
            sums[0, channel, i] = height * m0
            sums[1, channel, i] = height * (power * m0 - m1)
            sums[2, channel, i] = height * (power * power * m0 - (2 * power + 1) * m1 + m2)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _fade(state: Floats, decays: Floats, lag: float, mark: float) -> None:
    for k in range(len(state)):
        faded = state[k] * fast_exp(max(-decays[k] * lag, -GONE))
        state[k] = mark + (faded if abs(faded) > 1e-100 else 0.0)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_integral(total: Floats, state: Floats, decays: Floats, length: float) -> None:
    for k in range(len(state)):
        x = decays[k] * length
        series = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120)))
        total[k] += state[k] * (length * series if x < 0.01 else (1 - fast_exp(-x)) / decays[k])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _mixture(
    sources: tuple[Floats, Ints, Floats, Ints],
    spans: tuple[Floats, Floats, Ints],
    integrate: bool,
    decays: Floats,
    mixing: Floats,
    sums: Floats,
) -> None:
    times, sequence, marks, _ = sources
    begins, ends, owners = spans
    state, total, fresh = np.zeros(len(decays)), np.zeros(len(decays)), np.zeros(len(decays))
    j, owner, now = 0, -1, 0.0
    for i in range(len(begins)):
        if owners[i] != owner:
            owner, now = owners[i], begins[i]
            state[:] = 0.0
            while j < len(times) and sequence[j] < owner:
                j += 1
        while j < len(times) and times[j] < begins[i] and sequence[j] == owner:
            _fade(state, decays, max(times[j] - now, 0.0), marks[j])
            now, j = times[j], j + 1
        _fade(state, decays, begins[i] - now, 0.0)
        now, k = begins[i], j
        if integrate:
            total[:] = 0.0
            _add_integral(total, state, decays, ends[i] - now)
            while k < len(times) and times[k] < ends[i] and sequence[k] == owner:
                fresh[:] = marks[k]
                _add_integral(total, fresh, decays, ends[i] - times[k])
                k += 1
        result = total if integrate else state
        for row in range(len(mixing)):
            mixed = 0.0
            for k in range(len(decays)):
                mixed += mixing[row, k] * result[k]
            sums[row, i] = mixed


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _onward(
    times: Floats, edges: Floats, levels: Floats, decays: Floats, mixing: Floats, sums: Floats
) -> None:
    state, piece, now = np.zeros(len(decays)), len(levels) - 1, edges[-1]
    for i in range(len(times) - 1, -1, -1):
        while now > times[i]:
            level, earlier = 0.0, times[i]
            if piece >= 0:
                level, earlier = levels[piece], max(edges[piece], times[i])
                piece -= earlier == edges[piece]
            for k in range(len(state)):
                x = min(decays[k] * (now - earlier), GONE)
                series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120))))
                spent = series if x < 0.01 else 1 - fast_exp(-x)
                state[k] += spent * (level - state[k])
            now = earlier
        for row in range(len(mixing)):
            mixed = 0.0
            for k in range(len(decays)):
                mixed += mixing[row, k] * state[k]
            sums[row, i] = mixed
