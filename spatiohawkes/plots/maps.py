"""Maps of surfaces and meshes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from spatiohawkes._signatures import UnknownOptionError
from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.grid import Grid
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.markers import draw_events

# An intensity whose highs are this many times its lows gets a logarithmic colour scale.
_LOG_SCALE_FROM = 30
_COMMON_OPTIONS = ["events", "title", "time", "std_error", "ax", "cmap", "vmin", "vmax", "norm"]


def draw_map(
    grid: Grid,
    values: Floats,
    outline: shapely.MultiPolygon,
    events: Floats,
    *,
    label: str,
    title: str,
    scale: str,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw values on the grid's inside cells. `scale` is "intensity", "diverging" or "linear"."""
    _require_image_options(style)
    ax = map_axes(ax, outline.bounds, grid.crs)
    image = _draw_surface(ax, grid, values, outline, events, scale, _colours(values, scale, style))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    ax.set_title(title)
    return ax


def draw_panels(
    grid: Grid,
    maps: list[tuple[Floats, str, Floats]],
    outline: shapely.MultiPolygon,
    *,
    label: str,
    title: str,
    scale: str,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Maps of (values, heading, events), on one colour scale."""
    _require_image_options(style)
    xmin, ymin, xmax, ymax = outline.bounds
    shape = float(
        np.clip(_aspect(outline.bounds, grid.crs) * (ymax - ymin) / (xmax - xmin), 0.3, 3)
    )
    columns = min(len(maps), int(np.ceil(np.sqrt(1.4 * shape * len(maps)))))
    width = min(3.2, 11 / columns)
    size = (columns * width + 1.6, -(-len(maps) // columns) * (width * shape + 0.35) + 0.9)
    axes = axes_for(ax, len(maps), size, columns)
    colours = _colours(np.concatenate([values for values, _, _ in maps]), scale, style)
    for k, (own, (values, heading, events)) in enumerate(zip(axes, maps, strict=True)):
        map_axes(own, outline.bounds, grid.crs).set_title(heading, fontsize="medium")
        image = _draw_surface(own, grid, values, outline, events, scale, colours)
        own.locator_params(nbins=4)
        if ax is None and k % columns:
            own.set_ylabel("")
            own.tick_params(labelleft=False)
        if ax is None and k + columns < len(maps):
            own.set_xlabel("")
            own.tick_params(labelbottom=False)
    axes[0].figure.colorbar(image, ax=list(axes), label=label, shrink=0.8)
    if ax is None:
        axes[0].figure.suptitle(title)
    return axes


def _draw_surface(
    ax: Axes,
    grid: Grid,
    values: Floats,
    outline: shapely.MultiPolygon,
    events: Floats,
    scale: str,
    colours: dict[str, Any],
) -> AxesImage:
    half_x, half_y = (grid.x[1] - grid.x[0]) / 2, (grid.y[1] - grid.y[0]) / 2
    image = ax.imshow(
        filled_image(grid, values),
        origin="lower",
        extent=(grid.x[0] - half_x, grid.x[-1] + half_x, grid.y[0] - half_y, grid.y[-1] + half_y),
        **{"aspect": ax.get_aspect(), **colours},
    )
    image.set_clip_path(draw_outline(ax, outline))
    if len(events):
        draw_events(ax, events, outline.bounds, dark=scale == "diverging")
    frame(ax, outline.bounds)
    return image


def filled_image(grid: Grid, values: Floats) -> Floats:
    """Cells outside copy their nearest neighbour, so that colour runs right up to the outline."""
    return np.asarray(values, float)[grid.nearest_inside()]


def draw_mesh(
    nodes: Floats, triangles: Ints, outline: shapely.MultiPolygon | None, crs: Any, ax: Axes | None
) -> Axes:
    bounds = (*nodes.min(axis=0), *nodes.max(axis=0))
    ax = map_axes(ax, bounds, crs)
    ax.triplot(*nodes.T, triangles, color="0.55", linewidth=0.3)
    if outline is not None:
        draw_outline(ax, outline).set(edgecolor="tab:blue", linewidth=1.2)
    frame(ax, bounds)
    return ax


def _require_image_options(style: dict[str, Any]) -> None:
    """Before any figure is opened, and with the map's own options among the suggestions."""
    for name in style:
        if name not in ("vmin", "vmax", "aspect") and not hasattr(AxesImage, f"set_{name}"):
            if name in _COMMON_OPTIONS:
                raise UnknownOptionError(f"This map has no option {name!r}.")
            raise UnknownOptionError(*unknown_name("option of a map", name, _COMMON_OPTIONS).args)


def map_axes(ax: Axes | None, bounds: tuple[float, ...], crs: Any) -> Axes:
    """Axes on which a kilometre north is as long as a kilometre east."""
    xmin, ymin, xmax, ymax = bounds
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, but is of type {type(ax).__name__}.")
    geographic = crs is not None and crs.is_geographic
    aspect = _aspect(bounds, crs)
    if ax is None:
        shape = aspect * (ymax - ymin) / (xmax - xmin)
        width = np.clip(5.0 / shape, 2.5, 7.0)
        size = (width + 2.0, np.clip(width * shape, 2.4, 6.0) + 0.9)
        _, ax = plt.subplots(figsize=size, layout="compressed")
    ax.set_aspect(aspect)
    if geographic:
        ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        ax.ticklabel_format(axis="y", useOffset=False)
        if max(-xmin, xmax) > 180:
            ax.xaxis.set_major_formatter(
                lambda x, _: ticker.Formatter.fix_minus(f"{180 - (180 - x) % 360:g}")
            )
        else:
            ax.ticklabel_format(axis="x", useOffset=False)
    else:
        unit = f" ({crs.axis_info[0].unit_name})" if crs is not None and crs.axis_info else ""
        ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        ax.locator_params(nbins=5)
    return ax


def _aspect(bounds: tuple[float, ...], crs: Any) -> float:
    geographic = crs is not None and crs.is_geographic
    return 1 / np.cos(np.radians((bounds[1] + bounds[3]) / 2)) if geographic else 1.0


def frame(ax: Axes, bounds: tuple[float, ...]) -> None:
    xmin, ymin, xmax, ymax = bounds
    pad_x, pad_y = 0.02 * (xmax - xmin), 0.02 * (ymax - ymin)
    ax.set(xlim=(xmin - pad_x, xmax + pad_x), ylim=(ymin - pad_y, ymax + pad_y))


def path_of(shape: shapely.MultiPolygon) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))


def draw_outline(ax: Axes, outline: shapely.MultiPolygon) -> PathPatch:
    patch = PathPatch(path_of(outline), facecolor="none", edgecolor="0.15", linewidth=0.7, zorder=2)
    ax.add_artist(patch)
    return patch


def _colours(values: Floats, scale: str, style: dict[str, Any]) -> dict[str, Any]:
    """Defaults that give way to the user's own colour map, limits or norm."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    defaults: dict[str, Any] = {"cmap": "RdBu_r" if scale == "diverging" else "viridis"}
    if "norm" not in style:
        if scale == "diverging":
            reach = max(-low, high, 1e-12)
            defaults |= {"vmin": -reach, "vmax": reach}
        elif scale == "intensity" and high > _LOG_SCALE_FROM * low and style.get("vmin", 1) > 0:
            limits = style.pop("vmin", max(low, 1e-6 * high)), style.pop("vmax", high)
            defaults["norm"] = colors.LogNorm(*limits)
        else:
            defaults |= {"vmin": low, "vmax": high}
    return defaults | style
