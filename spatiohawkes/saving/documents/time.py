"""Events in time alone, and covariates over time."""

from dataclasses import replace

import numpy as np

from spatiohawkes.covariates.series import Observed, OfTime, TimeCovariates
from spatiohawkes.events.events import Events
from spatiohawkes.events.stamps import Stamps
from spatiohawkes.events.ticks import Ticks
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents.common import matching
from spatiohawkes.saving.documents.kernels import (
    load_detection,
    load_productivity,
    save_detection,
    save_productivity,
)
from spatiohawkes.saving.functions import Supplied
from spatiohawkes.spaces.time.clock import Clock


def save_timeline(timeline: Timeline) -> saved.Timeline:
    records = timeline.records
    numbers = np.arange(len(timeline.records))
    return matching(
        saved.Timeline,
        timeline.table,
        timeline,
        window=np.concatenate([record.window for record in records]),
        clock=matching(saved.Clock, timeline.clock),
        sequence=np.repeat(numbers, [len(record.times) for record in records]),
        window_sequence=np.repeat(numbers, [len(record.window) for record in records]),
        sequences=timeline.names,
        magnitudes=None if timeline.reference is None else timeline.table.magnitudes,
        completeness=timeline.reference,
        detection=save_detection(timeline.completeness),
        productivity=save_productivity(timeline.productivity, timeline.table),
        ticks=timeline.ticks and matching(saved.Ticks, timeline.ticks),
        stamps=timeline.stamps and matching(saved.Stamps, timeline.stamps),
    )


def load_timeline(events: saved.Timeline, notes: list[str]) -> Timeline:
    later = np.arange(1, len(events.sequences or [0]))
    table = Events.of(events.times, stream=events.stream, marks=events.marks)
    table = table if events.magnitudes is None else replace(table, magnitudes=events.magnitudes)
    design, table = load_productivity(events.productivity, table)
    clock = matching(Clock, events.clock)
    rows = np.split(np.arange(len(table)), np.searchsorted(events.sequence, later))
    windows = np.split(events.window, np.searchsorted(events.window_sequence, later))
    return matching(
        Timeline,
        events,
        records=[
            Record(**table.take(sequence_rows).columns, window=window)
            for sequence_rows, window in zip(rows, windows, strict=True)
        ],
        reference=events.completeness,
        completeness=load_detection(events.detection, clock, events.completeness),
        productivity=design,
        clock=clock,
        names=events.sequences,
        notes=notes,
        ticks=events.ticks and matching(Ticks, events.ticks),
        stamps=events.stamps and matching(Stamps, events.stamps),
    )


def save_series(covariates: TimeCovariates) -> saved.TimeCovariates:
    def save(name: str, source: Observed | OfTime) -> saved.Series | Supplied:
        if isinstance(source, OfTime):
            return Supplied("covariates", name, source.function)
        return matching(saved.Series, source)

    sets = [{name: save(name, series) for name, series in each.items()} for each in covariates.sets]
    return matching(saved.TimeCovariates, covariates, sets=sets)


def load_series(covariates: saved.TimeCovariates, clock: Clock) -> TimeCovariates:
    def load(name: str, source: saved.Series | Supplied) -> Observed | OfTime:
        if isinstance(source, Supplied):
            return OfTime(name, source.given, clock)
        return matching(Observed, source, name=name, clock=clock)

    sets = [{name: load(name, series) for name, series in each.items()} for each in covariates.sets]
    return matching(TimeCovariates, covariates, sets=sets)
