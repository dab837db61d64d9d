"""The user's options for a spatial field, checked and put in the plane."""

from typing import Any

import numpy as np
import shapely

from meshing import clean_domain
from spatiohawkes.errors import InputError
from spatiohawkes.fields.barrier import Barrier
from spatiohawkes.fields.complexity import Tail
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.inputs.checks import geometry_errors, positive_number, require_flags
from spatiohawkes.inputs.places import read_polygons
from spatiohawkes.inputs.plane import polygons_in, unwrapped
from spatiohawkes.inputs.region import Region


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
        raise InputError(f"{option} must be a pair (value, {meaning}), but is {given!r}.")
    threshold = positive_number(pair[0], f"The value in {option}")
    probability = positive_number(pair[1], f"The probability in {option}")
    if probability >= 1:
        raise InputError(
            f"{option} is (value, {meaning}). The probability must be below 1, but is {pair[1]}."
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
            "The barrier covers the whole domain. Pass the land that correlation must go round, "
            "or barrier=True for everything outside the domain."
        )
    return Barrier(region.domain, land)


def _in_plane(polygons: Any, crs: Any, region: Region) -> shapely.MultiPolygon | None:
    if crs is not None and crs.is_geographic and region.plane.crs is not None:
        polygons = _nearby(polygons, crs, region)
        if polygons.is_empty:
            return None
    projected = region.plane.project_shape(polygons, crs)
    if not np.isfinite(shapely.get_coordinates(projected)).all():
        raise InputError("The barrier reaches beyond the data's CRS. Clip it to the study area.")
    with geometry_errors():
        return clean_domain(projected)


def _nearby(polygons: Any, crs: Any, region: Region) -> shapely.MultiPolygon:
    """A layer of the world's land fits no local plane, so it is cut to the surroundings first."""
    box = np.add(region.domain.bounds, region.diameter * np.array([-1, -1, 1, 1]))
    west, south, east, north = bounds = region.plane.degree_bounds(tuple(box), crs)
    if not np.isfinite(bounds).all():
        return polygons
    # Short edges, since a long one would be taken to cross the antimeridian.
    turns = [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
    window = shapely.union_all(turns).segmentize(10)
    parts = shapely.make_valid(shapely.get_parts(unwrapped(polygons)), method="structure")
    return shapely.MultiPolygon(polygons_in(shapely.intersection(parts, window)))
