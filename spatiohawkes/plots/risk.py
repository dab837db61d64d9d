"""The marks on a map of relative risk."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter, grey_closing
from scipy.special import ndtri

from spatiohawkes._types import Floats
from spatiohawkes.plots.frames import with_insets
from spatiohawkes.plots.layout import MapLayout, View

_SURE = 0.95
_SIDES = ((1, "solid", "Above"), (-1, "dashed", "Below"))


def number_bar(ax: Axes) -> None:
    """Put plain numbers on a logarithmic colour bar."""
    bar, (low, high) = ax.images[-1].colorbar, ax.images[-1].get_clim()
    assert bar is not None
    if low > 0 and high / low < 1e4:
        fine = high / low < 5
        bar.locator = ticker.MaxNLocator(6) if fine else ticker.LogLocator(subs=(1, 2, 5))
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()


def ring_sure_risk(
    ax: Axes,
    layout: MapLayout,
    log_risk: Floats,
    errors: Floats,
    threshold: float,
    edge: float,
    blur: float,
) -> None:
    """Ring where the risk is nearly sure to be above the threshold, and below it.

    `errors` are those of `log_risk`. `edge` is the mesh's, or 0 with no field, and `blur` the
    distance over which to smooth the rings.
    """
    legend = {}
    for view_ax, view in zip(with_insets(ax), layout.views, strict=True):
        scores = _scores(view, log_risk - np.log(threshold), errors, edge, blur)
        scores[~view.grid.inside] = np.nan
        for sign, line, word in _SIDES:
            if np.nanmin(scores) < (level := sign * ndtri(_SURE)) < np.nanmax(scores):
                grid = view.grid.x, view.grid.y
                view_ax.contour(*grid, scores, [level], colors="k", linestyles=line, linewidths=1)
                legend[f"{word} {threshold:g}"] = Line2D([], [], color="k", ls=line, lw=1)
    if legend:
        title = f"With probability {_SURE:g}"
        sizes = {"fontsize": "x-small", "title_fontsize": "x-small"}
        ax.legend(legend.values(), legend.keys(), title=title, loc="best", **sizes)


def _scores(view: View, excess: Floats, errors: Floats, edge: float, blur: float) -> Floats:
    """Return the image of `excess` over its standard error, without the pattern of the mesh."""
    excess, errors, places = view.image(excess), view.image(errors), view.grid.places
    errors = np.maximum(errors, 1e-12)  # Two types with one constant rate each have no error.
    if not edge or len(places) < 2:
        return excess / errors
    cell = np.median(np.linalg.norm(np.diff(places, axis=0), axis=1))
    # Between nodes a field is their average, whose error dips. That would ring every triangle.
    filled = grey_closing(errors, size=1 + 2 * int(np.ceil(edge / cell)), mode="nearest")
    errors = np.maximum(errors, gaussian_filter(filled, edge / cell / 4, mode="nearest"))
    return gaussian_filter(excess / errors, blur / cell, mode="nearest")
