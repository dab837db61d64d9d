"""Meshes as users see them: with a CRS, as tables, and in plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from spatiohawkes import meshing
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import finite_numbers, geometry_errors
from spatiohawkes.meshing.arrays import signed_areas
from spatiohawkes.messages import naming
from spatiohawkes.spaces.plane.places import read_points
from spatiohawkes.spaces.plane.projection import Plane, read_crs
from spatiohawkes.spaces.plane.region import Region

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


class Mesh(meshing.Triangulation):
    """A triangle mesh that carries a latent field.

    Parameters
    ----------
    nodes : array_like, shape (n, 2)
        Coordinates, in `crs`.
    triangles : array_like, shape (m, 3)
        0-based indices into `nodes`.
    crs : optional
        Anything that pyproj accepts. Without one, the mesh is taken to be in the CRS of the data
        that it is used with.

    Examples
    --------
    >>> Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    <Mesh: 3 nodes, 1 triangles>
    """

    def __init__(self, nodes: ArrayLike, triangles: ArrayLike, *, crs: Any = None) -> None:
        self.crs = read_crs(crs)
        if self.crs is not None and self.crs.is_geographic:
            nodes = _run_on(finite_numbers(nodes, "nodes"))
        with geometry_errors():
            super().__init__(nodes, triangles)

    def to_geodataframe(self) -> "GeoDataFrame":
        """Return a row for each triangle, with its nodes in columns `a`, `b` and `c`."""
        return _frame(
            shapely.polygons(self.corners),
            self.crs,
            **dict(zip("abc", self.triangles.T, strict=True)),
        )

    def plot(self, domain: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the triangles, under the outline of `domain` if one is given."""
        from spatiohawkes.plots.maps import draw_mesh

        if domain is None:
            return draw_mesh(self.nodes, self.triangles, None, self.crs, ax)
        region = Region.read(domain)
        drawn = from_plane(in_plane(self, region.plane), region.plane)
        outline = region.outline if drawn.crs == region.plane.crs else region.domain
        return draw_mesh(drawn.nodes, drawn.triangles, outline, drawn.crs or self.crs, ax)


def _run_on(degrees: Floats) -> Floats:
    """Make longitudes run on past the antimeridian, where a jump would fold the triangles."""
    if degrees.ndim != 2 or not degrees.size or np.ptp(degrees[:, 0]) <= 180:
        return degrees
    turned = np.column_stack([degrees[:, 0] % 360, degrees[:, 1:]])
    return turned if np.ptp(turned[:, 0]) < np.ptp(degrees[:, 0]) else degrees


def in_plane(mesh: object, plane: Plane) -> meshing.Triangulation:
    """Return the user's mesh in the coordinates of a fit."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must come from build_mesh() or Mesh(), but is of type {type(mesh).__name__}."
        )
    nodes = plane.project(mesh.nodes, mesh.crs)
    if nodes is mesh.nodes:
        return mesh
    if not np.isfinite(nodes).all():
        raise InputError(
            naming(
                "The mesh's nodes are not valid in the data's CRS ({}). Give the mesh its own "
                "with Mesh(nodes, triangles, {crs=...}).",
                plane.crs.name,
            )
        )
    with geometry_errors():
        return meshing.Triangulation(nodes, mesh.triangles)


def from_plane(mesh: meshing.Triangulation, plane: Plane) -> Mesh:
    """Return the mesh in the user's CRS, unless its triangles would fold there, near a pole."""
    nodes = plane.for_maps(mesh.nodes)
    if plane.centre is not None:
        corners = nodes[mesh.triangles]
        if signed_areas(corners).min() <= 0 or np.ptp(corners[..., 0], axis=1).max() > 90:
            return Mesh(mesh.nodes, mesh.triangles, crs=plane.own_crs)
    return Mesh(nodes, mesh.triangles, crs=plane.crs)


