"""The axes of a map and of its insets, and the outline of the domain on them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from pyproj import CRS

from spatiohawkes.errors import InputError
from spatiohawkes.plots.layout import aspect_of, sides

_FLATTEST = 0.12  # A frame's shorter side over its longer.
_THIN, _HAIR, _LONG = 2.0, 0.6, 30.0  # In points: two half-widths and a length.
_MOST_INTERVALS = 6
_ROUND_STEPS = [1, 2, 2.5, 5, 10]
_DIGIT_WIDTH = 0.64  # Of the font's size.
_COMPASS = ["E", "NE", "N", "NW", "W", "SW", "S", "SE"]


class Coast(NamedTuple):
    """The domain as it is drawn."""

    shape: shapely.MultiPolygon  # With its thin parts widened, so that they can show a colour.
    line_width: float
    is_thin: bool


class _RoomyTicks(ticker.MaxNLocator):
    """Round ticks along x, as many as have room for their labels at the size that is drawn.

    matplotlib's own allow for labels of about four digits, and coordinates often have eight.
    """

    def __init__(self) -> None:
        super().__init__(_MOST_INTERVALS, steps=_ROUND_STEPS)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        ax = self.axis.axes
        points_per_x = ax.bbox.width * 72 / ax.figure.dpi / (abs(vmax - vmin) or 1)
        font_size = float(self.axis.majorTicks[0].label1.get_fontsize())
        ticks = super().tick_values(vmin, vmax)
        for fewer in range(len(ticks) - 2, 0, -1):
            labels = self.axis.get_major_formatter().format_ticks(list(ticks))
            width = _DIGIT_WIDTH * font_size * max(map(len, labels))
            if (ticks[1] - ticks[0]) * points_per_x >= width + font_size / 2:
                break
            ticks = ticker.MaxNLocator(fewer, steps=_ROUND_STEPS, min_n_ticks=1).tick_values(
                vmin, vmax
            )
        return ticks


def map_axes(
    ax: Axes | None, bounds: tuple[float, ...], crs: CRS | None, spare: float = 0.0
) -> Axes:
    """Return axes on which a km north is as long as one east, with `spare` inches for insets."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, but is of type {type(ax).__name__}.")
    if ax is None:
        across, up = sides(bounds, crs)
        width = np.clip(5.0 * across / up, 2.5, 7.0)
        size = (width + 2.0 + spare, np.clip(width * up / across, 2.4, 6.0) + 0.9)
        _, ax = plt.subplots(figsize=size, layout="compressed")
    _frame(ax, bounds, crs, _FLATTEST)
    ax.xaxis.set_major_locator(_RoomyTicks())
    if crs is not None and crs.is_geographic:
        ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        ax.ticklabel_format(axis="y", useOffset=False)
        if max(-bounds[0], bounds[2]) > 180:
            ax.xaxis.set_major_formatter(
                lambda x, _: ticker.Formatter.fix_minus(f"{180 - (180 - x) % 360:g}")
            )
        else:
            ax.ticklabel_format(axis="x", useOffset=False)
    else:
        unit = f" ({crs.axis_info[0].unit_name})" if crs is not None and crs.axis_info else ""
        ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        ax.locator_params(axis="y", nbins=5)
    return ax


def view_axes(
    ax: Axes | None, outlines: list[shapely.MultiPolygon], crs: CRS | None, captions: bool = True
) -> list[Axes]:
    """Return axes for the first outline, and a column of insets on its right for the others."""
    main, *others = outlines
    axes = [ax := map_axes(ax, main.bounds, crs, 1.3 * bool(others))]
    for k, outline in enumerate(others):
        width, height = _inset_size(ax, len(others))
        middle = 1 - (k + 0.62) / len(others)
        inset = ax.inset_axes((1.03, middle - height / 2, width, height), xticks=[], yticks=[])
        _frame(inset, outline.bounds, crs, 1.0, margin=0.08)
        inset.spines[:].set(color="0.6", linewidth=0.6)
        inset.set_title(_caption(outline, main, crs) * captions, fontsize="x-small", pad=3)
        axes.append(inset)
    return axes


def with_insets(ax: Axes) -> list[Axes]:
    """List the axes of every view of a drawn surface."""
    return [ax, *(child for child in ax.child_axes if isinstance(child, Axes) and child.images)]


def bar_axes(axes: list[Axes]) -> Axes:
    """Add axes for a colour bar, to the right of any insets."""
    left = 1.07 + _inset_size(axes[0], len(axes) - 1)[0] if len(axes) > 1 else 1.03
    return axes[0].inset_axes((left, 0, 0.035, 1))


