"""The table of events that every model with excitation reads."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.data.window import Exposure


@dataclass(frozen=True)
class Events:
    """A row an event. A model reads the columns that it needs, and the others hold defaults."""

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
        ones, none = np.broadcast_to(1.0, count), np.empty((count, 0))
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
        return replace(self, **{name: own[rows] for name, own in self.columns.items()})

    def joined(self, *others: "Events") -> Self:
        """With the others' rows after its own."""
        if not others:
            return self
        tables = [table.columns for table in list[Events]([self, *others]) if len(table)] or [
            self.columns
        ]
        return replace(self, **{n: np.concatenate([t[n] for t in tables]) for n in self.columns})

    def merged(self, other: "Events") -> Self:
        """With the other's rows, in order of time."""
        both = self.joined(other)
        return both.take(np.argsort(both.times, kind="stable"))


class Completeness(Protocol):
    """Which events a catalogue misses, where that changes in time."""

    @property
    def b(self) -> float: ...

    @property
    def most_represented(self) -> float:
        """The most events for which a recorded one may excite."""

    def at(self, times: Floats, events: Events) -> Floats:
        """The threshold at sorted times, above the least."""

    def exposure(self, events: Events, window: Floats) -> Exposure:
        """The share of all events that is recorded at each time, given those that were."""

    def records(self, events: Events, history: Events, rng: np.random.Generator) -> Bools:
        """Which of a complete catalogue's events would be recorded."""

    def admits(self, events: Events) -> Bools:
        """Which recorded events the likelihood can use."""

    def describe(self) -> str: ...


class Sources(NamedTuple):
    """As the compiled recursions take them: by stream, then sequence, then time."""

    times: Floats
    sequence: Ints
    marks: Floats
    starts: Ints  # Bounds each stream's rows.

    @classmethod
    def on_one(cls, times: Floats, marks: Floats) -> "Sources":
        return cls(times, np.zeros(len(times), np.int64), marks, np.array([0, len(times)]))

    def rows_of(self, stream: int) -> slice:
        return slice(self.starts[stream], self.starts[stream + 1])
