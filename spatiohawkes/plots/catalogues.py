"""A catalogue in time: which events it missed, and which of those it holds were triggered."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatiohawkes._types import Floats
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.timelines import label_time


def draw_completeness(magnitudes: Floats, thresholds: Floats) -> Axes:
    """Plot the magnitudes and the threshold of completeness.

    They go by the events' order, since a blind time is too brief to see on a calendar.
    """
    (ax,) = axes_for(None, 1, (10, 3.6))
    order = np.arange(1, len(magnitudes) + 1)
    size = float(np.clip(6000 / len(order), 2, 10))
    ax.scatter(order, magnitudes, size, "0.45", lw=0, rasterized=True, label="Events")
    ax.step(order, thresholds, "C3", where="mid", lw=1, label="Completeness")
    ax.set(xlabel="Event, in order of time", ylabel="Magnitude")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def draw_declustering(times: pd.Series, background: Floats, unit: str | None) -> Axes:
    """Plot the cumulative count of all events, and the sum of their `background` chances."""
    (ax,) = axes_for(None, 1, (10, 3.6))
    moments = pd.Index(times)
    order = np.argsort(moments, kind="stable")
    ax.step(moments[order], np.arange(1, len(order) + 1), "0.3", where="post", label="All events")
    ax.step(moments[order], np.cumsum(background[order]), "C0", where="post", label="Background")
    ax.set_ylabel("Events so far")
    ax.legend(loc="upper left", frameon=False)
    label_time(ax, times, unit)
    return ax
