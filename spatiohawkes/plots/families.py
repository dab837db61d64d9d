"""Families of events, on a map and in time."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection

from spatiohawkes._types import Floats, Ints
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.frames import draw_outline, view_axes
from spatiohawkes.plots.layout import split
from spatiohawkes.plots.timelines import label_time

_COLOURS = [*(f"C{k}" for k in range(10) if k != 7), "black"]  # Grey is for the others.


def draw_families(
    times: Any,
    xy: Floats,
    magnitudes: Floats | None,
    parent: Ints,
    families: list[Ints],
    outline: shapely.MultiPolygon,
    crs: Any,
    ax: Any,
) -> Any:
    """Draw the families of events on a map, and beside it over time.

    Each family lists its rows, its first event first.
    """
    axes = axes_for(ax, 2, (11.5, 4.8), columns=2)
    on_maps = view_axes(axes[0], outlines := split(outline, crs), crs)
    in_time = axes[1]
    moments = pd.Index(times)
    heights = xy[:, 1] if magnitudes is None else magnitudes
    dots: dict[str, Any] = {
        "s": float(np.clip(6000 / len(xy), 2, 10)),
        "lw": 0,
        "rasterized": len(xy) > 5000,
    }
    star: dict[str, Any] = {"marker": "*", "s": 90, "edgecolors": "k", "lw": 0.5, "zorder": 4}
    for on_map, part in zip(on_maps, outlines, strict=True):
        draw_outline(on_map, part)
        on_map.scatter(*xy.T, color="0.7", **dots)
        for rows, colour in zip(families, _COLOURS, strict=False):
            links = list(np.stack([xy[parent[rows[1:]]], xy[rows[1:]]], axis=1))
            on_map.add_collection(LineCollection(links, colors=colour, linewidths=0.3, alpha=0.4))
            on_map.scatter(*xy[rows].T, color=colour, **dots)
            on_map.scatter(*xy[rows[0]], color=colour, **star)
    in_time.scatter(moments, heights, color="0.7", label="Others", **dots)
    for rows, colour in zip(families, _COLOURS, strict=False):
        label = f"{len(rows):,} events"
        in_time.scatter(moments[rows], heights[rows], color=colour, label=label, **dots)
        in_time.scatter(moments[rows[:1]], heights[rows[:1]], color=colour, **star)
    on_maps[0].set_title("The largest families, each from its star")
    in_time.set_ylabel(on_maps[0].get_ylabel() if magnitudes is None else "Magnitude")
    in_time.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=3, fontsize="small"
    )
    label_time(in_time, times, None)
    return axes
