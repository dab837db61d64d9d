"""A catalogue holds events in space and time, with their magnitudes, types and window."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatiohawkes._types import Bools, Floats, Seed
from spatiohawkes.errors import InputError, counted, require_choice, warn
from spatiohawkes.events.events import Completeness, Events
from spatiohawkes.events.placeholders import placeholder_notes
from spatiohawkes.events.sequences import coded
from spatiohawkes.events.stamps import Stamps
from spatiohawkes.inputs.checks import (
    column_or_values,
    finite_numbers,
    require_same_length,
    require_same_order,
)
from spatiohawkes.spaces.plane.places import Places, read_points
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import (
    Exposure,
    describe_window,
    duration_of,
    in_window,
    part_of,
    times_and_window,
)

MAGNITUDE_SLACK = 1e-6  # Magnitudes saved as 32-bit floats fall this far short of their value.


@dataclass(frozen=True)
class Listing:
    """The user's columns of events, not yet read. In time alone there are no places."""

    times: ArrayLike
    locs: object
    places: Places | None
    magnitudes: Floats | None
    types: ArrayLike | None = None

    @classmethod
    def read(
        cls, times: object, locs: object, marks: object, option: str = "marks", types: object = None
    ) -> "Listing":
        places = read_points(locs)
        columns = []
        for given, name in ((times, "times"), (marks, option), (types, "types")):
            columns.append(column_or_values(given, locs, name))
            if given is not None or name == "times":
                require_same_length(len(places.xy), columns[-1], name)
                require_same_order(locs, columns[-1], name)
        return cls(columns[0], locs, places, read_magnitudes(columns[1], option), columns[2])

    @classmethod
    def in_time(cls, times: object, magnitudes: object) -> "Listing":
        """Gather events that have no places. `times` may be a table with a column `time`."""
        table = times if isinstance(times, pd.DataFrame) else None
        given = column_or_values(times if table is None else "time", table, "times")
        sizes = column_or_values(magnitudes, table, "magnitudes")
        require_same_length(np.size(given), sizes, "magnitudes")
        require_same_order(given, sizes, "magnitudes")
        return cls(given, times, None, read_magnitudes(sizes, "magnitudes"))

    def __len__(self) -> int:
        return int(np.size(self.times))


def read_magnitudes(given: object, option: str) -> Floats | None:
    magnitudes = None if given is None else finite_numbers(given, option)
    if magnitudes is not None and magnitudes.ndim != 1:
        raise InputError(f"Expected one of the {option} an event, got shape {magnitudes.shape}.")
    return magnitudes


@dataclass(frozen=True)
class Reading:
    """The options for reading a listing."""

    window: object = None
    outside: str = "drop"
    resolution: object = None
    seed: Seed = 0
    reference: float | None = None  # The least magnitude to keep. By default it is the least.
    types: list[Hashable] | None = None  # By default those that are there.
    follows: "Catalogue | None" = None  # The fitted events, where these are to be scored.


