"""The authors' own files, each pinned to a commit and a checksum, and the cache that holds them."""

import os
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from spatiohawkes.errors import InputError

CACHE_VARIABLE = "SPATIOHAWKES_CACHE"
MIRROR_VARIABLE = "SPATIOHAWKES_MIRROR"

_HOST = "https://raw.githubusercontent.com"
_STELFI = "cmjt/stelfi/5b989108bc6900d2665160e73913fb3ddf07a262/data"
_WHALES = "bokgyeong/WhaleCallHawkes/cabeef2fea3b6882718c9fe282a90cab0926e610/real/data"
_BATS = "romain-e-lacoste/bat-hawkes-classification/64d5c68ddc15256d05b90019ca33d5f97e194679/data"


class Source(NamedTuple):
    folder: str
    sha256: str


SOURCES = {
    "sasquatch.rda": Source(
        _STELFI, "8bcac57a25b203f4b9a80144c470c524a169932147bde57e0e631df1133beeff"
    ),
    "nz_earthquakes.rda": Source(
        _STELFI, "9a025e22df0689057eb7bd3ecce2a377d1b13de931fa03495b34a399e3f5d7e7"
    ),
    "retweets_niwa.rda": Source(
        _STELFI, "bca24eee593d579cf79590dc22288c95c63ee41d7509d35d55611997dd520a8c"
    ),
    "marked.rda": Source(
        _STELFI, "67b311fbbb8ac1eb97a68d1053b131e5c89e0ce53552f758ae84bb1ee268c9dc"
    ),
    "multi_hawkes.rda": Source(
        _STELFI, "2bc7ad83d6f1f12b79eafddbca05c243e7f576134e93fd190442cc687a2c08c3"
    ),
    "ccb.RData": Source(
        _WHALES, "2f2b92328cc8224da2acd6e920f9bcb4f1c1ae98fca679f584727bfa6b24ba63"
    ),
    "CCB_2010.csv": Source(
        _WHALES, "7d8cd67766ba3396ceff4a20e5640ccd85e28f64d5e54c59317244aeccdabfc6"
    ),
    "data_set_labeled.csv": Source(
        _BATS, "ebc364f05bb990754e3cac2dc49b3d13ddf0526775d8be4441ecd187028fc652"
    ),
}


def address(file: str) -> str:
    return f"{_HOST}/{SOURCES[file].folder}/{file}"


def fetch(file: str) -> Path:
    """The path of a file in the cache, with the right checksum."""
    import pooch

    path = (
        Path(os.environ.get(CACHE_VARIABLE) or pooch.os_cache("spatiohawkes")).expanduser() / file
    )
    if not path.exists():
        _download(file, path)
    elif pooch.file_hash(str(path)) != SOURCES[file].sha256:
        raise InputError(
            f"{path} has the wrong checksum, so is damaged or of another version. Delete it to "
            f"download it again, or replace it with {address(file)}"
        )
    return path


def _download(file: str, path: Path) -> None:
    import pooch

    mirror = os.environ.get(MIRROR_VARIABLE)
    origin = f"{mirror.rstrip('/')}/{file}" if mirror else address(file)
    by_hand = f"Get it from {address(file)} and save it as {path}"
    try:
        pooch.retrieve(
            origin,
            f"sha256:{SOURCES[file].sha256}",
            fname=file,
            path=path.parent,
            downloader=None if "://" in origin else _copy,
        )
    except OSError as error:
        raise InputError(f"Cannot fetch {origin} ({_reason(error)}). {by_hand}") from error
    except ValueError as error:
        problem = "has the wrong checksum" if "hash" in str(error) else "is not a usable address"
        raise InputError(f"{origin} {problem}, so nothing was saved. {by_hand}") from error


def _copy(origin: str, target: str, _: Any) -> None:
    shutil.copyfile(Path(origin).expanduser(), target)


def _reason(error: OSError) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"HTTP status {response.status_code}"
    return error.strerror or "no connection"
