"""A timeline holds events in time alone, as independent sequences that each have a window."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Completeness, Events, Sources
from spatiohawkes.events.stamps import Stamps
from spatiohawkes.events.ticks import Bins, Ticks
from spatiohawkes.formulas.formula import Design
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import Exposure, in_window, part_of

_PILOT_BLOCKS = 4


@dataclass(frozen=True)
class Record(Events):
    """One sequence, sorted by time. Events outside its window are history."""

    window: Floats

    @classmethod
    def empty(cls, window: Floats) -> "Record":
        return cls.of(np.empty(0), window=window)

    @property
    def is_scored(self) -> Bools:
        return in_window(self.times, self.window)

    def during(self, window: Floats) -> "Record":
        return replace(self, window=window)


@dataclass(frozen=True)
class Timeline:
    records: list[Record]
    clock: Clock
    streams: list[Any] | None = None  # None for a univariate model.
    marked: bool = False
    names: list[Any] | None = None  # The sequences' names, where the user gave several.
    notes: list[str] = field(default_factory=list)
    typical_mark: float = 1.0  # Stands in for the mean where a stream has no marks.
    reference: float | None = None  # The events' magnitudes are measured from this.
    completeness: Completeness | None = None
    productivity: Design | None = None
    ticks: Ticks | None = None  # Where the times say only which tick each event fell in.
    stamps: Stamps | None = None  # Where the user's times were spread over their ticks.

    @property
    def as_stamped(self) -> Stamps:
        stamps = self.stamps or Stamps.inferred(self.table.times, self.notes)
        return stamps if self.ticks is None else replace(stamps, resolution=self.ticks.resolution)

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
    def recorded(self) -> Exposure | None:
        """The share of events that was recorded at each time, where that was not all."""
        law = self.completeness
        record = self.records[0]
        return None if law is None else law.exposure(record, record.window)

    @cached_property
    def table(self) -> Events:
        """All events, sequence by sequence."""
        table = self.records[0].joined(*self.records[1:])
        if self.recorded is None:
            return table
        return replace(table, detected=self.recorded.at(table.times))

    @cached_property
    def sequence(self) -> Ints:
        """The sequence of each row of `table`."""
        sizes = [len(record.times) for record in self.records]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def sources(self) -> Sources:
        """All events, stream by stream."""
        times = self.table.times
        stream = self.table.stream
        marks = self.table.marks
        sequence = self.sequence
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

    @cached_property
    def counts(self) -> Ints:
        return np.array([len(events.times) for events in self.scored])

    @property
    def n_events(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def mean_marks(self) -> Floats:
        return np.array([pool.mean() or 1.0 for pool in self.mark_pools])

    @property
    def mark_pools(self) -> list[Floats]:
        """The marks that a simulation draws from, for each stream."""
        pools = [self.sources.marks[self.sources.rows_of(k)] for k in range(self.n_streams)]
        return [
            pool if self.marked and len(pool) else np.array([self.typical_mark]) for pool in pools
        ]

    @cached_property
    def events(self) -> Instants:
        """All events of all streams, in order."""
        return Instants(self.table.times, np.sort(self.sources.sequence))

    @cached_property
    def bins(self) -> Bins:
        assert self.ticks is not None
        return Bins.of(self.ticks, self.events, self.window)

    @property
    def is_counted(self) -> bool:
        """Whether the user gave counts in bins."""
        return self.ticks is not None and self.ticks.counted

    def with_records(self, records: list[Record]) -> "Timeline":
        return replace(self, records=records)

    def pilot(self, size: int) -> "Timeline":
        """Return about `size` events, in stretches across the data, to search for starts on."""
        share = size / max(len(self.sources.times), 1)
        if share > 0.5 or self.completeness is not None:
            return self
        if max(len(record.times) for record in self.records) < size / _PILOT_BLOCKS:
            return self.with_records(self.records[:: round(1 / share)])
        blocks = [block for record in self.records for block in _stretches(record, share)]
        pilot = self.with_records(blocks or self.records)
        return pilot if pilot.n_events > size / 4 else self


def _stretches(record: Record, share: float) -> list[Record]:
    """Return a few runs of events, each with half as many before it as its history."""
    length = int(share * len(record.times) / _PILOT_BLOCKS)
    if length < 10:
        return []
    stretches = []
    for middle in (np.arange(_PILOT_BLOCKS) + 0.5) / _PILOT_BLOCKS * len(record.times):
        run = record.take(slice(int(middle) - length // 2, int(middle) + length))
        window = np.clip(record.window, run.times[length // 2], run.times[-1])
        stretches.append(run.during(window[window[:, 0] < window[:, 1]]))
    return [stretch for stretch in stretches if len(stretch.window)]


def observed_span(timeline: Timeline) -> tuple[float, float, Clock]:
    if len(timeline.records) > 1:
        raise InputError(
            f"A backtest follows one sequence, but the fit has {len(timeline.records):,}. "
            "Fit some of them, and use score() on the others."
        )
    return float(timeline.window.begins[0]), float(timeline.window.ends[-1]), timeline.clock


def split_at(timeline: Timeline, origin: float, end: float) -> tuple[Timeline, Timeline]:
    """Return the events up to the origin, and those from there to `end` with that history."""
    return _part(timeline, -np.inf, origin), _part(timeline, origin, end)


def _part(timeline: Timeline, start: float, end: float) -> Timeline:
    (record,) = timeline.records
    window = part_of(record.window, start, end)
    if not len(window):
        first, last = map(timeline.clock.format, (start, end))
        raise InputError(f"From {first} to {last} is a gap in the window.")
    return timeline.with_records([record.take(record.times <= end).during(window)])
