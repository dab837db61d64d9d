"""Any supported file as a table of cells. Its first bytes tell the format, then its suffix."""

import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from spatiohawkes.errors import InputError, first_few
from spatiohawkes.io.header import table_of
from spatiohawkes.io.layers import LAYER_SUFFIXES, members, read_layer, read_parquet
from spatiohawkes.io.text import decode, split_rows
from spatiohawkes.io.workbooks import sheet_rows

FilePath = str | os.PathLike[str]

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Cells(NamedTuple):
    """A table indexed by the file's row numbers, and the delimiter if it was text."""

    table: pd.DataFrame
    delimiter: str | None = None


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
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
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
    if start.startswith(_OLD_EXCEL):
        raise InputError("This is an old or protected Excel file. Save it as .xlsx or CSV.")
    if start.startswith(b"PAR1"):
        return _numbered(read_parquet(path))
    zipped = start.startswith(b"PK\x03\x04")
    names = members(path) if zipped else [path.name]
    if any(name.startswith("xl/") for name in names):
        return Cells(table_of(sheet_rows(path.read_bytes(), sheet)))
    if start.startswith(b"SQLite") or any(Path(n).suffix.lower() in LAYER_SUFFIXES for n in names):
        return _numbered(read_layer(path, layer, shape))
    data = _only_member(path, names) if zipped else path.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    rows, delimiter = split_rows(decode(data, encoding))
    return Cells(table_of(rows), delimiter)


def _only_member(path: Path, names: list[str]) -> bytes:
    if "content.xml" in names:
        raise InputError("This is an OpenDocument file. Save it as .xlsx or CSV.")
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv"))] or names
    if len(tables) != 1:
        raise InputError(f"Expected one table in the archive, but it holds {first_few(tables)}.")
    with zipfile.ZipFile(path) as archive:
        return archive.read(tables[0])


def _numbered(table: pd.DataFrame) -> Cells:
    table.index = pd.RangeIndex(1, len(table) + 1)
    for label in table.columns:
        if pd.api.types.infer_dtype(table[label], skipna=True) == "string":
            table[label] = table[label].str.strip()
    return Cells(table)
