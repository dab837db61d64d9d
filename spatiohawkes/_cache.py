"""A home for the compiled kernels, where numba would find none and refuse to load them."""

import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def ensure_kernel_cache() -> None:
    """numba tries NUMBA_CACHE_DIR, the package's folder and the user's. This adds a fourth."""
    beside = Path(__file__).with_name("__pycache__")
    if _is_writable(beside) or sys.platform == "win32":  # Windows always has a user's folder.
        return
    home = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    users = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME", home)), "numba")
    given = os.environ.get("NUMBA_CACHE_DIR")
    if (given and _is_writable(Path(given))) or _is_writable(users):
        return
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.path.isdir(folder) and os.access(folder, os.W_OK)


def _private_folder() -> str:
    """The same one each time, unless others could write to it: numba runs what it finds there."""
    folder = Path(tempfile.gettempdir(), f"spatiohawkes-kernels-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o22:
            return str(folder)
    return tempfile.mkdtemp(prefix="spatiohawkes-kernels-")