def _inset_size(ax: Axes, count: int) -> tuple[float, float]:
    """Return a square inset's sides, as shares of the main view's width and height."""
    height = min(0.27, 0.68 / count)
    return height * float(ax.get_aspect()) * np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim()), height


def _frame(
    ax: Axes, bounds: tuple[float, ...], crs: CRS | None, flattest: float, margin: float = 0.02
) -> None:
    low, high = np.reshape(bounds, (2, 2))
    lengths = sides(bounds, crs)
    reach = (0.5 + margin) * (high - low) * np.maximum(flattest * lengths.max() / lengths, 1)
    left, bottom = (low + high) / 2 - reach
    right, top = (low + high) / 2 + reach
    ax.set(aspect=aspect_of(bounds, crs), xlim=(left, right), ylim=(bottom, top))


def _caption(outline: shapely.MultiPolygon, main: shapely.MultiPolygon, crs: CRS | None) -> str:
    """Say where an inset is, and how large."""
    (x, y), middle = (np.reshape(shape.bounds, (2, 2)).mean(axis=0) for shape in (outline, main))
    size = sides(outline.bounds, crs).max()
    if crs is not None and crs.is_geographic and crs.ellipsoid is not None:
        x = 180 - (180 - x) % 360
        km = np.radians(size) * crs.ellipsoid.semi_major_metre / 1000
        place = f"{abs(y):.1f}°{'NS'[int(y < 0)]} {abs(x):.1f}°{'EW'[int(x < 0)]}"
        return f"{place}\n{_rounded(km)} km across"
    projected = crs is not None and crs.is_projected
    km = crs.axis_info[0].unit_conversion_factor / 1000 if crs is not None and projected else 1
    unit = " km" * projected
    way = complex(x - middle[0], y - middle[1])
    point = _COMPASS[round(np.angle(way) * 4 / np.pi) % 8]
    return f"{_rounded(abs(way) * km)}{unit} {point}\n{_rounded(size * km)}{unit} across"


def _rounded(length: float) -> str:
    return f"{float(f'{length:.2g}'):,.10g}"


def points_per_unit(ax: Axes) -> tuple[float, float]:
    """Return about how many points on the page a unit east and a unit north take."""
    figure = ax.figure
    width = ax.get_position().width * figure.bbox.width * 72 / figure.dpi
    east = float(f"{width / np.ptp(ax.get_xlim()):.2g}")
    return east, east * float(ax.get_aspect())


@lru_cache(maxsize=8)  # Panels share theirs.
def coast_at(outline: shapely.MultiPolygon, scale: tuple[float, float]) -> Coast:
    """Return the outline as it is to be drawn, with parts too thin to see widened.

    `scale` is the points in a unit east and in a unit north.
    """
    exact = shapely.transform(outline, lambda xy: xy * scale)
    rough = shapely.simplify(exact, 0.2, preserve_topology=False)
    is_thin = _broad(rough, _THIN).area < exact.area / 2
    # Beside a broad body only long hairlines are widened: headlands would close their inlets.
    half_width, shortest = (_THIN, 0) if is_thin else (_HAIR, _LONG)
    lines = shapely.simplify(exact.boundary, 0.2, preserve_topology=False)
    # A dense network is widened less, or it would fill the page.
    room = (exact.envelope.length / 8) ** 2 / max(exact.length, 1)
    widened = (lines - _broad(rough, half_width)).buffer(np.clip(room, _HAIR, half_width), 2)
    pieces = shapely.get_parts(widened)
    pieces = pieces[2 * shapely.minimum_bounding_radius(pieces) > shortest]
    if len(pieces):
        exact = shapely.union_all([shapely.make_valid(exact, method="structure"), *pieces])
        outline = shapely.orient_polygons(shapely.transform(exact, lambda xy: xy / scale))
    # The more intricate a coast is, the finer its line.
    return Coast(outline, float(np.clip(exact.area / exact.length / 15, 0.35, 1.2)), is_thin)


def _broad(shape: shapely.Geometry, half_width: float) -> shapely.Geometry:
    """Return the parts wider than twice `half_width`, with a margin that takes in their corners."""
    return shape.buffer(-half_width, quad_segs=2).buffer(half_width + 1.5, quad_segs=2)


def draw_outline(ax: Axes, outline: shapely.MultiPolygon) -> tuple[PathPatch, Coast]:
    """Draw the domain's edge under whatever fills it, so that the line hides none of that."""
    coast = coast_at(outline, points_per_unit(ax))
    patch = PathPatch(
        path_of(coast.shape), fill=False, edgecolor="0.2", linewidth=coast.line_width, zorder=-1
    )
    patch.set_joinstyle("round")
    ax.add_artist(patch)
    return patch, coast


def path_of(shape: shapely.MultiPolygon) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
