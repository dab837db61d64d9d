"""What the figure of a fit in time shows. `plots.timelines` draws it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.timeline import Record, Timeline
from spatiohawkes.inputs.window import in_window, read_window

_MAX_PEAKS, _MAX_PANELS, _RASTER_STEPS = 20_000, 12, 200


def plotting_times(window: Floats, count: int) -> Floats:
    """About this many times, evenly over the window's intervals."""
    lengths = window[:, 1] - window[:, 0]
    counts = np.maximum(np.round(count * lengths / lengths.sum()), 2).astype(int)
    return np.concatenate([np.linspace(a, b, n) for (a, b), n in zip(window, counts, strict=True)])


def stream_panels(
    timeline: Timeline, table_at: Callable[[Floats], pd.DataFrame], window: Any, ax: Any
) -> Any:
    """For one sequence. `table_at` gives its intensities as `predict` does."""
    from spatiohawkes.plots import timelines

    (record,), clock, labels = timeline.records, timeline.clock, timeline.streams
    shown = record.window if window is None else read_window(window, clock)
    record = record.take(in_window(record.times, shown))
    if timeline.n_streams > _MAX_PANELS:
        return _raster(record, shown, clock, labels or [], ax)
    # Just before and just after each event, so that every jump is drawn at its full height.
    peaks = record.times[:: len(record.times) // _MAX_PEAKS + 1]
    times = np.concatenate([plotting_times(shown, 3000), peaks, np.nextafter(peaks, np.inf)])
    times = np.unique(times[in_window(times, shown)])
    table = table_at(times)
    breaks = np.searchsorted(times, shown[1:, 0])
    axes = timelines.stacked_axes(timeline.n_streams, ax)
    for stream, own in enumerate(axes):
        timelines.draw_intensity(
            own,
            table.iloc[stream * len(times) : (stream + 1) * len(times)],
            breaks,
            clock.to_times(record.times[record.stream == stream]),
            unit=clock.unit,
            title="Fitted intensity"
            if labels is None
            else _heading(table.columns[1], labels[stream]),
            first=stream == 0,
            last=stream + 1 == len(axes),
        )
    return axes[0] if labels is None else axes


def _raster(record: Record, shown: Floats, clock: Clock, labels: list[Any], ax: Any) -> Any:
    from spatiohawkes.plots.timelines import draw_raster

    edges = np.linspace(shown[0, 0], shown[-1, 1], _RASTER_STEPS + 1)
    counts = np.zeros((len(labels), _RASTER_STEPS))
    np.add.at(counts, (record.stream, np.searchsorted(edges[1:-1], record.times)), 1)
    unseen = ~in_window((edges[1:] + edges[:-1]) / 2, record.window) & ~counts.any(axis=0)
    counts[:, unseen] = np.nan
    rates = counts / (edges[1] - edges[0])
    return draw_raster(clock.to_times(edges), rates, labels, clock.unit, ax)


def _heading(noun: str, label: object) -> str:
    return str(label) if str(label).lower().startswith(noun) else f"{noun.title()} {label}"
