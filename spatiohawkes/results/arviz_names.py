"""Names of coefficients that ArviZ's files and trees can hold."""

from collections.abc import Mapping
from typing import Any

import xarray as xr


def without_slashes(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Put ÷ for / in the variables' names, which files and trees would read as paths."""
    return {
        group: data.rename({name: str(name).replace("/", "÷") for name in data if "/" in str(name)})
        for group, data in groups.items()
    }
