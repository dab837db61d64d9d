"""A self-exciting process drawn generation by generation, many copies at a time."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.events import Completeness, Events
from spatiohawkes.data.formula import Design
from spatiohawkes.data.isolation import with_isolation
from spatiohawkes.data.limits import refuse_beyond
from spatiohawkes.data.region import Region
from spatiohawkes.data.window import in_window
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.delays import DelayLaw, Omori
from spatiohawkes.excitation.kernel import Kernel
from spatiohawkes.excitation.productivity import Productivity, columns_behind
from spatiohawkes.excitation.spreads import AdaptivePowerLaw
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.observations.magnitudes import Magnitudes

BACKGROUND, HISTORY, UNRECORDED = -1, -2, -3
_STEPS = 400


class Triggering(Protocol):
    """What a kernel offers, in time alone or in space and time."""

    @property
    def delay(self) -> DelayLaw: ...

    @property
    def productivity(self) -> Productivity: ...

    @property
    def transmission(self) -> Floats: ...

    def offspring(self, theta: Floats, events: Events) -> Floats:
        """Each event's mean number, for each unit of the delay's mass."""

    def offsets(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Floats: ...


class Drawn(NamedTuple):
    """In order of copy and then time. `parent` is a row, or one of the negative labels."""

    events: Events
    parent: Ints
    copy: Ints

    def take(self, rows: Ints) -> "Drawn":
        # The labels index the end of this array, and so keep their values.
        renumbered = np.append(
            np.full(len(self.copy), UNRECORDED), [UNRECORDED, HISTORY, BACKGROUND]
        )
        renumbered[rows] = np.arange(len(rows))
        return Drawn(self.events.take(rows), renumbered[self.parent[rows]], self.copy[rows])


@dataclass(frozen=True)
class Branching:
    """Offspring outside the region or the window are never seen, and so excite nothing.

    That is the process whose likelihood the fits maximise. A new event takes its mark and its
    traits from one of the events `like` it in type.
    """

    kernel: Triggering
    theta: Floats
    window: Floats
    magnitudes: Magnitudes
    like: Events | None = None
    region: Region | None = None
    completeness: Completeness | None = None

    def draw(
        self,
        immigrants: Events,
        history: Events,
        rng: np.random.Generator,
        limit: int,
        copies: int = 1,
    ) -> Drawn:
        """`immigrants` are the background events of all copies together."""
        first = self._furnished(immigrants, rng)
        latest = first.joined(self._offspring(history, rng, limit, copies)[1])
        parents = [np.where(np.arange(len(latest)) < len(first), BACKGROUND, HISTORY)]
        generations, owners, count = [latest], [rng.integers(copies, size=len(latest))], 0
        while size := len(latest):
            latest = self._isolated(generations, owners, history)
            parent, latest = self._offspring(latest, rng, limit, 1, count + size)
            generations.append(latest)
            parents.append(count + parent)
            owners.append(owners[-1][parent])
            count += size
        events, copy = generations[0].joined(*generations[1:]), np.concatenate(owners)
        drawn = Drawn(events, np.concatenate(parents), copy).take(np.lexsort((events.times, copy)))
        if self.completeness is None:
            return drawn
        ends = np.searchsorted(drawn.copy, np.arange(copies + 1))
        each = (drawn.events.take(slice(*own)) for own in pairwise(ends))
        seen = [self.completeness.records(own, history, rng) for own in each]
        return drawn.take(np.flatnonzero(np.concatenate(seen)))

    def refuse_explosion(
        self, past: Events, kept: float, rate: float, count: int, limit: int
    ) -> None:
        """By the renewal equation, before a simulation finds out the slow way.

        Future events are taken to be like the `past`. A share `kept` of their offspring stays in
        the region, and the background has this `rate`.
        """
        (start, end), delay = self.window[[0, -1], [0, 1]], self.kernel.delay
        each = kept * self.kernel.offspring(self.theta, past)
        mean = each.sum() / self.kernel.productivity.stands_for(past).sum()
        lags = np.append(0, (np.arange(_STEPS) + 0.5) * (end - start) / _STEPS)
        by_lag = mean * np.diff(delay.mass_rows(self.theta, lags)[0])
        if by_lag.sum() <= 1:
            return
        first = (rate * (end - start) + each @ self._shares(past)) / _STEPS
        with np.errstate(all="ignore"):
            growth = scipy.signal.lfilter(
                [1], [1 - by_lag[0], *-by_lag[1:]], np.full(_STEPS, first)
            )
        if by_lag[0] >= 1 or not count * growth.sum() <= limit:
            raise explosion(mean * delay.total(self.theta)[0] / kept, isinstance(delay, Omori))

    def _isolated(self, generations: list[Events], owners: list[Ints], history: Events) -> Events:
        """The latest generation, set among all so far. Later ones are not there to count."""
        adapts = isinstance(self.kernel, Kernel) and isinstance(
            self.kernel.spread, AdaptivePowerLaw
        )
        if not adapts or self.region is None:
            return generations[-1]
        drawn, copies = (
            generations[0].joined(*generations[1:]),
            (owners[-1], np.concatenate(owners)),
        )
        return with_isolation(generations[-1], drawn, self.region.diameter, copies, history)

    def _shares(self, parents: Events) -> Floats:
        """The delay's mass within the window's span, as Omori's law may have no finite total."""
        (start, end), delay = self.window[[0, -1], [0, 1]], self.kernel.delay
        late, early = (np.clip(own - parents.times, 0, delay.limit) for own in (end, start))
        shares = delay.mass(self.theta, late)
        shares[early > 0] -= delay.mass(self.theta, early[early > 0])
        return np.maximum(shares, 0)

    def _offspring(
        self, parents: Events, rng: np.random.Generator, limit: int, copies: int, so_far: int = 0
    ) -> tuple[Ints, Events]:
        if not len(parents):
            return np.empty(0, int), parents
        kernel, theta, (start, end) = self.kernel, self.theta, self.window[[0, -1], [0, 1]]
        means = copies * kernel.offspring(theta, parents) * self._shares(parents)
        refuse_beyond(so_far + means.sum(), limit)
        parent = np.repeat(np.arange(len(means)), rng.poisson(means))
        own = parents.take(parent)
        low, high = (np.clip(edge - own.times, 0, kernel.delay.limit) for edge in (start, end))
        lags = kernel.delay.draw(theta, low, high, rng)
        places = own.places + kernel.offsets(theta, own, lags, rng)
        children = Events.of(own.times + lags, places=places, stream=own.stream)
        if len(kernel.transmission) > 1:
            totals = np.cumsum(kernel.transmission[own.stream], axis=1)
            stream = (totals[:, -1:] * rng.random((len(own), 1)) >= totals).sum(axis=1)
            children = replace(children, stream=stream)
        seen = in_window(children.times, self.window)
        if self.region is not None:
            seen &= self.region.contains(places)
        return parent[seen], self._furnished(children.take(seen), rng)

    def _furnished(self, events: Events, rng: np.random.Generator) -> Events:
        events = replace(events, magnitudes=self.magnitudes.draw(len(events), self.theta, rng))
        if self.like is None:
            return events
        rows = rng.integers(len(self.like), size=len(events))
        for stream in np.unique(self.like.stream) if self.like.stream.any() else ():
            own = events.stream == stream
            rows[own] = rng.choice(np.flatnonzero(self.like.stream == stream), own.sum())
        return replace(events, marks=self.like.marks[rows], traits=self.like.traits[rows])


def explosion(branching_ratio: float, has_tail: bool) -> InputError:
    ratio = "infinite" if np.isinf(branching_ratio) else f"{branching_ratio:.3g}"
    cure = (
        naming(
            "Refit with {kernel='tapered_omori'}, whose ratio is finite, and a background that "
            "varies"
        )
        if has_tail
        else naming(
            "Refit with a background that varies, or in space with {} and {stationary=True}",
            fitting_call("stelfi"),
        )
    )
    return InputError(
        naming(
            "This forecast would explode: the branching ratio is {}, so its simulations would "
            "pass {max_events=}. {}. Or forecast a shorter time.",
            ratio,
            cure,
        )
    )


def user_columns(
    events: Events, clock: Clock, reference: float | None, productivity: Design | None
) -> dict[str, Any]:
    """The times, with any magnitudes and traits, as the user gave such columns."""
    columns = {"time": clock.to_times(events.times)}
    if reference is not None:
        # Rounded, so that a magnitude in the bin of 3 passes a cut at 3.
        columns["magnitude"] = np.round(reference + events.magnitudes, 10)
    if productivity is not None:
        traits = columns_behind(events, productivity)
        columns |= {str(name): own.array for name, own in traits.items() if name not in columns}
    return columns
