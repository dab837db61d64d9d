"""A map to pan and zoom, on which each surface is bands of colour that say their values."""

from collections.abc import Callable
from html import escape
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from matplotlib import colormaps, colors, ticker

from spatiohawkes._types import Floats
from spatiohawkes.plots.frames import coast_at
from spatiohawkes.plots.layout import MapLayout, View, aspect_of, sides
from spatiohawkes.plots.maps import LOG_SCALE_FROM
from spatiohawkes.spaces.plane.projection import Plane, polygons_in

try:
    import contourpy
    import folium
    from jinja2 import Template
except ImportError as error:
    raise ImportError(
        'An interactive map needs folium. Install it with: pip install ".[explore]"'
    ) from error

_MAX_BANDS, _MAX_EVENTS = 12, 20_000
_MERCATOR_LIMIT = 85.0
_SCREEN_POINTS = 500

Transform = Callable[[Floats], Floats]


class Quantity(NamedTuple):
    name: str
    unit: str
    values: list[Floats]  # For each panel, at the layout's places.
    cmap: str | colors.Colormap


class _Map(folium.Map):
    def render(self, **options: Any) -> Any:
        # The switches name every layer, so they must come after those that a user adds.
        for name, child in list(self._children.items()):
            if isinstance(child, folium.LayerControl):
                self._children.move_to_end(name)
        return super().render(**options)


class _Legend(folium.MacroElement):
    """The key of whichever surface is shown."""

    _template = Template("""
        {% macro script(this, kwargs) %}
        (function (map, keys, first) {
            const legend = L.control({position: "bottomright"});
            const box = L.DomUtil.create("div", "leaflet-control-layers legend");
            box.style.padding = "6px 10px";
            box.innerHTML = keys[first];
            legend.onAdd = () => box;
            legend.addTo(map);
            map.on("baselayerchange", (shown) => { box.innerHTML = keys[shown.name] || ""; });
        })({{ this._parent.get_name() }}, {{ this.keys|tojson }}, {{ this.keys|first|tojson }});
        {% endmacro %}
    """)

    def __init__(self, keys: dict[str, str]) -> None:
        super().__init__()
        self.keys = keys


def draw_interactive(
    layout: MapLayout,
    plane: Plane,
    quantities: list[Quantity],
    panels: list[tuple[str, Floats]],
    tiles: str | None,
    attr: str | None,
) -> folium.Map:
    """Build a web map of the quantities and the events.

    Each panel has a heading and its events, in the plane.
    """
    to_degrees = _to_degrees(plane, layout)
    exact = to_degrees or plane.project
    size = np.ptp(exact(shapely.get_coordinates(layout.views[0].outline)), axis=0).max()

    def place(xy: Floats) -> Floats:
        """To a millionth of the map, which halves the file."""
        return exact(xy).round(6 - int(np.log10(size)))

    chart = _empty_map(layout, place, to_degrees is not None, tiles, attr)
    style = {"fillOpacity": 0.8 if tiles and to_degrees else 1, "weight": 0.5, "opacity": 0.5}
    main = layout.views[0].outline
    scale = _SCREEN_POINTS / sides(main.bounds, layout.crs).max()
    if coast_at(main, (scale / aspect_of(main.bounds, layout.crs), scale)).is_thin:
        style |= {"weight": 5, "opacity": 1}
    keys: dict[str, str] = {}
    for quantity in quantities:
        edges = _band_edges(np.concatenate(quantity.values))
        labels = [_span(*pair) for pair in pairwise(edges)]
        shades = colormaps.get_cmap(quantity.cmap)((np.arange(len(labels)) + 0.5) / len(labels))
        fills = [colors.to_hex(shade) for shade in shades]
        for values, (heading, events) in zip(quantity.values, panels, strict=True):
            name = _text(", ".join(filter(None, [quantity.name, heading])))
            group = folium.FeatureGroup(name, overlay=False, show=not keys).add_to(chart)
            bands = zip(_bands(layout, values, edges), labels, fills, strict=True)
            features = [
                _feature(band, place, fill=fill, text=_text(f"{label} {quantity.unit}"))
                for band, label, fill in bands
                if not band.is_empty
            ]
            folium.GeoJson(
                {"type": "FeatureCollection", "features": features},
                lambda band: (
                    style | dict.fromkeys(["color", "fillColor"], band["properties"]["fill"])
                ),
                tooltip=folium.GeoJsonTooltip(["text"], labels=False),
                smooth_factor=0.3,
            ).add_to(group)
            keys[name] = _key(name, quantity.unit, labels, fills)
            if len(panels) > 1 and len(events) and quantity is quantities[0]:
                _events_layer(plane.for_maps(events), place).add_to(group)
    if len(panels) == 1 and len(panels[0][1]):
        _events_layer(plane.for_maps(panels[0][1]), place).add_to(chart)
    _Legend(keys).add_to(chart)
    folium.LayerControl(collapsed=len(keys) > 6).add_to(chart)
    return chart


