"""Writing results: all of them or none, and with labels that a spreadsheet leaves as text."""

import io
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

from spatiohawkes.cli.arguments import Given
from spatiohawkes.errors import InputError, first_few

_FILE_SUFFIXES = {".csv", ".tif", ".tiff", ".gpkg", ".geojson", ".shp", ".html", ".shfit", ".xlsx"}


@contextmanager
def staged(given: Given, names: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `--out` if the block succeeds.

    `names` are all that the command can write. None of them is left over from an earlier run.
    What the block prints is held until they are in place, so a closed pipe cannot lose them.
    """
    out: Path = given["out"].expanduser()
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    _require_free(given, out, nearest, names)
    with tempfile.TemporaryDirectory(prefix=".spatiohawkes-", dir=nearest) as scratch:
        with redirect_stdout(io.StringIO()) as printed:
            yield Path(scratch)
        _require_free(given, out, nearest, names)
        out.mkdir(parents=True, exist_ok=True)
        written = [name for name in names if Path(scratch, name).exists()]
        _swap(Path(scratch), out, names, written)
    _print_to_any_reader(f"{printed.getvalue()}\nWrote {', '.join(written)} to {out}")


def _print_to_any_reader(text: str) -> None:
    """Print the text. A reader that stops early, as `head` does, is no failure."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # Python flushes again at exit, which would fail in the same way.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _require_free(given: Given, out: Path, nearest: Path, names: Sequence[str]) -> None:
    if not nearest.is_dir() or (nearest != out and out.suffix.lower() in _FILE_SUFFIXES):
        raise InputError(f"--out must be a folder, but {out} names a file or lies under one.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"--out must be a folder that you can write to, but {nearest} is not.")
    taken = [out / name for name in names if (out / name).exists()]
    for path in taken:
        if path.is_dir() or any(file.exists() and path.samefile(file) for file in given.files):
            kind = "a folder" if path.is_dir() else "an input"
            raise InputError(f"A result would replace {path}, which is {kind}. Change --out.")
    if taken and not given["overwrite"]:
        raise InputError(
            f"{out} already holds {first_few(path.name for path in taken)}. "
            "Pass --overwrite to replace them, or change --out."
        )


def _swap(scratch: Path, out: Path, names: Sequence[str], written: Sequence[str]) -> None:
    """A file that another program has locked must not leave old and new results mixed."""
    # QGIS keeps a raster's statistics beside it, and would colour the new one by them.
    old = [*names, *(f"{name}.aux.xml" for name in names if name.endswith(".tif"))]
    moves = [(out / name, scratch / f"old-{name}") for name in old if (out / name).exists()]
    moves += [(scratch / name, out / name) for name in written]
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table = pd.DataFrame(table).rename(columns=_inert)
    for name, column in table.items():
        if column.dtype.kind == "O":
            table[name] = column.astype(object).map(_inert)
    text = table.to_csv(index=False, lineterminator="\r\n")
    # Without the byte order mark, Excel reads UTF-8 in a legacy code page.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_places(found: Any, source: pd.DataFrame, stem: Path) -> None:
    """Results beside the columns of the user's own layer, as a GeoPackage and as a CSV."""
    attributes = pd.DataFrame(source).select_dtypes(exclude="geometry").loc[found.index]
    # A GeoPackage ignores case, and keeps two names for itself.
    taken = {str(name).lower() for name in found.columns} | {"fid", "geom"}
    for position, (name, column) in enumerate(attributes.items()):
        label = str(name)
        while label.lower() in taken:
            label += "_given"
        taken.add(label.lower())
        found.insert(position, label, column.array)
    found = found.reset_index(drop=True)
    table = pd.DataFrame(found.drop(columns="geometry"))
    if (found.geom_type == "Point").all() and not taken & {"x", "y"}:
        table = table.assign(x=found.geometry.x, y=found.geometry.y)
    write_csv(table, stem.with_suffix(".csv"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        found.to_file(stem.with_suffix(".gpkg"))


def _inert(value: Any) -> Any:
    """A spreadsheet would run text with such a start as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
