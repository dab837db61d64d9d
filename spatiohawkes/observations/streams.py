"""This module computes the intensity of streams of events, and their likelihood and Hessian."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.background.baselines import Baseline, Constant
from spatiohawkes.errors import InputError, NumericalError
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.streams import Exponentials, StreamKernel
from spatiohawkes.excitation.sums.single_exponential import minus_log_rates
from spatiohawkes.inference.blocks import Hessian, Pieces, dense
from spatiohawkes.inference.rows import Evaluator, Rows
from spatiohawkes.inference.terms import DirectLikelihood, Term
from spatiohawkes.integration.panels import Panels
from spatiohawkes.messages import naming
from spatiohawkes.observations.inhibition import negative_spans, without_negative_part
from spatiohawkes.observations.waiting import Waiting
from spatiohawkes.spaces.time.instants import Instants, Spans

# Between events the sign is examined at lags that grow by this factor.
_LAG_RATIO = 1.3
_BLOCK_VALUES = 100_000


class Derivatives(NamedTuple):
    value: float
    gradient: Floats
    hessian: Floats | None


@dataclass(frozen=True)
class Rate:
    """The intensity of one stream. The baseline's quadrature is made accurate at theta = `near`."""

    timeline: Timeline
    stream: int
    baseline: Baseline
    kernel: StreamKernel | None
    inhibition: bool
    near: Floats

    @property
    def slots(self) -> Ints:
        of_baseline = self.baseline.slots
        return of_baseline if self.kernel is None else np.append(of_baseline, self.kernel.slots)

    @cached_property
    def panels(self) -> Panels:
        return self.baseline.panels(self.timeline, self.near)

    def at(self, instants: Instants) -> Evaluator:
        """Return the intensity at the instants as a function of theta. It may be negative."""
        return self._excited(self.baseline.at(instants), instants)

    def over(self, spans: Spans) -> Evaluator:
        """Return the compensator's growth over spans inside the window, as a function of theta."""
        if self.timeline.recorded is not None:
            pieces, recorded = recorded_pieces(self.timeline, spans)
            whole = self._signed_over(pieces)
            return lambda theta: whole(theta).combined(recorded)
        signed = self._signed_over(spans)
        if not self.inhibition or (kernel := self.kernel) is None:
            return signed

        def evaluate(theta: Floats) -> Rows:
            if theta[kernel.weights].min() >= 0:
                return signed(theta)
            pieces, parent = spans.cut_at(self._sign_changes_within)
            found = negative_spans(
                pieces, self._lags(kernel, theta), lambda at: self.values(theta, at)
            )
            dips = self._signed_over(found.spans)(theta)
            roots = self.at(found.roots)(theta).jacobian
            return without_negative_part(signed(theta), dips, roots, found, parent)

        return evaluate

    def growth(self, theta: Floats, spans: Spans) -> Floats:
        return self.over(spans)(theta).value

    def values(self, theta: Floats, instants: Instants) -> Floats:
        baseline = self.baseline.values(theta, instants)
        return baseline + self.excitation(theta, instants)

    def excitation(self, theta: Floats, targets: Instants | Spans) -> Floats:
        if self.kernel is None:
            return np.zeros(len(targets.sequence))
        return self.kernel.rows(theta, self.timeline, targets).value

    @cached_property
    def _sign_changes_within(self) -> Instants:
        """The instants between which the intensity is smooth."""
        return Instants.union(self.timeline.events, self.panels.edges)

    def _lags(self, kernel: StreamKernel, theta: Floats) -> Floats:
        if self.panels.stepwise and kernel.is_monotone(theta):
            return np.empty(0)
        rates = kernel.rates(theta)
        shortest, longest = 0.1 / rates.max(), 8 / rates.min()
        return np.exp(np.arange(*np.log([shortest, longest, _LAG_RATIO])))

    def _signed_over(self, spans: Spans) -> Evaluator:
        return self._excited(self.baseline.over(spans, self.panels), spans)

    def _excited(self, baseline: Evaluator, targets: Instants | Spans) -> Evaluator:
        if self.kernel is None:
            return baseline
        kernel = self.kernel
        return lambda theta: baseline(theta).plus(kernel.rows(theta, self.timeline, targets))


def recorded_pieces(timeline: Timeline, spans: Spans) -> tuple[Spans, sp.csr_array]:
    """Cut the spans where the recorded share changes, and return the pieces and a matrix.

    The matrix turns integrals over the pieces into expected recorded counts in the spans.
    """
    if timeline.recorded is None:
        return spans, sp.eye_array(len(spans.ends), format="csr")
    pieces, parent = spans.cut_at(Instants.on_one(timeline.recorded.edges))
    entries = timeline.recorded.at(pieces.ends), (parent, np.arange(len(parent)))
    return pieces, sp.csr_array(entries, (len(spans.ends), len(parent)))


