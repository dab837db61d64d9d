"""Minus the sum of the log intensity at one stream's events, with two orders of derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.excitation.single_exponential import minus_log_rates
from spatiohawkes.excitation.time_kernels import Exponentials
from spatiohawkes.inference.rows import Rows
from spatiohawkes.models.temporal.baselines import Constant
from spatiohawkes.models.temporal.model import TemporalModel

_BLOCK_VALUES = 100_000


class Loss(NamedTuple):
    value: float
    gradient: Floats
    hessian: Floats | None


def log_rates(model: TemporalModel, stream: int) -> Callable[[Floats, bool], Loss]:
    """A function of theta, and of whether the Hessian is wanted."""
    baseline, kernel = model.baselines[stream], model.kernels[0] if model.kernels else None
    if not (isinstance(baseline, Constant) and isinstance(kernel, Exponentials)):
        return _InBlocks(model, stream)
    if len(kernel.weights) > 1:
        return _InBlocks(model, stream)
    scored = np.concatenate([record.is_scored for record in model.timeline.records])
    events, slots = (*model.timeline.sources[:3], scored), model.slots_of(0)
    scales = baseline.unit, float(kernel.scales[0]), float(kernel.power)

    def fused(theta: Floats, second: bool) -> Loss:
        loss = Loss(*minus_log_rates(events, *scales, theta[slots]))
        if not np.isfinite(loss.value):
            raise NumericalError("the intensity is not positive at every event")
        return loss

    return fused


class _InBlocks:
    """For any model, in blocks of events that fit in the cache."""

    def __init__(self, model: TemporalModel, stream: int) -> None:
        self._timeline, self._events = model.timeline, model.timeline.scored[stream]
        self._baseline = model.baselines[stream].at(self._events)
        self._kernel = model.kernels[stream] if model.kernels else None
        self._width = len(model.slots_of(stream)) + 1

    def __call__(self, theta: Floats, second: bool) -> Loss:
        baseline, blocks = self._baseline(theta), self._blocks(theta)
        inverse, parts = np.empty(len(baseline.value)), dict[int, Loss]()

        def add(first: int, last: int) -> None:
            for k, block in enumerate(blocks[first:last], first):
                rates = Rows.linear(baseline.value[block], baseline.jacobian[:, block])
                if self._kernel is not None:
                    events = self._events.take(block)
                    rates = rates.plus(self._kernel.rows(theta, self._timeline.sources, events))
                parts[k] = _minus_logs(rates, inverse[block], second)

        over_chunks(add, len(blocks), work=5 * len(inverse) * self._width)
        ordered = [parts[k] for k in range(len(blocks))]
        value = sum(part.value for part in ordered)
        gradient = np.sum([part.gradient for part in ordered], axis=0)
        if not second:
            return Loss(value, gradient, None)
        hessian, own = (
            np.array([part.hessian for part in ordered]).sum(axis=0),
            len(baseline.jacobian),
        )
        hessian[:own, :own] -= baseline.curvature(inverse)
        return Loss(value, gradient, hessian)

    def _blocks(self, theta: Floats) -> list[slice]:
        """Each block sums the history afresh, so it must outlast the kernel's memory."""
        count = len(self._events.times)
        size = max(_BLOCK_VALUES // self._width, 1000)
        if self._kernel is not None:
            remembered = max(count, 1) * self._kernel.memory(theta) / self._timeline.duration
            size = int(min(max(size, 4 * remembered), count + 1))
        return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def _minus_logs(rates: Rows, inverse: Floats, second: bool) -> Loss:
    """It also fills `inverse` with one over the rates."""
    if not rates.value.min(initial=1.0) > 0:
        raise NumericalError("the intensity is not positive at every event")
    with np.errstate(all="ignore"):  # A thread does not inherit this.
        np.divide(1, rates.value, out=inverse)
        value, gradient = -float(np.log(rates.value).sum()), -(rates.jacobian @ inverse)
        if not second:
            return Loss(value, gradient, None)
        scores = rates.jacobian * inverse
        # BLAS is slow to multiply a few long rows by their transpose.
        outer = (
            scores @ scores.T if not 0 < len(scores) < 8 else np.array([scores @ s for s in scores])
        )
        return Loss(value, gradient, outer - rates.curvature(inverse))
