"""Where surveys looked, densities in strata, totals over time, and detection functions."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from spatiohawkes._types import Bools, Floats
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.labels import plain_text

Key = dict[str, Line2D]
"""The symbols on a map, by what they stand for."""


def draw_survey(
    ax: Axes, shapes: Any, found: Bools | None = None, site: str = "Point transect"
) -> Key:
    """Draw lines, the edges of polygons, or sites, which are filled where something was `found`.

    Return the symbols that were used. Points with no `found` are called `site`.
    """
    shapes = np.asarray(shapes)
    if (dimension := shapely.get_dimensions(shapes).max()) == 0:
        filled = np.zeros(len(shapes), bool) if found is None else found
        # Panels are smaller than a single map, and their marks must not hide them.
        panels = max(sum(other.get_label() != "<colorbar>" for other in ax.figure.axes), 1)
        size = float(np.clip(4000 / len(shapes), 3, 16)) / np.sqrt(panels)
        style: dict[str, Any] = {"marker": "s", "edgecolors": "white", "linewidths": 0.4}
        faces = np.where(filled, "white", "none")
        x, y = shapely.get_coordinates(shapes).T
        ax.scatter(x, y, s=size, facecolors=faces, **style)
        empty = site if found is None else "Site, none found"
        names = {"none": empty, "white": "Site, some found"}
        return {name: _symbol("s", face) for face, name in names.items() if face in faces}
    parts = shapely.get_parts(shapely.boundary(shapes) if dimension == 2 else shapes)
    width = float(np.clip(60 / len(parts), 0.1, 0.5)) if dimension == 2 else 0.5
    paths = [shapely.get_coordinates(part) for part in parts]
    lines = LineCollection(paths, colors="white", linewidths=width, alpha=0.7, zorder=0.5)
    ax.add_collection(lines, autolim=False)
    name = "Edge of a polygon" if dimension == 2 else "Transect"
    return {name: Line2D([], [], color="white", linewidth=0.8)}


def draw_key(ax: Axes, key: Key, dots: str | None) -> None:
    """Put a legend under a map, where it hides nothing. `dots` says what any dots stand for."""
    if dots:
        # A dot is black on a light part of the map, and white on a dark one.
        key = key | {dots: _symbol("o", "white")}
        key[dots].set(fillstyle="left", markerfacecoloralt="black", markersize=6)
    ax.legend(
        key.values(),
        key.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.8,  # In font sizes, to clear the ticks and the axis's label.
        ncols=min(len(key), 3),
        fontsize="small",
        facecolor="0.35",  # The symbols are white.
        labelcolor="white",
        framealpha=1,
    )


def _symbol(marker: str, face: str) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, markersize=5, mfc=face, mec="white", mew=0.6)


def strata_axes(ax: Any, n_strata: int) -> Any:
    """Return axes for the densities and the detection function, or the one that was given."""
    height = float(np.clip(0.22 * n_strata + 1, 3.8, 12))
    return axes_for(ax, 1 if isinstance(ax, Axes) else 2, (10, height), columns=2)


def draw_densities(ax: Axes, strata: pd.DataFrame, label: str, level: float) -> None:
    """Draw each stratum's `intensity` as a dot, on a line from `lower` to `upper`."""
    rows = np.arange(len(strata))
    ax.plot(strata["intensity"], rows, "o", clip_on=False)
    finite = strata[["intensity", "upper"]].replace(np.inf, np.nan)
    right = 1.05 * finite.max(axis=None)
    ax.hlines(rows, strata["lower"], strata["upper"].clip(upper=right))
    ax.set_yticks(rows, [plain_text(str(name)) for name in strata.index])
    ax.set(xlim=(0, right), ylim=(len(rows) - 0.5, -0.5), xlabel=label, ylabel="Stratum")
    ax.set_title(f"Density and its {100 * level:g} % interval")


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


def draw_index(
    model: pd.DataFrame, design: pd.DataFrame | None, label: str, level: float, ax: Any
) -> Axes:
    """Draw each time's `estimate` in a band from `lower` to `upper`, and any design-based ones."""
    (ax,) = axes_for(ax, 1, (7, 4))
    tables = pd.concat([model, design])[["estimate", "upper"]]
    top = 1.05 * tables.replace(np.inf, np.nan).max(axis=None)
    (line,) = ax.plot(model.index, model["estimate"], "o-", label="Model")
    upper = model["upper"].clip(upper=top)
    ax.fill_between(model.index, model["lower"], upper, color=line.get_color(), alpha=0.25, lw=0)
    if design is not None:
        ax.plot(
            design.index, design["estimate"], "s", color="0.25", mfc="none", label="Design-based"
        )
        ax.vlines(design.index, design["lower"], design["upper"].clip(upper=top), "0.25", lw=0.8)
        ax.legend()
    if pd.api.types.is_integer_dtype(model.index):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.set(ylim=(0, top), xlabel=plain_text(label), ylabel="Abundance")
    ax.set_title(f"Abundance and its {100 * level:g} % interval")
    return ax
