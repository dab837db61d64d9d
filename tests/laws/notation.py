"""The ways to write one study down: its units, its CRS, its clock and the order of its rows.

Every study is drawn in kilometres and days, on one square. A `Notation` turns that into what a
user would pass, and no notation may change what a fit predicts.
"""

from dataclasses import dataclass
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

import spatiohawkes as sh

SIDE = 10.0
SQUARE = shapely.box(0, 0, SIDE, SIDE)
END = 100.0  # Fits see the days up to here.
LATER = 120.0  # The days from `END` to here are held out.

DEGREES = "EPSG:4326"
METRES = "+proj=laea +lat_0=47 +lon_0=9 +x_0=505000 +y_0=5005000 +ellps=WGS84"
_CORNER_IN_METRES = np.array([500_000, 5_000_000])
_FIRST_DAY = pd.Timestamp("2021-05-01", tz="UTC")
_DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7}


@dataclass(frozen=True)
class Notation:
    per_km: float = 1.0  # Plane units in a kilometre, where there is no CRS.
    corner: float = 0.0  # Both coordinates of the square's first corner, in kilometres.
    crs: str | None = None  # The CRS of what was observed.
    map_crs: str | None = None  # The CRS of the domain and the lines, where it differs.
    length_unit: str | None = None  # "m" or "km", for surveys that name their unit.
    per_day: float = 1.0
    first_day: float = 0.0
    zone: str | None = None  # With a zone, times are dates.
    time_unit: str = "day"
    covariate_scale: float = 1.0
    covariate_origin: float = 0.0
    shuffle: int | None = None  # The seed that orders the rows. Levels and surveys are reversed.

    def length(self, km):
        if self.length_unit:
            return km * {"m": 1000, "km": 1}[self.length_unit]
        return km * {None: self.per_km, METRES: 1000, DEGREES: 1}[self.crs]

    def area(self, square_km):
        return square_km * self.length(1) ** 2

    def time(self, days):
        if self.zone is None:
            return (days + self.first_day) * self.per_day
        return _FIRST_DAY.tz_convert(self.zone) + self.duration(days)

    def duration(self, days):
        return days * self.per_day if self.zone is None else pd.to_timedelta(days, unit="D")

    def window(self, start=0.0, end=END):
        return self.time(start), self.time(end)

    @property
    def clock(self):
        """The options that tell a fit how time is counted."""
        return {} if self.zone is None else {"time_unit": self.time_unit}

    def per_day_from(self, rate):
        """Turn a fit's rate into events a day."""
        return rate * (self.per_day if self.zone is None else 1 / _DAYS_IN[self.time_unit])

    def covariate(self, values):
        return self.covariate_origin + self.covariate_scale * values

    def surface(self, function):
        """Turn a covariate that is a function of kilometres into one of the user's coordinates."""
        return lambda x, y: self.covariate(function(*self._to_km(x, y)))

    def ordered(self, mapping):
        return dict(mapping if self.shuffle is None else reversed(mapping.items()))

    def shapes(self, shapes, crs=None):
        crs = crs or self.map_crs or self.crs
        shapes = np.asarray(shapes)
        if crs == DEGREES:
            shapes = shapely.segmentize(shapes, SIDE / 4)  # Straight lines bend in degrees.
        return gpd.GeoSeries(shapely.transform(shapes, lambda xy: self._from_km(xy, crs)), crs=crs)

    @property
    def domain(self):
        return self.shapes([SQUARE])

    @property
    def mesh(self):
        """One coarse mesh in every notation, since a new triangulation would move the numbers."""
        crs = self.map_crs or self.crs
        return sh.Mesh(self._from_km(_mesh().nodes, crs), _mesh().triangles, crs=crs)

    def table(self, table, crs=None):
        """Write a table down. Its columns are known by their names and types."""
        table = table.copy()
        conversions = {
            "time": self.time,
            "distance": self.length,
            "area": self.area,
            "warmth": self.covariate,
        }
        for name in conversions.keys() & set(table.columns):
            table[name] = conversions[name](table[name])
        if "geometry" in table:
            shapes = self.shapes(table.pop("geometry"), crs or self.crs)
            table = gpd.GeoDataFrame(pd.DataFrame(table), geometry=shapes.values)
        if self.shuffle is None:
            return table
        for name in table.select_dtypes("category"):
            table[name] = table[name].cat.reorder_categories(table[name].cat.categories[::-1])
        return table.sample(frac=1, random_state=self.shuffle).reset_index(drop=True)

    def _from_km(self, xy, crs):
        if crs is None:
            return (xy + self.corner) * self.per_km
        metres = 1000 * xy + _CORNER_IN_METRES
        return metres if crs == METRES else np.column_stack(_to_degrees().transform(*metres.T))

    def _to_km(self, x, y):
        if self.crs is None:
            return x / self.per_km - self.corner, y / self.per_km - self.corner
        if np.all(np.abs(x) <= 180):
            x, y = _to_degrees().transform(x, y, direction="INVERSE")
        return (x - _CORNER_IN_METRES[0]) / 1000, (y - _CORNER_IN_METRES[1]) / 1000


PLAIN = Notation()
IN_THE_WORLD = Notation(crs=METRES, zone="Pacific/Auckland", time_unit="week")


@cache
def _mesh():
    return sh.build_mesh(SQUARE, max_edge=1.2, extension=4.0)


@cache
def _to_degrees():
    return pyproj.Transformer.from_crs(METRES, DEGREES, always_xy=True)


def tiles(across, up):
    """Cut the square into equal boxes."""
    width = SIDE / across
    height = SIDE / up
    corners = [(i * width, j * height) for i in range(across) for j in range(up)]
    return [shapely.box(x, y, x + width, y + height) for x, y in corners]
