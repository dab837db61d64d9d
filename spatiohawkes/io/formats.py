"""Any supported file as a table of cells. Its first bytes tell the format, then its suffix."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from spatiohawkes.errors import InputError
from spatiohawkes.io import archives, markup
from spatiohawkes.io.header import table_of
from spatiohawkes.io.layers import layers_in, read_layer, read_parquet
from spatiohawkes.io.sound_labels import in_one_view, read_label_track
from spatiohawkes.io.text import decode, split_rows
from spatiohawkes.io.workbooks import DAY_ZERO, sheet_rows
from spatiohawkes.messages import Option, message_of, naming

FilePath = str | os.PathLike[str]

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


class Cells(NamedTuple):
    """A table indexed by the file's row numbers, and the delimiter if it was text."""

    table: pd.DataFrame
    delimiter: str | None = None
    day_zero: str = DAY_ZERO  # Of a workbook's serial dates.


@contextmanager
def reading(path: FilePath) -> Iterator[Path]:
    """Whatever goes wrong with the file becomes an InputError that names it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, got {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise InputError("This is a folder." if file.is_dir() else "There is no such file.")
        yield file
    except (InputError, OSError) as error:
        raise InputError(naming("{}: {}", path, message_of(error))) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path}: The file is damaged or incomplete: {error}.") from None


def read_cells(
    path: Path,
    sheet: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    shape: str = "Point",
) -> Cells:
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PAR1"):
        _refuse_unused("Parquet", sheet=sheet, layer=layer)
        return _numbered(read_parquet(path))
    zipped = start.startswith(_ZIP)
    names = archives.members(path) if zipped else [path.name]
    if start.startswith(b"SQLite") or layers_in(names):
        _refuse_unused("a map layer", sheet=sheet)
        return _numbered(read_layer(path, layer, shape))
    if not zipped or _workbook_kind(names):
        return _from_bytes(path.read_bytes(), sheet, layer, encoding, shape)
    for meta in (name for name in names if Path(name).name == "meta.xml" and layer is None):
        if (table := archives.read_darwin_core(path, meta)) is not None:
            _refuse_unused("a Darwin Core archive", sheet=sheet)
            return Cells(table)
    tables = names if layer else archives.tables_in(path, names) or names
    data = archives.member(path, archives.chosen_member(tables, layer))
    return _from_bytes(data, sheet, None, encoding, shape)


def _from_bytes(
    data: bytes, sheet: str | int | None, layer: str | None, encoding: str | None, shape: str
) -> Cells:
    data = archives.decompressed(data)
    kind = "xls" if data.startswith(_OLD_EXCEL) else None
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            kind = _workbook_kind(archive.namelist())
    if kind:
        _refuse_unused("a workbook", layer=layer)
        rows, day_zero = sheet_rows(data, kind, sheet)
        return Cells(in_one_view(table_of(rows)), None, day_zero)
    root = markup.root_of(data)
    _refuse_unused("not a workbook", sheet=sheet)
    if root == "gpx":
        return Cells(markup.read_gpx(data, layer))
    if root == "kml" or re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', data[:100]):
        return _numbered(read_layer(data, layer, shape))
    _refuse_unused("one table", layer=layer)
    if root == "quakeml":
        return Cells(markup.read_quakeml(data))
    if root:
        raise InputError(f"This is XML that starts with <{root}>, and not QuakeML, GPX or KML.")
    text = decode(data, encoding)
    if (labels := read_label_track(text)) is not None:
        return Cells(labels, "\t")
    rows, bulk, delimiter = split_rows(text)
    return Cells(in_one_view(table_of(rows, bulk)), delimiter)


def _workbook_kind(names: list[str]) -> str | None:
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    return "ods" if "content.xml" in names else None


def _refuse_unused(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(naming("This is {}, so leave out {}.", kind, Option(name)))


def _numbered(table: pd.DataFrame) -> Cells:
    table.index = pd.RangeIndex(1, len(table) + 1)
    for label in table.columns:
        if pd.api.types.infer_dtype(table[label], skipna=True) == "string":
            table[label] = table[label].str.strip()
    return Cells(table)
