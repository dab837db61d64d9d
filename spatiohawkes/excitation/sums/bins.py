"""The probability of each bin's count given the earlier counts, under an exponential kernel.

All that the past leaves behind is R, the sum of exp(-decay * lag) over its events. The process is
affine, so a bin's count N and the R' at its end have the generating function

    E[z^N exp(u R')] = exp(M a + R b),

where M is the baseline's integral over the bin, and a and b solve a Riccati equation. The counts do
not give R exactly, so a filter carries its mean and variance from bin to bin and takes it to be
gamma. Small counts are then coefficients of a power series in z. Larger ones take Consul's
generalised Poisson law with the exact mean and variance, and update R as Kalman's filter does.

Numbers are complex so that a step along the imaginary axis gives an exact derivative.
"""

import cmath
import math
from typing import TypeAlias

import numpy as np
from numba import njit
from numpy.typing import NDArray

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.excitation.sums.recursions import GONE

Complexes: TypeAlias = NDArray[np.complex128]

MOST_IN_SERIES = 24
_STEPS, _LONGEST = 48, 2000.0  # Of Runge and Kutta's rule; and a bin's length in mean delays.
_A, _A_U, _A_UU, _B, _B_U, _B_UU = range(6)


@njit(cache=True, nogil=True, inline="always")
def _product(first: Complexes, second: Complexes, order: int) -> complex:
    """Return one coefficient of the product of two power series."""
    total = 0j
    for k in range(order + 1):
        total += first[k] * second[order - k]
    return total


@njit(cache=True, nogil=True)
def _slopes(z: Complexes, ratio: complex, state: Complexes, work: Complexes) -> None:
    """Write the Riccati equation's slopes into the first six rows of `work`.

    They are b' = ratio * (g - 1) - b and a' = g - 1 for g = z * exp(b), with two derivatives in u.
    """
    weighted, power, g, bend = work[6], work[7], work[8], work[9]
    for k in range(len(z)):
        weighted[k], power[k] = k * state[_B, k], 0j
        power[k] = _product(weighted, power, k) / k if k else cmath.exp(state[_B, 0])
        g[k] = _product(z, power, k)
        bend[k] = state[_B_UU, k] + _product(state[_B_U], state[_B_U], k)
        work[_A, k] = g[k] - (k == 0)
        work[_A_U, k], work[_A_UU, k] = _product(g, state[_B_U], k), _product(g, bend, k)
        for row in range(3):
            work[_B + row, k] = ratio * work[row, k] - state[_B + row, k]


@njit(cache=True, nogil=True)
def expand(z: Complexes, ratio: complex, length: complex, state: Complexes) -> None:
    """Fill `state` with a, b and their derivatives at u = 0, as power series like `z`.

    `length` is the bin's, in mean delays. The steps are shortest at the start, where b is steep.
    """
    length = length if length.real < _LONGEST else _LONGEST + 0j
    steps, size = max(_STEPS, int(length.real)), len(z)
    work = np.zeros((16, size), np.complex128)
    trial, total = work[10:], np.zeros((6, size), np.complex128)
    state[_B_U, 0] = 1.0
    for row in range(6):
        trial[row, 0] = total[row, 0] = state[row, 0]
    for step in range(steps):
        width = length * ((2 * step + 1) / steps**2)
        for stage in range(4):
            _slopes(z, ratio, trial, work)
            weight, ahead = width / (3 if 0 < stage < 3 else 6), width / (2 if stage < 2 else 1)
            for row in range(6):
                for k in range(size):
                    total[row, k] += weight * work[row, k]
                    trial[row, k] = state[row, k] + ahead * work[row, k]
                    if stage == 3:
                        trial[row, k] = state[row, k] = total[row, k]
    for row in range(3):
        for k in range(size):
            state[row, k] /= length


@njit(cache=True, nogil=True, inline="always")
def _cumulant(mean: complex, scale: complex, b: complex) -> complex:
    """Return log E[exp(b R)] for a gamma R, whose scale may be zero."""
    y = -scale * b
    return mean * b * (cmath.log(1 + y) / y if y.real > 1e-4 else 1 - y / 2 + y * y / 3)


@njit(cache=True, nogil=True)
def _by_series(
    count: int, mass: complex, mean: complex, scale: complex, table: Complexes, work: Complexes
) -> tuple[complex, complex, complex]:
    """Return the count's log probability, and the mean and variance of R' given it."""
    b, q, rising, chance, spread = table[_B], work[0], work[1], work[2], work[3]
    tilted, first, second = work[4], work[5], work[6]
    inverse = 1 / (1 - scale * b[0])
    for k in range(count + 1):
        # q is 1 / (1 - scale * b), and `chance` is the probabilities over that of no event.
        q[k] = chance[k] = 0j
        q[k] = inverse * scale * _product(b, q, k) if k else inverse
        spread[k] = k * b[k]
        rising[k] = k * mass * table[_A, k] + mean * _product(spread, q, k)
        chance[k] = _product(rising, chance, k) / k if k else 1 + 0j
        tilted[k] = _product(q, table[_B_U], k)
        first[k] = mass * table[_A_U, k] + mean * tilted[k]
        second[k] = mass * table[_A_UU, k] + _product(first, first, k)
        second[k] += mean * (_product(q, table[_B_UU], k) + scale * _product(tilted, tilted, k))
    if not chance[count].real > 1e-250:
        return -np.inf + 0j, mean, 0j
    log = mass * table[_A, 0] + _cumulant(mean, scale, b[0]) + cmath.log(chance[count])
    after = _product(chance, first, count) / chance[count]
    return log, after, _product(chance, second, count) / chance[count] - after * after


