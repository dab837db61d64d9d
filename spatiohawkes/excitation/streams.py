"""Kernels in time alone, with two orders of derivatives.

The optimiser moves a kernel's weight linearly, so that it can reach zero or turn negative. The
weight is the kernel's mass, which the data fix almost apart from its time scale. Where the user
holds alpha, it must be the kernel's height instead: `power` is then 0 and not 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.events import Events
from spatiohawkes.data.instants import Instants, Spans
from spatiohawkes.data.timeline import Timeline
from spatiohawkes.excitation.delays import DelayLaw, Exponential
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.sums.choice import delay_sums
from spatiohawkes.excitation.sums.recursions import GONE, channel_sums
from spatiohawkes.excitation.sums.shared_decay import add_scores
from spatiohawkes.inference.coefficients import Local
from spatiohawkes.inference.differences import product_rows, slopes
from spatiohawkes.inference.rows import Rows


class Bank(NamedTuple):
    """Each event of stream `sources[k]` adds mark * heights[k] * exp(-decays[k] * lag)."""

    sources: Ints
    heights: Floats
    decays: Floats


@dataclass(frozen=True)
class Exponentials:
    """Channel k has height scales[k] * theta[weights[k]] * decay ** power."""

    sources: Ints
    weights: Ints
    log_decays: Ints  # Channels may share a slot.
    scales: Floats
    power: int

    @cached_property
    def slots(self) -> Ints:
        return np.append(self.weights, np.unique(self.log_decays))

    @property
    def scale_slots(self) -> Ints:
        return self.log_decays

    def rows(self, theta: Floats, timeline: Timeline, targets: Instants | Spans) -> Rows:
        weights, decays = theta[self.weights], np.exp(theta[self.log_decays])
        heights = self.scales * decays**self.power
        unit, slope, bend = channel_sums(
            timeline.sources, targets, self.sources, decays, heights, self.power
        )
        sharing = self.slots[len(weights) :, None] == self.log_decays

        def curvature(by_row: Floats) -> Floats:
            own, hessian = len(weights), np.zeros((len(self.slots), len(self.slots)))
            hessian[own:, :own] = sharing * (slope @ by_row)
            hessian[:own, own:] = hessian[own:, :own].T
            hessian[own:, own:] = np.diag(sharing @ (weights * (bend @ by_row)))
            return hessian

        jacobian = np.concatenate([unit, _weighted(sharing * weights, slope)])
        return Rows(_weighted(weights[None], unit)[0], jacobian, curvature)

    def is_row_of_network(self, timeline: Timeline) -> bool:
        """Whether it has a channel from each of several streams, and one decay for them all."""
        everyone = np.array_equal(self.sources, np.arange(timeline.n_streams))
        return everyone and len(self.slots) == len(self.weights) + 1 > 2

    def add_scores(
        self, theta: Floats, timeline: Timeline, targets: Instants, rates: Floats, scores: Floats
    ) -> Floats:
        """For a row of a network: see `shared_decay.add_scores`."""
        table, decay = timeline.table, np.exp(theta[self.slots[-1]])
        events = table.times, timeline.sequence, table.marks, table.stream
        kernel = self.scales * decay**self.power, theta[self.weights], decay, float(self.power)
        return add_scores(events, (*targets,), kernel, rates, scores)

    def bank(self, theta: Floats, longest_lag: float) -> Bank:
        decays = np.exp(theta[self.log_decays])
        return Bank(self.sources, self.scales * theta[self.weights] * decays**self.power, decays)

    def channels(self, theta: Floats, events: Events) -> Iterator[tuple[DelayLaw, Floats]]:
        """Delays that add up to the kernel, each with what multiplies it for every event."""
        sources, heights, decays = self.bank(theta, np.inf)
        for source, mass, slot in zip(sources, heights / decays, self.log_decays, strict=True):
            yield Exponential(np.array([slot])), mass * events.marks * (events.stream == source)

    def from_source(self, source: int) -> "Exponentials":
        names, kept = ("sources", "weights", "log_decays", "scales"), self.sources == source
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def rates(self, theta: Floats) -> Floats:
        """The inverse time scales on which the kernel changes."""
        return np.exp(theta[self.log_decays])

    def memory(self, theta: Floats) -> float:
        """The lag beyond which an event is forgotten."""
        return GONE / self.rates(theta).min()


@dataclass(frozen=True)
class StreamKernel:
    """scale * weight * delay * productivity, over the delay's height if `by_height`."""

    weight: int
    scale: float
    delay: DelayLaw
    productivity: Productivity
    by_height: bool

    transmission: ClassVar[Floats] = np.ones((1, 1))

    @cached_property
    def slots(self) -> Ints:
        return np.array([self.weight, *self.delay.slots, *self.productivity.slots], int)

    @property
    def weights(self) -> Ints:
        return self.slots[:1]

    @property
    def log_decays(self) -> Ints:
        """The slot of the delay's time scale, if it has one."""
        return self.delay.slots[:1]

    @property
    def scale_slots(self) -> Ints:
        return self.delay.scale_slots

    def rows(self, theta: Floats, timeline: Timeline, targets: Instants | Spans) -> Rows:
        def sums(marks: Floats, order: int) -> Floats:
            sources = timeline.sources._replace(marks=self._unit(theta) * marks)
            return delay_sums(self.delay, theta, sources, targets, order)

        def productivity(own: Floats) -> Floats:
            return self.productivity.rows(own, timeline.table)

        (marks, *by_trait), size = productivity(theta), 1 + len(self.delay.slots)
        own, crossed = sums(marks, 2), [sums(row, 1) for row in by_trait]
        # The value, and its derivatives in all slots but the weight's.
        unit = np.array([*own[:size], *(rows[0] for rows in crossed)])
        tilt = -np.eye(len(unit) - 1, 1)[:, 0] * self.by_height

        def curvature(by_row: Floats) -> Floats:
            value, *first = unit @ by_row
            second = np.zeros((len(first), len(first)))
            second[np.tril_indices(size - 1)] = own[size:] @ by_row
            bends = slopes(productivity, theta, self.productivity.slots)
            for k, (rows, bend) in enumerate(zip(crossed, bends, strict=True), size - 1):
                pairs = [sums(row, 0)[0] for row in bend[1 : k + 3 - size]]
                second[k, : k + 1] = np.array([*rows[1:], *pairs]) @ by_row
            second += np.tril(second, -1).T
            hessian, slope = np.zeros((len(unit), len(unit))), first + tilt * value
            hessian[0, 1:] = hessian[1:, 0] = slope
            second += np.outer(tilt, slope) + np.outer(first, tilt)
            hessian[1:, 1:] = theta[self.weight] * second
            return hessian

        jacobian = np.vstack([unit[0], theta[self.weight] * (unit[1:] + np.outer(tilt, unit[0]))])
        return Rows(theta[self.weight] * unit[0], jacobian, curvature)

    def bank(self, theta: Floats, longest_lag: float) -> Bank | None:
        """None unless it is a sum of exponentials that marks alone scale."""
        mixture = self.delay.as_exponentials(theta, longest_lag)
        if mixture is None or np.isfinite(self.delay.limit) or len(self.productivity.slots):
            return None
        decays, (heights,) = mixture.first(1)
        sources = np.zeros(len(decays), np.int64)
        return Bank(sources, theta[self.weight] * self._unit(theta) * heights, decays)

    def channels(self, theta: Floats, events: Events) -> Iterator[tuple[DelayLaw, Floats]]:
        yield self.delay, self.offspring(theta, events)

    def from_source(self, source: int) -> "StreamKernel":
        return self

    def offspring(self, theta: Floats, events: Events) -> Floats:
        return theta[self.weight] * self._unit(theta) * self.productivity.rows(theta, events)[0]

    def offsets(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Floats:
        return parents.places

    def branching(self, theta: Floats, events: Events) -> Local:
        """The mean number of offspring, over these events and those that went unrecorded."""
        total, weight = self.delay.total(theta), theta[self.weight]
        if np.isinf(total[0]):
            return Local(
                np.copysign(np.inf, weight) if weight else 0.0, self.slots, np.ones(len(self.slots))
            )
        total[1:2] -= self.by_height * total[0]
        mean = (
            self.productivity.rows(theta, events).sum(axis=1)
            / self.productivity.stands_for(events).sum()
        )
        unit = self._unit(theta) * product_rows(total[:, None], mean[:, None])[:, 0]
        return Local(weight * unit[0], self.slots, np.append(unit[0], weight * unit[1:]))

    def rates(self, theta: Floats) -> Floats:
        return np.array([1e-3, 1.0]) / self.delay.scale(theta)

    def memory(self, theta: Floats) -> float:
        """Its sums take all events at once."""
        return np.inf

    def _unit(self, theta: Floats) -> float:
        return self.scale * (self.delay.scale(theta) if self.by_height else 1.0)


TimeKernel: TypeAlias = Exponentials | StreamKernel


def _weighted(weights: Floats, rows: Floats) -> Floats:
    """weights @ rows, which NumPy does slowly for one row."""
    return weights * rows if len(rows) == 1 else weights @ rows
