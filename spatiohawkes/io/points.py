"""The events' places: a layer's own points, two columns of coordinates, or a column of WKT."""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandas as pd

from spatiohawkes.errors import InputError, warn
from spatiohawkes.io import columns
from spatiohawkes.io.cells import bad_cell
from spatiohawkes.io.headings import Heading, heading
from spatiohawkes.io.layers import to_shapes, with_crs
from spatiohawkes.io.numbers import to_degrees
from spatiohawkes.messages import Advice, naming

_PAIRS = [(columns.LONGITUDES, columns.LATITUDES), (columns.EASTINGS, columns.NORTHINGS)]


def coordinate_columns(table: pd.DataFrame, x: str | None, y: str | None, crs: Any) -> list[Any]:
    """The columns of x and y, or none where the table has no such pair or has a geometry."""
    if x is not None and y is not None:
        return [columns.find_column(table, x), columns.find_column(table, y)]
    if x is not None or y is not None:
        raise InputError(
            naming(
                "Name both coordinates, with {x=} and {y=}{}, or neither.",
                Advice(" (--x and --y)", command=""),
            )
        )
    if hasattr(table, "geom_type") and table.geometry.notna().any():
        return []
    # A table may have both pairs, and a projected `crs` can only mean x and y.
    for pair in _PAIRS[::-1] if crs is not None and not crs.is_geographic else _PAIRS:
        found = [columns.usual_columns(table, names) for names in pair]
        if all(found):
            return [labels[0] for labels in found]
    return [] if columns.usual_columns(table, columns.GEOMETRIES) else _qualified_pair(table)


def _qualified_pair(table: pd.DataFrame) -> list[Any]:
    """Such as BEGIN_LON and BEGIN_LAT, if one such pair is plainly the event's own."""
    pairs: dict[Heading, dict[int, Any]] = defaultdict(dict)
    for label in table.columns:
        words = heading(label).words
        for axis, names in enumerate(_PAIRS[0]):
            rest = Heading(tuple(word for word in words if word not in names))
            if len(rest.words) == len(words) - 1 and not rest.is_measure:
                pairs[rest][axis] = label
    ranks = {rest: rest.rank for rest, pair in pairs.items() if len(pair) == 2}
    best = [pairs[rest] for rest, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) == 1:
        with suppress(InputError):
            x, y = (to_degrees(table[best[0][axis]], ";").abs().max() for axis in (0, 1))
            return [best[0][0], best[0][1]] if x <= 360 and y <= 90 else []
    return []


def with_points(table: pd.DataFrame, labels: list[Any], crs: Any, decimal: str | None) -> Any:
    """The table as a GeoDataFrame, or as it is if it has no places."""
    if labels:
        return _from_coordinates(table, labels, crs, decimal)
    if hasattr(table, "geom_type"):
        layer = with_crs(table, crs)
        if crs is not None and not layer.crs.equals(crs, ignore_axis_order=True):
            warn(f"The file has its own CRS, {layer.crs.name}, which was kept.")
        return layer
    return with_wkt(table, crs)


def with_wkt(table: pd.DataFrame, crs: Any) -> Any:
    found = columns.usual_columns(table, columns.GEOMETRIES)
    if not found:
        return table
    return _layer(table.drop(columns=found[0]), to_shapes(table[found[0]]), crs)


def _from_coordinates(table: pd.DataFrame, labels: list[Any], crs: Any, decimal: str | None) -> Any:
    import geopandas

    names = [columns.bare_name(label) for label in labels]
    if names[0] in columns.LATITUDES and names[1] in columns.LONGITUDES:
        raise InputError(f"x is the longitude and y the latitude, but they are given as {labels}.")
    if crs is None and "lon" in names[0].replace("lng", "lon") and "lat" in names[1]:
        crs = geopandas.GeoSeries(crs="EPSG:4326").crs
    degrees = crs is not None and crs.is_geographic
    # No angle reaches a thousand, so its one mark is the decimal mark.
    x, y = (to_degrees(table[label], ";" if degrees else decimal) for label in labels)
    if degrees:
        _require_within(x.rename(labels[0]), 360, "longitude")
        _require_within(y.rename(labels[1]), 90, "latitude")
    points = pd.Series(geopandas.points_from_xy(x, y), table.index)
    points[x.isna() | y.isna()] = None
    plain = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
    plain[labels[0]], plain[labels[1]] = x, y
    return _layer(plain, points, crs)


def _layer(table: pd.DataFrame, shapes: pd.Series, crs: Any) -> Any:
    import geopandas

    return geopandas.GeoDataFrame(table, geometry=geopandas.GeoSeries(shapes), crs=crs)


def _require_within(angles: pd.Series, limit: float, kind: str) -> None:
    beyond = angles[angles.abs() > limit]
    if len(beyond):
        raise bad_cell(
            angles,
            beyond.tolist()[0],
            naming(
                "is not a {}. Are the columns swapped, or projected? Name a projection with "
                "{crs=}{}.",
                kind,
                Advice(" (--crs)", command=""),
            ),
        )
