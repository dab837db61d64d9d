"""Events in XML: earthquakes in QuakeML, and points in GPX."""

import io
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from spatiohawkes.errors import InputError, counted, require_choice, warn
from spatiohawkes.io.cells import cell_table
from spatiohawkes.messages import Option, naming

_GPX_LAYERS = {"wpt": "waypoints", "trkpt": "track_points", "rtept": "route_points"}


def root_of(data: bytes) -> str | None:
    """The name of an XML document's first element, or None if this is not XML."""
    start = re.sub(rb"(?s)<!--.*?-->", b"", data[:10_000].replace(b"\x00", b""))
    root = re.match(rb"[\s\x80-\xff]*(<\?xml.*?>\s*)?(?:<[?!][^>]*>\s*)*<(?:\w+:)?(\w+)", start)
    name = root[2].decode().lower() if root else None
    return name if root and (root[1] or name in ("quakeml", "gpx", "kml")) else None


def read_quakeml(data: bytes) -> pd.DataFrame:
    """Each event's preferred origin and magnitude, or else its first."""
    rows = []
    for event in elements(data, {"event"}):
        origin, size = (_preferred(event, kind) for kind in ("Origin", "Magnitude"))
        row = {name: _text(origin, name, "value") for name in ("time", "longitude", "latitude")}
        rows.append(
            {
                "event_id": event.get("publicID", ""),
                **row,
                "depth_m": _text(origin, "depth", "value"),
                "magnitude": _text(size, "mag", "value"),
                "magnitude_type": _text(size, "type"),
                "event_type": _text(event, "type"),
                "description": _text(event, "description", "text"),
            }
        )
    return _table(rows)


def read_gpx(data: bytes, layer: str | None) -> pd.DataFrame:
    """The waypoints, or else the points of the tracks, or else those of the routes."""
    if layer is not None:
        require_choice("layer", layer, list(_GPX_LAYERS.values()))
    found: dict[str, list[dict[str, str]]] = {name: [] for name in _GPX_LAYERS.values()}
    for point in elements(data, set(_GPX_LAYERS)):
        fields = {local_name(own): own.text.strip() for own in point.iter() if own.text}
        place = {"longitude": point.get("lon", ""), "latitude": point.get("lat", "")}
        found[_GPX_LAYERS[local_name(point)]].append(place | {k: v for k, v in fields.items() if v})
    if layer is None:
        layer, *others = [name for name, rows in found.items() if rows] or ["waypoints"]
        for name in others:
            left = counted(len(found[name]), "point")
            warn(
                naming(
                    "The {} were read, and not the {} of {}.", layer, left, Option("layer", name)
                )
            )
    return _table(found[layer])


def elements(data: bytes, names: set[str]) -> Iterator[Element]:
    """Those with these names, in any namespace. Each is emptied after use, to spare memory."""
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(data.lstrip())):
            if local_name(element) in names:
                yield element
                element.clear()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"The XML is damaged or incomplete: {error}.") from None


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _preferred(event: Element, kind: str) -> Element | None:
    options, wanted = event.findall(f"{{*}}{kind.lower()}"), _text(event, f"preferred{kind}ID")
    return next(iter([own for own in options if own.get("publicID") == wanted] + options), None)


def _text(element: Element | None, *path: str) -> str:
    found = None if element is None else element.findtext("/".join(f"{{*}}{x}" for x in path))
    return (found or "").strip()


def _table(rows: list[dict[str, str]]) -> pd.DataFrame:
    labels = list(dict.fromkeys(label for row in rows for label in row))
    cells = {number: [row.get(label, "") for label in labels] for number, row in enumerate(rows, 1)}
    return cell_table(cells, labels)
