"""Maps of surfaces and meshes."""

from typing import Any

import numpy as np
import shapely
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch

from spatiohawkes._signatures import UnknownOptionError
from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import unknown_name
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.frames import bar_axes, draw_outline, map_axes, path_of, view_axes
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.plots.layout import MapLayout, View, in_view, sides
from spatiohawkes.plots.markers import draw_events

# An intensity whose highs are this many times its lows gets a logarithmic colour scale.
LOG_SCALE_FROM = 30
_COMMON_OPTIONS = [
    *("events", "insets", "title", "time", "std_error", "ax"),
    *("cmap", "vmin", "vmax", "norm"),
]


def draw_map(
    layout: MapLayout,
    values: Floats,
    events: Floats,
    *,
    label: str,
    title: str,
    scale: str,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw values at the layout's places. `scale` is "intensity", "diverging" or "linear".

    The scale "ratio" diverges from 1, and is logarithmic.
    """
    _require_image_options(style)
    axes = view_axes(ax, layout.outlines, layout.crs)
    image = _draw_views(axes, layout, values, events, _colours(values, scale, style))
    axes[0].figure.colorbar(image, cax=bar_axes(axes), label=label)
    axes[0].set_title(title)
    return axes[0]


def draw_panels(
    layout: MapLayout,
    maps: list[tuple[Floats, str, Floats]],
    *,
    label: str,
    title: str,
    scale: str,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw a map for each of (values, heading, events), on one colour scale."""
    _require_image_options(style)
    across, up = sides(layout.outlines[0].bounds, layout.crs)
    shape = float(np.clip(up / across, 0.3, 3))
    rows = int(np.ceil(len(maps) / np.ceil(np.sqrt(1.4 * shape * len(maps)))))
    columns = -(-len(maps) // rows)
    width = min(3.2, 11 / columns)
    insets = 0.3 * shape * (len(layout.views) > 1)
    size = (columns * width * (1 + insets) + 1.6, rows * (width * shape + 0.35) + 0.9)
    axes = axes_for(ax, len(maps), size, columns)
    colours = _colours(np.concatenate([values for values, _, _ in maps]), scale, style)
    for k, (panel_ax, (values, heading, events)) in enumerate(zip(axes, maps, strict=True)):
        views = view_axes(panel_ax, layout.outlines, layout.crs, captions=k == 0)
        image = _draw_views(views, layout, values, events, colours)
        panel_ax.set_title(plain_text(heading), fontsize="medium")
        panel_ax.locator_params(axis="y", nbins=4)
        if ax is None and k % columns:
            panel_ax.set_ylabel("")
            panel_ax.tick_params(labelleft=False)
        if ax is None and k + columns < len(maps):
            panel_ax.set_xlabel("")
            panel_ax.tick_params(labelbottom=False)
    axes[0].figure.colorbar(image, ax=list(axes), label=label, shrink=0.8)
    if ax is None:
        axes[0].figure.suptitle(title)
    return axes


def _draw_views(
    axes: list[Axes],
    layout: MapLayout,
    values: Floats,
    events: Floats,
    colours: dict[str, Any],
) -> AxesImage:
    """Draw every view, and return the main one's image, whose norm the others share."""
    images = []
    for ax, view in zip(axes, layout.views, strict=True):
        patch, coast = draw_outline(ax, view.outline)
        pixels, extent = _reaching(view, values, coast.shape)
        options = {"origin": "lower", "extent": extent, "aspect": ax.get_aspect(), **colours}
        images.append(ax.imshow(pixels, **options))
        images[-1].set_clip_path(patch)
        colours = {k: v for k, v in colours.items() if k not in ("vmin", "vmax")}
        colours["norm"] = images[0].norm
        if len(visible := events[in_view(events, view.outline)]):
            draw_events(ax, images[-1], visible, thin=coast.is_thin)
    return images[0]


def _reaching(
    view: View, values: Floats, shape: shapely.MultiPolygon
) -> tuple[Floats, tuple[float, ...]]:
    """Return the view's image, padded to cover a widened shape, and its extent."""
    centres = view.grid.x, view.grid.y
    steps = np.array([axis[1] - axis[0] for axis in centres])
    low = np.array([axis[0] for axis in centres]) - steps / 2
    high = np.array([axis[-1] for axis in centres]) + steps / 2
    reach = np.reshape(shape.bounds, (2, 2))
    more = np.ceil(np.maximum(low - reach[0], reach[1] - high).clip(0) / steps - 1e-3).astype(int)
    left, bottom = low - more * steps
    right, top = high + more * steps
    pixels = np.pad(view.image(values), [(more[1],) * 2, (more[0],) * 2], "edge")
    return pixels, (left, right, bottom, top)


def redraw(image: AxesImage, view: View, values: Floats) -> None:
    """Put other values on a view's image."""
    pixels = view.image(values)
    more = np.subtract(image.get_size(), pixels.shape) // 2
    image.set_data(np.pad(pixels, more[:, None], "edge"))


def draw_mesh(
    nodes: Floats, triangles: Ints, outline: shapely.MultiPolygon | None, crs: Any, ax: Axes | None
) -> Axes:
    ax = map_axes(ax, (*nodes.min(axis=0), *nodes.max(axis=0)), crs)
    ax.triplot(*nodes.T, triangles, color="0.55", linewidth=0.3)
    if outline is not None:
        ax.add_artist(PathPatch(path_of(outline), fill=False, color="C0", linewidth=0.8, zorder=2))
    return ax


def _require_image_options(style: dict[str, Any]) -> None:
    """Refuse an unknown option before any figure is opened, and suggest a known one."""
    for name in style:
        if name not in ("vmin", "vmax", "aspect") and not hasattr(AxesImage, f"set_{name}"):
            if name in _COMMON_OPTIONS:
                raise UnknownOptionError(f"This map has no option {name!r}.")
            raise UnknownOptionError(*unknown_name("option of a map", name, _COMMON_OPTIONS).args)


def _colours(values: Floats, scale: str, style: dict[str, Any]) -> dict[str, Any]:
    """Return the image's options: a default colour map and limits, overridden by `style`."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    defaults: dict[str, Any] = {"cmap": "RdBu_r" if scale in ("diverging", "ratio") else "viridis"}
    if "norm" not in style:
        if scale == "diverging":
            reach = max(-low, high, 1e-12)
            defaults |= {"vmin": -reach, "vmax": reach}
        elif scale == "ratio":
            reach = min(max(high, 1 / max(low, 1e-300), 1.25), 100 * max(high, 1))
            limits = style.pop("vmin", 1 / reach), style.pop("vmax", reach)
            defaults["norm"] = (colors.LogNorm if limits[0] > 0 else colors.Normalize)(*limits)
        elif scale == "intensity" and high > LOG_SCALE_FROM * low and style.get("vmin", 1) > 0:
            limits = style.pop("vmin", max(low, 1e-6 * high)), style.pop("vmax", high)
            defaults["norm"] = colors.LogNorm(*limits)
        else:
            defaults |= {"vmin": low, "vmax": high}
    return defaults | style
