"""This module defines the table of events that every model with excitation reads."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.spaces.time.window import Exposure


@dataclass(frozen=True)
class Events:
    """A table with a row per event. Columns that a model does not need hold defaults."""

    times: Floats
    stream: Ints  # The type, the stream or the recorder.
    marks: Floats  # Each multiplies its event's kernel.
    magnitudes: Floats  # Above a reference magnitude.
    places: Floats  # In the plane. In time alone it has no columns.
    traits: Floats  # The columns of the productivity's formula.
    isolation: Floats  # The log of its distance from earlier events, for a spread that adapts.
    detected: Floats  # The share of all events that were being recorded at the time.

    @classmethod
    def of(cls, times: Floats, **given: np.ndarray) -> Self:
        count = len(times)
        ones = np.broadcast_to(1.0, count)
        none = np.empty((count, 0))
        columns = {"stream": np.zeros(count, np.int64), "magnitudes": np.zeros(count)}
        columns |= {
            "places": none,
            "traits": none,
            "detected": ones,
            "isolation": np.broadcast_to(0.0, count),
        }
        return cls(times, **columns | {"marks": np.ones(count)} | given)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {column.name: getattr(self, column.name) for column in fields(Events)}

    def take(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns.items()})

    def joined(self, *others: "Events") -> Self:
        """Return these events followed by the others' rows."""
        if not others:
            return self
        tables = [table.columns for table in list[Events]([self, *others]) if len(table)] or [
            self.columns
        ]
        return replace(self, **{n: np.concatenate([t[n] for t in tables]) for n in self.columns})

    def merged(self, other: "Events") -> Self:
        """Return these events together with the other's, in order of time."""
        both = self.joined(other)
        return both.take(np.argsort(both.times, kind="stable"))


class Completeness(Protocol):
    """A rule for which events a catalogue misses, where that changes in time."""

    @property
    def b(self) -> float:
        """The b-value. A threshold h above the least leaves about 10 ** (-b * h) of the events."""

    @property
    def most_represented(self) -> float:
        """The most events for which a recorded one may excite."""

    def at(self, times: Floats, events: Events) -> Floats:
        """Return the threshold (n,) above the least magnitude, at sorted `times` (n,)."""

    def exposure(self, events: Events, window: Floats) -> Exposure:
        """Return the share of events that is recorded over time, given the recorded `events`."""

    def records(self, events: Events, history: Events, rng: np.random.Generator) -> Bools:
        """Draw which of a complete catalogue's n events would be recorded, as a mask (n,)."""

    def admits(self, events: Events) -> Bools:
        """Say which of n recorded events the likelihood can use, as a mask (n,)."""

    def describe(self) -> str:
        """Put the rule in a few words, for a summary."""


class Sources(NamedTuple):
    """Events as the compiled recursions take them, sorted by stream, then sequence, then time."""

    times: Floats
    sequence: Ints
    marks: Floats
    starts: Ints  # Each stream's first row, and then the number of rows.

    @classmethod
    def on_one(cls, times: Floats, marks: Floats) -> "Sources":
        return cls(times, np.zeros(len(times), np.int64), marks, np.array([0, len(times)]))

    def rows_of(self, stream: int) -> slice:
        return slice(self.starts[stream], self.starts[stream + 1])
