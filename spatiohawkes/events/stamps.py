"""A fit keeps a record of its times as given, before it spread them over their ticks."""

from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.inputs.edges import rounding_slack
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import spread_tick


@dataclass(frozen=True)
class Stamps:
    """The resolution of a fit's times, and the latest of them as it was given.

    Later events are read with the same `resolution`, and are new if stamped after `latest`.
    """

    resolution: str | float | None
    latest: float

    @classmethod
    def of(cls, given: Floats, end: float, clock: Clock, resolution: object) -> "Stamps":
        """Describe the `given` times of a fit whose window closes at `end`."""
        # Text is kept as it is, since months follow the calendar.
        if not isinstance(resolution, str | None):
            resolution = clock.duration(resolution, "resolution")
        return cls(resolution, float(given[given <= end].max(initial=-np.inf)))

    @classmethod
    def inferred(cls, times: Floats, notes: list[str]) -> "Stamps":
        """Work out the stamps where only the fit's own times and notes are known."""
        return cls(spread_tick(notes), float(times.max(initial=-np.inf)))

    def are_new(self, given: Floats, end: float) -> Bools:
        """Tell which times follow the fit. Those at its `end` do, unless it has some there."""
        return (given >= end - rounding_slack(0.0, end)) & (given > self.latest)

    def on_their_side(self, given: Floats, spread: Floats, end: float) -> Floats:
        """Put each new event's `spread` time after the fit's `end`, and no other event's."""
        after = np.maximum(spread, np.nextafter(end, np.inf))
        return np.where(self.are_new(given, end), after, np.minimum(given, end))
