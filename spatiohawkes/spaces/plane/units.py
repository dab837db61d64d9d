"""This module reads the units in which users give distances and areas, and converts them."""

from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.plane.projection import Plane

METRES = {
    "cm": 0.01,
    "m": 1.0,
    "km": 1000.0,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
    "nmi": 1852.0,
}
SQUARE_METRES = {f"{name}²": size**2 for name, size in METRES.items()}
SQUARE_METRES |= {"ha": 1e4, "acre": 4046.8564224}

_WORDS = {
    "centimetre": "cm",
    "metre": "m",
    "kilometre": "km",
    "foot": "ft",
    "feet": "ft",
    "yard": "yd",
    "mile": "mi",
    "nautical mile": "nmi",
    "nm": "nmi",
    "hectare": "ha",
}


def length_unit(given: object, option: str) -> str:
    """Return the short name of a unit of length, such as "m" for "Meters"."""
    return _known(_short_name(str(given)), given, METRES, option)


def area_unit(given: object, option: str) -> str:
    """Return the short name of a unit of area, such as "km²" for "km2" or "square kilometres"."""
    text = str(given).strip().lower()
    side = text.removeprefix("square ").removeprefix("sq ").rstrip("²2^*")
    name = _short_name(side) + ("" if side == text else "²")
    return _known(name, given, SQUARE_METRES, option)


def metres_in(plane: Plane) -> float | None:
    """Return the length in metres of the plane's unit, or None where it has no CRS."""
    if plane.centre is not None:
        return METRES["km"]
    if plane.unit is None:
        return None
    return float(plane.crs.axis_info[0].unit_conversion_factor)


def length_on(plane: Plane, unit: str, option: str) -> float:
    """Return the length of one `unit` in the plane's own units."""
    return METRES[unit] / _required_metres(plane, Option(option, unit))


def area_on(plane: Plane, unit: str, option: str) -> float:
    """Return the area of one `unit` in the plane's own units."""
    return SQUARE_METRES[unit] / _required_metres(plane, Option(option, unit)) ** 2


def _required_metres(plane: Plane, option: Option) -> float:
    if (metres := metres_in(plane)) is None:
        raise InputError(
            naming(
                "{} cannot be converted, as the places have no CRS and so no known unit. Give them "
                "a CRS, or leave the option out and use the units of the coordinates.",
                option,
            )
        )
    return metres


def _short_name(text: str) -> str:
    word = text.strip().lower().replace("meter", "metre").replace("_", " ").removesuffix("s")
    return _WORDS.get(word, word)


def _known(name: str, given: object, sizes: dict[str, float], option: str) -> str:
    if name not in sizes:
        raise unknown_name(Option.bare(option), given, sizes)
    return name
