"""This module reads what the user asks of a spatial field, and values to hold or start from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats, Held
from spatiohawkes.errors import Finding, InputError, first_few
from spatiohawkes.fields.anisotropy import ANGLE, COMPONENTS, RATIO, components
from spatiohawkes.fields.barrier import Barrier
from spatiohawkes.fields.complexity import Tail
from spatiohawkes.inputs.checks import geometry_errors, positive_number, require_flags
from spatiohawkes.meshing import Triangulation, clean_domain
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.plane.places import read_polygons
from spatiohawkes.spaces.plane.projection import polygons_in, unwrapped
from spatiohawkes.spaces.plane.region import Region

# Rounded copies of a table's rows still agree.
_ROUNDING = 0.01


@dataclass(frozen=True)
class FieldOptions:
    anisotropic: bool = False
    barrier: Barrier | None = None
    range_prior: Tail | None = None
    stdev_prior: Tail | None = None
    approximation: str = "variational"

    @property
    def uses_extension(self) -> bool:
        """Whether the mesh's extension matters, which it does not if it is all barrier."""
        return self.barrier is None or self.barrier.land is not None

    def describe(self) -> str:
        parts = ["anisotropic Matérn" if self.anisotropic else "Matérn"]
        if self.barrier is not None:
            parts.append("with a barrier" + ("" if self.uses_extension else " outside the domain"))
        tails = {"range <": self.range_prior, "stdev >": self.stdev_prior}
        priors = [f"P({event} {tail[0]:g}) = {tail[1]:g}" for event, tail in tails.items() if tail]
        if priors:
            parts.append(f"posterior mode under {' and '.join(priors)}")
        return ", ".join(parts)

    def findings(self, mesh: Triangulation, events: Floats | None = None) -> Iterator[Finding]:
        if self.barrier is not None:
            yield from self.barrier.findings(mesh, events)


PLAIN = FieldOptions()


def field_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `values`, with each anisotropy's ratio and angle turned into its two components."""
    result = dict(values.items())
    tags = [
        name.removeprefix(stem)
        for name in map(str, result)
        for stem in (RATIO, ANGLE)
        if name == stem or name.startswith(f"{stem}[")
    ]
    for tag in dict.fromkeys(tags):
        pair = components(*_take_axes(result, tag))
        for name, value in zip((stem + tag for stem in COMPONENTS), pair, strict=True):
            if name in result and abs(_number(result[name], name) - value) > _ROUNDING:
                raise InputError(
                    f"{name} = {result[name]} contradicts {RATIO}{tag} and {ANGLE}{tag}. "
                    "Give the ratio and the angle alone."
                )
            result[name] = float(value)
    return result


def _take_axes(values: dict[str, Any], tag: str) -> tuple[float, float]:
    ratio_name = RATIO + tag
    angle_name = ANGLE + tag
    if ratio_name not in values:
        raise InputError(f"{angle_name} needs a value for {ratio_name} too.")
    ratio = _number(values.pop(ratio_name), ratio_name)
    if ratio < 1:
        raise InputError(
            f"{ratio_name} is the major range over the minor, so at least 1, but is {ratio:g}."
        )
    if ratio > 1 and angle_name not in values:
        raise InputError(f"{ratio_name} needs a value for {angle_name} too.")
    return ratio, _number(values.pop(angle_name, 0.0), angle_name)


def _number(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, but is {value!r}.") from None
    if not np.isfinite(number):
        raise InputError(f"{name} must be finite, but is {value}.")
    return number


def read_field_options(
    region: Region,
    anisotropic: Any,
    barrier: Any,
    range_prior: Any,
    stdev_prior: Any,
    approximation: str = "variational",
) -> FieldOptions:
    require_flags(anisotropic=anisotropic)
    return FieldOptions(
        bool(anisotropic),
        _read_barrier(barrier, region),
        _read_tail(range_prior, "range_prior", "P(range < value)"),
        _read_tail(stdev_prior, "stdev_prior", "P(stdev > value)"),
        approximation,
    )


def _read_tail(given: Any, option: str, meaning: str) -> Tail | None:
    if given is None:
        return None
    pair = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            naming(
                "{} must be a pair (value, {}), but is {!r}.", Option.bare(option), meaning, given
            )
        )
    threshold = positive_number(pair[0], "The value in " + Option.bare(option))
    probability = positive_number(pair[1], "The probability in " + Option.bare(option))
    if probability >= 1:
        raise InputError(
            naming(
                "{} is (value, {}). The probability must be below 1, but is {}.",
                Option.bare(option),
                meaning,
                pair[1],
            )
        )
    return threshold, probability


