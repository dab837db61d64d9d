"""A self-exciting process drawn generation by generation, many copies at a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.spatial import Background
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.events import Events
from spatiohawkes.data.limits import refuse_beyond
from spatiohawkes.data.window import duration_of, in_window, uniform_times
from spatiohawkes.excitation.layout import Kernel
from spatiohawkes.observations.magnitudes import Magnitudes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

BACKGROUND, HISTORY = -1, -2


class Drawn(NamedTuple):
    """In order of copy and then time. `parent` is a row, BACKGROUND or HISTORY."""

    events: Events
    parent: Ints
    copy: Ints


@dataclass(frozen=True)
class Branching:
    """Offspring outside the domain or the window are never seen, and so excite nothing.

    That is the process whose likelihood `fit_stelfi` maximises.
    """

    background: Background
    kernel: Kernel
    magnitudes: Magnitudes
    theta: Floats
    latent: Floats | None

    def draw(
        self,
        window: Floats,
        history: Events,
        rng: np.random.Generator,
        max_events: int,
        copies: int = 1,
    ) -> Drawn:
        xy = self.background.simulate(
            self.theta, self.latent, copies * duration_of(window), rng, max_events
        )
        first = Events(
            uniform_times(window, len(xy), rng), xy, self.magnitudes.draw(len(xy), self.theta, rng)
        )
        latest = first.joined(self._offspring(history, window, rng, max_events, copies)[1])
        parents = [np.where(np.arange(len(latest.times)) < len(xy), BACKGROUND, HISTORY)]
        generations, owners, count = [latest], [rng.integers(copies, size=len(latest.times))], 0
        while size := len(latest.times):
            parent, latest = self._offspring(latest, window, rng, max_events, 1, count + size)
            generations.append(latest)
            parents.append(count + parent)
            owners.append(owners[-1][parent])
            count += size
        events, copy = (
            Events(*map(np.concatenate, zip(*generations, strict=True))),
            np.concatenate(owners),
        )
        order = np.lexsort((events.times, copy))
        # The two negative labels index the end of this array, and so keep their values.
        row = np.append(np.argsort(order), [HISTORY, BACKGROUND])
        return Drawn(events.take(order), row[np.concatenate(parents)[order]], copy[order])

    def frame(self, drawn: Drawn, clock: Clock, *, marked: bool) -> "GeoDataFrame":
        columns = {"time": clock.to_times(drawn.events.times), "parent": drawn.parent}
        if marked:
            columns["magnitude"] = self.magnitudes.reference + drawn.events.magnitudes
        return self.background.study.region.points_frame(drawn.events.places, **columns)

    def _offspring(
        self,
        parents: Events,
        window: Floats,
        rng: np.random.Generator,
        limit: int,
        copies: int,
        so_far: int = 0,
    ) -> tuple[Ints, Events]:
        """Delays are drawn within the window's span, as Omori's law may have no finite total."""
        kernel, (start, end) = self.kernel, (window[0, 0], window[-1, 1])
        shares = kernel.delay.shares(parents.times, np.array([[start, end]]))[0]
        means = copies * kernel.productivity(parents) * np.maximum(shares, 0)
        refuse_beyond(so_far + means.sum(), limit)
        parent = np.repeat(np.arange(len(means)), rng.poisson(means))
        own = parents.take(parent)
        lags = kernel.delay.draw(start - own.times, end - own.times, rng)
        times, places = own.times + lags, own.places + kernel.offsets(own.magnitudes, lags, rng)
        seen = in_window(times, window) & self.background.study.region.contains(places)
        magnitudes = self.magnitudes.draw(int(seen.sum()), self.theta, rng)
        return parent[seen], Events(times[seen], places[seen], magnitudes)
