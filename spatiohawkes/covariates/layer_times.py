"""This module says when each layer of a raster with a time axis applies."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.sources import called
from spatiohawkes.errors import InputError, warn
from spatiohawkes.messages import naming
from spatiohawkes.spaces.time.clock import Clock

# A DataArray cannot hold its Dataset's bounds, so they travel as these two coordinates.
_STARTS, _ENDS = "start of period", "end of period"
# A layer also serves this share of its period beyond either end, as for another time zone.
_SLACK = 0.1


class _OnClock(NamedTuple):
    """The layers' times as numbers. Without periods, each starts and ends at its stamp."""

    stamps: Floats
    starts: Floats
    ends: Floats


@dataclass(frozen=True, eq=False)
class LayerTimes:
    """The times of a raster's layers.

    Each layer holds over its period. Without periods, a time takes the nearest stamp.
    """

    name: str
    stamps: np.ndarray
    starts: np.ndarray | None
    ends: np.ndarray | None
    in_utc: bool  # Otherwise times with no zone are in the events' zone.
    _on_clocks: dict[Clock, _OnClock] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def read(cls, name: str, array: Any, dimension: Any) -> "LayerTimes":
        stamps = array.indexes[dimension]
        # xarray decodes a file's times to UTC, drops the zone, and keeps the units here.
        in_utc = "since" in str(array[dimension].encoding.get("units", ""))
        if _STARTS in array.coords:
            starts, ends = array[_STARTS].to_numpy(), array[_ENDS].to_numpy()
            if _are_apart(starts, ends):
                return cls(name, np.asarray(stamps), starts, ends, in_utc)
            return cls(name, starts + (ends - starts) / 2, None, None, in_utc)
        if bounds := _bounds_name(array[dimension]):
            warn(
                naming(
                    "{} names the time bounds {!r}, but does not hold them, so the period of "
                    "each layer is a guess. Pass the whole Dataset as {covariates=}.",
                    called(name),
                    bounds,
                )
            )
        snapshots = f"{dimension}: point" in str(array.attrs.get("cell_methods", ""))
        periods = None if snapshots else _calendar_periods(stamps)
        starts, ends = periods or (None, None)
        return cls(name, np.asarray(stamps), starts, ends, in_utc)

    def layer_at(self, time: float, clock: Clock) -> int:
        stamps, starts, ends = self._on(clock)
        distances = np.maximum(starts - time, time - ends)
        within = (starts <= time) & (time < ends)
        layer = int(within.argmax() if within.any() else distances.argmin())
        if distances[layer] <= _SLACK * (ends[layer] - starts[layer]):
            return layer
        # Half a step beyond the ends, with room for months of unequal length.
        between = stamps.min() <= time <= stamps.max()
        reach = np.median(np.diff(np.sort(stamps))) * (1 if between else 0.55)
        if np.abs(stamps - time).min() > reach:
            raise InputError(
                f"{called(self.name)} does not cover the time {clock.format(time)}: its "
                f"times run from {clock.format(starts.min())} to {clock.format(ends.max())}, "
                f"and the nearest is {clock.format(stamps[layer])}."
            )
        if self.starts is not None:
            warn(
                f"{called(self.name)} has no layer for some times near "
                f"{clock.format(stamps[layer])}, so that layer is used beyond its period."
            )
        return layer

    def breaks(self, clock: Clock) -> Floats:
        """Return the times at which a period starts or ends, or the nearest layer changes."""
        _, starts, ends = self._on(clock)
        halfway = (np.sort(starts)[1:] + np.sort(ends)[:-1]) / 2
        return halfway if self.starts is None else np.unique([*starts, *ends, *halfway])

    def _on(self, clock: Clock) -> _OnClock:
        if clock not in self._on_clocks:
            stamps = self._numbers(self.stamps, clock)
            if self.starts is None or self.ends is None:
                found = _OnClock(stamps, stamps, stamps)
            else:
                starts, ends = (self._numbers(times, clock) for times in (self.starts, self.ends))
                found = _OnClock(stamps, starts, ends)
            self._warn_of_guessed_zone(stamps, clock)
            self._on_clocks[clock] = found
        return self._on_clocks[clock]

    def _numbers(self, times: np.ndarray, clock: Clock) -> Floats:
        needs_zone = self.in_utc and self._lacks_zone_of(clock)
        zoned = pd.DatetimeIndex(times, tz="UTC") if needs_zone else times
        return clock.to_numbers(zoned, f"the times of {self.name!r}")

    def _lacks_zone_of(self, clock: Clock) -> bool:
        zoned = clock.origin is not None and clock.origin.tz is not None
        return zoned and self.stamps.dtype.kind == "M"

    def _warn_of_guessed_zone(self, stamps: Floats, clock: Clock) -> None:
        if self.in_utc or not self._lacks_zone_of(clock):
            return
        as_utc = clock.to_numbers(pd.DatetimeIndex(self.stamps, tz="UTC"))
        if np.abs(as_utc - stamps).max() > _SLACK * np.median(np.diff(np.sort(stamps))):
            warn(
                f"{called(self.name)} has times with no zone, which are read in the events' zone. "
                "Give it the right one, as in "
                "array.assign_coords(time=array.indexes['time'].tz_localize('UTC'))."
            )


