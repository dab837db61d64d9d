"""What is inside compressed files, zip archives and Darwin Core archives."""

import bz2
import gzip
import lzma
import posixpath
import re
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import pandas as pd

from spatiohawkes.errors import InputError, counted, first_few, unknown_name, warn
from spatiohawkes.io.cells import cell_table
from spatiohawkes.io.columns import is_usual, unused_name
from spatiohawkes.io.markup import elements, local_name
from spatiohawkes.io.text import decode, rows_of
from spatiohawkes.messages import naming

_COMPRESSED = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91AY": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".gpx", ".quakeml", ".gz")
_DEEPEST_EVENT = 10
# An event takes each group whole from its parent, if it has none of the group itself.
_INHERITED = [["decimalLongitude", "decimalLatitude"], ["eventDate", "year", "month", "day"]]


class _Part(NamedTuple):
    """One table of a Darwin Core archive, and its column of keys to the core."""

    table: pd.DataFrame
    keys: pd.Series


def decompressed(data: bytes) -> bytes:
    undo = next((own for mark, own in _COMPRESSED.items() if data.startswith(mark)), None)
    try:
        return undo(data) if undo else data
    except (ValueError, OSError, lzma.LZMAError) as error:
        raise InputError(f"The file is damaged or incomplete: {error}.") from None


def members(path: Path) -> list[str]:
    """The files in a zip archive, without the copies that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return [name for name in names if not name.endswith("/") and "__MACOSX" not in name]


def member(path: Path, name: str, size: int = -1) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            return file.read(size)
    except KeyError:
        raise InputError(f"The archive lacks {name}.") from None
    except RuntimeError as error:
        raise InputError(f"The archive cannot be opened: {error}.") from None


def tables_in(path: Path, names: list[str]) -> list[str]:
    """Those that look like data, and not like the licence and the citation beside them."""

    def has_headings(name: str) -> bool:
        line = member(path, name, 10_000).decode("utf-8", "ignore").partition("\n")[0]
        return sum(map(is_usual, re.split(r"[\t,;|]", line))) > 1

    tables = [name for name in names if name.lower().endswith(_TABLE_SUFFIXES)]
    headed = [name for name in tables or names if has_headings(name)]
    return headed or tables


def chosen_member(names: list[str], layer: str | None) -> str:
    if layer is not None:
        names, everything = [x for x in names if layer in (x, Path(x).name, Path(x).stem)], names
        if not names:
            raise unknown_name("layer", layer, everything)
    if len(names) != 1:
        raise InputError(
            naming(
                "Expected one table in the archive, but it holds {}. Choose one with {layer=}.",
                first_few(names) or "none",
            )
        )
    return names[0]


def read_darwin_core(path: Path, meta: str) -> pd.DataFrame | None:
    """The occurrences, with the places and times of their sampling events; or else the core."""
    parts = {}
    for entry in elements(member(path, meta), {"core", "extension"}):
        is_core = local_name(entry) == "core"
        if is_core or entry.get("rowType", "").endswith("/Occurrence"):
            parts[is_core] = _read_part(path, posixpath.dirname(meta), entry)
    if True not in parts:
        return None
    core = _with_parents(parts[True])
    if False not in parts or "occurrenceID" in core.columns:
        return core
    table, keys = parts[False]
    events = core.set_axis(parts[True].keys)
    used = events.index.isin(keys)
    if "parentEventID" in events and "eventID" in events:
        used |= events["eventID"].isin(events["parentEventID"]).to_numpy(dtype=bool)
    if unseen := int((~used).sum()):
        warn(
            f"The occurrences were read, and not the {counted(unseen, 'sampling event')} with none."
        )
    events = events[~events.index.duplicated()].reindex(keys).fillna("").set_axis(table.index)
    for label, column in events.items():
        table[label] = table[label].mask(table[label] == "", column) if label in table else column
    return table


def _read_part(path: Path, folder: str, entry: Element) -> _Part:
    files = [(own.text or "").strip() for own in entry.findall("{*}files/{*}location")]
    if len(files) != 1:
        raise InputError(f"Expected one file for each table of the archive, but one has {files}.")
    delimiter = entry.get("fieldsTerminatedBy", ",").replace("\\t", "\t")
    skipped = _whole_number(entry.get("ignoreHeaderLines", "0"))
    if len(delimiter) != 1:
        raise InputError(f"The archive's meta.xml names the delimiter {delimiter!r}.")
    text = decode(member(path, posixpath.join(folder, files[0])), entry.get("encoding"))
    rows = rows_of(text, delimiter, quoted=entry.get("fieldsEnclosedBy", '"') == '"')
    width = max(map(len, rows.values()), default=0)
    cells = cell_table({n: row for n, row in rows.items() if n > skipped}, list(range(width)))
    blank = pd.Series("", cells.index, dtype="string[pyarrow]")
    columns: dict[str, pd.Series] = {}
    keys = blank
    for field in entry:
        column = cells.get(_whole_number(field.get("index", str(width))), blank)
        if local_name(field) in ("id", "coreid"):
            keys = column
        elif local_name(field) == "field":
            label = unused_name(re.split("[/#]", field.get("term", "field"))[-1], columns)
            columns[label] = column.mask(column == "", field.get("default", ""))
    return _Part(pd.DataFrame(columns, cells.index), keys)


def _with_parents(core: _Part) -> pd.DataFrame:
    table = core.table
    if "parentEventID" not in table or "eventID" not in table:
        return table
    rows = dict(zip(table["eventID"], table.index, strict=True))
    parents = [rows.get(key, row) if key else row for row, key in table["parentEventID"].items()]
    for group in ([label for label in group if label in table] for group in _INHERITED):
        for _ in range(_DEEPEST_EVENT * bool(group)):
            lacking = (table[group] == "").all(axis=1)
            table.loc[lacking, group] = table.loc[parents, group].set_axis(table.index)[lacking]
    return table


def _whole_number(text: str) -> int:
    if not text.strip().isdecimal():
        raise InputError(f"The archive's meta.xml has {text!r} in place of a number.")
    return int(text)