def gaps_between(window: Spans, events: Instants) -> tuple[Spans, Bools]:
    """Return the waits in a window, and which of them are ended by an event.

    An event that opens the window ends no wait.
    """
    gaps, parent = window.cut_at(events, keep_empty=True)
    ended = np.append(parent[1:] == parent[:-1], False)
    opening = np.append(True, ~ended[:-1])
    kept = (gaps.lengths > 0) | (ended & ~opening)
    return gaps.take(kept), ended[kept]


def require_no_ties(timeline: Timeline) -> None:
    times, sequence = timeline.scored[0]
    tied = times[1:][(np.diff(times) == 0) & (np.diff(sequence) == 0)]
    if len(tied):
        raise InputError(
            naming(
                "{:,} events are tied in time with an earlier one, first at {}, and a Weibull "
                "wait cannot be zero. Pass the clock's tick as {resolution=} to spread the "
                "events over it.",
                len(tied),
                timeline.clock.format(tied[0]),
            )
        )


class StreamLikelihood:
    def __init__(self, rate: Rate, waiting: Waiting) -> None:
        self._waiting = waiting
        spans = rate.timeline.window
        if not self._waiting.memoryless:
            spans, self._ended = gaps_between(spans, rate.timeline.scored[rate.stream])
        self._log_rates = _log_rates(rate)
        self._over = rate.over(spans)
        self.slots = np.append(rate.slots, waiting.slots)
        recorded = rate.timeline.recorded
        self._constant = (
            0.0 if recorded is None else -np.log(recorded.at(rate.timeline.scored[0].times)).sum()
        )

    def __call__(self, theta: Floats, *, second: bool) -> Derivatives:
        logs = self._log_rates(theta, second)
        growth = self._over(theta)
        if self._waiting.memoryless:
            hessian = growth.curvature(np.ones(len(growth.value))) if second else None
            loss = Derivatives(float(growth.value.sum()), growth.jacobian.sum(axis=1), hessian)
        else:
            loss = self._weibull(theta, growth, second)
        n_rate = len(logs.gradient)
        loss.gradient[:n_rate] += logs.gradient
        if loss.hessian is not None:
            loss.hessian[:n_rate, :n_rate] += logs.hessian
            if not np.isfinite(loss.hessian).all():
                raise NumericalError("the curvature is not finite")
        return loss._replace(value=loss.value + logs.value + self._constant)

    def _weibull(self, theta: Floats, growth: Rows, second: bool) -> Derivatives:
        waits = np.maximum(growth.value, 1e-100)
        logs = np.log(waits)
        by_log = growth.jacobian / waits
        value, first = self._waiting.log_density(theta, logs, self._ended)
        gradient = np.append(by_log @ first[0], first[1:].sum(axis=1))
        if not second:
            return Derivatives(-value, -gradient, None)
        by_wait, by_shape = self._waiting.second_derivatives(theta, logs, self._ended, first)
        inner = (by_log * (by_wait[0] - first[0])) @ by_log.T + growth.curvature(first[0] / waits)
        cross = by_wait[1:] @ by_log.T
        return Derivatives(-value, -gradient, -np.block([[inner, cross.T], [cross, by_shape]]))


class TemporalLikelihood:
    """Minus the log-likelihood of all the streams, plus any other terms.

    Unless `second` is true, an evaluation skips the Hessian, which a sampler does not need.
    """

    exact_curvature = True

    def __init__(
        self, rates: list[Rate], waiting: Waiting, others: list[Term], *, second: bool
    ) -> None:
        self._others = DirectLikelihood(others)
        self._streams_alone = not others
        self._streams = [StreamLikelihood(rate, waiting) for rate in rates]
        self._second, self._theta = second, np.array([np.nan])  # Equal to no theta.

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = (0.0, 0 * theta) if self._streams_alone else self._others(theta)
        for stream, loss in zip(self._streams, self._evaluate(theta), strict=True):
            gradient[stream.slots] += loss.gradient
        return value + sum(loss.value for loss in self._losses), gradient

    def curvature(self, theta: Floats) -> Floats:
        return dense(self.lean_curvature(theta))

    def lean_curvature(self, theta: Floats) -> Hessian:
        squares = [loss.hessian for loss in self._evaluate(theta) if loss.hessian is not None]
        pieces = Pieces(len(theta), [stream.slots for stream in self._streams], squares)
        return pieces if self._streams_alone else dense(pieces) + self._others.curvature(theta)

    def by_stream(self, theta: Floats) -> Floats:
        """Return each stream's log-likelihood."""
        return -np.array([loss.value for loss in self._evaluate(theta)])

    def _evaluate(self, theta: Floats) -> list[Derivatives]:
        if not np.array_equal(theta, self._theta):
            self._losses = [stream(theta, second=self._second) for stream in self._streams]
            self._theta = theta.copy()
        return self._losses


