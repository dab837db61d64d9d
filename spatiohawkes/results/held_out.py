"""What lies beyond the fitted events: the score of new ones, and forecasts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.data.checks import normal_quantile
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.limits import refuse_beyond
from spatiohawkes.data.sequences import EventColumns
from spatiohawkes.data.timeline import Record, Timeline
from spatiohawkes.data.window import in_window
from spatiohawkes.errors import InputError, NumericalError
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.observations.streams import require_no_ties
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.score import Score, make_score
from spatiohawkes.simulation.thinning import Simulator, event_table


def read_new(fitted: Timeline, columns: EventColumns, window: Any, **options: Any) -> Timeline:
    """New events on the fit's clock. Those that follow its window carry on from its events."""
    if fitted.marked != (columns.marks is not None):
        advice = "marks, so pass marks=" if fitted.marked else "no marks, so leave out marks="
        raise InputError(f"The fit had {advice} here.")
    if window is None and not len(columns.times):
        raise InputError("There are no events to score. To score a quiet spell, give its window=.")
    clock, single = fitted.clock, fitted.names is None and columns.names is None
    end = fitted.window.ends[-1]
    options |= {"clock": clock, "streams": fitted.streams}
    if single and window is None:
        times = clock.to_numbers(columns.times)
        if len(times) and times.min() > end:
            new = columns.timeline(
                clock.to_times(np.array([end, 2 * times.max() - end])), **options
            )
            (record,) = new.records
            window = np.array([[end, record.times[-1]]])
            return _after(fitted, new.with_records([record._replace(window=window)]))
    new = columns.timeline(window, **options)
    # Datetimes come back from numbers only to the microsecond.
    slack = 1e-9 * fitted.duration
    follows = single and window is not None and new.window.begins[0] >= end - slack
    return _after(fitted, new, slack) if follows else new


def _after(fitted: Timeline, new: Timeline, slack: float = np.inf) -> Timeline:
    """With the fitted events as history, up to where the user's own events begin."""
    (old,), (record,) = fitted.records, new.records
    end, window = old.window[-1, 1], record.window.copy()
    if window[0, 0] <= end + slack:
        window[0, 0] = np.nextafter(end, np.inf)  # An event right at the join is history.
    record = record._replace(window=window)
    earlier = old.times < record.times[:1].min(initial=np.inf)
    return new.with_records([record.merged(old.take(earlier))])


def score(fitted: TemporalModel, new: TemporalModel, theta: Floats) -> Score:
    timeline, window = new.timeline, fitted.timeline.records[0].window
    poisson = uniform_loglik(fitted.timeline, timeline)
    ahead = timeline.records[0].window
    joined = np.nextafter(window[-1:, 1], np.inf) == ahead[:1, 0]
    if new.waiting.memoryless or len(timeline.records) > 1 or not joined.any():
        return make_score(_loglik(new, theta), timeline.n_events, poisson)
    # A Weibull wait runs on across the join, so score both windows and take away the first.
    both = np.vstack([[window[-1, 0], ahead[0, 1]], ahead[1:]])
    whole, before = (
        _loglik(new.on(timeline.with_records([timeline.records[0]._replace(window=own)])), theta)
        for own in (both, window[-1:])
    )
    return make_score(whole - before, timeline.n_events, poisson)


def uniform_loglik(fitted: Timeline, new: Timeline) -> float:
    """Of the new events, under constant rates that match the fitted ones."""
    rates = np.maximum(fitted.counts, 0.5) / fitted.duration
    return float(new.counts @ np.log(rates) - rates.sum() * new.duration)


def _loglik(model: TemporalModel, theta: Floats) -> float:
    if not model.waiting.memoryless:
        require_no_ties(model.timeline)
    try:
        return -model.likelihood(theta, second=False)(theta)[0]
    except NumericalError:
        return -np.inf  # An event fell where the intensity is zero.


def forecast(
    fitted: TemporalModel,
    theta: Floats,
    span: tuple[float, float],
    covariates: Any,
    generators: list[np.random.Generator],
    level: float,
    max_events: int,
) -> Forecast:
    """For a model on one sequence."""
    normal_quantile(level)  # A bad level is refused before the simulations, not after.
    timeline = fitted.timeline
    ahead = timeline.with_records([timeline.records[0]._replace(window=np.array([span]))])
    model = fitted.on(ahead) if covariates is None else fitted.reading(ahead, covariates)
    waited = 0.0 if model.waiting.memoryless else Residuals.of(fitted, 0, theta).unfinished
    marks = timeline.mark_pools
    simulator, futures, total = Simulator.of(model, theta, marks, waited), [], 0
    for rng in generators:
        futures.append(simulator.draw(rng, max_events))
        total += len(futures[-1].times)
        refuse_beyond(total, max_events)
    return as_forecast(futures, timeline, span, level, event_table)


def as_forecast(
    futures: list[Record],
    timeline: Timeline,
    span: tuple[float, float],
    level: float,
    as_table: Callable[[Record, Timeline], pd.DataFrame],
) -> Forecast:
    together = Record(*(np.concatenate(c) for c in zip(*futures, strict=True)))
    events = as_table(together, timeline)
    sizes = [len(future.times) for future in futures]
    events.insert(0, "simulation", np.repeat(np.arange(len(futures)), sizes))
    return Forecast(events, together.times, span, timeline.clock, len(futures), level)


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
