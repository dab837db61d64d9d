"""This module puts numbers and datetimes on one axis of time."""

import datetime
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.inputs.checks import finite_numbers, positive_number, refuse_rows
from spatiohawkes.messages import Advice, Message, Option, as_option, naming

_UNIT_SECONDS = {
    "millisecond": 1e-3,
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86400,
    "week": 7 * 86400,
    "year": 365.25 * 86400,
}
_MONTHS = {"month": 1, "MS": 1, "1MS": 1, "year": 12, "YS": 12, "1YS": 12}
_DATE_KINDS = {"datetime", "datetime64", "date", "string"}
_DURATION_KINDS = {"timedelta", "timedelta64"}


@dataclass(frozen=True)
class Clock:
    """The conversion between the user's times and numbers.

    Datetimes become `unit`s since `origin`. Numbers stay as they are, and have no origin.
    """

    unit: str | None = None
    origin: pd.Timestamp | None = None

    @classmethod
    def suiting(cls, times: Any, time_unit: str | None) -> "Clock":
        """Return a clock for these times. The unit defaults to days, and only labels numbers."""
        unit = time_unit.removesuffix("s") if isinstance(time_unit, str) else time_unit
        if unit is not None:
            require_choice("time_unit", unit, list(_UNIT_SECONDS))
        values = _as_series(times, "times")
        if _kind(values) in _DATE_KINDS:
            # Midnight, so that a daily harmonic has its phase in clock time.
            return cls(unit or "day", _midnight_before(_datetimes(values, "times").min()))
        return cls(unit or ("day" if _kind(values) in _DURATION_KINDS else None))

    def to_numbers(self, times: Any, name: str = "times") -> Floats:
        values = _as_series(times, name)
        kind = _kind(values)
        if not len(values):
            return np.empty(0)
        if kind in _DURATION_KINDS and self.origin is None and self.unit is not None:
            return finite_numbers(pd.to_timedelta(values) / self._step, name)
        if self.origin is None:
            if kind in _DATE_KINDS | _DURATION_KINDS:
                raise InputError(
                    naming("The event times are numbers, so {} must be numbers too.", name)
                )
            return finite_numbers(values, name)
        if kind not in _DATE_KINDS:
            raise InputError(
                naming("The event times are datetimes, so {} must be datetimes too.", name)
            )
        moments = self._in_zone(values, name)
        # Nanoseconds are added apart, as a count of them overflows after 292 years.
        whole = np.asarray((moments.as_unit("us") - self.origin) / self._step, dtype=float)
        return whole + np.asarray(moments.nanosecond) * 1e-9 / self._step.total_seconds()

    def to_number(self, time: Any, name: str) -> float:
        numbers = self.to_numbers(time, name)
        if len(numbers) != 1:
            raise InputError(naming("{} must be one time, but has {} values.", name, len(numbers)))
        return float(numbers[0])

    def to_times(self, numbers: Floats) -> Any:
        """Convert numbers back to the kind of time that the user gave: datetimes or numbers."""
        if self.origin is None:
            return numbers
        assert self.unit is not None
        microseconds = np.round(np.asarray(numbers) * _UNIT_SECONDS[self.unit] * 1e6)
        return self.origin + pd.TimedeltaIndex(microseconds.astype("timedelta64[us]"))

    def duration(self, value: Any, name: str) -> float:
        """Return a duration in units, from a number, a timedelta or text such as "15min".

        `name` is a keyword, or else a `Message`.
        """
        subject = as_option(name)
        if isinstance(value, str | datetime.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
            if self.unit is None:
                raise InputError(
                    naming("The event times are numbers, so {} must be a number too.", subject)
                )
            try:
                value = _timedelta(value) / self._step
            except ValueError:
                raise InputError(
                    Option(name, value) + " is not a fixed duration such as '1h', '30D' or 'month'."
                ) from None
        return positive_number(value, name)

    def ticks(self, times: Floats, resolution: Any) -> Floats:
        """Return the length of the tick that each time starts. Months and years are by calendar."""
        tick = self.duration(resolution, "resolution")
        months = _MONTHS.get(resolution) if isinstance(resolution, str) else None
        if months is None or self.origin is None:
            return np.full(len(times), tick)
        return self.to_numbers(self.to_times(times) + pd.DateOffset(months=months)) - times

    def format(self, number: float) -> str:
        if self.origin is None:
            return f"{number:.10g}"
        moment = self.to_times(np.array([number]))[0]
        return moment.strftime("%Y-%m-%d %H:%M:%S %Z").replace(" 00:00:00", "").strip()

    @property
    def _step(self) -> pd.Timedelta:
        assert self.unit is not None
        return pd.Timedelta(seconds=_UNIT_SECONDS[self.unit]).as_unit("us")

    def _in_zone(self, values: pd.Series, name: str) -> pd.DatetimeIndex:
        """Parse datetimes, reading those without a zone in the events' zone."""
        assert self.origin is not None
        moments = _datetimes(values, name)
        if moments.tz is None:
            try:
                return moments.tz_localize(self.origin.tz)
            except ValueError as error:
                raise InputError(naming("Give {} a time zone: {}", name, error)) from None
        if self.origin.tz is None:
            raise InputError(
                naming("There is a time zone on {} but none on the event times.", name)
            )
        return moments


def _midnight_before(moment: pd.Timestamp) -> pd.Timestamp:
    """Return the midnight that starts this moment's day.

    Some zones change their clocks at midnight, which then comes twice or not at all.
    """
    midnight = moment.tz_localize(None).normalize().as_unit("us")
    return midnight.tz_localize(moment.tz, ambiguous=True, nonexistent="shift_forward")


def _timedelta(value: Any) -> pd.Timedelta:
    if isinstance(value, pd.offsets.BaseOffset):
        return pd.Timedelta(value.nanos)
    if isinstance(value, str) and value in _MONTHS:
        return pd.Timedelta(seconds=_MONTHS[value] * _UNIT_SECONDS["year"] / 12)
    if isinstance(value, str) and value in _UNIT_SECONDS:
        return pd.Timedelta(seconds=_UNIT_SECONDS[value])
    if isinstance(value, str) and value.replace(".", "").strip().isdigit():
        raise ValueError("pandas would read a bare number as nanoseconds")
    return pd.Timedelta(f"1{value}" if isinstance(value, str) and value.isalpha() else value)


def _as_series(times: Any, name: str) -> pd.Series:
    """Return the times as a Series, with categories as their values and periods as their starts."""
    values = _one_dimensional(times, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object).infer_objects()
    return values.dt.start_time if isinstance(values.dtype, pd.PeriodDtype) else values


def _one_dimensional(times: Any, name: str) -> pd.Series:
    if isinstance(times, pd.Series):
        return times
    try:
        dimensions = np.ndim(times)
    except ValueError:
        dimensions = 2
    if times is None or dimensions > 1:
        received = "None" if times is None else "more than one dimension"
        raise InputError(f"Expected a sequence of numbers or datetimes for {name}, got {received}.")
    if isinstance(times, np.ndarray):
        times = np.atleast_1d(times)
    return pd.Series(times if np.ndim(times) else [times], copy=False)


def _kind(values: pd.Series) -> str:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "mixed" and isinstance(values.iloc[0], str | datetime.date | np.datetime64):
        return "datetime"
    return kind if len(values) else "empty"


def _datetimes(values: pd.Series, name: str) -> pd.DatetimeIndex:
    """Parse datetimes. Only ISO 8601 text is read, since 01/02/2024 could be either of two days."""
    refuse_rows(values.isna().to_numpy(), "Missing " + name, values)
    if isinstance(values.iloc[0], str) and values.iloc[0].endswith(" UTC"):
        values = values.replace(" UTC$", "Z", regex=True)
    try:
        # pandas 2 only warns of mixed offsets.
        with warnings.catch_warnings(action="error", category=FutureWarning):
            moments = pd.to_datetime(values, format="ISO8601")
    except (ValueError, TypeError, FutureWarning) as error:
        if isinstance(error, pd.errors.OutOfBoundsDatetime):  # In pandas 2, any year before 1678.
            with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
                return pd.DatetimeIndex(np.array(values.tolist(), "datetime64[us]"))
        moments = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
        if moments.notna().all() and any(pd.Timestamp(value).tz is None for value in values):
            raise InputError(f"Some {name} have a time zone and others have none.") from None
    unread = moments.isna().to_numpy()
    if unread.any():
        remedy = Advice(
            "convert them with pandas.to_datetime or pandas.to_numeric",
            command="write a date as 2024-05-31",
        )
        problem = naming("Cannot read {} such as {!r} ({})", name, values[unread].iloc[0], remedy)
        refuse_rows(unread, problem, values, typed=isinstance(name, Message))
    return pd.DatetimeIndex(moments)
