"""Land that correlation must go round, and how it lies on a mesh that does not follow it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.sparse.csgraph import connected_components

from meshing import Triangulation
from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.results.findings import Finding

RANGE_FRACTION = 0.1
_ON_LAND = RANGE_FRACTION**2
# Water on less of a triangle than this conducts no more than its land does.
_SLIVER = _ON_LAND
_NOTABLE_SHARE = 0.05


class Weights(NamedTuple):
    """Factors on each triangle's part of C, G and D."""

    mass: Floats | float = 1.0
    diffusion: Floats | float = 1.0
    noise: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Barrier:
    """Polygons in the plane. With no `land`, it is everything outside the domain."""

    domain: shapely.MultiPolygon
    land: shapely.MultiPolygon | None = None

    def water(self, mesh: Triangulation) -> shapely.Geometry:
        if self.land is None:
            return self.domain
        low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        frame = shapely.box(*(2 * low - high), *(2 * high - low))
        return shapely.difference(frame, self.land)

    def weights(self, mesh: Triangulation) -> Weights:
        """The squared relative range is averaged over each triangle, with two exceptions.

        A node that has water on both sides of thin land would carry the field across, so the
        triangles that join it to the far side do not conduct. And the field reaches only a little
        way inland, so land's mass fades out of a triangle that water holds together; left in, it
        would drain the variance along the coast.
        """
        cover = _cover(self, mesh)
        mean = _ON_LAND + (1 - _ON_LAND) * cover.wet
        mass = mean + (1 - mean) * _ON_LAND / mean
        return Weights(mass, np.where(cover.severed, _ON_LAND, mean), mean)

    def findings(self, mesh: Triangulation) -> Iterator[Finding]:
        cover = _cover(self, mesh)
        if (cover.wet > 1 - _SLIVER).all() and not cover.severed.any():
            if self.land is not None:
                yield Finding(
                    "The barrier covers no part of the mesh.",
                    "The field is the same as without it.",
                    "Check the barrier's CRS and units, or leave barrier= out.",
                )
            return
        dry = 0.0 if self.land is None else (self.land & self.domain).area / self.domain.area
        if dry > _NOTABLE_SHARE:
            yield Finding(
                f"The barrier covers {100 * dry:.0f} % of the domain.",
                "That part still counts as surveyed, so if no event can occur there the "
                "intercept is too low and the stdev too high.",
                "If so, pass domain.difference(barrier) as the domain.",
            )
        yield from self._resolution_findings(mesh, cover)

    def _resolution_findings(self, mesh: Triangulation, cover: "_Cover") -> Iterator[Finding]:
        refine = "Pass a finer mesh, from build_mesh(domain, max_edge=...)."
        blurred = shapely.union_all(shapely.polygons(mesh.corners[cover.severed]))
        share = (blurred & self.domain & cover.water).area / self.domain.area
        if share > _NOTABLE_SHARE:
            yield Finding(
                f"{100 * share:.0f} % of the domain lies in triangles that reach across a barrier "
                "thinner than the mesh.",
                "The barrier still blocks, but those triangles blend the field of its two sides.",
                refine,
            )
        if _closes_a_passage(mesh, cover):
            yield Finding(
                "The mesh closes a passage through the barrier that is narrower than its edges.",
                "The waters that it joins are treated as nearly independent.",
                refine,
            )


@dataclass(frozen=True)
class _Cover:
    water: shapely.Geometry
    wet: Floats  # Each triangle's share of water.
    severed: Bools


@lru_cache(maxsize=2)  # Every field, check and simulation of a fit asks for the same one.
def _cover(barrier: Barrier, mesh: Triangulation) -> _Cover:
    detail = 0.005 * np.sqrt(np.quantile(mesh.areas, 0.1))
    water = shapely.make_valid(barrier.water(mesh).simplify(detail), method="structure")
    shore, triangles = water.boundary, shapely.polygons(mesh.corners)
    shapely.prepare([water, shore])
    cut = shapely.intersects(shore, triangles)
    wet = shapely.contains_xy(water, *mesh.corners.mean(axis=1).T).astype(float)
    wet[cut] = shapely.area(shapely.intersection(triangles[cut], water)) / mesh.areas[cut]
    severed = np.zeros(len(triangles), bool)
    stars = _incidence(mesh)
    for node in np.unique(mesh.triangles[cut]):
        star = stars.indices[stars.indptr[node] : stars.indptr[node + 1]]
        for beyond in _waters_beyond(mesh, node, star, water):
            reached = shapely.area(shapely.intersection(triangles[star], beyond))
            severed[star] |= reached > _SLIVER * mesh.areas[star]
    return _Cover(water, wet, severed)


def _incidence(mesh: Triangulation) -> sp.csr_array:
    """A row a node and a column a triangle."""
    nodes = mesh.triangles.ravel()
    return sp.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)) // 3)))


def _waters_beyond(
    mesh: Triangulation, node: int, star: Ints, water: shapely.Geometry
) -> list[shapely.Polygon]:
    """The waters round a node that land parts from the one nearest to it."""
    hull = shapely.convex_hull(shapely.linestrings(mesh.corners[star].reshape(-1, 2)))
    parts = shapely.get_parts(shapely.intersection(hull, water))
    parts = parts[shapely.area(parts) > _SLIVER * mesh.areas[star].min()]
    if len(parts) < 2:
        return []
    nearest = shapely.distance(parts, shapely.Point(mesh.nodes[node])).argmin()
    return list(np.delete(parts, nearest))


def _closes_a_passage(mesh: Triangulation, cover: _Cover) -> bool:
    """Whether a body of water falls into several sizeable ones on the mesh."""
    conducting = np.flatnonzero((cover.wet > _SLIVER) & ~cover.severed)
    links = _incidence(mesh)[:, conducting]
    _, group = connected_components(links @ links.T, directed=False)
    for body in shapely.get_parts(cover.water & mesh.outline):
        sizes = np.bincount(group[shapely.contains_xy(body, *mesh.nodes.T)])
        if np.sum(sizes > max(3, 0.01 * sizes.sum())) > 1:
            return True
    return False
