"""This module reads event times, with their streams, marks and windows, as users hold them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints, Seed
from spatiohawkes.errors import InputError, counted, first_few, unknown_name, warn
from spatiohawkes.events.events import Events
from spatiohawkes.events.stamps import Stamps
from spatiohawkes.events.ticks import Ticks, read_counts, unlisted_notes
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.inputs.checks import (
    column_or_values,
    finite_numbers,
    random_generator,
    refuse_rows,
    require_same_length,
    require_same_order,
)
from spatiohawkes.inputs.origin import origin_of
from spatiohawkes.messages import Option, fitting_call, message_of, naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import (
    default_window,
    read_window,
    spread_note,
    spread_over_ticks,
    unscored_notes,
)


@dataclass(frozen=True)
class EventColumns:
    """The user's columns, with all sequences end to end."""

    times: Any
    stream: Any
    marks: Any
    groups: list[Any]  # The rows of each sequence.
    names: list[Any] | None
    extended: Callable[[Events], Events] | None = None  # Adds further columns to the user's rows.
    counts: Any = None  # With these, each row is a bin that starts at its time.

    @classmethod
    def gather(
        cls,
        times: Any,
        stream: Any = None,
        marks: Any = None,
        sequence: Any = None,
        data: Any = None,
        *,
        multivariate: bool = False,
        counts: Any = None,
    ) -> "EventColumns":
        """Gather the columns from any form in which the user may give events.

        A table in place of `times` needs a column "time", and "stream" where that applies.
        """
        if isinstance(times, Mapping) and "time" in times:
            times = _table_of(times)
        if is_several(times):
            if data is not None:
                raise InputError(naming("With {data=}, name its column of labels in {sequence=}."))
            if sequence is not None:
                raise InputError(
                    naming("Give a list of sequences or labels in {sequence=}, not both.")
                )
            parts = times.values() if isinstance(times, Mapping) else times
            if multivariate and stream is None and all(map(_is_flat, parts)):
                return cls._chained(times, None, marks, False)._as_streams()
            if any(is_several(part) and not isinstance(part, Mapping) for part in parts):
                _require_streams(list(parts), multivariate and stream is None)
            return cls._chained(times, stream, marks, multivariate, counts)
        if isinstance(times, pd.DataFrame):
            by_stream = isinstance(sequence, str) and sequence == "stream"
            _warn_of_unused(times, marks is None, not multivariate and not by_stream)
            times, data = "time", times
        if multivariate and stream is None:
            if data is None:
                raise InputError(
                    naming(
                        "Give each event's label in {stream=}, or one array of times for each "
                        "stream."
                    )
                )
            stream = "stream"
        times = column_or_values(times, data, "times")
        if np.ndim(times) == 0:
            raise InputError(f"Expected a sequence of numbers or datetimes, got {times!r:.60}.")
        stream, marks, sequence = (
            _beside(times, given, data, option)
            for given, option in ((stream, "stream"), (marks, "marks"), (sequence, "sequence"))
        )
        counts = _beside(times, counts, data, "counts")
        if sequence is None:
            return cls(times, stream, marks, [slice(None)], None, counts=counts)
        codes, names = coded(sequence, None, "sequence")
        ends = np.cumsum(np.bincount(codes, minlength=len(names)))[:-1]
        groups = np.split(np.argsort(codes, kind="stable"), ends)
        return cls(times, stream, marks, groups, names, counts=counts)

    @classmethod
    def _chained(
        cls, times: Any, stream: Any, marks: Any, multivariate: bool, counts: Any = None
    ) -> "EventColumns":
        names = list(times) if isinstance(times, Mapping) else list(range(len(times)))
        columns = (
            [given] * len(names)
            if given is None or isinstance(given, str)
            else one_each(given, names, option)
            for given, option in (
                (times, "times"),
                (stream, "stream"),
                (marks, "marks"),
                (counts, "counts"),
            )
        )
        parts = [
            cls.gather(*row, multivariate=multivariate, counts=of_bins)
            for *row, of_bins in zip(*columns, strict=True)
        ]
        bounds = np.cumsum([0] + [len(part.times) for part in parts])
        return cls(
            _end_to_end([part.times for part in parts], names),
            _end_to_end([part.stream for part in parts], names),
            _end_to_end([part.marks for part in parts], names),
            [slice(*bounds[k : k + 2]) for k in range(len(names))],
            names,
            counts=_end_to_end([part.counts for part in parts], names)
            if counts is not None
            else None,
        )

    @property
    def n_events(self) -> int:
        return len(self.times) if self.counts is None else int(read_counts(self.counts).sum())

    def _as_streams(self) -> "EventColumns":
        """Return the same events as one sequence, in which each former sequence is a stream."""
        sizes = [rows.stop - rows.start for rows in self.groups]
        stream = pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes), self.names)
        return EventColumns(self.times, stream, self.marks, [slice(None)], None)

    def timeline(
        self,
        window: Any,
        clock: Clock,
        streams: Any = None,
        resolution: Any = None,
        seed: Seed = 0,
        *,
        binned: bool = False,
    ) -> Timeline:
        """Read the columns into a timeline.

        It keeps the ticks of counts, and of a coarse clock if it may be `binned`.
        """
        times = np.array(clock.to_numbers(self.times))
        notes = []
        codes = np.zeros(len(times), np.int64)
        labels = None
        if self.stream is not None:
            codes, labels = coded(self.stream, streams, "stream")
        marks = np.ones(len(times)) if self.marks is None else read_marks(self.marks)
        table = Events.of(times, stream=codes, marks=marks)
        table = table if self.extended is None else self.extended(table)
        counts = None if self.counts is None else read_counts(self.counts)
        ticks = self.ticks(times, clock, resolution, binned=binned)
        resolution = resolution if ticks is None else ticks.resolution
        tick = None if resolution is None else clock.duration(resolution, "resolution")
        rng = random_generator(seed)
        records = []
        late = 0
        unscored = 0
        unlisted = 0
        for rows, given in zip(self.groups, self._windows(window), strict=True):
            moments = times[rows]
            intervals = None if given is None else read_window(given, clock)
            if ticks is not None:
                intervals = ticks.window_of(moments, clock) if intervals is None else intervals
                ends = ticks.after(moments)
                if counts is not None:
                    unlisted += ticks.n_unlisted(moments, intervals)
                    moments, ends, rows = (
                        np.repeat(column, counts[rows])
                        for column in (ticks.inside(moments), ends, np.arange(len(times))[rows])
                    )
                moments = (
                    spread_over_ticks(moments, ends - moments, intervals, rng)
                    if len(moments)
                    else moments
                )
            elif tick is not None:
                moments = spread_over_ticks(
                    moments, clock.ticks(moments, resolution), intervals, rng
                )
            intervals = self._default(moments, clock) if intervals is None else intervals
            record = _sorted(
                Record(**table.take(rows).columns | {"times": moments}, window=intervals)
            )
            end = np.searchsorted(record.times, intervals[:, 1].max(initial=-np.inf), side="right")
            records.append(record.take(slice(end)) if len(intervals) else record)
            late += len(moments) - len(records[-1].times)
            unscored += int(np.sum(~records[-1].is_scored)) if len(intervals) else 0
        if tick is not None:
            notes.append(spread_note(tick))
        notes += unscored_notes(unscored, late) + self._windowless_notes(records)
        notes += [] if counts is None else unlisted_notes(unlisted, counts)
        marked = self.marks is not None
        timeline = Timeline(records, clock, labels, marked, self.names, notes, ticks=ticks)
        if resolution is None or counts is not None:
            return timeline
        stamps = Stamps.of(times, timeline.window.ends.max(), clock, resolution)
        return replace(timeline, stamps=stamps)

    def ticks(self, times: Floats, clock: Clock, resolution: Any, *, binned: bool) -> Ticks | None:
        if self.counts is None:
            wanted = binned and resolution is not None
            return (
                Ticks.of_events([times[rows] for rows in self.groups], clock, resolution)
                if wanted
                else None
            )
        if self.marks is not None:
            raise InputError(
                naming("Marks belong to single events, so they do not go with {counts=}.")
            )
        return Ticks.of_counts(times, clock, resolution)

    def _windows(self, window: Any) -> list[Any]:
        listed = isinstance(window, list | tuple | np.ndarray) and len(window)
        one_pair = listed and all(bound is not None and np.ndim(bound) == 0 for bound in window[:1])
        if self.names is None or window is None or one_pair:
            return [window] * len(self.groups)
        if isinstance(window, pd.DataFrame):
            window = dict(zip(window.index, window.to_numpy(dtype=object), strict=True))
        return one_each(window, self.names, "window")

    def _default(self, times: Floats, clock: Clock) -> Floats:
        try:
            return default_window(times, clock)
        except InputError:
            if self.names is None:
                raise
            return np.empty((0, 2))

    def _windowless_notes(self, records: list[Record]) -> list[str]:
        lacking = [n for n, r in zip(self.names or [], records, strict=False) if not len(r.window)]
        if len(lacking) == len(records):
            raise InputError("No sequence has events at two times, so none spans a window.")
        if not lacking:
            return []
        note = f"{counted(len(lacking), 'sequence')} with no span of time: {first_few(lacking)}."
        note += naming(" The fit leaves out such sequences unless {window=} says when they ran.")
        warn(note)
        return [note]


