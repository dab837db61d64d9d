"""Events in space and time, with their magnitudes and their window."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Bools, Floats, Seed
from spatiohawkes.data.checks import (
    column_or_values,
    finite_numbers,
    require_same_length,
    require_same_order,
)
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.events import Events
from spatiohawkes.data.places import Places, read_points
from spatiohawkes.data.region import Region
from spatiohawkes.data.window import describe_window, duration_of, in_window, times_and_window
from spatiohawkes.errors import InputError, counted, require_choice, warn

_HAIR = 1e-6  # Magnitudes saved as 32-bit floats fall this far short of their value.


@dataclass(frozen=True)
class Listing:
    """The user's columns."""

    times: Any
    locs: Any
    places: Places
    magnitudes: Floats | None

    @classmethod
    def read(cls, times: Any, locs: Any, marks: Any, option: str = "marks") -> "Listing":
        places, columns = read_points(locs), []
        for given, name in ((times, "times"), (marks, option)):
            columns.append(column_or_values(given, locs, name))
            if given is not None or name == "times":
                require_same_length(len(places.xy), columns[-1], name)
                require_same_order(locs, columns[-1], name)
        magnitudes = None if marks is None else finite_numbers(columns[1], option)
        if magnitudes is not None and magnitudes.ndim != 1:
            raise InputError(
                f"Expected one of the {option} an event, got shape {magnitudes.shape}."
            )
        return cls(columns[0], locs, places, magnitudes)


@dataclass(frozen=True)
class Catalogue:
    """All `events` excite. Those `inside` the domain and in the window are also scored."""

    events: Events
    inside: Bools
    labels: Any  # Of the user's rows.
    window: Floats
    clock: Clock
    reference: float | None  # The magnitude from which the events' own count.
    notes: list[str]
    # The place of each event that was left out for being at a crowded address.
    left_out: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def read(
        cls,
        listing: Listing,
        region: Region,
        clock: Clock,
        *,
        window: Any,
        outside: str,
        reference: float | None,
        resolution: Any,
        seed: Seed,
    ) -> "Catalogue":
        require_choice("outside", outside, ["drop", "snap", "raise", "excite"])
        places = region.admit(listing.places, outside, listing.locs)
        kept, notes, magnitudes = places.kept.copy(), list(places.notes), np.zeros(len(places.kept))
        if listing.magnitudes is not None:
            reference = float(listing.magnitudes.min()) if reference is None else reference
            magnitudes = listing.magnitudes - reference
            if small := int(np.sum(kept & (magnitudes < -_HAIR))):
                notes.append(f"{counted(small, 'event')} below magnitude {reference:g}: left out.")
                warn(notes[-1])
            kept &= magnitudes >= -_HAIR
        times, intervals, more = times_and_window(
            clock.to_numbers(listing.times)[kept], window, clock, resolution, seed
        )
        order = np.argsort(times, kind="stable")
        order = order[times[order] <= intervals[-1, 1]]
        rows, labelled = (
            np.flatnonzero(kept)[order],
            isinstance(listing.locs, pd.Series | pd.DataFrame),
        )
        events = Events(times[order], places.xy[rows], np.maximum(magnitudes[rows], 0))
        labels = listing.locs.index[rows] if labelled else pd.Index(rows)
        return cls(events, places.inside[rows], labels, intervals, clock, reference, notes + more)

    @cached_property
    def is_scored(self) -> Bools:
        return self.inside & in_window(self.events.times, self.window)

    @cached_property
    def scored(self) -> Events:
        return self.events if self.is_scored.all() else self.events.take(self.is_scored)

    @property
    def history(self) -> Events:
        """The events that excite but are not scored."""
        return self.events.take(~self.is_scored)

    @property
    def duration(self) -> float:
        return duration_of(self.window)

    def require_scored(self) -> None:
        if not self.is_scored.any():
            window = describe_window(self.window, self.clock)
            raise InputError(f"No event in the domain falls in the window, {window}.")

    def within(self, start: float, end: float) -> "Catalogue":
        """On the part of the window after `start` and up to `end`, with all earlier events."""
        window = np.clip(self.window, np.nextafter(start, np.inf), end)
        earlier = self._taking(self.events.times <= end)
        return replace(earlier, window=window[window[:, 0] < window[:, 1]])

    def away_from(self, addresses: Floats) -> "Catalogue":
        """Without the events at these very places."""
        there = np.isin(self.events.places @ [1, 1j], addresses @ [1, 1j])
        return replace(self._taking(~there), left_out=self.events.places[there])

    def holding(self, events: Events, inside: Bools, window: Floats) -> "Catalogue":
        """Other events, in any order, on the same clock."""
        order = np.argsort(events.times, kind="stable")
        labels = pd.RangeIndex(len(order))
        return Catalogue(
            events.take(order), inside[order], labels, window, self.clock, self.reference, []
        )

    def _taking(self, rows: Bools) -> "Catalogue":
        events, inside, labels = self.events.take(rows), self.inside[rows], self.labels[rows]
        return replace(self, events=events, inside=inside, labels=labels)
