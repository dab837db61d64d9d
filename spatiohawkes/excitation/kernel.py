"""A kernel in space and time: a delay, times a spread, times a productivity.

Results have rows: the value, which is also its derivative in the log ratio, and then the
derivatives in the kernel's other slots. Most methods return a function of theta, which keeps what
does not depend on it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import DelayLaw, Uniform
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.spreads import Gaussian, SpreadLaw
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.choice import (
    GROUP_TOLERANCE,
    PairSums,
    delay_shares,
    spread_masses,
)
from spatiohawkes.excitation.sums.gaussian_mass import gaussian_mass, spreading_mass
from spatiohawkes.inference.differences import product_rows
from spatiohawkes.inputs.edges import widened
from spatiohawkes.spaces.time.window import Exposure

EVERY_TYPE = -1  # The stream of a target that stands for all types together.
_TIMELESS = Uniform(np.empty(0, int), 1.0)


@dataclass(frozen=True)
class Kernel:
    """A parent adds exp(theta[ratio]) * productivity * transmission * delay * spread."""

    ratio: int  # The slot of the log of a factor that all events share.
    delay: DelayLaw
    spread: SpreadLaw
    productivity: Productivity = field(default_factory=lambda: Productivity(np.empty(0, int)))
    # It has a row for each type of source, and a column for each type of offspring.
    transmission: Floats = field(default_factory=lambda: np.ones((1, 1)))
    skip_coincident: bool = False
    tolerance: float = GROUP_TOLERANCE

    diffusing: ClassVar[bool] = False

    @property
    def slots(self) -> Ints:
        parts = self.delay, self.spread, self.productivity
        return np.concatenate([[self.ratio], *(part.slots for part in parts)]).astype(int)

    @property
    def links(self) -> list["Kernel"]:
        """A simulation takes a kernel as a sum of links, and this kernel is its only one."""
        return [self]

    def weights(self, theta: Floats, events: Events, receiver: int = EVERY_TYPE) -> Floats:
        """Return what multiplies each event's delay and spread, with its rows of derivatives."""
        rows = np.exp(theta[self.ratio]) * self.productivity.rows(theta, events)
        coupling = self._coupling(receiver)
        return rows * (coupling if len(coupling) == 1 else coupling[events.stream])

    def at(
        self, sources: Events, targets: Events, *, slopes: bool = True
    ) -> Callable[[Floats, float], Floats]:
        """Return the excitation at the targets, as a function of theta and of its allowed error."""
        groups = list(self._groups(sources, targets))

        def evaluate(theta: Floats, tolerance: float) -> Floats:
            result = np.zeros((len(self.slots) if slopes else 1, len(targets)))
            for receiver, _, rows, sums in groups:
                weights = self.weights(theta, sums.sources, receiver)
                found = sums(theta, weights, tolerance, slopes=slopes)[: len(result)]
                if len(groups) == 1:
                    return found
                result[:, rows] = found
            return result

        return evaluate

    def parents(self, theta: Floats, sources: Events, targets: Events) -> tuple[Ints, Floats]:
        """Return each target's likeliest parent, or -1, and the excitation that it gave."""
        parents = np.full(len(targets), -1)
        terms = np.zeros(len(targets))
        for receiver, used, rows, sums in self._groups(sources, targets):
            found, terms[rows] = sums.largest(theta, self.weights(theta, sums.sources, receiver)[0])
            parents[rows] = np.append(used, -1)[found]
        return parents, terms

    def expected(
        self,
        sources: Events,
        exposure: Exposure,
        boundary: Boundary,
        receiver: int = EVERY_TYPE,
        product: Callable[..., Floats] = product_rows,
    ) -> Callable[[Floats], Floats]:
        """Return each source's recorded offspring in the boundary, or their `product_totals`."""
        masses = spread_masses(self.spread, sources, boundary)
        return lambda theta: product(
            delay_shares(self.delay, theta, sources.times, exposure),
            masses(theta),
            self.weights(theta, sources, receiver),
        )

    def reproduction(self, theta: Floats, events: Events) -> Floats:
        """Return each event's mean number of offspring anywhere and at any time."""
        in_time = self.delay.total(theta)
        in_space = self.spread.total(theta, self.spread.given(events))
        weights = self.weights(theta, events)
        return product_rows(
            in_time[:, None] * np.ones(len(events)), in_space * np.ones(len(events)), weights
        )

    def masses(self, theta: Floats, events: Events, boundary: Boundary) -> Floats:
        """Return the mass of each event's spread inside the boundary."""
        return spread_masses(self.spread, events, boundary)(theta)[0]

    def within(
        self, sources: Events, time: float, boundary: Boundary, receiver: int
    ) -> Callable[[Floats], Floats]:
        """Return each earlier source's excitation inside the boundary at one instant."""
        lags = time - sources.times
        earlier = sources.take((lags > 0) & (lags <= widened(self.delay.limit, sources.times)))
        masses = self._masses_after(earlier, time - earlier.times, boundary)

        def evaluate(theta: Floats) -> Floats:
            in_time = np.exp(self.delay.log_density(theta, time - earlier.times))
            return in_time * masses(theta) * self.weights(theta, earlier, receiver)[0]

        return evaluate

    def over_time(
        self, sources: Events, exposure: Exposure, places: Floats, receiver: int
    ) -> Callable[[Floats, float], Floats]:
        """Return the excitation at each place, integrated over the exposure."""
        before = replace(sources, times=np.zeros(len(sources)))
        after = Events.of(np.ones(len(places)), places=places)
        sums = PairSums(_TIMELESS, self.spread, before, after, False, self.tolerance)

        def evaluate(theta: Floats, tolerance: float) -> Floats:
            weights = self.weights(theta, sources, receiver)[:1]
            total = np.zeros(len(places))
            for of_class, shares in self.delay_classes(theta, sources.times, exposure):
                total += sums(of_class, weights * np.maximum(shares, 0), tolerance, slopes=False)[0]
            return total

        return evaluate

    def offspring(self, theta: Floats, events: Events) -> Floats:
        return self.weights(theta, events)[0]

    def offsets(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw each child's offset from its parent, which is NaN beyond the spread's limit."""
        offsets = self.spread.draw(theta, self.spread.given(parents), rng)
        offsets[np.hypot(*offsets.T) > self.spread.limit] = np.nan
        return offsets

    def children(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Events:
        """Draw one child of each parent, after these lags."""
        places = parents.places + self.offsets(theta, parents, lags, rng)
        stream = parents.stream
        if len(self.transmission) > 1:
            totals = np.cumsum(self.transmission[stream], axis=1)
            stream = (totals[:, -1:] * rng.random((len(parents), 1)) >= totals).sum(axis=1)
        return Events.of(parents.times + lags, places=places, stream=stream)

    def _coupling(self, receiver: int) -> Floats:
        matrix = self.transmission
        return matrix.sum(axis=1) if receiver == EVERY_TYPE else matrix[:, receiver]

    def _groups(
        self, sources: Events, targets: Events
    ) -> Iterator[tuple[int, Ints, Bools | slice, PairSums]]:
        """Yield each type of target, the sources that can trigger it, its rows and their sums."""
        options = self.skip_coincident, self.tolerance, self.diffusing
        if len(self.transmission) == 1:
            sums = PairSums(self.delay, self.spread, sources, targets, *options)
            yield 0, np.arange(len(sources)), slice(None), sums
            return
        for receiver in np.unique(targets.stream):
            used = np.flatnonzero(self._coupling(receiver)[sources.stream])
            rows = targets.stream == receiver
            sums = PairSums(
                self.delay, self.spread, sources.take(used), targets.take(rows), *options
            )
            yield receiver, used, rows, sums

    def _masses_after(
        self, events: Events, lags: Floats, boundary: Boundary
    ) -> Callable[[Floats], Floats]:
        masses = spread_masses(self.spread, events, boundary)
        return lambda theta: masses(theta)[0]

    def delay_classes(
        self, theta: Floats, times: Floats, exposure: Exposure
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the parameters that give a spread, and each source's share of offspring with it."""
        yield theta, delay_shares(self.delay, theta, times, exposure)[0]


@dataclass(frozen=True)
class DiffusingKernel(Kernel):
    """The delay is exponential, and the spread is Gaussian with a covariance that grows as the lag.

    The spread's slots give its width at the mean delay, which the data fix best.
    """

    spread: Gaussian

    diffusing = True

    def expected(
        self,
        sources: Events,
        exposure: Exposure,
        boundary: Boundary,
        receiver: int = EVERY_TYPE,
        product: Callable[..., Floats] = product_rows,
    ) -> Callable[[Floats], Floats]:
        def evaluate(theta: Floats) -> Floats:
            window = exposure.edges.reshape(-1, 2)
            share, *strains, by_decay = self._shares(theta, sources, window, boundary)
            by_decay = by_decay - (strains[0] + strains[2]) / 2
            rows = np.array([share, by_decay, *(self.spread.strains(theta) @ strains)])
            return product(rows, self.weights(theta, sources, receiver))

        return evaluate

    def masses(self, theta: Floats, events: Events, boundary: Boundary) -> Floats:
        """Return each event's mass inside the boundary, as a mean over all delays."""
        return self._shares(theta, events, np.array([[events.times[0], np.inf]]), boundary)[0]

    def offsets(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Floats:
        widths = np.sqrt(lags / self.delay.scale(theta))
        return widths[:, None] * super().offsets(theta, parents, lags, rng)

    def _shares(self, theta: Floats, events: Events, window: Floats, boundary: Boundary) -> Floats:
        scale = self.delay.scale(theta)
        whitening = self.spread.whitening(theta) * np.sqrt(scale)
        return spreading_mass(events.times, events.places, window, 1 / scale, whitening, boundary)

    def _masses_after(
        self, events: Events, lags: Floats, boundary: Boundary
    ) -> Callable[[Floats], Floats]:
        def masses(theta: Floats) -> Floats:
            widths = np.sqrt(lags / self.delay.scale(theta))
            return gaussian_mass(events.places, widths, self.spread.whitening(theta), boundary)[0]

        return masses

    def delay_classes(
        self, theta: Floats, times: Floats, exposure: Exposure
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the nodes of a trapezoid rule in log delay, each scaled by its observed share."""
        step = 0.5
        scale = self.delay.scale(theta)
        for delay in np.exp(np.arange(-12, 3, step)):
            ends = delay * np.exp([-step / 2, step / 2])
            early, late = (
                delay_shares(replace(self.delay, limit=end * scale), theta, times, exposure)[0]
                for end in ends
            )
            wider = theta.copy()
            wider[self.spread.width_slots] += np.log(delay) / 2
            yield wider, step * delay * np.exp(-delay) / -np.diff(np.exp(-ends)) * (late - early)
