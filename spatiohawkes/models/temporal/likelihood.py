"""The likelihood of a temporal model, with its exact gradient and Hessian."""

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.errors import InputError, NumericalError
from spatiohawkes.inference.rows import Rows
from spatiohawkes.inputs.instants import Instants, Spans
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.models.temporal.log_rates import Loss, log_rates
from spatiohawkes.models.temporal.model import TemporalModel
from spatiohawkes.models.temporal.rate import Rate


def gaps_between(window: Spans, events: Instants) -> tuple[Spans, Bools]:
    """The waits in a window, and which of them an event ends.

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
            f"{len(tied):,} events are tied in time with an earlier one, first at "
            f"{timeline.clock.format(tied[0])}, and a Weibull wait cannot be zero. Pass the "
            "clock's tick as resolution= to spread the events over it."
        )


class StreamLikelihood:
    def __init__(self, model: TemporalModel, stream: int, near: Floats) -> None:
        rate, events = Rate(model, stream, near), model.timeline.scored[stream]
        self._waiting, spans = model.waiting, model.timeline.window
        if not self._waiting.memoryless:
            spans, self._ended = gaps_between(spans, events)
        self._log_rates, self._over = log_rates(model, stream), rate.over(spans)
        self.slots = np.append(model.slots_of(stream), model.waiting.slots)

    def __call__(self, theta: Floats, *, second: bool) -> Loss:
        logs, growth = self._log_rates(theta, second), self._over(theta)
        if self._waiting.memoryless:
            hessian = growth.curvature(np.ones(len(growth.value))) if second else None
            loss = Loss(float(growth.value.sum()), growth.jacobian.sum(axis=1), hessian)
        else:
            loss = self._weibull(theta, growth, second)
        own = len(logs.gradient)
        loss.gradient[:own] += logs.gradient
        if loss.hessian is not None:
            loss.hessian[:own, :own] += logs.hessian
            if not np.isfinite(loss.hessian).all():
                raise NumericalError("the curvature is not finite")
        return loss._replace(value=loss.value + logs.value)

    def _weibull(self, theta: Floats, growth: Rows, second: bool) -> Loss:
        waits = np.maximum(growth.value, 1e-100)
        logs, by_log = np.log(waits), growth.jacobian / waits
        value, first = self._waiting.log_density(theta, logs, self._ended)
        gradient = np.append(by_log @ first[0], first[1:].sum(axis=1))
        if not second:
            return Loss(-value, -gradient, None)
        by_wait, by_shape = self._waiting.second_derivatives(theta, logs, self._ended, first)
        inner = (by_log * (by_wait[0] - first[0])) @ by_log.T + growth.curvature(first[0] / waits)
        cross = by_wait[1:] @ by_log.T
        return Loss(-value, -gradient, -np.block([[inner, cross.T], [cross, by_shape]]))


class TemporalLikelihood:
    """The objective. Without `second`, an evaluation skips the Hessian, as a sampler wants."""

    exact_curvature = True

    def __init__(self, model: TemporalModel, near: Floats, *, second: bool = True) -> None:
        self._streams = [StreamLikelihood(model, k, near) for k in range(len(model.baselines))]
        self._second, self._theta = second, np.empty(0)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(theta))
        for stream, loss in zip(self._streams, self._evaluate(theta), strict=True):
            gradient[stream.slots] += loss.gradient
        return sum(loss.value for loss in self._losses), gradient

    def curvature(self, theta: Floats) -> Floats:
        hessian = np.zeros((len(theta), len(theta)))
        for stream, loss in zip(self._streams, self._evaluate(theta), strict=True):
            hessian[np.ix_(stream.slots, stream.slots)] += loss.hessian
        return hessian

    def by_stream(self, theta: Floats) -> Floats:
        """Each stream's log-likelihood."""
        return -np.array([loss.value for loss in self._evaluate(theta)])

    def _evaluate(self, theta: Floats) -> list[Loss]:
        if not np.array_equal(theta, self._theta):
            self._losses = [stream(theta, second=self._second) for stream in self._streams]
            self._theta = theta.copy()
        return self._losses