def with_time_bounds(array: Any, dataset: Any) -> Any:
    """Attach the periods that a Dataset's CF bounds give to one of its variables."""
    for dimension in array.dims:
        axis = array[dimension]
        if not is_time(axis) or (name := _bounds_name(axis)) not in dataset.variables:
            continue
        bounds = dataset[name]
        stamps = axis.to_numpy()
        if bounds.ndim == 2 and dimension in bounds.dims and bounds.dtype.kind in _kinds(stamps):
            edges = bounds.transpose(dimension, ...).to_numpy()
            starts, ends = edges.min(axis=1), edges.max(axis=1)
            if ((starts <= stamps) & (stamps <= ends)).all():
                return array.assign_coords({_STARTS: (dimension, starts), _ENDS: (dimension, ends)})
        # Resampling or shifting the times leaves bounds that no longer belong to them.
        array = array.copy(deep=False)
        array[dimension].attrs.pop("bounds", None)
        array[dimension].encoding.pop("bounds", None)
    return array


def is_time(axis: Any) -> bool:
    return str(axis.name).lower() in ("time", "t") or axis.dtype.kind == "M"


def _kinds(stamps: np.ndarray) -> str:
    """List the kinds of dtype that can be compared with these times."""
    return {"M": "M", "i": "iuf", "u": "iuf", "f": "iuf"}.get(stamps.dtype.kind, "")


def _bounds_name(axis: Any) -> str | None:
    return axis.attrs.get("bounds") or axis.encoding.get("bounds")


def _are_apart(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Tell periods that follow each other from instants, and from a rolling mean's."""
    return bool((starts < ends).all() and (np.sort(ends)[:-1] <= np.sort(starts)[1:]).all())


def _calendar_periods(stamps: pd.Index) -> tuple[np.ndarray, np.ndarray] | None:
    """Find the days, months, quarters or years that dates stand for, by their first or last day."""
    if not isinstance(stamps, pd.DatetimeIndex):
        return None
    dates = stamps.tz_localize(None)
    day = pd.Timedelta(days=1)
    if not dates.is_normalized:
        return None
    if np.diff(dates.sort_values()).min() == day:
        periods = dates, dates + day
    elif months := _months_between(dates):
        periods = dates, dates + pd.DateOffset(months=months)
    elif months := _months_between(dates + day):
        periods = dates + day - pd.DateOffset(months=months), dates + day
    else:
        return None
    # Some zones change their clocks at midnight.
    earlier = np.ones(len(dates), bool)
    starts, ends = (
        np.asarray(edges.tz_localize(stamps.tz, ambiguous=earlier, nonexistent="shift_forward"))
        for edges in periods
    )
    return starts, ends


def _months_between(dates: pd.DatetimeIndex) -> int:
    """Return 1, 3 or 12 for the first days of months, quarters or years, and otherwise 0."""
    if (dates.day != 1).any():
        return 0
    step = int(np.diff(np.sort(12 * dates.year + dates.month)).min())
    return step if step in (1, 3) or (step == 12 and (dates.month == 1).all()) else 0