@njit(cache=True, nogil=True)
def _by_moments(
    count: int, mass: complex, mean: complex, variance: complex, table: Complexes
) -> tuple[complex, complex, complex, float]:
    """Return what `_by_series` does from two moments, and the count's standardised error.

    `table` is in powers of log z.
    """
    expected = mass * table[_A, 1] + mean * table[_B, 1]
    by_count = table[_B, 1]
    by_end = table[_B_U, 0]
    spread = 2 * (mass * table[_A, 2] + mean * table[_B, 2]) + variance * by_count * by_count
    if not (expected.real > 1e-100 and 1e-100 < spread.real < 1e100):
        return -np.inf + 0j, mean, 0j, np.inf
    error = (count - expected.real) / math.sqrt(spread.real)
    if count <= MOST_IN_SERIES:
        return 0j, mean, variance, error
    share = cmath.sqrt(expected / spread)
    clusters = expected * share
    total = clusters + (1 - share) * count
    log = cmath.log(clusters) + (count - 1) * cmath.log(total) - total - math.lgamma(count + 1)
    shared = mass * table[_A_U, 1] + mean * table[_B_U, 1] + variance * by_count * by_end
    after = mass * table[_A_U, 0] + mean * by_end + shared / spread * (count - expected)
    left = mass * table[_A_UU, 0] + mean * table[_B_UU, 0] + variance * by_end * by_end
    return log, after, (left - shared * shared / spread) * (count / expected), error


@njit(cache=True, nogil=True)
def filter_bins(
    rows: tuple[Floats, Ints, Bools, Bools, Ints, Floats, Floats],
    masses: Complexes,
    kernel: tuple[complex, complex],
    tables: tuple[Complexes, Complexes],
    doubt: float,
    state: Complexes,
    out: tuple[Complexes, Floats],
) -> None:
    """Write each row's log probability and standardised error. `state` is R's mean and variance.

    A row is its length and count; whether it is watched, and begins a sequence; its place in the
    tables; and the rate and the length of any unseen events just before it. `doubt` is the
    deviation of what those leave behind, as a share of its mean.
    """
    lengths, counts, watched, afresh, kinds, unseen_rates, unseen_lengths = rows
    (ratio, decay), (series, moments), (logs, errors) = kernel, tables, out
    mean, variance, work = state[0], state[1], np.zeros((7, MOST_IN_SERIES + 1), np.complex128)
    for k in range(len(lengths)):
        if afresh[k] or not mean.real > 1e-100:
            mean = variance = 0j
        if unseen_rates[k]:
            unseen = unseen_rates[k] / decay
            if decay.real * unseen_lengths[k] < GONE:
                unseen *= 1 - cmath.exp(-decay * unseen_lengths[k])
            mean, variance = mean + unseen, variance + (doubt * unseen) ** 2
        variance = variance if variance.real > 0 else 0j
        count, scale = counts[k], variance / mean if mean.real else 0j
        if watched[k] and count:
            log, after, left, errors[k] = _by_moments(
                count, masses[k], mean, variance, moments[kinds[k]]
            )
            if count <= MOST_IN_SERIES:
                log, after, left = _by_series(count, masses[k], mean, scale, series[kinds[k]], work)
            logs[k], mean, variance = log, after, left
            continue
        x = decay * lengths[k]
        fade = cmath.exp(-x) if x.real < GONE else 0j
        if watched[k]:
            b = -ratio * (1 - fade)
            logs[k], fade = _cumulant(mean, scale, b) - masses[k], fade / (1 - scale * b)
        mean, variance = mean * fade, variance * fade * fade
        if count:  # History, which is taken to lie evenly in its bin.
            share = (1 - fade) / x if x.real > 1e-6 else 1 - x / 2
            mean, variance = (
                mean + count * share,
                variance + count * share * ((1 + fade) / 2 - share),
            )
    state[0], state[1] = mean, variance


@njit(cache=True, nogil=True)
def move_within_bins(
    times: Floats, parents: Ints, bounds: Floats, ratio: float, uniforms: Floats
) -> None:
    """Draw each time again, given its parent's and its children's. Times are in mean delays.

    `bounds` has rows for the start and the end of each event's bin, and the end of its window.
    """
    latest, pull = bounds[1].copy(), np.zeros(len(times))
    for k in range(len(times) - 1, -1, -1):
        parent = parents[k]
        low = bounds[0, k] if parent < 0 else max(bounds[0, k], times[parent])
        slope, room = pull[k] - (parent >= 0), latest[k] - low
        if room > 0:
            step = room * uniforms[0, k]
            if slope:
                step = -math.log1p(uniforms[0, k] * math.expm1(-abs(slope) * room)) / abs(slope)
            moved = latest[k] - step if slope > 0 else low + step
            # Near the window's end, a later event is charged for fewer offspring.
            gain = 0.0
            if bounds[2, k] - latest[k] < GONE:
                gain = ratio * (math.exp(moved - bounds[2, k]) - math.exp(times[k] - bounds[2, k]))
            if gain >= 0 or uniforms[1, k] < math.exp(gain):
                times[k] = moved
        if parent >= 0:
            latest[parent], pull[parent] = min(latest[parent], times[k]), pull[parent] + 1
