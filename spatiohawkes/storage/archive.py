"""Writing and opening a saved fit."""

import io
import json
import os
import secrets
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from spatiohawkes._threads import serial_blas
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.results.fit import Fit
from spatiohawkes.storage.functions import GivenFunctions

if TYPE_CHECKING:
    from spatiohawkes.storage.document import Document

FORMAT, VERSION = "spatiohawkes fit", 2
_MANIFEST = "fit.json"


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    # These import pyproj, which would slow every start.
    from spatiohawkes import __version__
    from spatiohawkes.storage import document, translation, validation, values

    target, encoder = _as_path(path), values.Encoder()
    plain = validation.as_plain(translation.document_of(fit))
    validation.validated(document.Document, plain)  # Or the file would not load.
    encoded = encoder.encode(plain)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "model": fit._title,
        "coefs": json.loads(fit.coefs.to_json(orient="index", double_precision=15)),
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


@suggests_options
def load(
    path: str | os.PathLike[str],
    *,
    covariates: Any = None,
    effort: Any = None,
    background: Any = None,
    background_integral: Any = None,
) -> Any:
    """Open a fit that `fit.save` wrote, in this release or an earlier one.

    The file holds the fit's events, mesh and rasters, but no code. Where the fit was given
    functions, pass the same ones again, under the same options.

    Examples
    --------
    >>> import tempfile
    >>> import spatiohawkes as sh
    >>> fit = sh.fit_hawkes(sh.sim_hawkes(1.0, 1.0, 2.0, n=500, seed=1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/calls.shfit")
    ...     sh.load(f"{folder}/calls.shfit").loglik == fit.loglik
    True
    """
    source = _as_path(path)
    if not source.is_file():
        raise InputError(f"There is no saved fit at {source}.")
    options = {"covariates": covariates, "effort": effort, "background": background}
    functions = GivenFunctions(options | {"background_integral": background_integral})
    from spatiohawkes.storage.translation import fit_of

    # A file that may not be read is an OSError. Past that, libraries report damage in any way.
    with source.open("rb") as file, warnings.catch_warnings(action="ignore"), serial_blas():
        try:
            document = _read(file, source, functions)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{source} is truncated or damaged, or is not a saved fit ({error})."
            ) from None
        try:
            return fit_of(document)
        except (MemoryError, NotImplementedError):
            raise
        except Exception as error:
            functions_too = ", or load() was given other functions than the fit" * functions.any
            raise InputError(f"{source} is damaged{functions_too} ({error}).") from error


def _read(file: BinaryIO, source: Path, functions: GivenFunctions) -> "Document":
    from spatiohawkes.storage import document, validation, values, version_1

    with zipfile.ZipFile(file) as archive:
        manifest = _manifest_of(archive, source)
        functions.require(manifest["functions"])

        def array(number: int) -> np.ndarray:
            return np.load(io.BytesIO(archive.read(f"arrays/{number}.npy")), allow_pickle=False)

        if manifest["version"] == 1:
            plain = version_1.document_of(manifest, array, functions)
        else:
            plain = values.decode(manifest["fit"], array, functions)
    return validation.validated(document.Document, plain)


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


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file's path, got {path!r:.60}.")
    return Path(path).expanduser()
