"""This module converts between the user's coordinates and the plane in which a model is fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.messages import Advice, Option, naming

_TO_DEGREES = Advice("Convert the data with to_crs(4326).", command="Save the data in EPSG:4326.")

# An edge this short, straight in longitude and latitude, stays within a metre of its chord.
_STEP_DEGREES = 0.05
# An edge that spans more than this, short of the whole globe, crosses the antimeridian.
_JUMP_DEGREES = 270
_SEAM_ANGLE, _POLE_RADIUS = 1e-7, 1e-3  # In radians, and in km.


@dataclass(frozen=True)
class Plane:
    """The plane in which a model is fitted.

    Geographic coordinates go to a local equal-area plane in km; all others are left alone.
    """

    crs: Any = None
    centre: tuple[float, float] | None = None
    west: float = -180.0  # Where the user's longitudes begin.

    def __post_init__(self) -> None:
        _require_surface(self.crs)

    @classmethod
    def around(
        cls, geometry: Any, source_crs: Any, crs: Any, events: Floats | None = None
    ) -> "Plane":
        """Return the plane for coordinates in `crs`, centred on a geometry in `source_crs`.

        Longitudes are written as those of `events` are, or else as those of the geometry.
        """
        if crs is None or not crs.is_geographic:
            return cls(crs)
        if crs.axis_info[0].unit_name.lower() != "degree":
            raise InputError(naming("{} is not in degrees. {}", crs.name, _TO_DEGREES))
        corners = shapely.get_coordinates(geometry)
        outline = shapely.get_coordinates(_densified(geometry, source_crs, crs))
        outline = reproject(outline, source_crs, crs)
        longitude, latitude = _centre_of(outline)
        west = _west_of(events, corners if source_crs.is_geographic else None)
        if _circles_a_pole(outline):  # Its maps then begin where the user's longitudes do.
            longitude = west + 180
            latitude = float(np.copysign(90, latitude))
        return cls(crs, ((longitude - west) % 360 + west, latitude), west)

    @property
    def unit(self) -> str | None:
        if self.centre is not None:
            return "km"
        if self.crs is None or not self.crs.axis_info:
            return None
        name = self.crs.axis_info[0].unit_name
        return {"metre": "m", "kilometre": "km", "foot": "ft"}.get(name, name)

    def project(self, xy: Floats, source_crs: Any = None) -> Floats:
        """Project coordinates to the plane, from `source_crs` or else from the user's CRS."""
        xy = reproject(xy, source_crs, self.crs)
        return xy if self.centre is None else _transformed(self._projection, xy)

    def project_shape(self, geometry: Any, source_crs: Any = None) -> Any:
        source_crs = self.crs if source_crs is None else source_crs
        dense = _densified(geometry, source_crs, self.crs)
        projected = shapely.transform(dense, lambda xy: self.project(xy, source_crs))
        if self.centre is None or abs(self.centre[1]) < 90:
            return projected
        # The edges at 180 E and 180 W must meet exactly, or they leave a slit.
        return shapely.transform(projected, lambda xy: xy.round(9))

    def degree_bounds(self, bounds: tuple[float, ...], crs: Any) -> tuple[float, ...]:
        """Return a box in a geographic `crs` round this box of the plane. East may pass 180."""
        import pyproj

        transformer = pyproj.Transformer.from_crs(self.own_crs, crs, always_xy=True)
        xmin, ymin, xmax, ymax = bounds
        west, south, east, north = transformer.transform_bounds(xmin, ymin, xmax, ymax, 200)
        return west, south, east + 360 * (east < west), north

    def for_maps(self, xy: Floats) -> Floats:
        """Convert to the user's CRS, with longitudes that run on across the antimeridian."""
        if self.centre is None:
            return xy
        degrees = _transformed(self._projection, xy, inverse=True)
        degrees[:, 0] = (degrees[:, 0] - self.centre[0] + 180) % 360 + self.centre[0] - 180
        return degrees

    def shapes_for_maps(self, shapes: Any) -> Any:
        """Convert a polygon, or an array of them, as `for_maps` does. They may cover a pole."""
        if self.centre is None:
            return shapes
        flat = np.array(shapes, ndmin=1)
        cut = shapely.intersects(flat, self._seam)
        pieces = shapely.difference(flat[cut], self._seam)
        flat[cut] = shapely.segmentize(pieces, shapely.length(pieces) / 2000 + _POLE_RADIUS)
        flat = shapely.transform(flat, self.for_maps)
        cut |= ~shapely.is_valid(flat)
        mended = shapely.make_valid(flat[cut], method="structure")
        flat[cut] = [
            shapely.orient_polygons(shapely.MultiPolygon(polygons_in(shape))) for shape in mended
        ]
        return flat if np.ndim(shapes) else flat[0]

    def as_given(self, xy: Floats) -> Floats:
        """Convert to the user's CRS, with longitudes in the user's own range."""
        coordinates = self.for_maps(xy)
        if self.centre is not None:
            coordinates[:, 0] = (coordinates[:, 0] - self.west) % 360 + self.west
        return coordinates

    def describe(self) -> str:
        if self.crs is None:
            return "plane coordinates, no CRS"
        if self.centre is None:
            name = "a custom projection" if self.crs.name == "unknown" else self.crs.name
            return f"{name}, in {self.unit}"
        return (
            f"{self.crs.name}, projected to a local equal-area plane in km "
            f"(centre {self.centre[0]:.2f}, {self.centre[1]:.2f})"
        )

    def area_scale(self, xy: Floats) -> Floats:
        """Return the ratio of area in the plane to area on the ground, at each place."""
        if self.crs is None or not self.crs.is_projected:
            return np.ones(len(xy))
        import pyproj

        projection = pyproj.Proj(self.crs)
        degrees = _transformed(projection, xy, inverse=True)
        return np.asarray(projection.get_factors(*degrees.T).areal_scale)

    @cached_property
    def _seam(self) -> shapely.Polygon:
        """The polygon where longitudes jump: a speck on the nearer pole and a wedge beyond it."""
        assert self.centre is not None
        side = np.copysign(1.0, self.centre[1])
        pole = np.array(self._projection(self.centre[0], 90 * side))
        angles = np.linspace(_SEAM_ANGLE, 2 * np.pi - _SEAM_ANGLE, 73)
        ways = np.column_stack([np.sin(angles), side * np.cos(angles)])
        return shapely.Polygon(
            pole + np.vstack([2e4 * ways[0], _POLE_RADIUS * ways, 2e4 * ways[-1]])
        )

    @property
    def own_crs(self) -> Any:
        return self.crs if self.centre is None else self._projection.crs

    @cached_property
    def _projection(self) -> Any:
        import pyproj

        assert self.centre is not None
        ellipsoid = self.crs.ellipsoid
        return pyproj.Proj(
            proj="laea",
            lon_0=self.centre[0],
            lat_0=self.centre[1],
            a=ellipsoid.semi_major_metre,
            b=ellipsoid.semi_minor_metre,
            units="km",
        )


