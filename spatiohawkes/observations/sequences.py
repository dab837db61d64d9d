"""This module computes each sequence's log-likelihood and gradient, in one pass over them all."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import digamma, gammaln

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.events.timeline import Record
from spatiohawkes.excitation.sums.fast_math import fast_exp
from spatiohawkes.excitation.sums.recursions import GONE
from spatiohawkes.spaces.time.window import in_window


class Steps(NamedTuple):
    """A row for each event and each bound of a window, in time order, sequence by sequence."""

    gaps: Floats  # The time since the row before.
    watched: Bools  # The gap lies in the window.
    excites: Bools
    scored: Bools
    starts: Ints  # Each sequence's first row, and then the number of rows.

    @classmethod
    def of(cls, records: list[Record], unit: float) -> "Steps":
        columns = zip(*map(_rows, records), strict=True)
        gaps, watched, excites, scored = map(np.concatenate, columns)
        starts = np.cumsum([0] + [len(record.times) + record.window.size for record in records])
        return cls(gaps / unit, watched, excites, scored, starts)


def _rows(record: Record) -> tuple[Floats, Bools, Bools, Bools]:
    bounds = record.window.ravel()
    times = np.append(record.times, bounds)
    order = np.argsort(times, kind="stable")
    times = times[order]
    is_event = order < len(record.times)
    watched = np.searchsorted(bounds, times) % 2 == 1
    scored = is_event & in_window(times, record.window)
    return np.diff(times, prepend=times[:1]), watched, is_event, scored


@dataclass(frozen=True)
class Process:
    """A Hawkes process whose kernel is a sum of exponentials, with an optional random factor z.

    rate = z * (mu + sum of ratio * beta * exp(-beta * lag) over exponentials and events).

    `theta` holds the logs of mu, the ratios, the betas and, with `random_rate`, the shape of the
    gamma distribution of z, whose mean is one. Otherwise z is one.
    """

    n_exponentials: int
    random_rate: bool

    def split(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return mu, the branching ratios and the betas."""
        values = np.exp(theta)
        count = self.n_exponentials
        return float(values[0]), values[1 : 1 + count], values[1 + count : 1 + 2 * count]

    def logliks(self, theta: Floats, steps: Steps) -> tuple[Floats, Floats]:
        """Return each sequence's log-likelihood, and its gradient as a row per sequence."""
        counts, logs, masses, _ = _sums((*steps,), *self.split(theta))
        if not self.random_rate:
            return logs[:, 0] - masses[:, 0], logs[:, 1:] - masses[:, 1:]
        shape = math.exp(theta[-1])
        mass = masses[:, 0]
        level = (shape + counts) / (shape + mass)
        growth = np.log1p(mass / shape)
        rising = gammaln(shape + counts) - gammaln(shape) - counts * theta[-1]
        by_shape = shape * (digamma(shape + counts) - digamma(shape) - growth + 1 - level)
        gradient = np.column_stack([logs[:, 1:] - level[:, None] * masses[:, 1:], by_shape])
        return logs[:, 0] + rising - (shape + counts) * growth, gradient

    def rescaled_gaps(self, theta: Floats, steps: Steps) -> list[Floats]:
        """Return the compensator's growth between successive scored events, for each sequence."""
        pieces = _sums((*steps,), *self.split(theta))[3]
        gaps = []
        for rows in map(slice, steps.starts, steps.starts[1:]):
            mass = np.cumsum(pieces[rows])[steps.scored[rows]]
            if self.random_rate:
                # Given the past, z has the mean (shape + events so far) / (shape + mass so far).
                shape = math.exp(theta[-1])
                gaps.append((shape + np.arange(1, len(mass))) * np.diff(np.log1p(mass / shape)))
            else:
                gaps.append(np.diff(mass))
        return gaps


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _fill_factors(gaps: Floats, decay: float, factors: Floats) -> None:
    for i in range(np.uint64(len(gaps))):
        factors[i] = fast_exp(-min(decay * gaps[i], GONE))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _excite(
    rows: tuple[Floats, Bools, Bools], ratio: float, decay: float, out: tuple[Floats, ...]
) -> tuple[float, float]:
    """Return one exponential's mass in one sequence, and that mass's slope in log decay.

    It writes its rate and the rate's slope at each row, and adds its mass in each gap to `pieces`.
    s0 and s1 are the sums of exp(-y) and y * exp(-y), where y is decay * lag.
    """
    gaps, watched, excites = rows
    factors, rates, slopes, pieces = out
    _fill_factors(gaps, decay, factors)
    s0 = s1 = tied = mass = mass_slope = 0.0
    for i in range(np.uint64(len(gaps))):
        if gaps[i] > 0:
            x, factor, s0, tied = min(decay * gaps[i], GONE), factors[i], s0 + tied, 0.0
            if watched[i]:
                piece = ratio * s0 * (1 - factor)
                pieces[i] += piece
                mass += piece
                mass_slope += ratio * (s0 * x * factor - s1 * (1 - factor))
            s0, s1 = factor * s0, factor * (s1 + x * s0)
        tied += excites[i]
        rates[i], slopes[i] = ratio * decay * s0, ratio * decay * (s0 - s1)
    return mass, mass_slope


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _log_rates(terms: Floats, size: int, scored: Bools, rates: Floats, logs: Floats) -> None:
    """Write the sum of the scored rows' log rates, and then its gradient, into `logs`.

    `terms` are the slopes of the rate. Those in log mu and in the log ratios add up to the rate.
    """
    rates[:size] = 0.0
    for k in range(len(terms) // 2 + 1):
        for i in range(np.uint64(size)):
            rates[i] += terms[k, i]
    product = 1.0
    for i in range(np.uint64(size)):
        # A logarithm costs as much as all the rest, so it waits until the product grows extreme.
        product *= rates[i] if scored[i] else 1.0
        if not 1e-150 < product < 1e150:
            product, logs[0] = 1.0, logs[0] + math.log(product)
        rates[i] = scored[i] / rates[i]
    logs[0] += math.log(product)
    for k in range(len(terms)):
        total = 0.0
        for i in range(np.uint64(size)):
            total += terms[k, i] * rates[i]
        logs[1 + k] = total


@njit(cache=True, nogil=True, error_model="numpy")
def _sums(
    steps: tuple[Floats, Bools, Bools, Bools, Ints], mu: float, ratios: Floats, decays: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each sequence's count, summed log rates and compensator, and each gap's compensator.

    The second and third have a row per sequence: the value, and then its gradient.
    """
    gaps, watched, excites, scored, starts = steps
    n, count, longest = len(starts) - 1, len(ratios), np.diff(starts).max()
    counts, logs, masses = np.zeros(n), np.zeros((n, 2 + 2 * count)), np.zeros((n, 2 + 2 * count))
    terms, scratch = np.full((1 + 2 * count, longest), mu), np.empty(longest)
    pieces = mu * gaps * watched
    for s in range(n):
        low, high = starts[s], starts[s + 1]
        rows = gaps[low:high], watched[low:high], excites[low:high]
        growth = pieces[low:high]
        counts[s] = scored[low:high].sum()
        masses[s, 1] = growth.sum()
        for k in range(count):
            out = scratch, terms[1 + k], terms[1 + count + k], growth
            masses[s, 2 + k], masses[s, 2 + count + k] = _excite(rows, ratios[k], decays[k], out)
        masses[s, 0] = masses[s, 1 : 2 + count].sum()
        _log_rates(terms, high - low, scored[low:high], scratch, logs[s])
    return counts, logs, masses, pieces