@dataclass(frozen=True)
class Catalogue:
    """Events in order of time, with the window in which they were observed.

    All `events` excite. Those `inside` the domain and in the window are also scored.
    """

    events: Events
    inside: Bools
    labels: pd.Index  # The labels of the user's rows.
    window: Floats
    clock: Clock
    reference: float | None = None  # The events' magnitudes are measured from this.
    notes: list[str] = field(default_factory=list)
    # The place of each event that was left out for being at a crowded address.
    left_out: Floats = field(default_factory=lambda: np.empty((0, 2)))
    types: list[Hashable] | None = None
    completeness: Completeness | None = None
    stamps: Stamps | None = None  # Where the times were spread over their ticks.

    @classmethod
    def read(
        cls,
        listing: Listing,
        region: Region | None,
        clock: Clock,
        reading: Reading,
        extended: Callable[[Events], Events] = lambda events: events,
    ) -> "Catalogue":
        """Check, filter and sort the user's events. `extended` adds any further columns."""
        events = extended(Events.of(clock.to_numbers(listing.times)))
        kept, inside = np.ones((2, len(events)), bool)
        reference = reading.reference
        types = reading.types
        notes = list[str]()
        if region is not None and listing.places is not None:
            require_choice("outside", reading.outside, ["drop", "snap", "raise", "excite"])
            admitted = region.admit(listing.places, reading.outside, listing.locs)
            events, notes = replace(events, places=admitted.xy), list(admitted.notes)
            kept = admitted.kept.copy()
            inside = admitted.inside
        if listing.types is not None:
            codes, types = coded(listing.types, types, "type")
            events = replace(events, stream=codes)
        if listing.magnitudes is not None:
            reference = float(listing.magnitudes.min()) if reference is None else reference
            large = listing.magnitudes >= reference - MAGNITUDE_SLACK
            notes += left_out_notes(kept & ~large, f"below magnitude {reference:g}")
            events = replace(events, magnitudes=np.maximum(listing.magnitudes - reference, 0))
            kept &= large
            notes += placeholder_notes(listing.magnitudes, kept, listing.locs)
        given = events.times[kept]
        times, window, more = times_and_window(
            given, reading.window, clock, reading.resolution, reading.seed
        )
        if (fitted := reading.follows) is not None:
            times = fitted.as_stamped.on_their_side(given, times, fitted.window[-1, 1])
            if reading.window is None:
                window[-1, 1] = times.max()
        stamps = None
        if reading.resolution is not None:
            stamps = Stamps.of(given, window[-1, 1], clock, reading.resolution)
        order = np.argsort(times, kind="stable")
        order = order[times[order] <= window[-1, 1]]
        rows = np.flatnonzero(kept)[order]
        events = replace(events.take(rows), times=times[order])
        index = listing.locs.index if isinstance(listing.locs, pd.Series | pd.DataFrame) else None
        labels = pd.Index(rows) if index is None else index[rows]
        notes += more
        return cls(
            events,
            inside[rows],
            labels,
            window,
            clock,
            reference,
            notes,
            types=types,
            stamps=stamps,
        )

    @property
    def as_stamped(self) -> Stamps:
        return self.stamps or Stamps.inferred(self.events.times, self.notes)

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

    @cached_property
    def exposure(self) -> Exposure:
        """The share of events that was recorded at each time in the window."""
        if self.completeness is None:
            return Exposure.of(self.window)
        return self.completeness.exposure(self.events, self.window).within(self.window)

    def require_scored(self) -> None:
        if not self.is_scored.any():
            window = describe_window(self.window, self.clock)
            raise InputError(f"No event in the domain falls in the window, {window}.")

    def recorded_under(self, completeness: Completeness | None) -> "Catalogue":
        """Drop the events that this completeness excludes, and note the share recorded at each."""
        if completeness is None:
            return self
        usable = completeness.admits(self.events)
        notes = self.notes + left_out_notes(~usable, "below the completeness of its time")
        kept = self._taking(usable)
        detected = completeness.exposure(kept.events, self.window).at(kept.events.times)
        events = replace(kept.events, detected=detected)
        return replace(kept, events=events, notes=notes, completeness=completeness)

    def within(self, start: float, end: float) -> "Catalogue":
        """Return the catalogue with its window cut to (`start`, `end`], keeping earlier events."""
        earlier = self._taking(self.events.times <= end)
        return replace(earlier, window=part_of(self.window, start, end))

    def away_from(self, addresses: Floats) -> "Catalogue":
        """Return the catalogue without the events at exactly these places."""
        there = np.isin(self.events.places @ [1, 1j], addresses @ [1, 1j])
        return replace(self._taking(~there), left_out=self.events.places[there])

    def followed_by(self, new: "Catalogue", from_its_end: bool) -> "Catalogue":
        """Return a catalogue on the new events' window, with these events as their history."""
        new = new.away_from(self.left_out)
        end = self.window[-1, 1]
        if crowded := len(new.left_out):
            warn(f"{counted(crowded, 'event')} at the fit's crowded addresses: left out.")
        window = np.array([[end, new.window[-1, 1]]]) if from_its_end else new.window.copy()
        if window[0, 0] < end - 1e-9 * self.duration or window[0, 1] <= end:
            raise InputError(
                f"The window must follow the fitted one's end, {self.clock.format(end)}."
            )
        window[0, 0], fresh = max(window[0, 0], np.nextafter(end, np.inf)), new.events.times > end
        known = np.isin(new.events.places @ [1, 1j], self.events.places @ [1, 1j])
        left_out_notes(~fresh & ~known, "from the fitted window that the fit does not have")
        inside = np.append(self.inside, new.inside[fresh])
        return self.holding(self.events.joined(new.events.take(fresh)), inside, window)

    def holding(self, events: Events, inside: Bools, window: Floats) -> "Catalogue":
        """Return a catalogue of the same kind that holds other events, given in any order."""
        order = np.argsort(events.times, kind="stable")
        rows = events.take(order), inside[order], pd.RangeIndex(len(order))
        other = Catalogue(*rows, window, self.clock, self.reference, types=self.types)
        return other.recorded_under(self.completeness)

    def _taking(self, rows: Bools) -> "Catalogue":
        events = self.events.take(rows)
        inside = self.inside[rows]
        labels = self.labels[rows]
        return replace(self, events=events, inside=inside, labels=labels)


def left_out_notes(rows: Bools, reason: str) -> list[str]:
    if not rows.any():
        return []
    note = f"{counted(int(rows.sum()), 'event')} {reason}: left out."
    warn(note)
    return [note]
