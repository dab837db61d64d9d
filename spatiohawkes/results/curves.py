"""A fit's intensity over time, as a table and as a figure."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.uncertainty import interval_columns
from spatiohawkes.inputs.checks import normal_quantile, tails
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.observations.streams import Rate
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.instants import Instants
from spatiohawkes.spaces.time.window import in_window, read_window

_BLOCK = 10_000  # Times for which every draw's intensity is held at once.
_MAX_PEAKS, _MAX_PANELS, _RASTER_STEPS = 20_000, 12, 200


def intensity_table(
    model: TemporalModel,
    estimate: Estimate,
    times: Floats,
    level: float,
    draws: list[Floats] | None = None,
) -> pd.DataFrame:
    """Tabulate the intensity of a model on one sequence, by stream and then as `times` go.

    The uncertainty comes from any posterior `draws`, and otherwise from the delta method.
    """
    order = np.argsort(times, kind="stable")
    instants = Instants.on_one(times[order])
    back = np.argsort(order)
    labels = model.timeline.streams
    tables = []
    for stream in range(len(model.baselines)):
        rate = model.rate(stream, estimate.theta)
        if draws is None:
            columns = _delta_columns(rate, instants, estimate, level)
        else:
            columns = _posterior_columns(rate, instants, draws, level)
        table = pd.DataFrame({name: values[back] for name, values in columns.items()})
        table.insert(0, "time", model.timeline.clock.to_times(times))
        if labels is not None:
            table.insert(1, "stream", pd.Categorical.from_codes([stream] * len(times), labels))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _delta_columns(
    rate: Rate, instants: Instants, estimate: Estimate, level: float
) -> dict[str, Floats]:
    """Return the intensity and its background, with delta-method errors and intervals."""
    rows = rate.at(instants)(estimate.theta)
    root = estimate.root[rate.slots]
    root = np.asarray(np.linalg.qr(root.T, mode="r")) if root.size else root.T
    error = np.linalg.norm(root @ rows.jacobian, axis=0) * (rows.value > 0)
    columns = interval_columns(np.maximum(rows.value, 0), error, normal_quantile(level))
    # Where the error exceeds the intensity, a limit on the log scale would run to infinity.
    ceiling = columns["intensity"] + np.expm1(normal_quantile(level)) * error
    columns["upper"] = np.fmin(columns["upper"], ceiling)
    columns["background"] = rate.baseline.values(estimate.theta, instants)
    return columns


def _posterior_columns(
    rate: Rate, instants: Instants, draws: list[Floats], level: float
) -> dict[str, Floats]:
    """Return the intensity's mean, error and interval over draws, and its background."""
    normal_quantile(level)
    blocks = []
    for first in range(0, max(len(instants.times), 1), _BLOCK):
        block = instants.take(slice(first, first + _BLOCK))
        baseline = rate.baseline.at(block)
        rates = np.array([baseline(theta).value for theta in draws])
        background = rates.mean(axis=0)
        rates = np.maximum(rates + [rate.excitation(theta, block) for theta in draws], 0)
        ends = np.quantile(rates, tails(level), axis=0)
        blocks.append([rates.mean(axis=0), rates.std(axis=0), *ends, background])
    names = ["intensity", "std_error", "lower", "upper", "background"]
    return dict(zip(names, np.hstack(blocks), strict=True))


def plotting_times(window: Floats, count: int) -> Floats:
    """Spread about `count` times evenly over the window's intervals."""
    lengths = window[:, 1] - window[:, 0]
    counts = np.maximum(np.round(count * lengths / lengths.sum()), 2).astype(int)
    return np.concatenate([np.linspace(a, b, n) for (a, b), n in zip(window, counts, strict=True)])


def stream_panels(
    timeline: Timeline, table_at: Callable[[Floats], pd.DataFrame], window: Any, ax: Any
) -> Any:
    """Plot each stream's intensity in one sequence, or a raster if there are many streams.

    `table_at` gives the intensities as `predict` does.
    """
    from spatiohawkes.plots import timelines

    (record,) = timeline.records
    clock = timeline.clock
    labels = timeline.streams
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
    for stream, panel in enumerate(axes):
        timelines.draw_intensity(
            panel,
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
    """Draw each stream's observed events per unit of time as one row of an image."""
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