@suggests_options
def build_mesh(
    domain: Any,
    max_edge: float | tuple[float, float] | None = None,
    *,
    cutoff: float | None = None,
    extension: float | None = None,
    points: Any = None,
    min_angle: float = 25.0,
    max_nodes: int = 1_000_000,
) -> Mesh:
    """Build a quality Delaunay mesh that covers a domain.

    Lengths are in the units of the domain's CRS, or in km where that is geographic. The mesh is in
    that CRS too, unless it reaches a pole: then `mesh.crs` is a local equal-area plane in km.

    Parameters
    ----------
    domain : shapely polygon, GeoSeries or GeoDataFrame
        It may have holes and islands. Invalid rings are repaired.
    max_edge : float or (float, float), optional
        The longest edge, or the longest inside the domain and in the extension. The default
        gives about 2,000 nodes inside.
    cutoff : float, optional
        The finest detail kept, of the boundary and among `points`. A fifth of the inner edge by
        default.
    extension : float, optional
        The width of the band round the domain, which keeps the field's boundary effects out of
        it. By default a fifth of the root of the area of the domain's convex hull. With 0 the
        mesh follows the boundary.
    points : optional
        Places that should be nodes.
    min_angle : float
        The smallest angle aimed for, in degrees.
    max_nodes : int
        A larger mesh is refused before any work.

    Examples
    --------
    >>> import shapely
    >>> mesh = build_mesh(shapely.box(0, 0, 10, 10), max_edge=(1, 2))
    >>> round(float(get_weights(mesh, shapely.box(0, 0, 10, 10))["weight"].sum()), 6)
    100.0
    """
    region = Region.read(domain)
    if points is not None:
        points = region.plane.project(*read_points(points, "points"))
    with geometry_errors():
        mesh = meshing.triangulate(
            region.domain,
            edges_for(region, 2000) if max_edge is None else max_edge,
            cutoff=cutoff,
            extension=extension,
            points=points,
            min_angle=min_angle,
            max_nodes=max_nodes,
        )
    return from_plane(mesh, region.plane)


def edges_for(region: Region, nodes: float) -> tuple[float, float]:
    """Return inner and outer edge lengths that put about this many nodes on the domain."""
    # The area that takes inner edges is the domain's and a strip along its smoothed coast.
    edge = np.sqrt(1.2 * region.area / nodes)
    strip = region.domain.simplify(edge).length
    edge = max(edge, min(strip, 10 * region.diameter) / nodes * 2)
    return float(edge), float(max(3 * edge, np.sqrt(region.domain.convex_hull.area) / 15))


@suggests_options
def get_weights(mesh: Mesh, domain: Any) -> "GeoDataFrame":
    """Return each node's dual cell, and in column `weight` the cell's area inside the domain.

    A dual cell joins the midpoints of a node's edges and the centroids of its triangles. Areas
    are in km² where the CRS is geographic.
    """
    region = Region.read(domain, crs=getattr(mesh, "crs", None))
    planar = in_plane(mesh, region.plane)
    region, _ = region.covered_by(planar)
    cells = region.plane.shapes_for_maps(meshing.dual_cells(planar, region.domain))
    return _frame(cells, region.plane.crs, weight=meshing.dual_weights(planar, region.domain))


def meshmetrics(mesh: Mesh) -> "GeoDataFrame":
    """Return each triangle's size and shape.

    The columns are `area`, `min_edge`, `max_edge`, `min_angle`, `max_angle`, `inradius`,
    `circumradius`, `radius_edge` (circumradius over shortest edge) and `radius_ratio` (inradius
    over circumradius, 0.5 at best). Lengths are in km where the CRS is geographic.
    """
    crs = getattr(mesh, "crs", None)
    planar = in_plane(mesh, Plane() if crs is None else Plane.around(mesh.outline, crs, crs))
    return _frame(shapely.polygons(mesh.corners), crs, **meshing.triangle_metrics(planar))


def _frame(geometry: ArrayLike, crs: Any, **columns: ArrayLike) -> "GeoDataFrame":
    import geopandas

    return geopandas.GeoDataFrame(columns, geometry=geometry, crs=crs)
