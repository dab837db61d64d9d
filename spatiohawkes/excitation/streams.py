"""Kernels in time alone, on one stream or between many, with two orders of derivatives.

A stream's kernel is a sum of links, and a link is a weight times a delay. The optimiser moves a
weight linearly, so that it can reach zero or turn negative. The weight is the link's mass, which
the data fix almost apart from its time scale. Where the user holds alpha, it is the link's height.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events, Sources
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.delays import DelayLaw
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.sums.choice import delay_sums
from spatiohawkes.excitation.sums.recursions import GONE, channel_sums
from spatiohawkes.excitation.sums.shared_decay import add_scores
from spatiohawkes.inference.coefficients import Local
from spatiohawkes.inference.differences import product_rows, slopes
from spatiohawkes.inference.rows import Rows
from spatiohawkes.spaces.time.instants import Instants, Spans


class Bank(NamedTuple):
    """Each event of stream `sources[k]` adds mark * heights[k] * exp(-decays[k] * lag)."""

    sources: Ints
    heights: Floats
    decays: Floats


@dataclass(frozen=True)
class StreamLink:
    """Each event of `source` adds scale * theta[weight] * productivity * delay to `receiver`.

    If `by_height`, the delay is divided by its height at lag zero, whose log is its first slot.
    """

    receiver: int
    source: int
    weight: int
    scale: float
    delay: DelayLaw
    productivity: Productivity
    by_height: bool

    @cached_property
    def shape_slots(self) -> list[int]:
        """The slots of the delay and of the productivity."""
        return self.delay.slots.tolist() + self.productivity.slots.tolist()

    @property
    def slots(self) -> Ints:
        return np.array([self.weight, *self.shape_slots])

    def unit(self, theta: Floats) -> float:
        """Return what multiplies the weight, the productivity and the delay's density."""
        return self.scale * (self.delay.scale(theta) if self.by_height else 1.0)

    def rows(self, theta: Floats, timeline: Timeline, targets: Instants | Spans) -> Rows:
        """Return the excitation at instants, or its integral over spans."""
        senders = timeline.table.stream == self.source if timeline.n_streams > 1 else slice(None)
        times = timeline.table.times[senders]
        sequence = timeline.sequence[senders]

        def sums(marks: Floats, order: int) -> Floats:
            sources = Sources(times, sequence, self.unit(theta) * marks, np.array([0, len(times)]))
            return delay_sums(self.delay, theta, sources, targets, order)

        def productivity(moved: Floats) -> Floats:
            return self.productivity.rows(moved, timeline.table)[:, senders]

        marks, *by_trait = productivity(theta)
        size = 1 + len(self.delay.slots)
        in_delay = sums(marks, 2)
        crossed = [sums(row, 1) for row in by_trait]
        # The value at a weight of one, and its derivatives in all slots but the weight's.
        unit = np.array([*in_delay[:size], *(rows[0] for rows in crossed)])
        tilt = -np.eye(len(unit) - 1, 1)[:, 0] * self.by_height  # The gradient of log `self.unit`.

        def curvature(by_row: Floats) -> Floats:
            value, *first = unit @ by_row
            second = np.zeros((len(first), len(first)))
            second[np.tril_indices(size - 1)] = in_delay[size:] @ by_row
            bends = slopes(productivity, theta, self.productivity.slots)
            for k, (rows, bend) in enumerate(zip(crossed, bends, strict=True), size - 1):
                pairs = [sums(row, 0)[0] for row in bend[1 : k + 3 - size]]
                second[k, : k + 1] = np.array([*rows[1:], *pairs]) @ by_row
            second += np.tril(second, -1).T
            slope = first + tilt * value
            second += np.outer(tilt, slope) + np.outer(first, tilt)
            hessian = np.zeros((len(unit), len(unit)))
            hessian[0, 1:] = hessian[1:, 0] = slope
            hessian[1:, 1:] = theta[self.weight] * second
            return hessian

        jacobian = np.vstack([unit[0], theta[self.weight] * (unit[1:] + np.outer(tilt, unit[0]))])
        return Rows(theta[self.weight] * unit[0], jacobian, curvature)

    def bank(self, theta: Floats, longest_lag: float) -> Bank | None:
        """Return the link as a sum of exponentials, without its productivity, if it is one."""
        mixture = self.delay.as_exponentials(theta, longest_lag)
        if mixture is None or np.isfinite(self.delay.limit):
            return None
        decays, (heights,) = mixture.first(1)
        sources = np.full(len(decays), self.source)
        return Bank(sources, theta[self.weight] * self.unit(theta) * heights, decays)

    def offspring(self, theta: Floats, events: Events) -> Floats:
        """Return each event's mean number of offspring, for each unit of the delay's mass."""
        multiples = self.productivity.rows(theta, events)[0] * (events.stream == self.source)
        return theta[self.weight] * self.unit(theta) * multiples

    def children(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Events:
        """Return one child of each parent, after these lags."""
        return Events.of(parents.times + lags, stream=np.full(len(lags), self.receiver))

    def branching(self, theta: Floats, events: Events) -> Local:
        """Return the mean number of offspring, over these events and those that went unrecorded."""
        total = self.delay.total(theta)
        weight = theta[self.weight]
        if np.isinf(total[0]):
            ratio = np.copysign(np.inf, weight) if weight else 0.0
            return Local(ratio, self.slots, np.ones(len(self.slots)))
        total[1:2] -= self.by_height * total[0]
        count = self.productivity.stands_for(events).sum()
        mean = self.productivity.rows(theta, events).sum(axis=1) / count
        unit = self.unit(theta) * product_rows(total[:, None], mean[:, None])[:, 0]
        return Local(weight * unit[0], self.slots, np.append(unit[0], weight * unit[1:]))


@dataclass(frozen=True)
class StreamKernel:
    """The sum of some links, usually all those to one stream. They may share their delays."""

    links: list[StreamLink]

    @cached_property
    def weights(self) -> Ints:
        return np.array([link.weight for link in self.links], int)

    @cached_property
    def sources(self) -> Ints:
        return np.array([link.source for link in self.links], np.int64)

    @cached_property
    def time_scales(self) -> Ints:
        """The slot that sets the length of each link's delay. It is empty if they have none."""
        return np.concatenate([link.delay.scale_slots[:1] for link in self.links])

    @cached_property
    def slots(self) -> Ints:
        """The weights, and then once each the slots of the delays and the productivity."""
        others = {slot for link in self.links for slot in link.shape_slots}
        return np.array([*self.weights, *sorted(others)], int)

    def rows(self, theta: Floats, timeline: Timeline, targets: Instants | Spans) -> Rows:
        """Return the excitation at instants, or its integral over spans."""
        parts = [link.rows(theta, timeline, targets) for link in self.links]
        positions = [np.argmax(link.slots[:, None] == self.slots, axis=1) for link in self.links]
        jacobian = np.zeros((len(self.slots), len(targets.sequence)))
        for part, position in zip(parts, positions, strict=True):
            jacobian[position] += part.jacobian

        def curvature(by_row: Floats) -> Floats:
            hessian = np.zeros((len(self.slots), len(self.slots)))
            for part, position in zip(parts, positions, strict=True):
                hessian[np.ix_(position, position)] += part.curvature(by_row)
            return hessian

        return Rows(np.sum([part.value for part in parts], axis=0), jacobian, curvature)

    def bank(self, theta: Floats, longest_lag: float) -> Bank | None:
        """Return the kernel as a sum of exponentials, without its productivity, if it is one."""
        banks = [link.bank(theta, longest_lag) for link in self.links]
        return None if None in banks else Bank(*map(np.concatenate, zip(*banks, strict=True)))

    def from_source(self, source: int) -> Self:
        return type(self)([self.links[k] for k in np.flatnonzero(self.sources == source)])

    def is_monotone(self, theta: Floats) -> bool:
        """Say whether the excitation is monotone between events, given that each delay falls."""
        return len(self.links) == 1

    def rates(self, theta: Floats) -> Floats:
        """Return the inverse time scales on which the kernel changes."""
        return np.outer([1e-3, 1.0], [1 / link.delay.scale(theta) for link in self.links])

    def memory(self, theta: Floats) -> float:
        """Return the lag that a sum must look back over. These sums take all events at once."""
        return np.inf


class Exponentials(StreamKernel):
    """The fast form for exponential delays with no limit, which marks alone scale.

    Link k has height scales[k] * theta[weights[k]] * exp(theta[time_scales[k]]) ** power.
    """

    @cached_property
    def scales(self) -> Floats:
        return np.array([link.scale for link in self.links])

    @cached_property
    def power(self) -> int:
        return int(not self.links[0].by_height)

    def rows(self, theta: Floats, timeline: Timeline, targets: Instants | Spans) -> Rows:
        weights = theta[self.weights]
        decays = self.rates(theta)
        heights = self.scales * decays**self.power
        unit, slope, bend = channel_sums(
            timeline.sources, targets, self.sources, decays, heights, self.power
        )
        size = len(weights)
        sharing = self.slots[size:, None] == self.time_scales

        def curvature(by_row: Floats) -> Floats:
            hessian = np.zeros((len(self.slots), len(self.slots)))
            hessian[size:, :size] = sharing * (slope @ by_row)
            hessian[:size, size:] = hessian[size:, :size].T
            hessian[size:, size:] = np.diag(sharing @ (weights * (bend @ by_row)))
            return hessian

        jacobian = np.concatenate([unit, _weighted(sharing * weights, slope)])
        return Rows(_weighted(weights[None], unit)[0], jacobian, curvature)

    def has_one_decay_for_all(self, timeline: Timeline) -> bool:
        """Say whether it has a link from each of several streams, and one decay for them all."""
        everyone = np.array_equal(self.sources, np.arange(timeline.n_streams))
        return everyone and len(self.slots) == len(self.weights) + 1 > 2

    def add_scores(
        self, theta: Floats, timeline: Timeline, targets: Instants, rates: Floats, scores: Floats
    ) -> Floats:
        """Call `shared_decay.add_scores`, which needs one decay for all the streams."""
        table = timeline.table
        decay = np.exp(theta[self.slots[-1]])
        events = table.times, timeline.sequence, table.marks, table.stream
        kernel = self.scales * decay**self.power, theta[self.weights], decay, float(self.power)
        return add_scores(events, (*targets,), kernel, rates, scores)

    def bank(self, theta: Floats, longest_lag: float) -> Bank:
        decays = self.rates(theta)
        return Bank(self.sources, self.scales * theta[self.weights] * decays**self.power, decays)

    def is_monotone(self, theta: Floats) -> bool:
        return len(np.unique(theta[self.time_scales])) == 1

    def rates(self, theta: Floats) -> Floats:
        return np.exp(theta[self.time_scales])

    def memory(self, theta: Floats) -> float:
        return GONE / self.rates(theta).min()


def _weighted(weights: Floats, rows: Floats) -> Floats:
    """Return weights @ rows, which NumPy does slowly for one row."""
    return weights * rows if len(rows) == 1 else weights @ rows
