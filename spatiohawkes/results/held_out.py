"""What lies beyond the fitted events: the score of new ones, and forecasts."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, NumericalError, counted, warn
from spatiohawkes.events.catalogue import MAGNITUDE_SLACK, left_out_notes
from spatiohawkes.events.sequences import EventColumns
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.excitation.streams import Exponentials
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.inputs.limits import refuse_beyond
from spatiohawkes.messages import naming
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.observations.bins import evenly_spread
from spatiohawkes.observations.streams import require_no_ties
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.score import Score, charged_waits, make_score
from spatiohawkes.simulation.parameters import parameter_draws
from spatiohawkes.simulation.thinning import branching_of, simulator_of
from spatiohawkes.spaces.time.window import read_window

PARAMETER_DRAWS = 200
_OFF_A_TICK = 0.1  # In ticks. Months differ in length by nearly this much.


def read_new(fitted: Timeline, columns: EventColumns, window: Any, **options: Any) -> Timeline:
    """Read new events on the fit's clock. Those that follow its window carry on from its events."""
    if fitted.marked != (columns.marks is not None):
        if fitted.marked:
            raise InputError(naming("The fit had marks, so pass {marks=} here."))
        raise InputError(naming("The fit had no marks, so leave out {marks=} here."))
    if window is None and not len(columns.times):
        raise InputError(
            naming("There are no events to score. To score a quiet spell, give its {window=}.")
        )
    clock = fitted.clock
    single = fitted.names is None and columns.names is None
    end = fitted.window.ends[-1]
    times = clock.to_numbers(columns.times)
    options |= {"clock": clock, "streams": fitted.streams}
    if options["resolution"] is None:
        options["resolution"] = _inherited_resolution(fitted, columns, times)
    resolution = options["resolution"]
    # Datetimes come back from numbers only to the microsecond.
    slack = 1e-9 * fitted.duration
    if single and window is None and (options.get("binned") or columns.counts is not None):
        window = _in_whole_ticks(columns, end, slack, options)
    if single and window is None:
        tick = 0.0 if resolution is None else clock.duration(resolution, "resolution")
        ahead = times.max() + tick - end
        if ahead > 0 and fitted.as_stamped.are_new(times, end).all():
            new = columns.timeline(clock.to_times(np.array([end, end + 2 * ahead])), **options)
            (record,) = new.records
            window = np.array([[end, record.times[-1]]])
            return _after(fitted, new.with_records([record.during(window)]))
    if not single or window is None or read_window(window, clock)[0, 0] < end - slack:
        return columns.timeline(window, **options)
    if columns.counts is None:
        _warn_of_unscored(fitted, times)
        if resolution is not None:
            # The fit has the others. Spread afresh, some could cross the join and count twice.
            columns = replace(columns, groups=[np.flatnonzero(times > fitted.as_stamped.latest)])
    return _after(fitted, columns.timeline(window, **options), slack)


def _inherited_resolution(
    fitted: Timeline, columns: EventColumns, times: Floats
) -> str | float | None:
    """Return the fit's resolution, unless it had counts in bins and these are exact times."""
    ticks = fitted.ticks
    if ticks is None and columns.counts is not None:
        return None
    if ticks is not None and ticks.counted and columns.counts is None:
        numbers = ticks.number_at(times)
        if not np.allclose(numbers, numbers.round(), rtol=0, atol=_OFF_A_TICK):
            return None
    return fitted.as_stamped.resolution


def _warn_of_unscored(fitted: Timeline, times: Floats) -> None:
    """Count the events in the fitted window, but not a history that repeats the fit's own."""
    stamps = fitted.as_stamped
    unscored = ~stamps.are_new(times, fitted.window.ends[-1])
    if np.any(times < stamps.latest):
        unscored &= times > stamps.latest
    if count := int(unscored.sum()):
        warn(f"{counted(count, 'event')} from the fitted window: not scored.")


