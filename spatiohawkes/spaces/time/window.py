"""An observation window is a set of sorted, disjoint intervals, as rows of (start, end)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spatiohawkes._types import Bools, Floats, Seed
from spatiohawkes.errors import InputError, counted, warn
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.time.clock import Clock

_SPREAD = "Times were spread at random over clock ticks of "


class Exposure(NamedTuple):
    """A step function of time: `levels[k]` after `edges[k]` and up to the next edge, else zero."""

    edges: Floats
    levels: Floats

    @classmethod
    def of(cls, window: Floats) -> "Exposure":
        return cls(window.ravel(), np.resize([1.0, 0.0], window.size - 1))

    @property
    def total(self) -> float:
        return float(np.diff(self.edges) @ self.levels)

    def at(self, times: Floats) -> Floats:
        return np.pad(self.levels, 1)[np.searchsorted(self.edges, times)]

    def up_to(self, times: Floats) -> Floats:
        """Return the integral of the exposure up to each time."""
        return np.interp(
            times, self.edges, np.append(0, np.cumsum(np.diff(self.edges) * self.levels))
        )

    def within(self, window: Floats) -> "Exposure":
        inner = self.edges[(self.edges > window[0, 0]) & (self.edges < window[-1, 1])]
        edges = np.union1d(window, inner)
        return Exposure(edges, self.at(edges[1:]) * Exposure.of(window).at(edges[1:]))


def times_and_window(
    times: Floats, window: Any, clock: Clock, resolution: Any, seed: Seed
) -> tuple[Floats, Floats, list[str]]:
    """Return the times, spread over their ticks if asked, the window, and notes on both."""
    intervals = None if window is None else read_window(window, clock)
    notes = []
    if resolution is not None:
        tick = clock.duration(resolution, "resolution")
        ticks = clock.ticks(times, resolution)
        times = spread_over_ticks(times, ticks, intervals, random_generator(seed))
        notes.append(spread_note(tick))
    intervals = default_window(times, clock) if intervals is None else intervals
    late = int(np.sum(times > intervals[-1, 1]))
    unscored = len(times) - late - int(in_window(times, intervals).sum())
    return times, intervals, notes + unscored_notes(unscored, late)


def window_bounds(window: Any) -> list[Any]:
    """Return the starts and ends, in turn, of one (start, end) pair or of a list of them."""
    try:
        rows = list(window.to_numpy(dtype=object) if hasattr(window, "columns") else window)
        pairs = [rows] if rows and np.ndim(rows[0]) == 0 else rows
        if pairs and not isinstance(window, str) and all(len(pair) == 2 for pair in pairs):
            return [bound for pair in pairs for bound in pair]
    except TypeError:
        pass
    raise InputError(
        naming("{window} must be (start, end) or a list of such pairs, but is {!r}.", window)
    )


def read_window(window: Any, clock: Clock) -> Floats:
    name = Option("window", written="the window's bounds")
    intervals = clock.to_numbers(window_bounds(window), name).reshape(-1, 2)
    for start, end in intervals[intervals[:, 0] >= intervals[:, 1]]:
        raise InputError(
            f"A window must end after it starts, but one runs from {clock.format(start)} "
            f"to {clock.format(end)}."
        )
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    ends = np.maximum.accumulate(ends)
    opens = np.append(True, starts[1:] > ends[:-1])
    return np.column_stack([starts[opens], ends[np.roll(opens, -1)]])


def default_window(times: Floats, clock: Clock) -> Floats:
    """Return the window from the first event to the last, or from zero if numbers start near it."""
    if not len(times):
        raise InputError("There are no events to fit.")
    first, last = times.min(), times.max()
    mean_gap = (last - first) / max(len(times) - 1, 1)
    if clock.origin is None and 0 <= first <= max(0.05 * last, 5 * mean_gap):
        first = 0.0
    if first == last:
        raise InputError(
            naming("All events share one time, so they span no window. Pass {window=}.")
        )
    return np.array([[first, last]])


def in_window(times: Floats, window: Floats) -> Bools:
    if not len(window):
        return np.zeros(len(times), bool)
    if len(window) == 1:
        return (times >= window[0, 0]) & (times <= window[0, 1])
    interval = np.searchsorted(window[:, 0], times, side="right") - 1
    return (interval >= 0) & (times <= window[interval, 1])


def part_of(window: Floats, start: float, end: float) -> Floats:
    """Return the window's intervals after `start` and up to `end`."""
    window = np.clip(window, np.nextafter(start, np.inf), end)
    return window[window[:, 0] < window[:, 1]]


def duration_of(window: Floats) -> float:
    return float((window[:, 1] - window[:, 0]).sum())


def uniform_times(window: Floats, count: int, rng: np.random.Generator) -> Floats:
    ends = np.cumsum(window[:, 1] - window[:, 0])
    elapsed = rng.uniform(0, ends[-1], count)
    interval = np.searchsorted(ends, elapsed)
    return window[interval, 1] - (ends[interval] - elapsed)


def spread_over_ticks(
    times: Floats, tick: Floats | float, window: Floats | None, rng: np.random.Generator
) -> Floats:
    """Move each time uniformly into the tick that it starts, but not out of its interval."""
    ticks = np.broadcast_to(tick, times.shape)
    low, high = times.copy(), times + ticks
    if window is not None:
        inside = in_window(times, window)
        start, end = window[np.searchsorted(window[:, 0], times[inside], side="right") - 1].T
        high[inside] = np.minimum(high[inside], end)
        earliest = np.maximum(end - ticks[inside], start)
        low[inside] = np.where(times[inside] < end, times[inside], earliest)
    # Drawn in time order, so that the result does not depend on the order of the rows.
    draws = np.empty(len(times))
    draws[np.argsort(times, kind="stable")] = rng.random(len(times))
    return low + draws * (high - low)


def spread_note(tick: float) -> str:
    return f"{_SPREAD}{tick:.6g}."


def with_binned_note(notes: Sequence[str]) -> list[str]:
    """Reword the note on spread times, for a fit that used only the counts in the ticks."""
    binned = (
        "The fit uses only the count in each bin of {} Where a result needs times within the bins, "
        "they are one draw from the fitted model."
    )
    return [binned.format(n[len(_SPREAD) :]) if n.startswith(_SPREAD) else n for n in notes]


def spread_tick(notes: Sequence[str]) -> float | None:
    """Return the tick that times were spread over, as the notes record it, or None."""
    ticks = (float(note[len(_SPREAD) : -1]) for note in notes if note.startswith(_SPREAD))
    return next(ticks, None)


def unscored_notes(unscored: int, late: int) -> list[str]:
    """Say what became of the events outside the window, and warn of those that are lost."""
    notes = []
    if unscored:
        notes.append(f"{counted(unscored, 'event')} before or between windows: kept as history.")
    if late:
        notes.append(f"{counted(late, 'event')} after the window's end: left out.")
        warn(notes[-1])
    return notes


def describe_window(window: Floats, clock: Clock) -> str:
    text = f"{clock.format(window[0, 0])} to {clock.format(window[-1, 1])}"
    if len(window) > 1:
        text += f", in {len(window):,} intervals"
    if clock.unit is None and len(window) == 1:
        return text
    return f"{text} ({duration_of(window):,.6g} {clock.unit or 'time unit'}s)"
