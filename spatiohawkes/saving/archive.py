"""Writing and opening a saved fit."""

import io
import json
import math
import os
import secrets
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pandas as pd

from spatiohawkes._version import __version__
from spatiohawkes.errors import InputError
from spatiohawkes.saving.functions import GivenFunctions

if TYPE_CHECKING:
    from spatiohawkes.saving.document import Document

FORMAT, VERSION = "spatiohawkes fit", 3
_MANIFEST = "fit.json"


def write_document(
    saved: "Document", title: str, coefs: pd.DataFrame, path: str | os.PathLike[str]
) -> None:
    """The title and the coefficients are for readers that do not have this package."""
    # These import pyproj, which would slow every start.
    from spatiohawkes.saving import document, validation, values

    target, encoder = as_path(path), values.Encoder()
    plain = validation.as_plain(saved)
    validation.validated(document.Document, plain)  # Or the file would not load.
    encoded = encoder.encode(plain)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "model": title,
        "coefs": json.loads(coefs.to_json(orient="index", double_precision=15)),
        "functions": encoder.places.listed(),
        "fit": encoded,
    }
    if target.is_dir() or not target.parent.is_dir():
        problem = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot save to {target}: {problem}.")
    # Beside the target, since only a rename within one file system is atomic.
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            _write_zip(file, manifest, encoder.arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _write_zip(file: BinaryIO, manifest: dict[str, Any], arrays: list[np.ndarray]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_document(file: BinaryIO, source: Path, functions: GivenFunctions) -> "Document":
    from spatiohawkes.saving import document, old_exp10, validation, values, version_1, version_2

    with zipfile.ZipFile(file) as archive:
        manifest = _manifest_of(archive, source)
        functions.require(manifest["functions"])

        def array(number: int) -> np.ndarray:
            return _array_in(archive.read(f"arrays/{number}.npy"))

        if manifest["version"] == 1:
            plain = version_1.document_of(manifest, array, functions)
        else:
            plain = values.decode(manifest["fit"], array, functions)
    if manifest["version"] < 3:
        plain = old_exp10.respelt(version_2.upgraded(plain))
    return validation.validated(document.Document, plain)


def _array_in(content: bytes) -> np.ndarray:
    """NumPy would allocate whatever size the header claims."""
    file, npy = io.BytesIO(content), np.lib.format
    short = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
    if math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError(f"an array of shape {shape} lacks its values")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _manifest_of(archive: zipfile.ZipFile, source: Path) -> dict[str, Any]:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    if manifest["version"] > VERSION:
        raise InputError(
            f"{source} was saved by a newer spatiohawkes ({manifest.get('written_by')}) in format "
            f"version {manifest['version']}, and this one reads up to {VERSION}. Upgrade it."
        )
    return manifest


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file's path, got {path!r:.60}.")
    return Path(path).expanduser()
