"""This module reads the points or polygons at which a prediction is wanted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import geometry_errors, refuse_rows
from spatiohawkes.meshing import clean_domain
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.plane.places import geometries_of, read_points
from spatiohawkes.spaces.plane.projection import polygons_in, unwrapped
from spatiohawkes.spaces.plane.region import Region

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Where:
    """The places at which a prediction is wanted.

    Either `xy` or `polygons` is set, in the plane. Polygons are clipped to the domain.
    """

    source: Any
    geometry: Any
    crs: Any
    xy: Floats | None = None
    polygons: list[shapely.MultiPolygon] | None = None

    @classmethod
    def read(cls, source: Any, region: Region) -> "Where":
        geometries, crs = geometries_of(source) or (np.empty(0, object), None)
        if crs is not None and region.plane.crs is None and len(geometries):
            low, high = np.reshape(shapely.total_bounds(geometries), (2, 2))
            if not shapely.box(*low, *high).intersects(region.domain.envelope):
                raise InputError(
                    naming(
                        "There is a CRS ({}) on {} but none on the fitted data, and their "
                        "coordinates do not overlap.",
                        crs.name,
                        Option("where", written="`where`"),
                    )
                )
        output_crs = region.plane.crs if crs is None else crs
        areal = shapely.get_dimensions(geometries) == 2
        if not areal.any():
            places = read_points(source, "where")
            return cls(source, shapely.points(places.xy), output_crs, region.plane.project(*places))
        refuse_rows(
            ~areal,
            naming(
                "Expected only polygons in {}, but found gaps or other shapes",
                Option("where", written="`where`"),
            ),
            source,
        )
        with geometry_errors():
            nearby = geometries
            if region.plane.crs is not None and output_crs.is_geographic:
                bounds = region.plane.degree_bounds(region.domain.bounds, output_crs)
                nearby = [_cropped(shape, bounds) for shape in geometries]
            polygons = [_clipped(shape, crs, region) for shape in nearby]
        return cls(source, geometries, output_crs, polygons=polygons)

    def frame(self, columns: dict[str, Floats]) -> "GeoDataFrame":
        """Return the results as a GeoDataFrame, under the index of the user's table."""
        import geopandas

        index = self.source.index if isinstance(self.source, pd.Series | pd.DataFrame) else None
        frame = geopandas.GeoDataFrame(columns, geometry=self.geometry, crs=self.crs)
        return frame if index is None else frame.set_axis(index)


def _cropped(shape: Any, bounds: tuple[float, ...]) -> Any:
    """Return the part of a shape that lies near a box in degrees.

    Projection would turn the far side of the globe inside out.
    """
    if not np.isfinite(bounds).all():
        return shape
    whole = shapely.make_valid(unwrapped(shape), method="structure")
    west, south, east, north = np.add(bounds, [-1, -1, 1, 1])
    boxes = shapely.union_all(
        [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
    )
    # Short edges, so that none is mistaken for a jump across the antimeridian.
    return shapely.segmentize(shapely.MultiPolygon(polygons_in(whole.intersection(boxes))), 90)


def _clipped(shape: Any, crs: Any, region: Region) -> shapely.MultiPolygon:
    if shapely.make_valid(shape).area == 0:
        return shapely.MultiPolygon()
    projected = clean_domain(region.plane.project_shape(shape, crs))
    overlap = shapely.MultiPolygon(polygons_in(shapely.intersection(projected, region.domain)))
    return (
        clean_domain(overlap) if overlap.area > 1e-12 * projected.area else shapely.MultiPolygon()
    )
