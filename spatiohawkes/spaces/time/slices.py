"""This module cuts time into slices, each of which has a field of its own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError, counted, warn
from spatiohawkes.inputs.checks import positive_count, refuse_above
from spatiohawkes.inputs.edges import RELATIVE_SLACK, cell_of
from spatiohawkes.messages import Advice, Message, Option, naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.moments import Moment, Moments
from spatiohawkes.spaces.time.window import describe_window, in_window, read_window

_DEFAULT_SLICES, _MOST_SURVEYS = 8, 30
_MOST_AHEAD = 10_000


@dataclass(frozen=True)
class Slices:
    """The time slices of a model, with a knot for each.

    A time belongs to the nearest knot. With no window, the knots are separate surveys.
    """

    knots: Floats
    window: Floats | None
    clock: Clock

    @classmethod
    def read(cls, times: Floats, knots: Any, window: Any, clock: Clock) -> "Slices":
        intervals = None if window is None else read_window(window, clock)
        return cls.over(times, knots, intervals, clock)

    @classmethod
    def over(cls, times: Floats, knots: Any, intervals: Floats | None, clock: Clock) -> "Slices":
        """Return the slices that the user's `knots` ask for, in a window that is already read."""
        if knots is None and intervals is None and len(np.unique(times)) <= _MOST_SURVEYS:
            knots = np.unique(times)
        elif knots is None or np.ndim(knots) == 0:
            count = (
                _DEFAULT_SLICES if knots is None else positive_count(knots, "time_knots", np.inf)
            )
            if intervals is None and len(np.unique(times)) < 2:
                raise InputError(
                    naming(
                        "A number of {time_knots} needs a {window=(start, end)}{} to divide.",
                        Advice("", command=" START END"),
                    )
                )
            intervals = np.array([[times.min(), times.max()]]) if intervals is None else intervals
            edges = np.linspace(intervals[0, 0], intervals[-1, 1], count + 1)
            knots = (edges[1:] + edges[:-1]) / 2
        else:
            knots = clock.to_numbers(knots, Option.bare("time_knots"))
            if np.any(np.diff(knots) <= 0):
                raise InputError(naming("{time_knots} must rise from each to the next."))
        if len(knots) < 2:
            raise _too_few(len(knots))
        if intervals is None and not (len(times) and np.isin(times, knots).all()):
            ends = np.append(times, knots)
            intervals = np.array([[ends.min(), ends.max()]])
        return cls(knots, intervals, clock)

    def __len__(self) -> int:
        return len(self.knots)

    @property
    def spacing(self) -> float:
        """The lag at which the correlation is `time_rho`."""
        return float(np.median(np.diff(self.knots)))

    @property
    def steps(self) -> Floats:
        return np.diff(self.knots) / self.spacing

    @property
    def cuts(self) -> Floats:
        """The times at which each slice gives way to the next."""
        return (self.knots[1:] + self.knots[:-1]) / 2

    @property
    def end(self) -> float:
        return float(self.knots[-1] if self.window is None else self.window[-1, 1])

    def observed(self, index: int) -> Floats:
        """Return the part of the window in one slice."""
        assert self.window is not None
        edges = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        return np.clip(self.window, edges[index], edges[index + 1])

    def exposure(self, index: int) -> float:
        if self.window is None:
            return 1.0
        return self.spacing if index >= len(self) else float(np.diff(self.observed(index)).sum())

    def moments(self, indices: Ints) -> Moments:
        """Return the knots of these slices. Those beyond the last follow at the usual spacing."""
        fitted = np.minimum(indices, len(self) - 1)
        return Moments(self.knots[fitted] + (indices - fitted) * self.spacing, self.clock, indices)

    def moment(self, index: int) -> Moment:
        return self.moments(np.array([index]))[0]

    def index_of(self, times: Floats) -> Ints:
        """Return the nearest knot's slice. After the window it may lie beyond the fitted ones."""
        nearest = cell_of(times, self.cuts)
        ahead = np.floor((times - self.knots[-1]) / self.spacing + 0.5 + RELATIVE_SLACK).astype(int)
        return np.where((times > self.end) & (ahead > 0), nearest + ahead, nearest)

    def cuts_within(self, start: float, end: float) -> Floats:
        """Return the times between these two at which the slice changes, beyond the last too."""
        ahead = (end - self.knots[-1]) / self.spacing
        refuse_above(ahead, "The number of slices to forecast", _MOST_AHEAD)
        later = self.knots[-1] + self.spacing * np.arange(0.5, ahead)
        slack = RELATIVE_SLACK * self.spacing
        cuts = np.concatenate([self.cuts, [self.end], later[later > self.end + slack]])
        return np.unique(cuts[(cuts > start + slack) & (cuts < end - slack)])

    def parts_of(self, window: Floats) -> dict[int, Floats]:
        """Return the part of a window in each slice that it meets, in order of time."""
        start, end = window[0, 0], window[-1, 1]
        edges = np.concatenate([[start], self.cuts_within(start, end), [end]])
        indices = self.index_of((edges[1:] + edges[:-1]) / 2)
        parts = {}
        for index in np.unique(indices):
            part = np.clip(window, edges[:-1][indices == index][0], edges[1:][indices == index][-1])
            if (observed := part[:, 0] < part[:, 1]).any():
                parts[int(index)] = part[observed]
        return parts

    def observed_in(self, window: Floats) -> "Slices":
        """Return the slices up to the end of a window, which must meet two of them."""
        met = replace(self, window=window).parts_of(window)
        if len(met) < 2:
            raise _too_few(len(met))
        return Slices(self.knots[: max(met) + 1], window, self.clock)

    def admit(self, times: Floats) -> tuple[Bools, list[str]]:
        """Return which events lie in the window, and a note on the others."""
        if self.window is None or (inside := in_window(times, self.window)).all():
            return np.ones(len(times), bool), []
        window = describe_window(self.window, self.clock)
        if not inside.any():
            raise InputError(f"No event falls in the window, {window}.")
        note = f"{counted(int((~inside).sum()), 'event')} outside the window, {window}: left out."
        warn(note)
        return inside, [note]

    def heading(self, index: int) -> str:
        """Return the title of a map of one slice."""
        clock = self.clock
        number = self.moment(index).number
        text = clock.format(number) if clock.origin else f"t = {number:.6g}"
        daily = clock.origin and self.spacing >= clock.duration("2D", Message("two days"))
        return (text[:10] if daily else text) + (" (forecast)" if index >= len(self) else "")

    def describe(self) -> str:
        unit = self.clock.unit or "time unit"
        if self.window is None:
            first, last = map(self.clock.format, self.knots[[0, -1]])
            return f"{len(self)} surveys, {first} to {last}, {self.spacing:.4g} {unit}s apart"
        window = describe_window(self.window, self.clock)
        return f"{window}, in {len(self):,} slices {self.spacing:.4g} {unit}s apart"


def _too_few(count: int) -> InputError:
    return InputError(
        f"A field in time needs two slices, but there is {count}. With fewer it is not "
        "identified, as it cannot be told from a lasting field."
    )