def _centre_of(degrees: Floats) -> tuple[float, float]:
    """Return the middle of these places, which turns with them about the earth's axis."""
    lon, lat = np.radians(degrees).T
    rough = np.angle(np.exp(1j * lon).sum())
    offsets = np.angle(np.exp(1j * (lon - rough)))
    meridian = rough + (offsets.min() + offsets.max()) / 2
    lon = lon - meridian
    directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = middle = (directions.min(axis=1) + directions.max(axis=1)) / 2
    if (middle @ directions).min() <= 0:
        raise InputError(
            "The domain spans more than a hemisphere, which no local plane can hold. "
            "Fit regions separately, or project the data to a CRS of your choice."
        )
    longitude, latitude = np.degrees([meridian + np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return float(longitude), float(latitude)


def _circles_a_pole(degrees: Floats) -> bool:
    """Say whether an outline reaches every longitude, on one side of the equator."""
    longitudes = np.sort(degrees[:, 0] % 360)
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    return bool(gaps.max() < 10 and np.ptp(np.sign(degrees[:, 1])) == 0)


def _west_of(*coordinates: Floats | None) -> float:
    """Return the longitude at which the user's range begins, from the first set that shows it."""
    for longitudes in (xy[:, 0] for xy in coordinates if xy is not None and len(xy)):
        if longitudes.max() > 180:
            return 0.0
        if longitudes.min() < 0:
            return -360.0 if longitudes.min() < -180 else -180.0
    return -180.0


def read_crs(crs: Any) -> Any:
    if crs is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            naming("{} is not a coordinate system: {}", Option("crs", crs), error)
        ) from None


def reproject(xy: Floats, source: Any, target: Any) -> Floats:
    if source is None or target is None or source == target:
        return xy
    import pyproj

    _require_surface(source)
    _require_surface(target)
    return _transformed(pyproj.Transformer.from_crs(source, target, always_xy=True).transform, xy)


def _require_surface(crs: Any) -> None:
    if getattr(crs, "is_geocentric", False):
        raise InputError(
            naming(
                "The CRS {} is geocentric: its x, y and z run through the Earth, and do not "
                "map its surface. {}",
                crs.name,
                _TO_DEGREES,
            )
        )


def _transformed(transform: Any, xy: Floats, **options: bool) -> Floats:
    # pyproj mistakes an array of one element for a scalar, and warns.
    x, y = xy.T.tolist() if len(xy) == 1 else xy.T
    return np.column_stack(transform(x, y, **options))


def _densified(geometry: Any, source_crs: Any, crs: Any) -> Any:
    """Add vertices, so that edges keep their course when they are projected."""
    if source_crs is None or (source_crs == crs and not crs.is_geographic):
        return geometry
    if not source_crs.is_geographic:
        xmin, ymin, xmax, ymax = geometry.bounds
        return shapely.segmentize(geometry, np.hypot(xmax - xmin, ymax - ymin) / 500)
    west, south, east, north = geometry.bounds
    if max(-south, north) > 90 or max(-west, east) > 360:
        raise InputError(
            f"The CRS is {source_crs.name}, in degrees, but the coordinates reach "
            f"({west:g}, {south:g}) to ({east:g}, {north:g}). Are longitude and latitude swapped, "
            "or is the CRS wrong?"
        )
    return shapely.segmentize(_rejoined(unwrapped(geometry)), _STEP_DEGREES)


def _rejoined(shape: shapely.MultiPolygon) -> shapely.MultiPolygon:
    """Undo the cut that an atlas makes at the antimeridian, which would be taken for a coast."""
    west, _, east, _ = shape.bounds
    if not abs(east - west - 360) < 1e-6:
        return shape
    parts = shapely.get_parts(shape)
    bounds = shapely.bounds(parts)
    western = bounds[:, 0] < west + 1e-6
    eastern = bounds[:, 2] > east - 1e-6
    if (western & eastern).any():
        return shape
    parts[western] = shapely.transform(parts[western], lambda xy: np.add(xy, (360, 0)))
    halves = shapely.make_valid(parts[western | eastern], method="structure")
    whole = polygons_in(shapely.union_all(halves, grid_size=1e-9))
    return shapely.MultiPolygon([*parts[~(western | eastern)], *whole])


def unwrapped(geometry: Any) -> shapely.MultiPolygon:
    """Return polygons in degrees, with longitudes that run on across the antimeridian."""
    parts = []
    for part in polygons_in(geometry):
        shell, *holes = map(_unwrapped, shapely.get_rings(part))
        for hole in holes:
            hole[:, 0] -= 360 * np.floor((hole[:, 0].mean() - shell[:, 0].min()) / 360)
        parts.append(shapely.Polygon(shell, holes))
    return shapely.MultiPolygon(parts)


def polygons_in(geometry: Any) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shapely.get_parts(geometry)))
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def _unwrapped(ring: shapely.LinearRing) -> Floats:
    xy = shapely.get_coordinates(ring)
    steps = np.diff(xy[:, 0])
    jumps = np.sign(steps) * (np.abs(steps) > _JUMP_DEGREES)
    # An edge from -180 to 180 closes a cap or a band, unless the ring also jumps back part way.
    if (np.abs(steps[jumps != 0]) < 360).any() and jumps.sum() == 0:
        xy[1:, 0] -= 360 * np.cumsum(jumps)
    return xy
