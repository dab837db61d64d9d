"""Intensities, events and forecasts over time."""

from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatiohawkes._types import Floats, Ints
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.labels import plain_text

_LOG_SCALE_FROM, _MAX_LOG_RANGE = 100, 1e6


def stacked_axes(count: int, ax: Any) -> Any:
    return axes_for(ax, count, (9, 2.1 + (1.5 if count <= 4 else 1.1) * count), sharex=True)


def draw_intensity(
    ax: Axes,
    table: pd.DataFrame,
    breaks: Ints,
    events: Any,
    *,
    unit: str | None,
    title: str,
    first: bool,
    last: bool,
) -> None:
    """Plot an intensity over time, with its interval and the events.

    `breaks` are the rows before which the window has a gap.
    """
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
    _scale_rates(ax, table, alone=first and last)
    label = f"Events per {unit or 'unit time'}"
    if len(ax.get_shared_x_axes().get_siblings(ax)) > 4:
        label = label.replace(" per", "\nper")
    ax.set(ylabel=label, xlim=(times[0], times[-1]))
    ax.set_title(plain_text(title), loc="left")
    if last:
        label_time(ax, table["time"], unit)
    if first:
        compact: dict[str, Any] = {"fontsize": "small", "handlelength": 1.4, "columnspacing": 1}
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, **compact)


def _scale_rates(ax: Axes, table: pd.DataFrame, *, alone: bool) -> None:
    """Set the vertical scale: logarithmic for a lone panel whose bursts would flatten it."""
    times = _plain(table["time"])
    value = table["intensity"].to_numpy()
    # Rows crowd round the events, so the usual level is taken at even times.
    even = times[0] + np.linspace(0, 0.999, 1000) * (times[-1] - times[0])
    low = value.min()
    usual = np.median(value[np.searchsorted(times, even)])
    high = value.max()
    if alone and _LOG_SCALE_FROM * usual < high < _MAX_LOG_RANGE * usual:
        ax.set(yscale="log", ylim=(max(low, usual / _LOG_SCALE_FROM) / 3, 2 * high))
    else:
        top = min(1.1 * np.nanmax(table["upper"]), 2 * high) or 1
        ax.set_ylim(-0.08 * top, top)


def draw_raster(edges: Any, rates: Floats, labels: list[Any], unit: str | None, ax: Any) -> Any:
    """Draw each stream's observed rate between the `edges`, as a row of an image."""
    axes = axes_for(ax, 1, (9, min(2 + 0.16 * len(labels), 10)))
    rows = np.arange(len(labels) + 1) - 0.5
    image = axes[0].pcolormesh(_plain(edges), rows, rates, vmin=0, rasterized=True)
    shown = range(0, len(labels), len(labels) // 50 + 1)
    axes[0].set_yticks(shown, [plain_text(labels[k]) for k in shown], fontsize="x-small")
    axes[0].set(ylabel="Stream", ylim=(len(labels) - 0.5, -0.5))
    axes[0].figure.colorbar(image, ax=axes[0], label=f"Events per {unit or 'unit time'}")
    label_time(axes[0], edges, unit)
    return axes


def draw_forecast(table: pd.DataFrame, level: float, ax: Any, unit: str | None = None) -> Axes:
    (ax,) = axes_for(ax, 1, (8, 4))
    by = table.columns[0] if table.columns[0] != "start" else np.zeros(len(table))
    lines = []
    labels = []
    for label, rows in table.groupby(by, sort=False):
        times = np.append(_plain(rows["start"])[:1], _plain(rows["end"]))
        mean, lower, upper = (np.append(0, rows[name]) for name in ("mean", "lower", "upper"))
        (line,) = ax.plot(times, mean, label=plain_text(label))
        lines.append(line)
        labels.append(plain_text(label))
        ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
    if isinstance(by, str):
        # Listed, since a legend that finds its own lines leaves out labels that start with "_".
        ax.legend(lines, labels, frameon=False, title=plain_text(by.capitalize()), loc="upper left")
    ax.set_title(f"Forecast: mean and {100 * level:g} % interval", loc="left")
    ax.set(ylabel="Cumulative events", xlim=(times[0], times[-1]), ylim=(0, None))
    label_time(ax, table["end"], unit)
    return ax


def label_time(ax: Axes, times: Any, unit: str | None = None) -> None:
    index = pd.Index(times)
    if isinstance(index, pd.DatetimeIndex):
        locator = matplotlib.dates.AutoDateLocator(tz=index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz=index.tz))
    scale = index.tz if isinstance(index, pd.DatetimeIndex) else unit and f"{unit}s"
    ax.set_xlabel("Time" if scale is None else f"Time ({scale})")


def _plain(times: Any) -> Any:
    """Return the times as numbers, or as datetimes in UTC, which is how matplotlib holds them."""
    index = pd.Index(times)
    return (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()
