"""Events in time alone, and covariates over time."""

import numpy as np

from spatiohawkes.data.clock import Clock
from spatiohawkes.data.series import Observed, OfTime, TimeCovariates
from spatiohawkes.data.timeline import Record, Timeline
from spatiohawkes.results.documents.common import matching
from spatiohawkes.storage import document as saved
from spatiohawkes.storage.functions import Supplied


def save_timeline(timeline: Timeline) -> saved.Timeline:
    records, numbers = timeline.records, np.arange(len(timeline.records))
    return matching(
        saved.Timeline,
        Record(*map(np.concatenate, zip(*records, strict=True))),
        timeline,
        clock=matching(saved.Clock, timeline.clock),
        sequence=np.repeat(numbers, [len(own.times) for own in records]),
        window_sequence=np.repeat(numbers, [len(own.window) for own in records]),
        sequences=timeline.names,
    )


def load_timeline(events: saved.Timeline, notes: list[str]) -> Timeline:
    later = np.arange(1, len(events.sequences or [0]))
    cuts = np.searchsorted(events.sequence, later)
    columns = [np.split(own, cuts) for own in (events.times, events.stream, events.marks)]
    windows = np.split(events.window, np.searchsorted(events.window_sequence, later))
    return matching(
        Timeline,
        events,
        records=[Record(*own) for own in zip(*columns, windows, strict=True)],
        clock=matching(Clock, events.clock),
        names=events.sequences,
        notes=notes,
    )


def save_series(covariates: TimeCovariates) -> saved.TimeCovariates:
    def save(name: str, source: Observed | OfTime) -> saved.Series | Supplied:
        if isinstance(source, OfTime):
            return Supplied("covariates", name, source.function)
        return matching(saved.Series, source)

    sets = [{name: save(name, own) for name, own in each.items()} for each in covariates.sets]
    return matching(saved.TimeCovariates, covariates, sets=sets)


def load_series(covariates: saved.TimeCovariates, clock: Clock) -> TimeCovariates:
    def load(name: str, source: saved.Series | Supplied) -> Observed | OfTime:
        if isinstance(source, Supplied):
            return OfTime(name, source.given, clock)
        return matching(Observed, source, name=name, clock=clock)

    sets = [{name: load(name, own) for name, own in each.items()} for each in covariates.sets]
    return matching(TimeCovariates, covariates, sets=sets)
