"""Intensities, events and forecasts over time."""

from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatiohawkes._types import Ints
from spatiohawkes.plots.axes import axes_for, plain_text

_LOG_SCALE_FROM = 100


def stacked_axes(count: int, ax: Any) -> Any:
    return axes_for(ax, count, (9, 2.1 + 1.5 * count), sharex=True)


def draw_intensity(
    ax: Axes,
    table: pd.DataFrame,
    breaks: Ints,
    events: Any,
    *,
    unit: str | None,
    title: str,
    last: bool,
) -> None:
    """`breaks` are the rows before which the window has a gap."""
    times = _plain(table["time"])
    times = np.insert(times, breaks, times[breaks])
    value, lower, upper, background = (
        np.insert(table[name].to_numpy(), breaks, np.nan)
        for name in ("intensity", "lower", "upper", "background")
    )
    dense = len(times) > 10_000
    ax.fill_between(times, lower, upper, alpha=0.25, lw=0, label="95 % band", rasterized=dense)
    ax.plot(times, value, lw=0.8, label="Intensity", rasterized=dense)
    if not np.array_equal(value, background, equal_nan=True):
        ax.plot(times, background, "--", color="tab:orange", lw=1.2, label="Baseline")
    ax.plot(
        _plain(events),
        np.full(len(events), 0.03),
        "|",
        color="black",
        alpha=float(np.clip(150 / max(len(events), 1), 0.05, 0.8)),
        transform=ax.get_xaxis_transform(),
        rasterized=dense,
    )
    low, high = np.nanmin(value), np.nanmax(value)
    if high > _LOG_SCALE_FROM * np.nanmedian(value) and low > 0:
        ax.set(yscale="log", ylim=(low / 3, 2 * high))
    elif high > 0:
        ax.set_ylim(-0.08 * high, min(1.1 * np.nanmax(upper), 2 * high))
    ax.set(ylabel=f"Events per {unit or 'unit time'}", xlim=(times[0], times[-1]))
    ax.set_title(plain_text(title), loc="left")
    if last:
        label_time(ax, table["time"])
    if ax is ax.figure.axes[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False)


def draw_raster(times: Any, stream: Ints, labels: list[Any], ax: Any) -> Any:
    """Each stream's rate over time, as a row of an image."""
    axes = axes_for(ax, 1, (9, min(2 + 0.16 * len(labels), 10)))
    moments = _plain(times)
    edges = pd.Series(moments).quantile([0, 1]).to_numpy()
    edges = edges[0] + np.linspace(0, 1, 301) * (edges[1] - edges[0])
    counts = np.zeros((len(labels), len(edges) - 1))
    np.add.at(counts, (stream, np.searchsorted(edges[1:-1], moments)), 1)
    image = axes[0].pcolormesh(edges, np.arange(len(labels) + 1) - 0.5, counts, rasterized=True)
    shown = range(0, len(labels), len(labels) // 50 + 1)
    axes[0].set_yticks(shown, [plain_text(labels[k]) for k in shown], fontsize="x-small")
    axes[0].set(ylabel="Stream", ylim=(len(labels) - 0.5, -0.5))
    axes[0].figure.colorbar(image, ax=axes[0], label="Events in each step")
    label_time(axes[0], times)
    return axes


def draw_forecast(table: pd.DataFrame, level: float, ax: Any) -> Axes:
    (ax,) = axes_for(ax, 1, (8, 4))
    by = table.columns[0] if table.columns[0] != "start" else np.zeros(len(table))
    for label, rows in table.groupby(by, sort=False):
        times = np.append(_plain(rows["start"])[:1], _plain(rows["end"]))
        mean, lower, upper = (np.append(0, rows[name]) for name in ("mean", "lower", "upper"))
        (line,) = ax.plot(times, mean, label=plain_text(label))
        ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
    if isinstance(by, str):
        ax.legend(frameon=False, ncols=1 + len(ax.lines) // 8)
    title = f"Forecast: the mean, and {100 * level:g} % of the simulations"
    ax.set(ylabel="Events so far", title=title, xlim=(times[0], times[-1]), ylim=(0, None))
    label_time(ax, table["end"])
    return ax


def label_time(ax: Axes, times: Any) -> None:
    index = pd.Index(times)
    if isinstance(index, pd.DatetimeIndex):
        locator = matplotlib.dates.AutoDateLocator(tz=index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz=index.tz))
    zone = getattr(index, "tz", None)
    ax.set_xlabel("Time" if zone is None else f"Time ({zone})")


def _plain(times: Any) -> Any:
    """An array of numbers, or of datetimes in UTC, which is how matplotlib holds them."""
    index = pd.Index(times)
    return (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()
