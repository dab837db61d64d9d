"""Events in time alone: independent sequences, each with its window."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.events import Sources
from spatiohawkes.data.instants import Instants, Spans
from spatiohawkes.data.window import in_window

_PILOT_BLOCKS = 4


class Record(NamedTuple):
    """One sequence, sorted by time. Events outside its window are history."""

    times: Floats
    stream: Ints
    marks: Floats
    window: Floats

    @classmethod
    def empty(cls, window: Floats) -> "Record":
        return cls(np.empty(0), np.empty(0, np.int64), np.empty(0), window)

    @property
    def is_scored(self) -> Bools:
        return in_window(self.times, self.window)

    def take(self, rows: Any) -> "Record":
        return Record(self.times[rows], self.stream[rows], self.marks[rows], self.window)

    def merged(self, other: "Record") -> "Record":
        """With the events of both, in this one's window."""
        times, stream, marks = (np.append(a, b) for a, b in zip(self[:3], other[:3], strict=True))
        return Record(times, stream, marks, self.window).take(np.argsort(times, kind="stable"))


@dataclass(frozen=True)
class Timeline:
    records: list[Record]
    clock: Clock
    streams: list[Any] | None = None  # None for a univariate model.
    marked: bool = False
    names: list[Any] | None = None  # Of the sequences, where the user gave several.
    notes: list[str] = field(default_factory=list)
    typical_mark: float = 1.0  # Stands in for the mean where a stream has no marks.

    @property
    def n_streams(self) -> int:
        return 1 if self.streams is None else len(self.streams)

    @cached_property
    def window(self) -> Spans:
        begins, ends = np.concatenate([record.window for record in self.records]).T.copy()
        sizes = [len(record.window) for record in self.records]
        return Spans(begins, ends, np.repeat(np.arange(len(sizes)), sizes))

    @property
    def duration(self) -> float:
        return float(self.window.lengths.sum())

    @property
    def longest_lag(self) -> float:
        return max(
            record.window[-1, 1] - record.times[:1].min(initial=record.window[0, 0])
            for record in self.records
            if len(record.window)
        )

    @cached_property
    def sources(self) -> Sources:
        """All events, stream by stream."""
        times, stream, marks = (self._joined(column) for column in range(3))
        sizes = [len(record.times) for record in self.records]
        sequence = np.repeat(np.arange(len(sizes)), sizes)
        if self.n_streams == 1:
            return Sources(times, sequence, marks, np.array([0, len(times)]))
        order = np.argsort(stream, kind="stable")
        starts = np.searchsorted(stream[order], np.arange(self.n_streams + 1))
        return Sources(times[order], sequence[order], marks[order], starts)

    @cached_property
    def scored(self) -> list[Instants]:
        """The events inside the window, for each stream."""
        everything = Instants(self.sources.times, self.sources.sequence)
        streams = [everything.take(self.sources.rows_of(k)) for k in range(self.n_streams)]
        if all(record.is_scored.all() for record in self.records):
            return streams
        return [events.take(self.window.holding(events) >= 0) for events in streams]

    @property
    def counts(self) -> Ints:
        return np.array([len(events.times) for events in self.scored])

    @property
    def n_events(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def mean_marks(self) -> Floats:
        return np.array([own.mean() or 1.0 for own in self.mark_pools])

    @property
    def mark_pools(self) -> list[Floats]:
        """For each stream, the marks that a simulation draws from."""
        pools = [self.sources.marks[self.sources.rows_of(k)] for k in range(self.n_streams)]
        return [own if self.marked and len(own) else np.array([self.typical_mark]) for own in pools]

    @cached_property
    def events(self) -> Instants:
        """All events of all streams, in order."""
        return Instants(self._joined(0), np.sort(self.sources.sequence))

    def with_records(self, records: list[Record]) -> "Timeline":
        return replace(self, records=records)

    def pilot(self, size: int) -> "Timeline":
        """About this many events, in stretches spread over the data, to search for starts on."""
        share = size / max(len(self.sources.times), 1)
        if share > 0.5:
            return self
        if max(len(record.times) for record in self.records) < size / _PILOT_BLOCKS:
            return self.with_records(self.records[:: round(1 / share)])
        blocks = [block for record in self.records for block in _stretches(record, share)]
        pilot = self.with_records(blocks or self.records)
        return pilot if pilot.n_events > size / 4 else self

    def _joined(self, column: int) -> Any:
        parts = [record[column] for record in self.records]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _stretches(record: Record, share: float) -> list[Record]:
    """Runs of events, each after half as many as its history."""
    length = int(share * len(record.times) / _PILOT_BLOCKS)
    if length < 10:
        return []
    stretches = []
    for middle in (np.arange(_PILOT_BLOCKS) + 0.5) / _PILOT_BLOCKS * len(record.times):
        run = record.take(slice(int(middle) - length // 2, int(middle) + length))
        window = np.clip(record.window, run.times[length // 2], run.times[-1])
        stretches.append(run._replace(window=window[window[:, 0] < window[:, 1]]))
    return [stretch for stretch in stretches if len(stretch.window)]
