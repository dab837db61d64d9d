"""This module scores one stream whose events are known only by their counts in bins of time."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import NumericalError
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.streams import Exponentials
from spatiohawkes.excitation.sums.bins import (
    MOST_IN_SERIES,
    Complexes,
    expand,
    filter_bins,
    move_within_bins,
)
from spatiohawkes.excitation.sums.recursions import GONE
from spatiohawkes.observations.streams import Rate

_STEP = 1e-20
_SAME_LENGTH = 0.002  # Bins whose lengths differ by less than this share use one table.
_OPENING_EVENTS = 10
# The uncertainty in the rate of unseen events before a window, as a share of that rate: first if
# anything may have gone before, and then if the process was already running at its opening rate.
_ANY_START, _RUNNING_START = 1.0, 0.1
_CHANCE_OF_ANY_START = 0.02
_SWEEPS = (3, 60)
_MOVES = 3_000_000


class Filtered(NamedTuple):
    """The result of filtering the counts, with a value for each row of a timeline's bins."""

    logs: Complexes  # The log probability of each count, given the earlier ones.
    errors: Floats  # Each count's error in standard deviations, where it has events.
    state: Complexes  # The filter's state after the last bin.


class BinnedLikelihood:
    """Minus the log-likelihood of binned counts, for an exponential kernel or none.

    It is the density of times that lie evenly in their bins, which is the counts' probability times
    a constant. So it compares with the likelihood of any other model for such times.
    """

    def __init__(self, rate: Rate) -> None:
        assert isinstance(rate.kernel, Exponentials | None)
        self._rate = rate
        self._kernel = rate.kernel
        timeline = rate.timeline
        self.exact_curvature = rate.kernel is None
        spans, counts, self._watched = timeline.bins
        self._baseline = rate.baseline.over(spans.take(self._watched), rate.panels)
        self._constant = float(evenly_spread(timeline).sum())
        self._theta = np.empty(0)
        used = self._watched & (counts > 0)
        kinds = np.zeros(len(counts), np.int64)
        lengths = spans.lengths[used]
        rounded = np.round(np.log(lengths / lengths[:1]) / _SAME_LENGTH)
        _, first, kinds[used] = np.unique(rounded, return_index=True, return_inverse=True)
        orders = np.zeros(len(first), int)
        np.maximum.at(orders, kinds[used], np.where(counts > MOST_IN_SERIES, 0, counts)[used])
        self._kinds = tuple(zip(lengths[first].tolist(), orders.tolist(), strict=True))
        afresh = np.diff(spans.sequence, prepend=-1) > 0
        self._rows = spans.lengths, counts, self._watched, afresh, kinds, *_unseen(timeline)
        self._opens_full = bool(np.any(self._rows[5] * spans.lengths > MOST_IN_SERIES))

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        self._evaluate(theta)
        return self._value, -self._scores.sum(axis=1)

    def curvature(self, theta: Floats) -> Floats:
        """Return the Hessian. With a kernel, the outer product of the bins' scores stands in."""
        if self._kernel is not None:
            self._evaluate(theta)
            return self._scores @ self._scores.T
        masses = self._baseline(theta)
        counts = self._rows[1][self._watched]
        inverse = np.divide(1, masses.value, out=np.zeros(len(counts)), where=counts > 0)
        hessian = np.zeros((len(theta), len(theta)))
        slots = self._rate.slots
        outer = (masses.jacobian * counts * inverse**2) @ masses.jacobian.T
        hessian[np.ix_(slots, slots)] = outer + masses.curvature(1 - counts * inverse)
        return hessian

    def loglik(self, theta: Floats) -> float:
        total = float(self.filtered(theta).logs.real.sum()) + self._constant
        return total if np.isfinite(total) else -np.inf

    def filtered(self, theta: Floats, state: Complexes | None = None) -> Filtered:
        """Filter the counts at theta. If `state` is given, the first bin carries on from it."""
        return self._filtered(self._baseline(theta).value, theta, state)

    def _filtered(
        self, masses: Floats | Complexes, theta: Floats | Complexes, state: Complexes | None = None
    ) -> Filtered:
        rows, size, kernel = self._rows, len(self._watched), self._ratio_and_decay(theta)
        if state is not None:
            rows = tuple(column.copy() for column in rows)  # type: ignore[assignment]
            rows[3][0], rows[5][0] = False, 0.0
        by_row = np.zeros(size, complex)
        by_row[self._watched] = masses

        def starting_with(doubt: float) -> Filtered:
            carried = np.zeros(2, complex) if state is None else state.copy()
            found = Filtered(np.zeros(size, complex), np.zeros(size), carried)
            try:
                tables = _tables(self._kinds, *kernel)
                filter_bins(rows, by_row, kernel, tables, doubt, carried, found[:2])
            except ZeroDivisionError:
                found.logs[:] = -np.inf
            return found

        if not self._opens_full or self._kernel is None:
            return starting_with(_ANY_START)
        return _either(starting_with(_ANY_START), starting_with(_RUNNING_START))

    def _ratio_and_decay(self, theta: Floats | Complexes) -> tuple[complex, complex]:
        if (kernel := self._kernel) is None:
            return 0j, complex(1 / self._rate.timeline.duration)
        decay = np.exp(theta[kernel.time_scales[0]])
        ratio = kernel.scales[0] * theta[kernel.weights[0]] * (1 if kernel.power else 1 / decay)
        return complex(ratio), complex(decay)

    def _evaluate(self, theta: Floats) -> None:
        if np.array_equal(theta, self._theta):
            return
        (masses, slopes, _) = self._baseline(theta)
        scores = np.zeros((len(theta), len(self._watched)))
        by_mass = dict(zip(self._rate.baseline.slots, slopes, strict=True))
        logs = None
        for slot in self._rate.slots:
            moved = theta + 1j * _STEP * (np.arange(len(theta)) == slot)
            logs = self._filtered(masses + 1j * _STEP * by_mass.get(slot, 0.0), moved).logs
            if not np.isfinite(logs).all():
                raise NumericalError("a bin's count has no probability")
            scores[slot] = logs.imag / _STEP
        logs = self._filtered(masses, theta).logs if logs is None else logs
        self._value = -float(logs.real.sum()) - self._constant
        self._scores = scores
        self._theta = theta.copy()

    def with_likely_times(self, theta: Floats, rng: np.random.Generator) -> Timeline:
        """Return the timeline with times drawn from the model, given the counts.

        Each Gibbs step draws every event's parent, and then its time.
        """
        timeline = self._rate.timeline
        (ratio, decay) = np.real(self._ratio_and_decay(theta))
        if not ratio:
            return timeline
        (spans, counts, watched) = timeline.bins
        window = timeline.window
        # All sequences go on one axis, in units of the mean delay, and far apart.
        widths = decay * spans.lengths
        ends = np.cumsum(widths + GONE * self._rows[3])
        closes = ends.copy()
        levels = np.full(len(ends), np.inf)
        middles = spans.take(watched).nodes(np.array([0.5]))
        closes[watched] += decay * (window.ends[window.holding(middles)] - spans.ends[watched])
        levels[watched] = self._baseline(theta).value / widths[watched] / ratio
        row = np.repeat(np.arange(len(counts)), counts)
        given = timeline.events.times.copy()
        known = np.isin(timeline.events.sequence, window.sequence)
        times = ends[row] - decay * (spans.ends[row] - given[known])
        fixed = ~watched[row]
        bounds = np.where(fixed, times, np.array([ends - widths, ends, closes])[:, row])
        for _ in range(np.clip(_MOVES // len(times), *_SWEEPS)):
            parents = _parents(times, levels[row], rng)
            move_within_bins(times, parents, bounds, ratio, rng.random((2, len(times))))
            times.sort()
        # Rounding must not carry an event over the edge of its bin.
        early = np.clip((ends[row] - times) / widths[row], 1e-6, 1 - 1e-6) * spans.lengths[row]
        given[known] = np.where(fixed, given[known], spans.ends[row] - early)
        parts = np.split(given, np.cumsum([len(record) for record in timeline.records])[:-1])
        return timeline.with_records(
            [
                replace(record, times=part)
                for record, part in zip(timeline.records, parts, strict=True)
            ]
        )


def _either(vague: Filtered, running: Filtered) -> Filtered:
    """Mix two accounts of how the counts started, of which the running one is the usual.

    The vague one alone spreads a full first bin's probability far beyond Poisson's, and the more so
    the longer the kernel's memory. That would favour a small ratio and a short delay.
    """
    if not (np.isfinite(vague.logs).all() and np.isfinite(running.logs).all()):
        return vague
    odds = np.log(1 / _CHANCE_OF_ANY_START - 1) + np.cumsum(running.logs - vague.logs)
    peak = odds.real.clip(0)
    gains = peak + np.log(_CHANCE_OF_ANY_START * (np.exp(-peak) + np.exp(odds - peak)))
    likelier = running if odds[-1].real > 0 else vague
    return likelier._replace(logs=vague.logs + np.diff(gains, prepend=0))


def evenly_spread(timeline: Timeline) -> Floats:
    """Return the log density of each bin's times given its count, if they are uniform in it."""
    spans, counts, watched = timeline.bins
    return watched * (gammaln(counts + 1) - xlogy(counts, spans.lengths))


@lru_cache(maxsize=4)
def _tables(
    kinds: tuple[tuple[float, int], ...], ratio: complex, decay: complex
) -> tuple[Complexes, Complexes]:
    """Return the filter's expansions in powers of z, and in powers of log z.

    Each of `kinds` is a length of bin, with the largest count that its series must reach.
    """
    series, moments = (np.zeros((len(kinds), 6, n), complex) for n in (MOST_IN_SERIES + 1, 3))
    for k, (length, order) in enumerate(kinds):
        expand((np.arange(order + 1) == 1) + 0j, ratio, decay * length, series[k])
        expand(np.array([1, 1, 0.5 + 0j]), ratio, decay * length, moments[k])
    return series, moments


def _unseen(timeline: Timeline) -> tuple[Floats, Floats]:
    """Return the rate of unseen events before each window, and how long they went on.

    Among many counts, a process that was running but is taken to start empty misleads the whole
    fit. So events are allowed for at about the opening rate, with some doubt. Several windows of
    event times start empty, as they do on a fine clock.
    """
    spans, counts, watched = timeline.bins
    rates, lengths = np.zeros((2, len(counts)))
    if timeline.is_counted or len(timeline.window.ends) == 1:
        afresh = np.diff(spans.sequence, prepend=-1) > 0
        opens = np.flatnonzero(watched & (afresh | np.roll(~watched & (counts == 0), 1)))
        events, elapsed = (np.append(0, np.cumsum(watched * x)) for x in (counts, spans.lengths))
        enough = np.minimum(np.searchsorted(events, events[opens] + _OPENING_EVENTS), len(counts))
        rates[opens] = (events[enough] - events[opens]) / (elapsed[enough] - elapsed[opens])
        lengths[opens] = np.where(afresh[opens], np.inf, spans.lengths[opens - 1])
    return rates, lengths


def _parents(times: Floats, levels: Floats, rng: np.random.Generator) -> Ints:
    """Draw each event's parent, or -1. `levels` is the baseline over the kernel's height."""
    sums = np.logaddexp.accumulate(times)
    before = np.append(-np.inf, sums[:-1])
    excitation = np.exp(before - times)
    with np.errstate(all="ignore"):
        share = rng.random(len(times)) * (1 + levels / excitation)
        return np.where(share < 1, np.searchsorted(sums, before + np.log(share)), -1)
