"""The table of events that every model reads."""

from typing import Any, NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Ints


class Events(NamedTuple):
    """Sorted by time. Magnitudes count from a reference one, and are zero where there are none."""

    times: Floats
    places: Floats
    magnitudes: Floats

    @classmethod
    def at(cls, times: Floats, places: Floats) -> "Events":
        return cls(times, places, np.zeros(len(times)))

    def take(self, rows: Any) -> "Events":
        return Events(self.times[rows], self.places[rows], self.magnitudes[rows])

    def joined(self, other: "Events") -> "Events":
        return Events(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Sources(NamedTuple):
    """Events by stream, then sequence, then time. `starts` bounds each stream's rows."""

    times: Floats
    sequence: Ints
    marks: Floats
    starts: Ints

    def rows_of(self, stream: int) -> slice:
        return slice(self.starts[stream], self.starts[stream + 1])
