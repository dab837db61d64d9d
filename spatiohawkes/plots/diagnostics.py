"""Residual maps and K-function envelopes."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.frames import bar_axes, draw_outline, path_of, view_axes
from spatiohawkes.plots.layout import split

_RESIDUAL_LIMIT = 4.0


def draw_residuals(
    cells: Any, values: Any, outline: shapely.MultiPolygon, crs: Any, ax: Any
) -> Axes:
    axes = view_axes(ax, outlines := split(outline, crs), crs)
    if (shapely.get_dimensions(cells) < 2).any():  # Sites and lines, with the worst on top.
        order = np.argsort(np.abs(np.asarray(values)))
        low, high = np.reshape(outlines[0].bounds, (2, 2))
        cells = shapely.buffer(np.asarray(cells)[order], np.hypot(*(high - low)) / 150)
        values = np.asarray(values)[order]
    paths = [path_of(shapely.orient_polygons(cell)) for cell in cells]
    for view_ax, part in zip(axes, outlines, strict=True):
        edges = ("face", 4) if draw_outline(view_ax, part)[1].is_thin else ("0.8", 0.3)
        patches = PathCollection(paths, array=values, cmap="RdBu_r", transform=view_ax.transData)
        patches.set(clim=(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT), ec=edges[0], lw=edges[1])
        view_ax.add_collection(patches, autolim=False)
    label = "Residual (normal score)"
    axes[0].figure.colorbar(patches, cax=bar_axes(axes), label=label, extend="both")
    axes[0].set_title("Observed against expected counts")
    return axes[0]


def draw_envelope(table: pd.DataFrame, unit: str | None, ax: Any) -> Axes:
    (ax,) = axes_for(ax, 1, (6.5, 4.2))
    radius = table["radius"]
    suffix = f" ({unit})" if unit else ""
    curves = np.sqrt(table.drop(columns="radius") / np.pi).sub(radius, axis=0)
    band = f"{100 * table.attrs['level']:g} % of simulations"
    ax.fill_between(radius, curves["lower"], curves["upper"], color="0.85", lw=0, label=band)
    ax.plot(radius, curves["mean"], "--", color="tab:orange", label="Their mean")
    ax.plot(radius, curves["observed"], label="Observed")
    ax.axhline(0, color="0.4", lw=0.6)
    title = f"Clustering against the fit (global p = {table.attrs['p_value']:.2g})"
    ax.set(xlabel=f"Distance r{suffix}", ylabel=f"L(r) - r{suffix}", title=title)
    ax.set_xlim(0, radius.iloc[-1])
    ax.legend(frameon=False)
    return ax