def _in_whole_ticks(columns: EventColumns, end: float, slack: float, options: Any) -> Any:
    """Return the default window for binned events that follow the fitted ones, or else None."""
    clock = options["clock"]
    times = clock.to_numbers(columns.times)
    if times.min() < end - slack:
        return None
    ticks = columns.ticks(times, clock, options["resolution"], binned=True)
    if ticks is None:
        return None
    start = times.min() if ticks.counted else end
    return clock.to_times(np.array([start, ticks.after(times).max()]))


def _after(fitted: Timeline, new: Timeline, slack: float = np.inf) -> Timeline:
    """Return the new timeline with the fitted events that precede it as history."""
    (old,) = fitted.records
    (record,) = new.records
    end = old.window[-1, 1]
    window = record.window.copy()
    if window[0, 0] <= end + slack:
        # An event right at the join is history, unless the fit had none there.
        window[0, 0] = np.nextafter(end, np.inf)
        is_new = fitted.as_stamped.are_new(record.times, end)
        times = np.where(is_new, np.maximum(record.times, window[0, 0]), record.times)
        record = replace(record, times=times)
    record = record.during(window)
    earlier = old.times < record.times[:1].min(initial=np.inf)
    return new.with_records([record.merged(old.take(earlier))])


def like_the_fit(new: Timeline, fitted: Timeline) -> Timeline:
    """Give new events the fit's productivity and completeness, and drop those below that."""
    records = new.records
    if fitted.reference is not None:
        (record,) = records
        law = fitted.completeness
        large = record.magnitudes >= -MAGNITUDE_SLACK
        large &= True if law is None else law.admits(record)
        left_out_notes(~large, "below the completeness")
        records = [replace(record, magnitudes=np.maximum(record.magnitudes, 0)).take(large)]
    known = {name: getattr(fitted, name) for name in ("reference", "completeness", "productivity")}
    return replace(new, records=records, **known)


def score_in_time(fitted: TemporalModel, new: TemporalModel, theta: Floats) -> Score:
    timeline = new.timeline
    window = fitted.timeline.records[0].window
    new = replace(new, magnitudes=replace(new.magnitudes, slot=None))
    poisson = uniform_loglik(fitted.timeline, timeline)
    ahead = timeline.records[0].window
    joined = np.nextafter(window[-1:, 1], np.inf) == ahead[:1, 0]
    poisson -= counts_constant(timeline)
    if new.is_binned:
        carries_on = fitted.is_binned and len(timeline.records) == 1 and joined.any()
        return _binned_score(fitted if carries_on else None, new, theta, poisson)
    if new.waiting.memoryless or len(timeline.records) > 1 or not joined.any():
        loglik = _loglik(new, theta)
    else:  # A Weibull wait runs on across the join, so score both windows and take away the first.
        both = np.vstack([[window[-1, 0], ahead[0, 1]], ahead[1:]])
        whole, before = (
            _loglik(new.on(timeline.with_records([timeline.records[0].during(span)])), theta)
            for span in (both, window[-1:])
        )
        loglik = whole - before
    by_event = _by_event(new, theta)
    if timeline.is_counted:
        by_event -= _shared_out(timeline, evenly_spread(timeline))
    return make_score(loglik - counts_constant(timeline), timeline.n_events, poisson, by_event)


def counts_constant(timeline: Timeline) -> float:
    """Return what a log-likelihood of spread times has beyond that of the user's counts."""
    return float(evenly_spread(timeline).sum()) if timeline.is_counted else 0.0


def _binned_score(
    before: TemporalModel | None, new: TemporalModel, theta: Floats, poisson: float
) -> Score:
    timeline = new.timeline
    state = None
    if before is not None:
        (record,) = timeline.records
        state = before.binned_likelihood(theta).filtered(theta).state
        timeline = timeline.with_records([record.take(record.times >= record.window[0, 0])])
    logs = new.on(timeline).binned_likelihood(theta).filtered(theta, state).logs.real
    logs = logs if timeline.is_counted else logs + evenly_spread(timeline)
    times = pd.Index(timeline.clock.to_times(timeline.scored[0].times), name="time")
    return make_score(
        logs.sum(), len(times), poisson, pd.Series(_shared_out(timeline, logs), times)
    )


