"""Excitation with any delay, any spread, and a productivity that grows with magnitude."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.events import Events
from spatiohawkes.excitation.delays import Delay
from spatiohawkes.excitation.gaussian import PRUNING_TOLERANCE
from spatiohawkes.excitation.spread import GaussianSpread, PowerSpread
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.forest import grow_forest, plain_packs, weigh
from spatiohawkes.excitation.sums.parents import likeliest_parents
from spatiohawkes.excitation.sums.tree import Plan, Shape, exact_plan, make_plan, tail_sums

EXACT_PAIRS = 16_000_000  # Sources times targets. Up to here every pair is summed.
GROUP_TOLERANCE = 1e-3


@dataclass(frozen=True)
class HeavyKernel:
    """ratio * exp(a * magnitude) * delay(lag) * spread(offset).

    Derivatives are in log ratio, log rate, the spread's three, log p and a; those in `used` are
    returned. Kernels that share a `memo` share the plan that the first of them made, and must be
    called on the same events.
    """

    ratio: float
    delay: Delay
    spread: GaussianSpread | PowerSpread
    a: float
    used: Ints
    skip_coincident: bool = False
    tolerance: float = GROUP_TOLERANCE
    memo: dict[str, Plan] | None = field(default=None, compare=False)

    @property
    def decay(self) -> float:
        return self.delay.rate

    def at_events(
        self, sources: Events, targets: Events, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The excitation and its derivatives. `tolerance` tells how low the background is."""
        logs = self._log_weights(sources) + np.log(self.delay.rate)
        moments = self._moments(sources, logs, targets, self._shape(), tolerance)
        total, by_magnitude, first, second = moments[:4]
        power = self.delay.p or 1.0
        in_time = total - power * first, power * (first - second)
        jacobian = np.array(
            [total, in_time[0], *self.spread.slopes(moments), in_time[1], by_magnitude]
        )
        return total, jacobian[self.used]

    def expected_offspring(
        self, sources: Events, window: Floats, boundary: Boundary
    ) -> tuple[float, Floats]:
        """The integral over the domain and the window, and its derivatives."""
        shares = self.productivity(sources) * self.delay.shares(sources.times, window)
        masses, slopes = self.spread.masses(sources, boundary)
        total, by_rate, by_p = shares @ masses
        by_a = (shares[0] * masses) @ sources.magnitudes
        return total, np.array([total, by_rate, *(slopes @ shares[0]), by_p, by_a])[self.used]

    def within_at(self, sources: Events, time: float, boundary: Boundary) -> float:
        """The integral over the domain at one instant."""
        earlier = sources.take(sources.times < time)
        rates = self.productivity(earlier) * self.delay.density(time - earlier.times)
        return float(self.spread.masses(earlier, boundary)[0] @ rates)

    def over_window(
        self, sources: Events, window: Floats, places: Floats, tolerance: float
    ) -> Floats:
        """The integral over the window at each place."""
        logs = self._log_weights(sources) + np.log(
            self.delay.shares(sources.times, window)[0] + 1e-100
        )
        before, after = (
            sources._replace(times=0 * sources.times),
            Events.at(np.ones(len(places)), places),
        )
        return self._moments(
            before, logs, after, self._shape()._replace(rate=0.0, p=0.0), tolerance
        )[0]

    def productivity(self, events: Events) -> Floats:
        return self.ratio * np.exp(self.a * events.magnitudes)

    def masses(self, events: Events, boundary: Boundary) -> Floats:
        return self.spread.masses(events, boundary)[0]

    def offsets(self, magnitudes: Floats, lags: Floats, rng: np.random.Generator) -> Floats:
        return self.spread.offsets(magnitudes, rng)

    def parents(self, events: Events) -> tuple[Ints, Floats]:
        """Each event's likeliest parent, or -1, and the excitation that it gave."""
        scales = self.spread.d * np.exp(self.spread.gamma * events.magnitudes)
        logs = self._log_weights(events) + np.log(self.delay.rate)
        spreading = isinstance(self.spread, GaussianSpread) and self.spread.kernel.spreading
        parents, best = likeliest_parents(_rows(events), logs, scales, self._shape(), spreading)
        return parents, np.exp(best)

    def _log_weights(self, sources: Events) -> Floats:
        return (
            np.log(self.ratio)
            + self.a * sources.magnitudes
            + self.spread.log_weights(sources.magnitudes)
        )

    def _shape(self) -> Shape:
        (rate, p), spread = self.delay, self.spread
        numbers = map(float, (rate / (p or 1), p, spread.q, spread.d, spread.gamma))
        return Shape._make([*numbers, spread.whitening, self.skip_coincident])

    def _moments(
        self, sources: Events, logs: Floats, targets: Events, shape: Shape, allowed: float
    ) -> Floats:
        if not len(sources.times) or not len(targets.times):
            return np.zeros((7, len(targets.times)))
        memo, at = {} if self.memo is None else self.memo, _rows(targets)

        def weighed(forest: Any) -> Floats:
            return weigh(forest, logs, np.array(sources.magnitudes), shape.d, shape.gamma)

        if "plan" not in memo:
            events = _rows(sources)
            if not self.tolerance or len(logs) * at.shape[1] <= EXACT_PAIRS:
                memo["plan"] = exact_plan(plain_packs(events), events[0], at)
            else:
                stretch = np.sqrt(shape.d) * abs(shape.gamma)
                forest = grow_forest(events, np.exp(logs - logs.max()) + 1e-100, stretch)
                floor = allowed / PRUNING_TOLERANCE
                memo["plan"] = make_plan(
                    forest, weighed(forest), events[0], at, shape, floor, self.tolerance
                )
        return tail_sums(memo["plan"], weighed(memo["plan"].forest), at, shape)


def _rows(events: Events) -> Floats:
    return np.array([events.times, *events.places.T, events.magnitudes], dtype=float)
