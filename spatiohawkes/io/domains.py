"""A study region from a file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely

from spatiohawkes.errors import InputError
from spatiohawkes.inputs.origin import from_file
from spatiohawkes.io.formats import FilePath, read_cells, reading
from spatiohawkes.io.layers import with_crs
from spatiohawkes.io.points import with_wkt
from spatiohawkes.io.text import decode
from spatiohawkes.spaces.plane.places import read_polygons
from spatiohawkes.spaces.plane.projection import read_crs

if TYPE_CHECKING:
    import geopandas

_WKT_START = re.compile(
    r"(?:SRID=(\d+);\s*)?(?=(?:MULTI)?POLYGON|GEOMETRYCOLLECTION)", re.IGNORECASE
)


def read_domain(
    path: FilePath, crs: Any = None, *, layer: str | None = None
) -> "geopandas.GeoDataFrame":
    """Read polygons from GeoPackage, GeoJSON, Shapefile, Parquet, WKT or a table with WKT.

    Parameters
    ----------
    path : str or path
    crs : optional
        The CRS, if the file has none of its own.
    layer : str, optional
        The layer, where a file has several of polygons.

    Returns
    -------
    geopandas.GeoDataFrame
    """
    crs = read_crs(crs)
    with reading(path) as file:
        table = _read_wkt(file)
        if table is None:
            table = read_cells(file, layer=layer, shape="Polygon").table
        if not hasattr(table, "geom_type"):
            table = with_wkt(table, None)
        if not hasattr(table, "geom_type"):
            raise InputError("A domain must hold polygons, but this table has no geometry.")
        read_polygons(table, "A domain")
        return from_file(with_crs(table, crs), path)


def _read_wkt(file: Path) -> Any:
    """The shapes in a file of bare WKT, or None for any other file."""
    import geopandas

    with file.open("rb") as stream:
        start = stream.read(200).replace(b"\x00", b"").decode("ascii", "ignore").strip()
    opening = _WKT_START.match(start)
    if not opening or not re.match(r"[\w\s]+\(", start[opening.end() :]):
        return None
    text = re.sub(r"(?i)SRID=\d+;", "", decode(file.read_bytes()))
    try:
        shapes = shapely.from_wkt(re.split(r"(?<=\))\s*\n\s*(?=[A-Za-z])", text.strip()))
    except shapely.errors.ShapelyError as error:
        raise InputError(f"The WKT cannot be read: {error}") from None
    return geopandas.GeoDataFrame(
        index=range(1, len(shapes) + 1), geometry=list(shapes), crs=read_crs(opening[1])
    )
