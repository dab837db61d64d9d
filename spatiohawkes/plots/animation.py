"""A map that changes through time."""

from typing import Any

import numpy as np
import shapely
from matplotlib.animation import FuncAnimation

from spatiohawkes._types import Floats
from spatiohawkes.data.grid import Grid
from spatiohawkes.plots.maps import draw_map, filled_image


def animate_maps(
    grid: Grid,
    frames: list[tuple[Floats, str, Floats]],
    outline: shapely.MultiPolygon,
    **style: Any,
) -> FuncAnimation:
    """Frames of (values, title, events), on one colour scale."""
    # The scale comes from each cell's extremes, so that it suits every frame.
    stack = np.array([values for values, _, _ in frames])
    extremes = stack.max(axis=0)
    extremes[stack.min(axis=0).argmin()] = stack.min()
    ax = draw_map(grid, extremes, outline, np.empty((0, 2)), title="", scale="intensity", **style)
    markers = ax.scatter([], [], s=6, c="white", edgecolors="black", linewidths=0.3, zorder=3)

    def show(number: int) -> list[Any]:
        values, title, events = frames[number]
        ax.images[0].set_data(filled_image(grid, values))
        markers.set_offsets(events)
        return [ax.images[0], markers, ax.set_title(title)]

    show(0)
    return FuncAnimation(ax.figure.figure, show, len(frames), interval=200)
