"""Map layers and Parquet files, and the CRS that goes with them."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.io.archives import members
from spatiohawkes.io.cells import bad_cell, present
from spatiohawkes.messages import Advice, naming

LAYER_SUFFIXES = {".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml"}


def read_layer(source: Path | bytes, layer: str | None, shape: str) -> pd.DataFrame:
    """The layer named, or else the only one of this `shape`: "Point" or "Polygon"."""
    import geopandas

    if isinstance(source, Path) and source.suffix.lower() == ".shp" and not _has_index(source):
        raise InputError("A Shapefile needs its .shx, .dbf and .prj files in the same folder.")
    try:
        found: dict[str, tuple[str | bytes, str]] = {
            name: (own, str(kind))
            for own in _sources(source)
            for name, kind in geopandas.list_layers(_opened(own)).itertuples(index=False)
        }
        name = _choose({name: kind for name, (_, kind) in found.items()}, layer, shape)
        own = found[name][0]
        # A file in memory has a new name each time, and so may its only layer.
        return geopandas.read_file(_opened(own), layer=name if len(found) > 1 else None)
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"This is damaged, or not a map layer: {error}") from None


def layers_in(names: list[str]) -> list[str]:
    """Beside other data, a .json file is their description."""
    found = [name for name in names if Path(name).suffix.lower() in LAYER_SUFFIXES]
    sure = [name for name in found if not name.lower().endswith(".json")]
    return sure or ([] if any(name.lower().endswith((".csv", ".tsv")) for name in names) else found)


def read_parquet(path: Path) -> pd.DataFrame:
    import geopandas
    import pyarrow
    import pyarrow.parquet

    try:
        spatial = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        table = geopandas.read_parquet(path) if spatial else pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from None
    named = all(name is not None and name not in table for name in table.index.names)
    return table.reset_index(drop=not named)


def to_shapes(column: pd.Series) -> pd.Series:
    """A column of WKT or WKB as geometries."""
    cells = present(column)
    binary = all(isinstance(cell, bytes) or str(cell)[:2] in ("00", "01") for cell in cells)
    parse = shapely.from_wkb if binary else shapely.from_wkt
    values = cells.to_numpy(dtype=object) if binary else cells.astype(str).to_numpy(dtype=object)
    shapes = pd.Series(parse(values, on_invalid="ignore"), cells.index)
    if shapes.isna().any():
        raise bad_cell(cells, cells[shapes.isna()].iloc[0], "is not a geometry.")
    return shapes.reindex(column.index)


def with_crs(layer: Any, crs: Any) -> Any:
    """`crs` is for a layer with none, or with GeoJSON's default on what cannot be degrees."""
    if layer.crs is not None and layer.crs.is_geographic and not in_degrees(layer):
        if crs is None:
            warn(
                naming(
                    "The coordinates are not degrees, so have no CRS. Name it with {crs=}{}.",
                    Advice(" (--crs)", command=""),
                )
            )
        return layer.set_crs(crs, allow_override=True)
    return layer.set_crs(crs) if layer.crs is None and crs is not None else layer


def in_degrees(layer: Any) -> bool:
    return not (np.abs(shapely.get_coordinates(layer.geometry.array)) > [360, 90]).any()


def _sources(source: Path | bytes) -> list[str | bytes]:
    if isinstance(source, bytes):
        return [source]
    if not zipfile.is_zipfile(source):
        return [str(source.resolve())]
    return [f"/vsizip/{{{source.resolve()}}}/{name}" for name in layers_in(members(source))]


def _opened(source: str | bytes) -> str | io.BytesIO:
    return source if isinstance(source, str) else io.BytesIO(source)


def _has_index(path: Path) -> bool:
    return path.with_suffix(".shx").exists() or path.with_suffix(".SHX").exists()


def _choose(kinds: dict[str, str], layer: str | None, shape: str) -> str:
    if layer is not None:
        for name in kinds:
            if name.lower() == layer.lower():
                return name
        raise unknown_name("layer", layer, kinds)
    suited = [name for name, kind in kinds.items() if shape in kind] or list(kinds)
    if len(suited) != 1:
        listed = first_few(map(repr, suited), 20) or "none"
        raise InputError(
            naming("Expected one layer, but found {}. Choose one with {layer=}.", listed)
        )
    return suited[0]
