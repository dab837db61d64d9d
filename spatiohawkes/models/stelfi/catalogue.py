"""Events in space and time, with their window."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spatiohawkes._types import Bools, Floats, Seed
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.gaussian import Events
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.region import Admitted
from spatiohawkes.inputs.window import describe_window, duration_of, in_window, read_timeline


@dataclass(frozen=True)
class Catalogue:
    """All `events` excite. Those in the domain and the window are also scored."""

    events: Events
    is_scored: Bools
    window: Floats
    clock: Clock
    notes: list[str]

    @classmethod
    def read(
        cls, times: Any, places: Admitted, window: Any, unit: str | None, tick: Any, seed: Seed
    ) -> "Catalogue":
        clock = Clock.suiting(times, unit)
        numbers = clock.to_numbers(times)[places.kept]
        numbers, intervals, notes = read_timeline(numbers, window, clock, tick, seed)
        order = np.argsort(numbers, kind="stable")
        order = order[numbers[order] <= intervals[-1, 1]]
        events = Events(numbers[order], places.xy[places.kept][order])
        scored = places.inside[places.kept][order] & in_window(events.times, intervals)
        if not scored.any():
            raise InputError(
                f"No event in the domain falls in the window, {describe_window(intervals, clock)}."
            )
        return cls(events, scored, intervals, clock, places.notes + notes)

    @cached_property
    def scored(self) -> Events:
        if self.is_scored.all():
            return self.events
        return Events(self.events.times[self.is_scored], self.events.places[self.is_scored])

    @property
    def history(self) -> Events:
        """The events that excite but are not scored."""
        return Events(self.events.times[~self.is_scored], self.events.places[~self.is_scored])

    @property
    def duration(self) -> float:
        return duration_of(self.window)