def _log_rates(rate: Rate) -> Callable[[Floats, bool], Derivatives]:
    """Return a function that gives minus the summed log rates at the events, with derivatives.

    It takes theta, and whether the Hessian is wanted.
    """
    baseline = rate.baseline
    kernel = rate.kernel
    timeline = rate.timeline
    single = isinstance(kernel, Exponentials) and len(kernel.weights) == 1
    if not (single and isinstance(kernel, Exponentials) and isinstance(baseline, Constant)):
        return _InBlocks(rate)
    scored = np.concatenate([record.is_scored for record in timeline.records])
    events = (*timeline.sources[:3], scored)
    slots = rate.slots
    scales = baseline.unit, float(kernel.scales[0]), float(kernel.power)

    def fused(theta: Floats, second: bool) -> Derivatives:
        loss = Derivatives(*minus_log_rates(events, *scales, theta[slots]))
        if not np.isfinite(loss.value):
            raise NumericalError("the intensity is not positive at every event")
        return loss

    return fused


class _InBlocks:
    """Minus the summed log rates of any model, computed in blocks of events that fit the cache."""

    def __init__(self, rate: Rate) -> None:
        self._timeline = rate.timeline
        self._events = rate.timeline.scored[rate.stream]
        self._baseline = rate.baseline.at(self._events)
        self._kernel = rate.kernel
        self._width = len(rate.slots) + 1
        kernel = rate.kernel
        fused = isinstance(kernel, Exponentials) and kernel.has_one_decay_for_all(rate.timeline)
        self._one_decay = kernel if fused and isinstance(kernel, Exponentials) else None

    def __call__(self, theta: Floats, second: bool) -> Derivatives:
        baseline = self._baseline(theta)
        blocks = self._blocks(theta)
        inverse = np.empty(len(baseline.value))
        parts = dict[int, Derivatives]()

        def add(first: int, last: int) -> None:
            for k, block in enumerate(blocks[first:last], first):
                rates = Rows.linear(baseline.value[block], baseline.jacobian[:, block])
                events = self._events.take(block)
                if self._one_decay is not None:
                    parts[k] = self._fused(theta, rates, events, inverse[block], second)
                    continue
                if self._kernel is not None:
                    rates = rates.plus(self._kernel.rows(theta, self._timeline, events))
                parts[k] = _minus_logs(rates, inverse[block], second)

        over_chunks(add, len(blocks), work=5 * len(inverse) * self._width)
        ordered = [parts[k] for k in range(len(blocks))]
        value = sum(part.value for part in ordered)
        gradient = np.sum([part.gradient for part in ordered], axis=0)
        if not second:
            return Derivatives(value, gradient, None)
        hessian = np.array([part.hessian for part in ordered]).sum(axis=0)
        n_baseline = len(baseline.jacobian)
        hessian[:n_baseline, :n_baseline] -= baseline.curvature(inverse)
        return Derivatives(value, gradient, hessian)

    def _fused(
        self, theta: Floats, baseline: Rows, events: Instants, inverse: Floats, second: bool
    ) -> Derivatives:
        """Return what `_minus_logs` does, without storing each stream's sums at each event."""
        assert self._one_decay is not None
        rates = baseline.value.copy()
        n_baseline = len(baseline.jacobian)
        scores = np.empty((len(rates), self._width - 1))
        bends = self._one_decay.add_scores(theta, self._timeline, events, rates, scores)
        _require_positive(rates)
        with np.errstate(all="ignore"):
            scores[:, :n_baseline] = (baseline.jacobian * np.divide(1, rates, out=inverse)).T
            value, gradient = -float(np.log(rates).sum()), -(np.ones(len(rates)) @ scores)
            if not second:
                return Derivatives(value, gradient, None)
            hessian = scores.T @ scores
            hessian[n_baseline:, -1] = hessian[-1, n_baseline:] = hessian[-1, n_baseline:] - bends
        return Derivatives(value, gradient, hessian)

    def _blocks(self, theta: Floats) -> list[slice]:
        """Split the events into blocks.

        Each block sums the history afresh, so it must outlast the kernel's memory.
        """
        count = len(self._events.times)
        size = max(_BLOCK_VALUES // self._width, 1000)
        if self._kernel is not None:
            remembered = max(count, 1) * self._kernel.memory(theta) / self._timeline.duration
            size = int(min(max(size, 4 * remembered), count + 1))
        return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def _require_positive(rates: Floats) -> None:
    if not rates.min(initial=1.0) > 0:
        raise NumericalError("the intensity is not positive at every event")


def _minus_logs(rates: Rows, inverse: Floats, second: bool) -> Derivatives:
    """Return minus the summed log rates with derivatives, and fill `inverse` with 1 / rates."""
    _require_positive(rates.value)
    with np.errstate(all="ignore"):  # A thread does not inherit this.
        np.divide(1, rates.value, out=inverse)
        value, gradient = -float(np.log(rates.value).sum()), -(rates.jacobian @ inverse)
        if not second:
            return Derivatives(value, gradient, None)
        scores = rates.jacobian * inverse
        # BLAS is slow to multiply a few long rows by their transpose.
        outer = (
            scores @ scores.T if not 0 < len(scores) < 8 else np.array([scores @ s for s in scores])
        )
        return Derivatives(value, gradient, outer - rates.curvature(inverse))
