"""Events on a map, drawn so that the surface under them stays readable."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from scipy.ndimage import gaussian_filter

from spatiohawkes._types import Bools, Floats
from spatiohawkes.plots.frames import points_per_unit

_CELL = 2.5  # In the points that size markers.
_OPACITY = 0.8
_MAX_COVER = 0.1  # The share of the surface that markers may hide, anywhere.
_FAINTEST = 0.2
_THIN_SHARE = 0.4  # How much of the page round an event a thin domain fills.


def draw_events(ax: Axes, image: AxesImage, events: Floats, *, thin: bool) -> None:
    """Mark the events. Crowded ones fade, and are thinned once they would be too faint."""
    size = float(np.clip(3000 / len(events), 2, 3 if thin else 9))
    cover = size * _crowding(events * points_per_unit(ax)) / (_THIN_SHARE if thin else 1)
    opacity = np.minimum(_OPACITY, _MAX_COVER / cover)
    # Seeded, so that a fit always gives the same picture.
    shown = np.random.default_rng(0).random(len(events)) < opacity / _FAINTEST
    markers = ax.scatter(
        events[shown, 0],
        events[shown, 1],
        s=size,
        c=np.where(_is_light(image, events[shown]), 0.0, 1.0)[:, None].repeat(3, axis=1),
        edgecolors="black",
        linewidths=size / 40,
        rasterized=shown.sum() > 5000,
    )
    markers.set(alpha=np.maximum(opacity[shown], _FAINTEST))


def _is_light(image: AxesImage, xy: Floats) -> Bools:
    """Return whether the surface at each place is so light that a marker must be dark."""
    low, high = np.reshape(image.get_extent(), (2, 2)).T
    pixels = np.asarray(image.get_array())
    counts = np.array(pixels.shape[::-1])
    column, row = np.clip((xy - low) / (high - low) * counts, 0, counts - 1).astype(int).T
    return np.asarray(image.to_rgba(pixels[row, column]))[:, :3] @ (0.3, 0.59, 0.11) > 0.55


def _crowding(on_page: Floats) -> Floats:
    """Return the events per square point of the page, round each event."""
    cells = ((on_page - on_page.min(axis=0)) / _CELL).astype(int)
    counts = np.zeros(cells.max(axis=0) + 1)
    np.add.at(counts, tuple(cells.T), 1)
    return gaussian_filter(counts, 1.5, mode="constant")[tuple(cells.T)] / _CELL**2
