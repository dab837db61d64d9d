"""This module holds the study region in the plane, and decides what becomes of events outside."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats
from spatiohawkes.errors import InputError, counted, first_few, warn
from spatiohawkes.inputs.checks import geometry_errors, refuse_rows
from spatiohawkes.meshing import Triangulation, clean_domain
from spatiohawkes.messages import Advice, naming
from spatiohawkes.spaces.plane.places import Places, read_polygons
from spatiohawkes.spaces.plane.projection import Plane, unwrapped

if TYPE_CHECKING:
    import geopandas

_NEGLIGIBLE_SHARE = 1e-6


class Admitted(NamedTuple):
    """Events in the plane. Those kept but not inside only trigger others."""

    xy: Floats
    kept: Bools
    inside: Bools
    notes: list[str]


@dataclass(frozen=True)
class Region:
    plane: Plane
    domain: shapely.MultiPolygon

    @classmethod
    def read(cls, domain: Any, events: Places | None = None, crs: Any = None) -> "Region":
        """Read the domain. The user's CRS is the events', or else the domain's, or else `crs`."""
        polygons, domain_crs = read_polygons(domain)
        events_crs = None if events is None else events.crs
        crs = events_crs or domain_crs or crs
        if events is not None and len(events.xy) and (domain_crs is None) != (events_crs is None):
            _require_plain_overlap(events, polygons, crs)
        domain_crs = domain_crs or crs
        plane = Plane.around(polygons, domain_crs, crs, None if events is None else events.xy)
        with geometry_errors():
            return cls(plane, clean_domain(plane.project_shape(polygons, domain_crs)))

    @cached_property
    def area(self) -> float:
        return float(self.domain.area)

    @property
    def diameter(self) -> float:
        xmin, ymin, xmax, ymax = self.domain.bounds
        return float(np.hypot(xmax - xmin, ymax - ymin))

    @cached_property
    def outline(self) -> shapely.MultiPolygon:
        """The domain in the user's CRS."""
        return self.plane.shapes_for_maps(self.domain)

    def contains(self, xy: Floats) -> Bools:
        shapely.prepare(self.domain)
        return shapely.intersects_xy(self.domain, xy[:, 0], xy[:, 1])

    def points_frame(self, xy: Floats, **columns: Any) -> "geopandas.GeoDataFrame":
        import geopandas

        points = shapely.points(self.plane.as_given(xy))
        return geopandas.GeoDataFrame(columns, geometry=points, crs=self.plane.crs)

    def shapes_frame(self, shapes: Any, columns: pd.DataFrame | None) -> "geopandas.GeoDataFrame":
        import geopandas

        areal = (shapely.get_dimensions(shapes) == 2).all()
        plane = self.plane
        given = (
            plane.shapes_for_maps(shapes) if areal else shapely.transform(shapes, plane.for_maps)
        )
        return geopandas.GeoDataFrame(columns, geometry=given, crs=self.plane.crs)

    def covered_by(self, mesh: Triangulation) -> tuple["Region", str | None]:
        """Return the part that the mesh covers, and the warning given if that is not all."""
        if mesh.outline.covers(self.domain):
            return self, None
        covered = shapely.intersection(self.domain, mesh.outline)
        missing = 1 - covered.area / self.area
        if missing > 1 - _NEGLIGIBLE_SHARE:
            raise InputError(
                f"The mesh ({_extent(mesh.nodes)}) does not overlap the domain "
                f"({_extent(shapely.get_coordinates(self.domain))}). Are their units the same?"
            )
        note = None
        if missing > _NEGLIGIBLE_SHARE:
            note = f"The mesh leaves {100 * missing:.2g} % of the domain uncovered."
            warn(f"{note} Only the covered part is used.")
        return replace(self, domain=clean_domain(covered)), note

    def admit(self, events: Places, outside: str, source: Any = None) -> Admitted:
        """Project the events, and apply the `outside` policy."""
        xy = self.plane.project(events.xy, events.crs).copy()
        valid = np.isfinite(xy).all(axis=1)
        if valid.any():
            refuse_rows(~valid, "Coordinates that their CRS cannot hold", source)
        inside = self.contains(xy)
        strays = np.flatnonzero(~inside & valid)
        # Events on the boundary can end up a hair outside, through rounding or projection.
        tolerance = 0.002 if self.plane.centre is not None else 1e-9 * self.diameter
        grazing = strays[shapely.dwithin(self.domain, shapely.points(xy[strays]), tolerance)]
        xy[grazing], inside[grazing] = self.nearest_inside(xy[grazing]), True
        if inside.all():
            return Admitted(xy, inside, inside, [])
        self._refuse_outside(events, inside, outside, source)
        found = f"{np.sum(~inside):,} of {counted(len(xy), 'event')} lay outside the domain"
        everything = np.ones(len(xy), bool)
        if outside == "snap":
            xy[~inside] = self.nearest_inside(xy[~inside])
            return Admitted(xy, everything, everything, [f"{found}: moved to its edge."])
        if outside == "excite":
            return Admitted(xy, everything, inside, [f"{found}: kept as triggers only."])
        warn(naming("{} and were dropped. Pass {outside='snap'} to move them to its edge.", found))
        return Admitted(xy, inside, inside, [f"{found}: dropped."])

    def _refuse_outside(self, events: Places, inside: Bools, outside: str, source: Any) -> None:
        if not inside.any():
            swapped = self.contains(self.plane.project(events.xy[:, ::-1], events.crs))
            hint = "With x and y swapped they fall inside." if swapped.mean() > 0.5 else ""
            raise InputError(
                f"All {counted(len(inside), 'event')} lie outside the domain: they span "
                f"{_extent(events.xy)}, and it spans "
                f"{_extent(shapely.get_coordinates(self.outline))}. "
                f"Check for swapped axes or different units. {hint}".strip()
            )
        if outside == "raise":
            refuse_rows(~inside, "There are events outside the domain", source)

    def nearest_inside(self, xy: Floats) -> Floats:
        """Return the nearest place in the domain to each of these."""
        if not len(xy):
            return xy
        lines = shapely.shortest_line(self.domain, shapely.points(xy))
        nearest = shapely.get_coordinates(lines)[::2]
        # The nearest point is on the boundary, where rounding decides; step off it inwards.
        step = 1e-11 * self.diameter + 4 * np.spacing(np.abs(nearest).max())
        for angle in np.arange(32) * np.pi * (3 - np.sqrt(5)):
            moved = nearest + step * np.array([np.cos(angle), np.sin(angle)])
            improved = ~self.contains(nearest) & self.contains(moved)
            nearest[improved] = moved[improved]
        return nearest