def _to_degrees(plane: Plane, layout: MapLayout) -> Transform | None:
    """Return a function from map coordinates to degrees, or None if no web map can show them.

    Its longitudes run on across the antimeridian.
    """
    if plane.crs is None:
        return None
    try:
        transformer = pyproj.Transformer.from_crs(plane.crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        return None  # A site's own grid, or another planet.
    bounds = shapely.total_bounds(layout.outlines)
    west, south, east, north = transformer.transform_bounds(*bounds)
    if not max(-south, north) < _MERCATOR_LIMIT:
        return None
    middle = (west + east) / 2 + 180 * (east < west)

    def to_degrees(xy: Floats) -> Floats:
        x, y = np.array(transformer.transform(*xy.T.tolist()))
        return np.column_stack([(x - middle + 180) % 360 + middle - 180, y])

    return to_degrees


def _empty_map(
    layout: MapLayout, place: Transform, on_earth: bool, tiles: str | None, attr: str | None
) -> folium.Map:
    options: dict[str, Any] = {"tiles": None, "prefer_canvas": True, "zoom_snap": 0.25}
    if on_earth:
        chart = _Map(control_scale=True, font_size="0.8rem", **options)
        if tiles:
            folium.TileLayer(tiles, attr=attr, control=False).add_to(chart)
    else:
        # At zoom 0 a unit is a pixel, so coordinates in metres need zooms far below it.
        chart = _Map(crs="Simple", minZoom=-40, font_size="0.8rem", **options)
    folium.map.CustomPane("events", z_index=450).add_to(chart)
    corners = place(shapely.get_coordinates(layout.views[0].outline))[:, ::-1]
    chart.fit_bounds([corners.min(axis=0).tolist(), corners.max(axis=0).tolist()], padding=(20, 20))
    return chart


def _band_edges(values: Floats) -> Floats:
    """Choose round numbers that span the values, evenly or by ratios."""
    low, high = np.quantile(values[np.isfinite(values)], [0, 1])
    if high - low <= 1e-9 * abs(high):
        return np.array([low, high])
    if low < 0 or high <= LOG_SCALE_FROM * low:
        return np.asarray(ticker.MaxNLocator(10).tick_values(low, high))
    floor = max(low, 1e-6 * high)
    powers = 10.0 ** np.arange(np.floor(np.log10(floor)), np.log10(high) + 1)
    for steps in ([1, 2, 5], [1, 3], [1]):
        edges = np.outer(powers, steps).ravel()
        edges = edges[max(np.sum(edges <= floor) - 1, 0) : np.sum(edges < high) + 1]
        if len(edges) <= _MAX_BANDS + 1:
            break
    edges[0] *= low >= edges[0]
    return edges


def _bands(layout: MapLayout, values: Floats, edges: Floats) -> list[shapely.MultiPolygon]:
    """Return the part of the domain whose values lie between each two edges."""
    limits = [edges[0] - abs(edges[0]) - 1, *edges[1:-1], edges[-1] + abs(edges[-1]) + 1]
    by_view = [_bands_in(view, values, limits) for view in layout.views]
    return [shapely.MultiPolygon(polygons_in(pieces)) for pieces in zip(*by_view, strict=True)]


def _bands_in(view: View, values: Floats, limits: list[float]) -> list[shapely.Geometry]:
    # One more cell all round takes the bands past the outline.
    x, y = (
        np.pad(centres, 1, "reflect", reflect_type="odd") for centres in (view.grid.x, view.grid.y)
    )
    image = np.ma.masked_invalid(np.pad(view.image(values), 1, "edge"))
    contours = contourpy.contour_generator(x, y, image, fill_type="OuterOffset")
    outline = shapely.simplify(view.outline, min(x[1] - x[0], y[1] - y[0]) / 100)
    outline = shapely.make_valid(outline, method="structure")
    bands = []
    for pair in pairwise(limits):
        rings = (
            np.split(np.asarray(xy), np.asarray(starts)[1:-1])
            for xy, starts in zip(*contours.filled(*pair), strict=True)
        )
        band = shapely.MultiPolygon([(shell, holes) for shell, *holes in rings])
        bands.append(shapely.make_valid(band, method="structure").intersection(outline))
    return bands


def _events_layer(xy: Floats, place: Transform) -> folium.GeoJson:
    name = f"Events ({len(xy):,})"
    if len(xy) > _MAX_EVENTS:
        name = f"Events ({_MAX_EVENTS:,} of {len(xy):,}, at random)"
        xy = np.random.default_rng(0).choice(xy, _MAX_EVENTS, replace=False)
    # The more there are, the smaller and fainter, so that the surface shows through.
    opacity = float(np.clip(1000 / len(xy), 0.15, 0.9))
    style = {"pane": "events", "interactive": False, "color": "black", "fillColor": "white"}
    style |= {"weight": 0.6 * (len(xy) < 3000), "opacity": opacity, "fillOpacity": opacity}
    return folium.GeoJson(
        {"type": "FeatureCollection", "features": [_feature(shapely.multipoints(xy), place)]},
        lambda _: style,
        name=name,
        marker=folium.CircleMarker(radius=float(np.clip(70 / len(xy) ** 0.5, 1, 3)), fill=True),
    )


def _feature(shape: shapely.Geometry, place: Transform, **properties: str) -> dict[str, Any]:
    geometry = shapely.transform(shape, place).__geo_interface__
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _span(low: float, high: float) -> str:
    return f"{high:.4g}" if high - low <= 1e-9 * abs(high) else f"{low:g} to {high:g}"


def _key(name: str, unit: str, labels: list[str], fills: list[str]) -> str:
    rows = [
        f'<span style="padding:0 10px;margin-right:6px;background:{fill}"></span>{label}'
        for label, fill in zip(labels, fills, strict=True)
    ]
    return "<br>".join(filter(None, [f"<b>{name}</b>", _text(unit), *reversed(rows)]))


def _text(text: str) -> str:
    """Escape a user's label, so that it is not read as HTML or as a template."""
    return escape(text).replace("{", "&#123;")
