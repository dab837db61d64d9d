"""One sequence cut at a backtest's origin."""

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.inputs.window import in_window
from spatiohawkes.results.forecast import Forecast


def observed_span(timeline: Timeline) -> tuple[float, float, Clock]:
    if len(timeline.records) > 1:
        raise InputError(
            f"A backtest follows one sequence, but the fit has {len(timeline.records):,}. "
            "Fit some of them, and use score() on the others."
        )
    return float(timeline.window.begins[0]), float(timeline.window.ends[-1]), timeline.clock


def split(timeline: Timeline, origin: float, end: float) -> tuple[Timeline, Timeline]:
    """The events up to the origin, and those from there to `end` with the others as history."""
    return _part(timeline, -np.inf, origin), _part(timeline, np.nextafter(origin, np.inf), end)


def while_observed(forecast: Forecast, later: Timeline) -> Forecast:
    """Without the events in the window's gaps, where none could have been counted."""
    window, clock = later.records[0].window, later.clock
    times = clock.to_numbers(forecast.events["time"])
    seen, span = in_window(times, window), (window[0, 0], window[-1, 1])
    events = forecast.events[seen].reset_index(drop=True)
    return Forecast(events, times[seen], span, clock, len(forecast.counts), forecast.level)


def _part(timeline: Timeline, start: float, end: float) -> Timeline:
    (record,) = timeline.records
    window: Floats = np.clip(record.window, start, end)
    window = window[window[:, 0] < window[:, 1]]
    if not len(window):
        first, last = map(timeline.clock.format, (start, end))
        raise InputError(f"From {first} to {last} is a gap in the window.")
    return timeline.with_records([record.take(record.times <= end)._replace(window=window)])
