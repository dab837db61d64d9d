"""Opening a saved fit."""

import os
import warnings
from typing import Any

from spatiohawkes._signatures import suggests_options
from spatiohawkes._threads import serial_blas
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.user_kernels import Delay, Spread
from spatiohawkes.saving.archive import as_path, read_document
from spatiohawkes.saving.functions import GivenFunctions


@suggests_options
def load(
    path: str | os.PathLike[str],
    *,
    covariates: Any = None,
    effort: Any = None,
    background: Any = None,
    background_integral: Any = None,
    kernel: Delay | None = None,
    spatial_kernel: Spread | None = None,
    completeness: Any = None,
) -> Any:
    """Open a fit that `fit.save` wrote, in this release or an earlier one.

    The file holds the fit's events, mesh and rasters, but no code. Where the fit was given
    functions or kernels of your own, pass the same ones again, under the same options.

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
    source = as_path(path)
    if not source.is_file():
        raise InputError(f"There is no saved fit at {source}.")
    options = {"covariates": covariates, "effort": effort, "background": background}
    options |= {"background_integral": background_integral, "completeness": completeness}
    functions = GivenFunctions(options | {"kernel": kernel, "spatial_kernel": spatial_kernel})
    from spatiohawkes.saving.documents import fit_of  # It loads pyproj, which is slow.

    # A file that may not be read is an OSError. Past that, libraries report damage in any way.
    with source.open("rb") as file, warnings.catch_warnings(action="ignore"), serial_blas():
        try:
            document = read_document(file, source, functions)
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
