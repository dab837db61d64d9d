"""Events on a map, drawn so that the surface under them stays readable."""

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from spatiohawkes._types import Floats

_MAP_POINTS = 400  # About the longer side of a map, in the points that size markers.
_CELLS = 150
_OPACITY = 0.8
_MAX_COVER = 0.1  # The share of the surface that markers may hide, anywhere.
_FAINTEST = 0.2


def draw_events(ax: Axes, events: Floats, bounds: tuple[float, ...], *, dark: bool) -> None:
    """Lone events are solid. Crowded ones fade, and are thinned once they would be too faint."""
    size = float(np.clip(3000 / len(events), 2, 9))
    cover = size * _crowding(events, bounds, float(ax.get_aspect()))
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


def _crowding(events: Floats, bounds: tuple[float, ...], aspect: float) -> Floats:
    """Events per square point of the map, round each event."""
    low, high = np.reshape(bounds, (2, 2))
    scale = np.array([1, aspect]) * _CELLS / ((high - low) * (1, aspect)).max()
    cells = tuple(np.clip((events - low) * scale, 0, _CELLS - 1).astype(int).T)
    counts = np.zeros((_CELLS, _CELLS))
    np.add.at(counts, cells, 1)
    return gaussian_filter(counts, 1.5)[cells] * (_CELLS / _MAP_POINTS) ** 2
