"""Where surveys looked, and detection functions."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from spatiohawkes._types import Bools, Floats
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.labels import plain_text


def draw_survey(ax: Axes, shapes: Any, found: Bools | None = None) -> None:
    """Lines, the edges of polygons, or sites, which are filled where something was `found`."""
    shapes = np.asarray(shapes)
    if (dimension := shapely.get_dimensions(shapes).max()) == 0:
        filled = np.zeros(len(shapes), bool) if found is None else found
        size = float(np.clip(4000 / len(shapes), 3, 16))
        style: dict[str, Any] = {"marker": "s", "edgecolors": "white", "linewidths": 0.4}
        faces = np.where(filled, "white", "none")
        x, y = shapely.get_coordinates(shapes).T
        ax.scatter(x, y, s=size, facecolors=faces, **style)
        return
    parts = shapely.get_parts(shapely.boundary(shapes) if dimension == 2 else shapes)
    width = float(np.clip(60 / len(parts), 0.1, 0.5)) if dimension == 2 else 0.5
    paths = [shapely.get_coordinates(part) for part in parts]
    lines = LineCollection(paths, colors="white", linewidths=width, alpha=0.7, zorder=0.5)
    ax.add_collection(lines, autolim=False)


def draw_detection(
    curve: pd.DataFrame, edges: Floats, heights: Floats, name: str, unit: str | None, ax: Any
) -> Axes:
    (ax,) = axes_for(ax, 1, (5.5, 3.8))
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color="0.85", edgecolor="white")
    ax.fill_between(curve["distance"], curve["lower"], curve["upper"], alpha=0.25, linewidth=0)
    ax.plot(curve["distance"], curve["probability"])
    ax.set(xlabel="Distance" + (f" ({unit})" if unit else ""), ylabel="Probability of detection")
    ax.set(xlim=(0, edges[-1]), ylim=(0, None), title=f"Detection: {plain_text(name)}")
    return ax