def _read_barrier(given: Any, region: Region) -> Barrier | None:
    if given is None or isinstance(given, bool | np.bool_):
        return Barrier(region.domain) if given else None
    polygons, crs = read_polygons(given, "barrier")
    land = _in_plane(polygons, crs or region.plane.crs, region)
    if land is None or not shapely.dwithin(land, region.domain, region.diameter):
        raise InputError("The barrier lies far from the domain. Check its CRS and its units.")
    if shapely.intersection(land, region.domain).area > 0.99 * region.area:
        raise InputError(
            naming(
                "The barrier covers the whole domain. Pass the land that correlation must go "
                "round, or {barrier=True} for everything outside the domain."
            )
        )
    return Barrier(region.domain, land)


def _in_plane(
    polygons: shapely.MultiPolygon, crs: Any, region: Region
) -> shapely.MultiPolygon | None:
    if crs is not None and crs.is_geographic and region.plane.crs is not None:
        polygons = _nearby(polygons, crs, region)
        if polygons.is_empty:
            return None
    projected = region.plane.project_shape(polygons, crs)
    if not np.isfinite(shapely.get_coordinates(projected)).all():
        raise InputError("The barrier reaches beyond the data's CRS. Clip it to the study area.")
    with geometry_errors():
        return clean_domain(projected)


def _nearby(polygons: shapely.MultiPolygon, crs: Any, region: Region) -> shapely.MultiPolygon:
    """Return the parts of geographic polygons that lie near the region.

    A layer of the world's land fits no local plane, so it is cut to the surroundings first.
    """
    box = np.add(region.domain.bounds, region.diameter * np.array([-1, -1, 1, 1]))
    west, south, east, north = bounds = region.plane.degree_bounds(tuple(box), crs)
    if not np.isfinite(bounds).all():
        return polygons
    # Short edges, since a long one would be taken to cross the antimeridian.
    turns = [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
    window = shapely.union_all(turns).segmentize(10)
    parts = shapely.make_valid(shapely.get_parts(unwrapped(polygons)), method="structure")
    return shapely.MultiPolygon(polygons_in(shapely.intersection(parts, window)))


def given_values(parameters: Any, option: str = "parameters") -> dict[str, float]:
    """Return values by name, from a mapping or from a fit's table of coefficients."""
    if parameters is None:
        return {}
    if isinstance(parameters, pd.DataFrame) and "estimate" in parameters:
        parameters = parameters["estimate"]
    if not isinstance(parameters, Mapping | pd.Series):
        raise InputError(
            naming(
                "{} must map names to numbers, but is of type {}.",
                Option.bare(option),
                type(parameters).__name__,
            )
        )
    values = field_values(parameters)
    if option == "fixed":  # Further on, text there is the name of a tied coefficient.
        values |= {n: _number(v, f"fixed[{n!r}]") for n, v in values.items() if isinstance(v, str)}
    return values


def held_values(fixed: Any, tied: Any) -> Held:
    """Return what `fixed` and `tied` hold each coefficient to: a number, or another's name.

    Each group in `tied` follows its first name, or takes the value of one that is held.
    """
    held: dict[str, float | str] = {**given_values(fixed, "fixed")}
    for group in _tied_groups(tied):
        values = [held[name] for name in group if name in held]
        if any(value != values[0] for value in values):
            raise InputError(
                naming("{} are tied, but {fixed=} gives them different values.", first_few(group))
            )
        held |= dict.fromkeys(group, values[0]) if values else dict.fromkeys(group[1:], group[0])
    return held


def _tied_groups(tied: Any) -> list[list[str]]:
    """Return the groups of names in `tied`, merging those that share a name."""
    listed = [] if tied is None else tied if isinstance(tied, list | tuple) else [tied]
    groups: list[list[str]] = []
    for group in [listed] if listed and isinstance(listed[0], str) else listed:
        named = isinstance(group, list | tuple) and all(isinstance(name, str) for name in group)
        if not named or len(set(group)) < 2:
            raise InputError(
                naming(
                    "{tied=} takes groups of two or more coefficients' names, such as "
                    "[('beta[a]', 'beta[b]')], but has {!r}.",
                    group,
                )
            )
        joined = [name for other in groups if set(other) & set(group) for name in other]
        groups = [other for other in groups if not set(other) & set(group)]
        groups.append(list(dict.fromkeys([*joined, *group])))
    return groups


def require_field_for(gmrf: bool, anisotropic: Any, *others: Any) -> None:
    if not gmrf and (anisotropic or any(o is not None and o is not False for o in others)):
        raise InputError("Anisotropy, a barrier and priors belong to a field, and there is none.")