def _require_plain_overlap(events: Places, polygons: shapely.MultiPolygon, crs: Any) -> None:
    """Refuse events and a domain, only one of which has a CRS, if their numbers disagree."""
    x, y = events.xy.T
    xmin, ymin, xmax, ymax = (unwrapped(polygons) if crs.is_geographic else polygons).bounds
    if crs.is_geographic:
        x = (x - xmin) % 360 + xmin
    if np.mean((x >= xmin) & (x <= xmax) & (y >= ymin) & (y <= ymax)) < 0.5:
        having, lacking = ("domain", "events") if events.crs is None else ("events", "domain")
        raise InputError(
            naming(
                "There is a CRS ({}) on the {} but none on the {}, and most events ({}) "
                "lie off the domain ({}). Give the {} a CRS{} with {crs=}.",
                crs.name,
                having,
                lacking,
                _extent(events.xy),
                _extent(shapely.get_coordinates(polygons)),
                lacking,
                Advice(", as a GeoSeries or GeoDataFrame", command=""),
            )
        )


def _extent(xy: Floats) -> str:
    low, high = xy.min(axis=0), xy.max(axis=0)
    # Projecting there and back leaves 3e-15 where the user wrote 0.
    low, high = (np.where(np.abs(end) < 1e-9 * (high - low), 0.0, end) for end in (low, high))
    return first_few(
        f"{axis} {a:.7g} to {b:.7g}" for axis, a, b in zip("xy", low, high, strict=True)
    )
