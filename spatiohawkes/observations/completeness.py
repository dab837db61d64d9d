"""This module models a magnitude of completeness that changes in time.

Magnitudes and thresholds count from the catalogue's least completeness. Under Gutenberg and
Richter's law a threshold h leaves a share 10 ** (-b * h) of the events.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import scipy
from scipy.special import exprel

from spatiohawkes._types import Bools, Floats
from spatiohawkes.covariates.series import OfTime
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.events.catalogue import MAGNITUDE_SLACK, Catalogue, Listing
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import TimeShape
from spatiohawkes.excitation.sums.choice import largest_under
from spatiohawkes.inputs.checks import column_or_values, finite_numbers, require_same_length
from spatiohawkes.messages import naming
from spatiohawkes.observations.magnitudes import Magnitudes, bin_width
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import Exposure

_LOG_10 = np.log(10)
_MAGNITUDE_STEP = 0.2  # A blind time's threshold is held constant in steps of this size.
_SLOPES = 0.3, 2.5
_BLIND_GAIN = 6.0  # In log-likelihood. Chance reaches about 4 one time in twenty.
_BIN, _ABOVE_THE_MODE = 0.1, 0.2


@dataclass(frozen=True)
class Threshold(ABC):
    """A magnitude, changing in time, above which every event is recorded.

    Below it, the chance of being recorded falls by a factor of e per `softness` of magnitude. `b`
    is the b-value of the magnitudes.
    """

    b: float
    softness: float

    most_represented: ClassVar[float] = np.inf

    @abstractmethod
    def at(self, times: Floats, events: Events) -> Floats:
        """Return the threshold (n,) at sorted `times` (n,), given the events before each."""

    @abstractmethod
    def jumps(self, events: Events, start: float, end: float) -> Floats:
        """Return the times between which the threshold is taken as constant, in any order."""

    @abstractmethod
    def describe(self) -> str:
        """Put the threshold in a few words, for a summary."""

    def exposure(self, events: Events, window: Floats) -> Exposure:
        start = np.nextafter(events.times[:1].min(initial=window[0, 0]), -np.inf)
        end = events.times[-1:].max(initial=window[-1, 1])
        edges = np.unique(np.clip([start, end, *self.jumps(events, start, end)], start, end))
        middles = np.maximum((edges[1:] + edges[:-1]) / 2, np.nextafter(edges[:-1], np.inf))
        levels = np.exp(log_share(self.at(middles, events), self.b, self.softness))
        differs = np.append(True, levels[1:] != levels[:-1])
        return Exposure(np.append(edges[:-1][differs], end), levels[differs])

    def records(self, events: Events, history: Events, rng: np.random.Generator) -> Bools:
        shortfall = self.at(events.times, history.merged(events)) - events.magnitudes
        return shortfall - MAGNITUDE_SLACK <= self.softness * rng.standard_exponential(len(events))

    def admits(self, events: Events) -> Bools:
        if self.softness:
            return np.ones(len(events), bool)
        return events.magnitudes >= self.at(events.times, events) - MAGNITUDE_SLACK


@dataclass(frozen=True)
class Listed(Threshold):
    """Thresholds that are listed by time, each of which holds up to its time.

    After the last time, the lowest threshold in the last tenth of the list applies.
    """

    times: Floats
    thresholds: Floats

    def at(self, times: Floats, events: Events) -> Floats:
        later = self.thresholds[-max(len(self.times) // 10, 1) :].min()
        return np.append(self.thresholds, later)[np.searchsorted(self.times, times)]

    def jumps(self, events: Events, start: float, end: float) -> Floats:
        return self.times

    def describe(self) -> str:
        return "given for each event"


@dataclass(frozen=True)
class OfFunction(Threshold):
    function: OfTime
    reference: float
    step: float  # The width of the magnitudes' bins.

    def at(self, times: Floats, events: Events) -> Floats:
        given = finite_numbers(self.function(times), naming("values of {completeness=}"))
        return _in_bins(given - self.reference, self.step)

    def jumps(self, events: Events, start: float, end: float) -> Floats:
        """Return times that are densest just after each event, where thresholds fall fast."""
        times = np.union1d(events.times, np.linspace(start, end, 2000))
        return (times[:-1] + np.outer([0, 1 / 64, 1 / 8, 1 / 2], np.diff(times))).ravel()

    def describe(self) -> str:
        return "a function of time"


@dataclass(frozen=True)
class BlindTime(Threshold):
    """A threshold that rises after each event (Helmstetter, Kagan and Jackson, 2006).

    It is the highest of magnitude - gap - slope * log10(lag + shortest) over earlier events.
    """

    gap: float
    slope: float
    shortest: float

    # Deep in a blind time one event would stand for thousands, and put all their offspring at its
    # own place. That noise costs more than the bias of this limit.
    most_represented = 4.0

    def at(self, times: Floats, events: Events) -> Floats:
        blinding = events.take(
            events.times + self._lasts(events.magnitudes) > times[:1].min(initial=np.inf)
        )
        return np.maximum(_heights(times, blinding, self.slope, self.shortest) - self.gap, 0)

    def jumps(self, events: Events, start: float, end: float) -> Floats:
        highest = events.magnitudes - self.gap - self.slope * np.log10(self.shortest)
        counts = np.maximum(np.ceil(highest / _MAGNITUDE_STEP), 0).astype(int)
        event = np.repeat(np.arange(len(events)), counts)
        levels = _MAGNITUDE_STEP * (np.arange(len(event)) - (np.cumsum(counts) - counts)[event])
        ends = events.times[event] + self._lasts(events.magnitudes[event] - levels)
        return np.append(events.times[counts > 0], ends)

    def describe(self) -> str:
        rule = f"m - {self.gap:.3g} - {self.slope:.3g} log10(lag)"
        return f"raised to {rule} after an event of magnitude m"

    def _lasts(self, magnitudes: Floats) -> Floats:
        return 10 ** ((magnitudes - self.gap) / self.slope) - self.shortest


def log_share(thresholds: Floats, b: float, softness: float) -> Floats:
    """Return the log of the share of events that are recorded under each threshold."""
    missing = b * _LOG_10 * thresholds
    below = missing * exprel(missing - thresholds / softness) if softness else 0.0
    return np.minimum(np.log1p(below) - missing, 0)


def read_completeness(
    given: Any, listing: Listing, clock: Clock
) -> tuple[float | None, Threshold | None]:
    """Return the least magnitude to keep, and any changing threshold that the user gave."""
    magnitudes = listing.magnitudes
    assert magnitudes is not None
    if isinstance(given, str) and given not in getattr(listing.locs, "columns", []):
        require_choice("completeness", given, ["auto"])
        return _least_complete(magnitudes), None
    if given is None or (
        not callable(given) and not isinstance(given, str) and np.ndim(given) == 0
    ):
        return None if given is None else float(finite_numbers(given, "completeness")), None
    times = clock.to_numbers(listing.times)
    step = bin_width(magnitudes)
    function = OfTime("completeness", _of_time_alone(given), clock) if callable(given) else None
    values = (
        column_or_values(given, listing.locs, "completeness")
        if function is None
        else function(times)
    )
    require_same_length(len(times), values, "values of completeness")
    levels = finite_numbers(values, "completeness")
    reference = float(magnitudes.min() + _in_bins(levels.min() - magnitudes.min(), step, -np.inf))
    thresholds = _in_bins(levels - reference, step)
    order = np.argsort(times, kind="stable")
    excess = magnitudes - reference - thresholds
    if not thresholds.any() and function is None:
        return reference, None
    if not np.any(excess > 0):
        raise InputError("No event is above its completeness.")
    b = Magnitudes(reference, excess[excess >= -MAGNITUDE_SLACK], step=step).b_value()
    if function is not None:
        return reference, OfFunction(b, 0.0, function, reference, step)
    return reference, Listed(b, 0.0, times[order], thresholds[order])


def with_blind_time(catalogue: Catalogue) -> Catalogue:
    law = _estimated_blind_time(catalogue.events)
    blind = "no blind time after large events" if law is None else law.describe()
    note = f"The completeness was estimated: magnitude {catalogue.reference:g}, and {blind}."
    return replace(catalogue, notes=[*catalogue.notes, note]).recorded_under(law)


def _estimated_blind_time(events: Events) -> BlindTime | None:
    """Estimate a blind time from each magnitude given the earlier events, or return None."""
    gaps = np.diff(events.times)
    if not gaps.any():
        return None
    shortest, step = float(np.quantile(gaps[gaps > 0], 1e-4)) / 4, bin_width(events.magnitudes)
    magnitudes = events.magnitudes + step * np.random.default_rng(0).random(len(events))

    @cache
    def best_at(slope: float) -> tuple[float, BlindTime]:
        heights = _heights(events.times, events, slope, shortest)
        order = np.argsort(-heights)
        # Where most events are blinded, the level itself is wrong.
        near, far = np.split(order, [int(0.7 * len(order))])
        floor = heights[far[0]]
        far_sum = magnitudes[far].sum()
        heights = heights[near]
        near_magnitudes = magnitudes[near]

        def loss(point: Floats) -> float:
            gap, b, softness = point[0], *np.exp(point[1:])
            thresholds = np.maximum(heights - gap, 0)
            rate = b * _LOG_10
            faded = np.minimum(near_magnitudes - thresholds, 0).sum() / softness
            shares = log_share(thresholds[thresholds > 0], b, softness).sum()
            return (
                rate * (near_magnitudes.sum() + far_sum)
                - len(events) * np.log(rate)
                - faded
                + shares
            )

        floor = max(floor, heights[0] - 12)
        log_b = -np.log(magnitudes.mean() * _LOG_10)
        starts = [np.array([gap, log_b, -1.5]) for gap in np.linspace(floor, heights[0], 14)]
        bounds = (floor, heights[0] + 0.1), (log_b - 1, log_b + 1), (np.log(0.01), 0.5)
        options = {"xatol": 1e-3, "fatol": 1e-2}
        first = min(starts, key=loss)
        options["initial_simplex"] = first + np.vstack([np.zeros(3), np.diag([0.3, 0.05, -0.7])])
        found = scipy.optimize.minimize(
            loss, first, method="Nelder-Mead", bounds=bounds, options=options
        )
        b, softness = np.exp(found.x[1:])
        return found.fun, BlindTime(b, softness, found.x[0], slope, shortest)

    search = scipy.optimize.minimize_scalar(
        lambda slope: best_at(slope)[0], bounds=_SLOPES, method="bounded", options={"xatol": 0.03}
    )
    plain = len(events) * (1 + np.log(magnitudes.mean()))
    return best_at(search.x)[1] if plain - search.fun > _BLIND_GAIN else None


def _least_complete(magnitudes: Floats) -> float:
    """Estimate the least magnitude at which the catalogue is complete.

    It is the smallest one, unless a larger one is clearly commoner. Then it is the commonest plus
    0.2, by the method of maximum curvature (Woessner and Wiemer, 2005).
    """
    least = float(magnitudes.min())
    width = max(bin_width(magnitudes), _BIN)
    counts = np.bincount(((magnitudes - least) / width + 1e-3).astype(int))
    mode = int(counts.argmax())
    if counts[0] > min(0.8 * counts[mode], counts[mode] - 3 * np.sqrt(counts[mode] + counts[0])):
        return least
    return round(least + width * (mode + np.ceil(_ABOVE_THE_MODE / width - 1e-3)), 6)


def _heights(times: Floats, events: Events, slope: float, shortest: float) -> Floats:
    """Return the highest magnitude - slope * log10(lag + shortest) before each time."""
    if not len(events):
        return np.full(len(times), -np.inf)
    logs = events.magnitudes * _LOG_10 / slope
    _, best = largest_under(TimeShape(1.0, 1 / shortest, 1.0), events.times, logs, times)
    return slope * (best / _LOG_10 - np.log10(shortest))


def _in_bins(thresholds: Floats, step: float, lowest: float = 0.0) -> Floats:
    """Round each threshold up to a whole bin of magnitude, and to at least `lowest`."""
    rounded = step * np.ceil(thresholds / step - 1e-3) if step else thresholds
    return np.maximum(rounded, lowest)


def _of_time_alone(function: Callable[..., object]) -> Callable[..., object]:
    with suppress(ValueError):  # Some compiled functions show no signature.
        try:
            inspect.signature(function).bind(0.0)
        except TypeError:
            raise InputError(
                naming("A function in {completeness=} takes one argument: the times.")
            ) from None
    return function