def _shared_out(timeline: Timeline, by_bin: Floats) -> Floats:
    """Share each bin's value among its scored events. Empty bins go to the next with some."""
    counts = timeline.bins.counts * timeline.bins.watched
    used = counts > 0
    totals = np.bincount(np.cumsum(used) - used, by_bin)[: used.sum()]
    return np.repeat(totals / counts[used], counts[used])


def _by_event(model: TemporalModel, theta: Floats) -> pd.Series:
    timeline = model.timeline
    table = model.timeline.table
    scored = np.concatenate([record.is_scored for record in timeline.records])
    parts = np.zeros(len(table))
    events = timeline.events.take(scored)
    for stream, instants in enumerate(timeline.scored):
        rate = model.rate(stream, theta)
        rows = scored & (table.stream == stream)
        waits = charged_waits(timeline.window, events, partial(rate.growth, theta))
        with np.errstate(all="ignore"):
            parts[rows] += np.log(
                table.detected[rows] * np.maximum(rate.values(theta, instants), 0)
            )
            if not model.waiting.memoryless:
                waits = -np.log(model.waiting.distribution(theta).density(np.maximum(waits, 1e-12)))
        parts[scored] -= waits
    return pd.Series(parts[scored], pd.Index(timeline.clock.to_times(events.times), name="time"))


def uniform_loglik(fitted: Timeline, new: Timeline) -> float:
    """Return the new events' log-likelihood under constant rates that match the fitted ones."""
    rates = np.maximum(fitted.counts, 0.5) / fitted.duration
    return float(new.counts @ np.log(rates) - rates.sum() * new.duration)


def _loglik(model: TemporalModel, theta: Floats) -> float:
    if not model.waiting.memoryless:
        require_no_ties(model.timeline)
    try:
        return -model.likelihood(theta, second=False)(theta)[0]
    except NumericalError:
        return -np.inf  # An event fell where the intensity is zero.


def futures(
    fitted: TemporalModel,
    estimate: Estimate,
    span: tuple[float, float],
    covariates: Any,
    count: int,
    uncertain: bool,
    rng: np.random.Generator,
    max_events: int,
) -> list[Record]:
    """Simulate `count` futures over `span`, for a model on one sequence."""
    timeline = fitted.timeline
    theta = estimate.theta
    drawn = []
    total = 0
    ahead = timeline.with_records([timeline.records[0].during(np.array([span]))])
    model = fitted.on(ahead) if covariates is None else fitted.reading(ahead, covariates)
    if model.kernels and not isinstance(model.kernels[0], Exponentials):
        rate = timeline.n_events / timeline.duration
        branching_of(model, theta, timeline).refuse_explosion(
            timeline.table, 1, rate, count, max_events
        )
    waited = 0.0 if model.waiting.memoryless else Residuals.of(fitted, 0, theta).unfinished
    draws: Iterable[tuple[Floats, Floats | None, int]] = [(theta, None, count)]
    if uncertain:
        draws = parameter_draws(
            model.parameters, Uncertainty(estimate, None), count, PARAMETER_DRAWS, rng
        )
    for drawn_theta, _, copies in draws:
        simulator = simulator_of(model, drawn_theta, timeline, waited)
        for _ in range(copies):
            drawn.append(simulator.draw(rng, max_events))
            refuse_beyond(total := total + len(drawn[-1]), max_events)
    return drawn


def as_forecast(
    futures: list[Record],
    timeline: Timeline,
    span: tuple[float, float],
    level: float,
    as_table: Callable[[Record, Timeline], pd.DataFrame],
) -> Forecast:
    together = futures[0].joined(*futures[1:])
    events = as_table(together, timeline)
    sizes = [len(future.times) for future in futures]
    events.insert(0, "simulation", np.repeat(np.arange(len(futures)), sizes))
    return Forecast(events, together.times, span, timeline.clock, len(futures), level)