def is_several(times: Any) -> bool:
    if isinstance(times, Mapping):
        return True
    objects = isinstance(times, np.ndarray) and times.dtype == object and times.ndim == 1
    listed = objects or isinstance(times, list | tuple)
    first = times[0] if listed and len(times) else 0
    return isinstance(first, list | tuple | Mapping) or np.ndim(first) > 0


def one_each(given: Any, names: list[Any], option: str) -> list[Any]:
    """Return a value per sequence, from a list in their order or a mapping by their names."""
    if isinstance(given, Mapping):
        if missing := [name for name in names if name not in given]:
            raise InputError(
                naming("{} has no entry for the sequence {}.", Option(option), first_few(missing))
            )
        return [given[name] for name in names]
    if not hasattr(given, "__len__") or len(given) != len(names):
        raise InputError(
            naming(
                "There are {}, so {} needs one entry for each, but is {!r:.60}.",
                counted(len(names), "sequence"),
                Option(option),
                given,
            )
        )
    return list(given)


def coded(values: Any, labels: Any, noun: str) -> tuple[Ints, list[Any]]:
    """Return each value's position among the labels, and the labels.

    The labels are those given, or else a categorical's, or else those seen.
    """
    if np.ndim(values) != 1:
        raise InputError(f"Expected one {noun} label an event, got shape {np.shape(values)}.")
    values = values if isinstance(values, pd.Series) else pd.Series(values)
    refuse_rows(values.isna().to_numpy(), f"Missing {noun} labels", values)
    labels = pd.Index(pd.Categorical(values).categories if labels is None else list(labels))
    if labels.astype(str).has_duplicates:
        raise InputError(f"Two {noun} labels read the same: {first_few(map(repr, labels), 10)}.")
    codes = labels.get_indexer(values).astype(np.int64)
    for stranger in values[codes < 0]:
        raise unknown_name(noun, stranger, labels.tolist())
    return codes, labels.tolist()


