"""This module reads the unit of length of a grid's coordinates, which need not be its CRS's."""

import re
from typing import Any

import numpy as np

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_SPELLINGS = {
    "m": "m|met(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "ft": "ft|foot|feet",
}
# No projected coordinate is this many metres. A unit that says so was left behind by arithmetic.
_ROUND_THE_EARTH = 4.1e7


def metres_in(axis: Any) -> float:
    """Return the metres in a coordinate's `units`, such as "km" or "100 m". The default is 1."""
    units = str(axis.attrs.get("units", "")).strip().lower()
    for unit, spellings in _SPELLINGS.items():
        if match := re.fullmatch(rf"(\d+\.?\d*)?\s*(?:{spellings})", units):
            return float(match[1] or 1) * _METRES[unit]
    return 1.0


def to_crs_units(axes: list[Any], crs: Any) -> float:
    """Return the factor that takes a grid's coordinates to the unit of its CRS."""
    metres = metres_in(axes[0])
    if metres == 1 or crs is None or not crs.is_projected:
        return 1.0
    if metres * max(float(np.abs(axis).max()) for axis in axes) > _ROUND_THE_EARTH:
        return 1.0
    factor = metres / crs.axis_info[0].unit_conversion_factor
    return 1.0 if abs(factor - 1) < 1e-4 else factor  # "feet" may be survey feet.


def with_origin_in_metres(mapping: dict[str, Any], axis: Any) -> dict[str, Any]:
    """Convert a grid mapping's false origin, which CF gives in the coordinates' unit."""
    keys = mapping.keys() & {"false_easting", "false_northing"}
    origin = {key: float(np.ravel(mapping[key])[0]) * metres_in(axis) for key in keys}
    possible = all(abs(value) <= _ROUND_THE_EARTH for value in origin.values())
    return mapping | origin if possible else mapping
