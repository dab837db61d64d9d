"""This module draws a self-exciting process generation by generation, many copies at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Completeness, Events
from spatiohawkes.events.isolation import with_isolation
from spatiohawkes.excitation.delays import DelayLaw, Omori
from spatiohawkes.excitation.kernel import Kernel
from spatiohawkes.excitation.productivity import Productivity, columns_behind
from spatiohawkes.excitation.spreads import AdaptivePowerLaw
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inputs.limits import refuse_beyond
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.observations.magnitudes import Magnitudes
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import in_window

BACKGROUND = -1
HISTORY = -2
UNRECORDED = -3
_STEPS = 400


class Triggering(Protocol):
    """One link of a kernel, in time alone or in space and time."""

    @property
    def delay(self) -> DelayLaw:
        """The law of the lag from a parent to its offspring."""

    @property
    def productivity(self) -> Productivity:
        """The factor by which an event's magnitude and traits scale its offspring."""

    def offspring(self, theta: Floats, events: Events) -> Floats:
        """Return each of n events' mean offspring for each unit of the delay's mass, shape (n,)."""

    def children(
        self, theta: Floats, parents: Events, lags: Floats, rng: np.random.Generator
    ) -> Events:
        """Draw the time, the stream and any place of one child for each of n parents and lags."""


class Linked(Protocol):
    """A kernel as the sum of its links."""

    @property
    def links(self) -> Sequence[Triggering]: ...


class Drawn(NamedTuple):
    """Simulated events, in order of copy and then time.

    `parent` is a row, or one of the negative labels.
    """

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
    """Draws the process whose likelihood the fits maximise.

    Offspring outside the region or the window are never seen, and so excite nothing. A new event
    takes its mark and its traits from one of the events `like` it in type.
    """

    kernel: Linked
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
        """Draw what follows from the history and `immigrants`, all copies' background events."""
        first = self._furnished(immigrants, rng)
        latest = first.joined(self._offspring(history, rng, limit, copies)[1])
        parents = [np.where(np.arange(len(latest)) < len(first), BACKGROUND, HISTORY)]
        generations = [latest]
        owners = [rng.integers(copies, size=len(latest))]
        count = 0
        while size := len(latest):
            latest = self._isolated(generations, owners, history)
            parent, latest = self._offspring(latest, rng, limit, 1, count + size)
            generations.append(latest)
            parents.append(count + parent)
            owners.append(owners[-1][parent])
            count += size
        events = generations[0].joined(*generations[1:])
        copy = np.concatenate(owners)
        drawn = Drawn(events, np.concatenate(parents), copy).take(np.lexsort((events.times, copy)))
        if self.completeness is None:
            return drawn
        ends = np.searchsorted(drawn.copy, np.arange(copies + 1))
        each = (drawn.events.take(slice(*rows)) for rows in pairwise(ends))
        seen = [self.completeness.records(complete, history, rng) for complete in each]
        return drawn.take(np.flatnonzero(np.concatenate(seen)))

    def refuse_explosion(
        self, past: Events, kept: float, rate: float, count: int, limit: int
    ) -> None:
        """Refuse a simulation that the renewal equation expects to pass the limit.

        Future events are taken to be like the `past`. A share `kept` of their offspring stays in
        the region, and the background has this `rate`.
        """
        start, end = self.window[[0, -1], [0, 1]]
        lags = np.append(0, (np.arange(_STEPS) + 0.5) * (end - start) / _STEPS)
        by_lag = np.zeros(_STEPS)
        first = rate * (end - start) / _STEPS  # The events in a step that have no future parent.
        ratio = 0.0
        for link in self.kernel.links:
            each = kept * link.offspring(self.theta, past)
            mean = each.sum() / link.productivity.stands_for(past).sum()
            if mean > 0:
                by_lag += mean * np.diff(link.delay.mass_up_to(self.theta, lags))
                first += each @ self._shares(link.delay, past) / _STEPS
                ratio += mean * link.delay.total(self.theta)[0] / kept
        if by_lag.sum() <= 1:
            return
        with np.errstate(all="ignore"):
            growth = scipy.signal.lfilter(
                [1], [1 - by_lag[0], *-by_lag[1:]], np.full(_STEPS, first)
            )
        if by_lag[0] >= 1 or not count * growth.sum() <= limit:
            raise explosion(ratio, isinstance(self.kernel.links[0].delay, Omori))

    def _isolated(self, generations: list[Events], owners: list[Ints], history: Events) -> Events:
        """Return the latest generation, with its isolation among the events drawn so far."""
        adapts = isinstance(self.kernel, Kernel) and isinstance(
            self.kernel.spread, AdaptivePowerLaw
        )
        if not adapts or self.region is None:
            return generations[-1]
        drawn = generations[0].joined(*generations[1:])
        copies = owners[-1], np.concatenate(owners)
        return with_isolation(generations[-1], drawn, self.region.diameter, copies, history)

    def _shares(self, delay: DelayLaw, parents: Events) -> Floats:
        """Return the delay's mass within the window's span, which is finite even for Omori's."""
        start, end = self.window[[0, -1], [0, 1]]
        early, late = (delay.mass_up_to(self.theta, edge - parents.times) for edge in (start, end))
        return np.maximum(late - early, 0)

    def _offspring(
        self, parents: Events, rng: np.random.Generator, limit: int, copies: int, so_far: int = 0
    ) -> tuple[Ints, Events]:
        """Draw the next generation, and return each child's row in `parents` and the children."""
        if not len(parents):
            return np.empty(0, int), parents
        start, end = self.window[[0, -1], [0, 1]]
        rows = []
        broods = []
        for link in self.kernel.links:
            means = copies * link.offspring(self.theta, parents) * self._shares(link.delay, parents)
            so_far += means.sum()
            refuse_beyond(so_far, limit)
            rows.append(np.repeat(np.arange(len(means)), rng.poisson(means)))
            chosen = parents.take(rows[-1])
            low, high = (np.clip(edge - chosen.times, 0, link.delay.limit) for edge in (start, end))
            lags = link.delay.draw(self.theta, low, high, rng)
            broods.append(link.children(self.theta, chosen, lags, rng))
        children = broods[0].joined(*broods[1:])
        seen = in_window(children.times, self.window)
        if self.region is not None:
            seen &= self.region.contains(children.places)
        return np.concatenate(rows)[seen], self._furnished(children.take(seen), rng)

    def _furnished(self, events: Events, rng: np.random.Generator) -> Events:
        """Give new events their magnitudes, marks and traits."""
        events = replace(events, magnitudes=self.magnitudes.draw(len(events), self.theta, rng))
        if self.like is None:
            return events
        rows = rng.integers(len(self.like), size=len(events))
        for stream in np.unique(self.like.stream) if self.like.stream.any() else ():
            in_stream = events.stream == stream
            pool = np.flatnonzero(self.like.stream == stream)
            rows[in_stream] = rng.choice(pool, in_stream.sum())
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
    """Return the times, with any magnitudes and traits, as the user gave such columns."""
    columns = {"time": clock.to_times(events.times)}
    if reference is not None:
        # Rounded, so that a magnitude in the bin of 3 passes a cut at 3.
        columns["magnitude"] = np.round(reference + events.magnitudes, 10)
    if productivity is not None:
        traits = columns_behind(events, productivity)
        columns |= {str(name): traits[name].array for name in traits if name not in columns}
    return columns
