"""A domain for events that came without one."""

from typing import Any

import shapely

from spatiohawkes.errors import InputError
from spatiohawkes.spaces.plane.places import read_points
from spatiohawkes.spaces.plane.projection import Plane, _centre_of

_MARGIN = 0.02  # As a share of the root of the area.


def grown_hull(events: Any) -> tuple[Any, str]:
    """The events' convex hull, slightly grown, and a note that says so."""
    import geopandas

    xy, crs = read_points(events, "the events")
    # In the plane, where a hull across the antimeridian does not go round the world.
    plane = Plane(crs, _centre_of(xy) if crs is not None and crs.is_geographic else None)
    hull = shapely.multipoints(plane.project(xy)).convex_hull
    if hull.area <= 1e-9 * hull.length**2:
        raise InputError("The events lie on one line, so they outline no area. Give --domain.")
    margin = _MARGIN * hull.area**0.5
    grown = hull.buffer(margin, join_style="mitre", mitre_limit=2)
    if plane.centre is not None:
        grown = plane.shapes_for_maps(grown.segmentize(grown.length / 100))
    note = (
        f"With no --domain, the study area is the events' convex hull, grown by "
        f"{float(f'{margin:.3g}'):,g} {plane.unit or 'units'}. Any part of it that was not "
        "searched, or cannot hold events, biases the fit."
    )
    return geopandas.GeoSeries([grown], crs=crs), note
