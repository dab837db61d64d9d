"""Events on a map, drawn so that the surface under them stays readable."""

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from spatiohawkes._types import Floats
from spatiohawkes.plots.frames import points_per_unit

_CELL = 2.5  # In the points that size markers.
_OPACITY = 0.8
_MAX_COVER = 0.1  # The share of the surface that markers may hide, anywhere.
_FAINTEST = 0.2
_THIN_SHARE = 0.4  # How much of the page round an event a thin domain fills.


def draw_events(ax: Axes, events: Floats, *, dark: bool, thin: bool) -> None:
    """Lone events are solid. Crowded ones fade, and are thinned once they would be too faint."""
    size = float(np.clip(3000 / len(events), 2, 3 if thin else 9))
    cover = size * _crowding(events * points_per_unit(ax)) / (_THIN_SHARE if thin else 1)
    opacity = np.minimum(_OPACITY, _MAX_COVER / cover)
    # Seeded, so that a fit always gives the same picture.
    shown = np.random.default_rng(0).random(len(events)) < opacity / _FAINTEST
    markers = ax.scatter(
        events[shown, 0],
        events[shown, 1],
        s=size,
        c="black" if dark else "white",
        edgecolors="black",
        linewidths=0 if dark else size / 25,
        rasterized=shown.sum() > 5000,
    )
    markers.set(alpha=np.maximum(opacity[shown], _FAINTEST))


def _crowding(on_page: Floats) -> Floats:
    """Events per square point of the page, round each event."""
    cells = ((on_page - on_page.min(axis=0)) / _CELL).astype(int)
    counts = np.zeros(cells.max(axis=0) + 1)
    np.add.at(counts, tuple(cells.T), 1)
    return gaussian_filter(counts, 1.5, mode="constant")[tuple(cells.T)] / _CELL**2
