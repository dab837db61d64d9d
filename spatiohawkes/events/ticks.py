"""This module handles a clock so coarse that it tells only how many events fell in each tick."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError, counted, warn
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import default_window, in_window

# With fewer ties than this share, spreading the times biases the decay by well under 1 %.
_COMMON_TIES = 0.01
# In ticks. Numbers are rounded; months, and days on which the clocks change, differ in length.
_ROUNDING, _CALENDAR, _HAIR = 0.02, 0.11, 1e-6


@dataclass(frozen=True)
class Ticks:
    """The ticks of a coarse clock.

    Tick `numbers[k]` begins at `edges[k]`. Ticks are even between those, and `length` beyond.
    """

    resolution: str | float
    length: float
    edges: Floats
    numbers: Floats
    counted: bool  # The user gave counts, and not a time for each event.

    @classmethod
    def of_events(cls, sequences: list[Floats], clock: Clock, resolution: Any) -> "Ticks | None":
        """Return the ticks, or None if they are too fine to matter or do not fit the times."""
        distinct = np.concatenate([np.unique(times) for times in sequences])
        if len(distinct) >= (1 - _COMMON_TIES) * sum(map(len, sequences)):
            return None
        starts = np.unique(distinct)
        found = cls._through(starts, clock, resolution, counted=False)
        return found if isinstance(found, Ticks) else None

    @classmethod
    def of_counts(cls, times: Floats, clock: Clock, resolution: Any) -> "Ticks":
        starts = np.unique(times)
        gaps = np.diff(starts)
        if resolution is None:
            if not len(gaps) or np.ptp(gaps) > _ROUNDING * gaps.min():
                raise InputError(
                    naming(
                        "The bins' starts are not evenly spaced, so give their length in "
                        "{resolution=}, such as '1D' or 'month'."
                    )
                )
            resolution = float(gaps.mean())
        found = cls._through(starts, clock, resolution, counted=True)
        if isinstance(found, Ticks):
            return found
        first, second = map(clock.format, starts[found : found + 2])
        raise InputError(
            naming(
                "The bins that start at {} and at {} are not a whole number of bins apart. "
                "Check the starts, and {}.",
                first,
                second,
                Option("resolution", resolution),
            )
        )

    @classmethod
    def _through(
        cls, starts: Floats, clock: Clock, resolution: Any, *, counted: bool
    ) -> "Ticks | int":
        """Return ticks through these starts, or the index of the first gap of no whole length."""
        length = clock.duration(resolution, "resolution")
        gaps = np.diff(starts) / length
        slack = _ROUNDING if clock.origin is None else _CALENDAR
        steps = np.maximum(gaps.round(), 1)
        if (stray := np.abs(gaps - steps) > slack).any():
            return int(stray.argmax())
        numbers, alone = np.append(0, np.cumsum(steps)), np.append(steps > 1, True)
        edges = np.append(starts, starts[alone] + clock.ticks(starts[alone], resolution))
        edges, numbers = np.sort(edges), np.sort(np.append(numbers, numbers[alone] + 1))
        kept = slice(1 if np.ptp(edges - length * numbers) < _HAIR * length / 10 else None)
        name = resolution if isinstance(resolution, str) else length
        return cls(name, length, edges[kept], numbers[kept], counted)

    def number_at(self, times: Floats) -> Floats:
        """Return the number of each time's tick, plus the fraction of it that has passed."""
        beyond = times - np.clip(times, self.edges[0], self.edges[-1])
        return np.interp(times, self.edges, self.numbers) + beyond / self.length

    def start_of(self, numbers: Floats) -> Floats:
        beyond = numbers - np.clip(numbers, self.numbers[0], self.numbers[-1])
        return np.interp(numbers, self.numbers, self.edges) + beyond * self.length

    def after(self, starts: Floats) -> Floats:
        """Return the ends of the ticks with these starts."""
        return self.start_of(self.number_at(starts).round() + 1)

    def window_of(self, starts: Floats, clock: Clock) -> Floats:
        """Return the default window for ticks with these starts, which ends on a whole tick."""
        if not len(starts):
            return np.empty((0, 2))
        first, last = starts.min(), self.after(starts).max()
        if self.counted:
            return np.array([[first, last]])
        return default_window(np.append(starts, last), clock)

    def inside(self, starts: Floats) -> Floats:
        """Move starts a hair later, so that a bin that starts at a window's end lies beyond it."""
        return starts + _HAIR * self.length

    def n_unlisted(self, starts: Floats, window: Floats) -> int:
        listed = in_window(self.inside(np.unique(starts)), window).sum()
        return max(int(np.floor(np.diff(self.number_at(window)).sum() + _ROUNDING)) - listed, 0)


class Bins(NamedTuple):
    """The bins of each sequence, from its first event or its window's start to its window's end.

    They are cut at the bounds of the window and of each tick that has events, so a run of empty
    ticks is one row.
    """

    spans: Spans
    counts: Ints
    watched: Bools  # It lies in the window.

    @classmethod
    def of(cls, ticks: Ticks, events: Instants, window: Spans) -> "Bins":
        events = events.take(np.isin(events.sequence, window.sequence))
        numbers = np.floor(ticks.number_at(events.times))
        first = (np.diff(numbers, prepend=np.nan) != 0) | (np.diff(events.sequence, prepend=0) > 0)
        edges = [ticks.start_of(numbers[first] + side) for side in (0, 1)]
        times, sequence = Instants.union(
            window.openings,
            Instants(window.ends, window.sequence),
            *(Instants(edge, events.sequence[first]) for edge in edges),
        )
        spans = Spans(times[:-1], times[1:], sequence[1:]).take(np.diff(sequence) == 0)
        counts = np.bincount(spans.holding(events), minlength=len(spans.ends))
        return cls(spans, counts, window.holding(spans.nodes(np.array([0.5]))) >= 0)


def read_counts(given: Any) -> Ints:
    counts = finite_numbers(given, "counts")
    if counts.ndim != 1:
        raise InputError(f"Expected one count a bin, got shape {counts.shape}.")
    refuse_rows(counts < 0, "Negative counts", given)
    refuse_rows(np.abs(counts - counts.round()) > 1e-9, "Counts that are not whole numbers", given)
    return np.minimum(counts.round(), 1e12).astype(np.int64)


def unlisted_notes(count: int, counts: Ints) -> list[str]:
    """Return a note on bins that have no row, and warn if other bins list their zeros.

    Where other bins have their zeros written out, these were more likely not observed.
    """
    if not count:
        return []
    note = f"{counted(count, 'bin')} in the window with no row: taken to have no events."
    if not counts.all():
        warn(naming("{} If they were not observed, leave them out of {window=}.", note))
    return [note]
