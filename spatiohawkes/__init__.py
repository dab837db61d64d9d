"""Point processes in space and time: log-Gaussian Cox, self-exciting and Hawkes.

The names exported here, and the members of the objects that they return, are the public
interface. Modules below this one may change between releases.
"""

import lazy_loader as _lazy

from spatiohawkes import _cache

_cache.ensure_kernel_cache()

# The names are listed in __init__.pyi. Each is imported on first use, so the command starts fast.
_imported, _, _names = _lazy.attach_stub(__name__, __file__)

# Without the classifier, since `import *` would then need scikit-learn.
__all__ = [name for name in _names if name not in ("HawkesClassifier", "__version__")]


def __getattr__(name: str) -> object:
    try:
        value = globals()[name] = _imported(name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "sklearn":
            raise
        raise ImportError(
            'HawkesClassifier needs scikit-learn. In the checkout: pip install ".[classify]"'
        ) from error
    return value


def __dir__() -> list[str]:
    return sorted({*__all__, "__version__", *globals()})
