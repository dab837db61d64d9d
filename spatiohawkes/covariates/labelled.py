"""This module reads sequences and their labels, in the same way at training and afterwards."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError, counted, require_choice, unknown_name
from spatiohawkes.events.timeline import Record
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.messages import Message, message_of, naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import default_window, read_window, unscored_notes

_EXPECTED = "Expected a list of sequences, each a list of event times"


class _Sequence(NamedTuple):
    times: Floats
    window: Floats | None


@dataclass(frozen=True)
class Reader:
    """The rules for times and windows that were settled at training.

    They keep a prediction from depending on the other sequences that are passed with it.
    """

    clock: Clock
    shared: Floats | None
    from_zero: bool
    least_span: float

    @classmethod
    def trained(cls, given: Any, window: Any, time_unit: Any) -> tuple["Reader", list[Record]]:
        entries = _entries(given)
        clock = _clock(entries, time_unit)
        sequences = _read(entries, clock)
        if isinstance(window, str):
            require_choice("window", window, ["auto", "events"])
        shared = None if isinstance(window, str | None) else read_window(window, clock)
        filled = [times for times, _ in sequences if len(times)]
        from_zero = _start_at_zero(filled, clock)
        least_span = 0.0
        if shared is None and window != "events":
            spans = [times[-1] - (0.0 if from_zero else times[0]) for times in filled]
            least_span = float(np.median([span for span in spans if span > 0] or [0.0]))
        reader = cls(clock, shared, from_zero, least_span)
        return reader, reader._records(sequences)

    def records(self, given: Any) -> list[Record]:
        return self._records(_read(_entries(given), self.clock))

    def _records(self, sequences: list[_Sequence]) -> list[Record]:
        records = []
        late = 0
        for times, given in sequences:
            window = self._window(times) if given is None else given
            kept = times[times <= window[-1, 1]] if len(window) else times
            records.append(Record.of(kept, window=window))
            late += len(times) - len(kept)
        unscored_notes(0, late)
        return records

    def _window(self, times: Floats) -> Floats:
        if self.shared is not None:
            return self.shared
        first, last = times[[0, -1]] if len(times) else (0.0, 0.0)
        start = min(first, 0.0) if self.from_zero else first
        end = max(last, start + self.least_span)
        return np.array([[start, end]]) if start < end else np.empty((0, 2))


def read_labels(labels: Any, sequences: Any, count: int) -> tuple[Ints, Any]:
    """Return each label's position among the classes, and the classes, sorted if they can be."""
    values = _label_values(labels, sequences, count)
    codes, classes = pd.factorize(values)
    classes = np.asarray(classes)
    try:
        order = np.argsort(classes)
    except TypeError:
        order = np.arange(len(classes))
    return np.argsort(order)[codes], classes[order]


def known_labels(labels: Any, sequences: Any, count: int, classes: Any) -> Ints:
    codes, seen = read_labels(labels, sequences, count)
    positions = {label: k for k, label in enumerate(classes.tolist())}
    for label in seen.tolist():
        if label not in positions:
            raise unknown_name("label", label, positions)
    return np.array([positions[label] for label in seen.tolist()])[codes]


def _label_values(labels: Any, sequences: Any, count: int) -> pd.Series:
    if isinstance(labels, np.ndarray | pd.DataFrame) and labels.shape[1:] == (1,):
        labels = pd.DataFrame(labels).iloc[:, 0]
    if not _is_list(labels) or getattr(labels, "ndim", 1) != 1:
        raise InputError(f"Expected a list with one label a sequence, got {labels!r:.60}.")
    values = labels if isinstance(labels, pd.Series) else pd.Series(list(labels))
    if len(values) != count:
        raise InputError(f"There are {counted(count, 'sequence')}, but {len(values):,} labels.")
    if isinstance(sequences, pd.Series) and isinstance(labels, pd.Series):
        index = sequences.index
        if not index.equals(labels.index) and set(index) == set(labels.index):
            raise InputError(
                "The labels and the sequences have the same row labels in different orders. Pair "
                "them with labels.loc[sequences.index], or by position with labels.to_numpy()."
            )
    refuse_rows(values.isna().to_numpy(), "Missing labels", values)
    if values.dtype == object and not all(map(pd.api.types.is_hashable, values)):
        raise InputError("Each label must be one value, such as a number or a string.")
    return values


def _is_list(given: Any) -> bool:
    ordered = not isinstance(given, str | bytes | Mapping | set | pd.DataFrame)
    return ordered and isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0


@contextmanager
def _naming(position: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(naming("Sequence {}: {}", position, message_of(error))) from None


def _entries(given: Any) -> list[tuple[Any, Any]]:
    """Return the times of each sequence, and its window or None."""
    if isinstance(given, pd.DataFrame):
        raise InputError(f"{_EXPECTED}, got a table. Use table.groupby('site')['time'].agg(list).")
    if not _is_list(given):
        raise InputError(f"{_EXPECTED}, got {type(given).__name__} {given!r:.60}.")
    entries = []
    for position, entry in enumerate(given):
        with _naming(position):
            entries.append(_entry(entry))
    if not entries:
        raise InputError("There are no sequences.")
    return entries


def _entry(entry: Any) -> tuple[Any, Any]:
    window = None
    if isinstance(entry, Mapping):
        for key in entry:
            require_choice(Message("key"), key, ["time", "window"])
        window = entry.get("window")
    if isinstance(entry, Mapping | pd.DataFrame):
        if "time" not in entry:
            raise InputError("A table or a mapping must hold its events under 'time'.")
        entry = entry["time"]
    if not _is_list(entry) or not hasattr(entry, "__len__"):
        raise InputError(f"{_EXPECTED}, but this is {entry!r:.60}. For one sequence, pass [times].")
    return entry, window


def _clock(entries: list[tuple[Any, Any]], time_unit: Any) -> Clock:
    Clock.suiting([], time_unit)  # A bad unit is no sequence's fault.
    for position, (times, _) in enumerate(entries):
        if len(times):
            with _naming(position):
                return Clock.suiting(times, time_unit)
    raise InputError("There are no events to fit.")


def _read(entries: list[tuple[Any, Any]], clock: Clock) -> list[_Sequence]:
    sequences = []
    for position, (times, window) in enumerate(entries):
        with _naming(position):
            intervals = None if window is None else read_window(window, clock)
            sequences.append(_Sequence(np.sort(_numbers(times, clock)), intervals))
    return sequences


def _numbers(times: Any, clock: Clock) -> Floats:
    """Convert times to numbers. Plain arrays skip the clock, which is slower than a prediction."""
    plain = isinstance(times, np.ndarray) and times.ndim == 1 and times.dtype.kind in "fiu"
    if plain and clock.origin is None:
        return finite_numbers(times, "times")
    return clock.to_numbers(times)


def _start_at_zero(sequences: list[Floats], clock: Clock) -> bool:
    """Say whether most sequences suggest that times count from each recording's start."""
    if clock.origin is not None or any(times[0] < 0 for times in sequences):
        return False
    spread = [times for times in sequences if times[0] < times[-1]]
    return 2 * sum(default_window(times, clock)[0, 0] == 0 for times in spread) >= len(spread)