def read_marks(given: Any) -> Floats:
    marks = np.array(finite_numbers(given, "marks"))
    if marks.ndim != 1:
        raise InputError(f"Expected one mark an event, got shape {marks.shape}.")
    refuse_rows(marks < 0, "Marks scale the excitation, but are negative", given)
    return marks


def _is_flat(part: Any) -> bool:
    return not isinstance(part, pd.DataFrame) and not is_several(part)


def _require_streams(parts: list[Any], allowed: bool) -> None:
    """Refuse nested lists, unless they are `allowed` and each sequence has an array per stream."""
    regular = all(
        is_several(p) and len(p) == len(parts[0]) and all(map(_is_flat, p)) for p in parts
    )
    if not allowed or not regular:
        raise InputError(
            naming(
                "Give a flat list of times for each sequence: [first, second]. Only {}, with no "
                "{stream=}, takes lists within lists, and each sequence needs an array for "
                "every stream: [[first_a, first_b], [second_a, second_b]].",
                fitting_call("mhawkes"),
            )
        )


def _table_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame(columns)
    except ValueError as error:
        raise InputError(
            naming("A mapping with the key 'time' is a table of events: {}.", message_of(error))
        ) from None


def _warn_of_unused(table: pd.DataFrame, unmarked: bool, univariate: bool) -> None:
    """Warn if a table's columns `mark` or `stream` go unused.

    The simulators write these columns, so a table that has them most likely means them.
    """
    if unmarked and "mark" in table:
        warn(
            naming(
                "The column 'mark' is not used. Pass {marks='mark'}, or the column of times alone."
            )
        )
    if univariate and "stream" in table:
        warn(
            naming(
                "The streams are pooled. Use {}, or pass the column of times alone.",
                fitting_call("mhawkes"),
            )
        )


def _beside(times: Any, given: Any, data: Any, option: str) -> Any:
    values = column_or_values(given, data, option)
    if values is not None:
        require_same_length(len(times), values, naming("values in {}", Option(option)))
        require_same_order(times, values, option)
    return values


def _end_to_end(parts: list[Any], names: list[Any]) -> Any:
    """Join the sequences' columns, labelling rows (sequence, position) for use in messages."""
    if not parts or parts[0] is None:
        return None if parts else np.empty(0)
    for part in filter(origin_of, parts):
        refuse_rows(part.isna().to_numpy(), f"Missing values of {part.name!r}", part)
    if any(np.ndim(part) != 1 for part in parts):
        raise InputError("Each sequence must be a flat list, with one value an event.")
    filled = [pd.Series(part) for part in parts if len(part)] or [pd.Series([], dtype=float)]
    sizes = [len(part) for part in parts]
    positions = np.fromiter(chain.from_iterable(map(range, sizes)), int)
    index = pd.MultiIndex.from_arrays([pd.Index(names).repeat(sizes), positions])
    return pd.concat(filled, ignore_index=True).set_axis(index)


def _sorted(record: Record) -> Record:
    if np.all(record.times[1:] >= record.times[:-1]):
        return record
    return record.take(np.argsort(record.times, kind="stable"))
