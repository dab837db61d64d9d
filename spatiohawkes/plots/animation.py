"""A map that changes through time."""

from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation

from spatiohawkes._types import Floats
from spatiohawkes.plots.frames import with_insets
from spatiohawkes.plots.layout import MapLayout
from spatiohawkes.plots.maps import draw_map, redraw


def animate_maps(
    layout: MapLayout, frames: list[tuple[Floats, str, Floats]], **style: Any
) -> FuncAnimation:
    """Animate frames of (values, title, events), on one colour scale."""
    # The scale comes from each cell's extremes, so that it suits every frame.
    stack = np.array([values for values, _, _ in frames])
    extremes = stack.max(axis=0)
    extremes[stack.min(axis=0).argmin()] = stack.min()
    ax = draw_map(layout, extremes, np.empty((0, 2)), title="", scale="intensity", **style)
    axes = with_insets(ax)
    dots: dict[str, Any] = {"s": 6, "c": "white", "edgecolors": "black", "linewidths": 0.3}
    markers = [view_ax.scatter([], [], zorder=3, **dots) for view_ax in axes]

    def show(number: int) -> list[Any]:
        values, title, events = frames[number]
        for view_ax, view, marker in zip(axes, layout.views, markers, strict=True):
            redraw(view_ax.images[-1], view, values)
            marker.set_offsets(events)
        return [*(view_ax.images[-1] for view_ax in axes), *markers, ax.set_title(title)]

    show(0)
    return FuncAnimation(ax.figure.figure, show, len(frames), interval=200)
