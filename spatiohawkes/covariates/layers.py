"""This module turns a polygon layer into a covariate: faces with one value each and no overlap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.rasters import no_overlap
from spatiohawkes.covariates.sources import called, coded, decoded
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.meshing.arrays import signed_areas
from spatiohawkes.meshing.domain import Shapes, polygon_parts
from spatiohawkes.meshing.overlay import split_into_triangles
from spatiohawkes.meshing.search import TriangleTree
from spatiohawkes.messages import Advice, naming
from spatiohawkes.spaces.plane.places import geometries_of
from spatiohawkes.spaces.plane.projection import reproject, unwrapped
from spatiohawkes.spaces.plane.region import Region

# Gaps and overlaps are taken for slivers up to this share of the domain's width, and of its area.
_SLIVER = 0.01
_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Layer:
    faces: Shapes  # Polygons in the plane.
    values: Floats  # NaN for a gap.
    levels: tuple[Any, ...] | None  # With these, the values are positions among them.
    reach: float  # A place in no face takes the nearest one's value, from at most this far.

    def __call__(self, xy: Floats) -> Any:
        tree, face = self._triangles
        triangle, _ = tree.locate(np.ascontiguousarray(xy, dtype=float))
        found = np.where(triangle >= 0, self.values[face[triangle]], np.nan)
        if len(strays := np.flatnonzero(np.isnan(found))):
            valued = np.flatnonzero(~np.isnan(self.values))
            stray, nearest = shapely.STRtree(self.faces[valued]).query_nearest(
                shapely.points(xy[strays]), max_distance=self.reach, all_matches=False
            )
            found[strays[stray]] = self.values[valued[nearest]]
        return decoded(found, self.levels)

    @cached_property
    def _triangles(self) -> tuple[TriangleTree, Ints]:
        corners, face = split_into_triangles(self.faces)
        solid = signed_areas(corners) > 0
        return TriangleTree(corners[solid]), face[solid]


def is_layer(given: Any, dimension: int = 2) -> bool:
    """Say whether this is a GeoDataFrame of shapes with this `dimension`, by default polygons."""
    found = geometries_of(given) if isinstance(given, pd.DataFrame) else None
    return found is not None and shapely.get_dimensions(found[0]).max(initial=-1) == dimension


def value_columns(layer: pd.DataFrame) -> list[Any]:
    return [name for name, dtype in layer.dtypes.items() if str(dtype) != "geometry"]


def layer_and_column(name: str, given: Any, dimension: int = 2) -> tuple[Any, Any] | None:
    """Return the layer and the column that `given` stands for, or None if it is no layer."""
    if isinstance(given, tuple | list) and len(given) == 2 and is_layer(given[0], dimension):
        if given[1] not in value_columns(given[0]):
            raise unknown_name(f"column for {name!r}:", given[1], value_columns(given[0]))
        return given[0], given[1]
    if not is_layer(given, dimension):
        return None
    columns = value_columns(given)
    if name not in columns and len(columns) != 1:
        raise InputError(
            naming(
                "{} is a layer with no column of that name. Give it as {}; the columns are: {}.",
                called(name),
                Advice("a pair (layer, column)", command="NAME=FILE:COLUMN"),
                first_few(columns, 10) or "none",
            )
        )
    return given, name if name in columns else columns[0]


def read_layer(
    name: str, layer: Any, column: Any, region: Region, *, labels: bool, gaps: bool = False
) -> tuple[Layer, list[str]]:
    """Return a layer as a covariate, and notes on mended slivers. With `gaps` it may have holes."""
    values, levels = coded(layer[column].array, labels=labels)
    faces, face, row = overlay(name, layer, region)
    first, lowest, highest = np.full((3, len(faces)), np.nan)
    face = face[~np.isnan(values[row])]
    row = row[~np.isnan(values[row])]
    order = np.argsort(-row, kind="stable")
    first[face[order]] = values[row[order]]
    np.fmin.at(lowest, face, values[row])
    np.fmax.at(highest, face, values[row])
    inside = region.contains(shapely.get_coordinates(shapely.point_on_surface(faces)))
    reach = _SLIVER * float(np.sqrt(region.area))
    holes, clashes = (
        faces[inside & np.isnan(first) & (not gaps)],
        faces[inside & (lowest < highest)],
    )
    notes = [
        *_slivers(name, holes, region, reach, "is missing", "the nearest polygon's"),
        *_slivers(name, clashes, region, reach, "has overlapping polygons", "the first row's"),
    ]
    return Layer(faces, first, levels, reach), notes


def overlay(name: str, layer: Any, region: Region) -> tuple[Shapes, Ints, Ints]:
    """Cut the plane by a layer and the domain. Return the faces, and pairs (face, covering row)."""
    found = geometries_of(layer)
    assert found is not None
    geometries, crs = found
    absent = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    other = ~absent & (shapely.get_dimensions(geometries) != 2)
    refuse_rows(other, f"{called(name)} must be polygons, but has other shapes", layer)
    shapes, rows = in_plane(geometries, crs, region)
    shapely.prepare(region.domain)
    if not shapely.intersects(region.domain, shapes).any():
        raise no_overlap(name, shapely.total_bounds(geometries), crs, region)
    return faces_under(shapes, rows, region)


def faces_under(shapes: Shapes, rows: Ints, region: Region) -> tuple[Shapes, Ints, Ints]:
    """Do as `overlay` does, for polygons in the plane that each belong to one of the `rows`."""
    lines = shapely.union_all([*shapely.boundary(shapes), region.domain.boundary])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    faces = faces[shapely.area(faces) > 1e-14 * region.area]
    shape, face = shapely.STRtree(shapely.point_on_surface(faces)).query(shapes, "contains")
    face, row = np.unique(np.column_stack([face, rows[shape]]), axis=0).T
    return faces, face, row


def _slivers(
    name: str, faces: Shapes, region: Region, width: float, problem: str, remedy: str
) -> list[str]:
    """Return a note on faces that are slivers, or raise an error if they are more than that."""
    areas = shapely.area(faces)
    share = areas.sum() / region.area
    found = f"{called(name)} {problem} in {100 * share:.2g} % of the domain"
    if share > _SLIVER or not shapely.is_empty(shapely.buffer(faces, -width / 2)).all():
        place = shapely.get_coordinates(shapely.point_on_surface(faces[areas.argmax()]))
        x, y = region.plane.as_given(place)[0]
        raise InputError(
            f"{found}, for example at ({x:.7g}, {y:.7g}). "
            "Give each place one value, or shrink the domain."
        )
    return [f"{found}, in slivers that take {remedy} value."] if share > _NEGLIGIBLE_SHARE else []


def in_plane(geometries: Shapes, crs: Any, region: Region) -> tuple[Shapes, Ints]:
    """Return the valid polygons near the domain, projected to the plane, and the row of each."""
    plane = region.plane
    crs = None if plane.crs is None else crs or plane.crs
    low, high = np.reshape(region.domain.bounds, (2, 2))
    low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    if crs is None or (crs == plane.crs and plane.centre is None):
        return _cropped(geometries, shapely.box(*low, *high))
    if crs.is_geographic:
        west, south, east, north = plane.degree_bounds((*low, *high), crs)
        window = shapely.union_all(
            [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
        )
        geometries = geometries.copy()
        step = min(0.05, (north - south) / 20)
        bounds = shapely.bounds(geometries)
        for row in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
            geometries[row] = unwrapped(geometries[row])
    else:
        frame = shapely.segmentize(shapely.box(*low, *high), region.diameter / 100)
        native = reproject(plane.for_maps(shapely.get_coordinates(frame)), plane.crs, crs)
        window = _boxes_round(native[np.isfinite(native).all(axis=1)])
        step = window.length / 1000 or 1.0
    # Cropped first, since projection turns the far side of the globe inside out.
    parts, rows = _cropped(geometries, window)
    parts = shapely.transform(shapely.segmentize(parts, step), lambda xy: plane.project(xy, crs))
    parts, source = polygon_parts(_valid(parts))
    return parts, rows[source]


def _boxes_round(outline: Floats) -> shapely.Geometry:
    """Return a box round the outline, or two where the edge of a world map splits it."""
    outline = outline[np.argsort(outline[:, 0])]
    gaps = np.diff(outline[:, 0])
    split = len(gaps) > 0 and gaps.max() > gaps.sum() / 2
    sides = np.split(outline, [gaps.argmax() + 1] if split else [])
    boxes = shapely.envelope([shapely.multipoints(side) for side in sides])
    return shapely.union_all(shapely.buffer(boxes, shapely.length(boxes) / 100, join_style="mitre"))


def _cropped(geometries: Shapes, window: shapely.Geometry) -> tuple[Shapes, Ints]:
    near = np.sort(shapely.STRtree(geometries).query(window))
    parts, source = polygon_parts(shapely.intersection(_valid(geometries[near]), window))
    return parts, near[source]


def _valid(shapes: Shapes) -> Shapes:
    shapes, broken = shapely.force_2d(shapes), ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes
