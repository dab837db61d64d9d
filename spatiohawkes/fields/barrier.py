"""A barrier is land that correlation must go round, laid on a mesh that need not follow it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.sparse.csgraph import connected_components

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import Finding
from spatiohawkes.fields.elements import Elements
from spatiohawkes.inference.cholesky import sparse_cholesky
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.meshing import Triangulation
from spatiohawkes.meshing.domain import Shapes, as_multipolygon
from spatiohawkes.messages import Advice, Option, naming

RANGE_FRACTION = 0.1
_ON_LAND = RANGE_FRACTION**2
# Water on less of a triangle than this conducts no more than its land does.
_SLIVER = _ON_LAND
NOTABLE_SHARE = 0.05
# The highest stdev in any channel, in units of open water's, on a mesh that resolves it.
_CHANNEL_STDEV = 2.75
_TYPICAL_EDGES_PER_RANGE = 8
_BLOCKS_ACROSS = 10


class Weights(NamedTuple):
    """Factors on each triangle's part of the mass C, the stiffness G and the noise D."""

    mass: Floats | float = 1.0
    diffusion: Floats | float = 1.0
    noise: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Barrier:
    """Land that correlation must go round. If `land` is None, it is all outside the domain."""

    domain: shapely.MultiPolygon
    land: shapely.MultiPolygon | None = None

    def water(self, mesh: Triangulation) -> shapely.Geometry:
        if self.land is None:
            return self.domain
        low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        frame = shapely.box(*(2 * low - high), *(2 * high - low))
        return shapely.difference(frame, self.land)

    def weights(self, mesh: Triangulation) -> Weights:
        """Return the factors that shorten the range on land, for each triangle.

        The squared relative range is averaged over each triangle, with three exceptions.

        A node that has water on both sides of thin land would carry the field across, so the
        triangles that join it to the far side do not conduct. Among islands that can strand a
        node, so their noise is lowered there. And the field reaches only a little way inland, so
        land's mass fades out of a triangle that water holds together; left in, it would drain the
        variance along the coast.
        """
        return _cover(self, mesh).weights

    def inlets(self, edge: float) -> shapely.Geometry:
        """Return the domain's water that lies between shores less than `edge` apart."""
        frame = shapely.box(*np.add(self.domain.bounds, 2 * edge * np.array([-1, -1, 1, 1])))
        water = self.domain if self.land is None else shapely.difference(frame, self.land)
        wide = water.simplify(edge / 50).buffer(-edge / 2, quad_segs=2)
        # Mitres give back the corners of wide water, and the margin what simplifying took.
        return (self.domain & water) - wide.buffer(0.55 * edge, join_style="mitre", mitre_limit=2)

    def findings(self, mesh: Triangulation, events: Floats | None = None) -> Iterator[Finding]:
        cover = _cover(self, mesh)
        if (cover.wet > 1 - _SLIVER).all() and not cover.severed.any():
            if self.land is not None:
                yield Finding(
                    "The barrier covers no part of the mesh.",
                    "The field is the same as without it.",
                    naming("Check the barrier's CRS and units, or leave {barrier=} out."),
                )
            return
        dry = 0.0 if self.land is None else (self.land & self.domain).area / self.domain.area
        if dry > NOTABLE_SHARE:
            yield Finding(
                f"The barrier covers {100 * dry:.0f} % of the domain.",
                "That part still counts as surveyed, so if no event can occur there the "
                "intercept is too low and the stdev too high.",
                "If so, pass domain.difference(barrier) as the domain.",
            )
        yield from self.resolution_findings(mesh, events)

    def resolution_findings(
        self, mesh: Triangulation, events: Floats | None = None
    ) -> Iterator[Finding]:
        cover = _cover(self, mesh)
        refine = Advice(
            naming("Pass a finer mesh, from build_mesh(domain, {max_edge=...})."),
            command=naming("Give a smaller {max_edge}."),
        )
        yield from self._inlet_findings(mesh, cover, events)
        blurred = shapely.union_all(shapely.polygons(mesh.corners[cover.severed]))
        share = (blurred & self.domain & cover.water).area / self.domain.area
        if share > NOTABLE_SHARE:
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

    def _inlet_findings(
        self, mesh: Triangulation, cover: "_Cover", events: Floats | None
    ) -> Iterator[Finding]:
        coastal = mesh.corners[(cover.wet > 0) & (cover.wet < 1)]
        coastal = coastal[shapely.intersects(self.domain, shapely.polygons(coastal))]
        edge = _median_edge(coastal if len(coastal) else mesh.corners)
        inlets = self.inlets(edge)
        share = inlets.area / self.domain.area
        of = "the domain lies"
        if events is not None and (held := shapely.contains_xy(inlets, *events.T)).mean() > share:
            # A few events in a small sample are no sign.
            share, of = (held.mean(), "the events lie") if held.sum() >= 10 else (share, of)
        if share > NOTABLE_SHARE:
            half = Option("max_edge", edge / 2, written=f"max_edge={edge / 2:.2g}")
            finer = Advice(naming("build_mesh(domain, {})", half), command=half)
            yield Finding(
                f"The mesh cannot resolve the inlets: {100 * share:.0f} % of {of} in water "
                f"narrower than its edges ({edge:.3g}).",
                "The field varies most in narrow water and the mesh shows only part of that, so "
                "the range and stdev depend on the mesh.",
                naming("Compare with a mesh from {}.", finer),
            )


@dataclass(frozen=True)
class _Cover:
    water: shapely.Geometry
    wet: Floats  # Each triangle's share of water.
    severed: Bools
    weights: Weights


@lru_cache(maxsize=2)  # Every field, check and simulation of a fit asks for the same one.
def _cover(barrier: Barrier, mesh: Triangulation) -> _Cover:
    detail = 0.005 * np.sqrt(np.quantile(mesh.areas, 0.1))
    water = shapely.make_valid(barrier.water(mesh).simplify(detail), method="structure")
    shore = water.boundary
    triangles = shapely.polygons(mesh.corners)
    shapely.prepare([water, shore])
    cut = shapely.intersects(shore, triangles)
    wet = shapely.contains_xy(water, *mesh.corners.mean(axis=1).T).astype(float)
    near = _water_near(water, mesh)
    wet[cut] = shapely.area(shapely.intersection(triangles[cut], near[mesh.triangles[cut, 0]]))
    wet[cut] /= mesh.areas[cut]
    severed = np.zeros(len(triangles), bool)
    stars = _incidence(mesh)
    for node in np.unique(mesh.triangles[cut]):
        star = stars.indices[stars.indptr[node] : stars.indptr[node + 1]]
        for beyond in _waters_beyond(mesh, node, star, near[node]):
            reached = shapely.area(shapely.intersection(triangles[star], beyond))
            severed[star] |= reached > _SLIVER * mesh.areas[star]
    return _Cover(water, wet, severed, _weights(mesh, wet, severed))


def _weights(mesh: Triangulation, wet: Floats, severed: Bools) -> Weights:
    mean = _ON_LAND + (1 - _ON_LAND) * wet
    weights = Weights(mean + (1 - mean) * _ON_LAND / mean, np.where(severed, _ON_LAND, mean), mean)
    if not severed.any():
        return weights
    # A stranded node keeps its triangles' noise with no water to spread it over.
    reach = _TYPICAL_EDGES_PER_RANGE * _median_edge(mesh.corners[wet > _SLIVER])
    excess = _variances(mesh, weights, reach)[mesh.triangles].max(axis=1) / _CHANNEL_STDEV**2
    return weights._replace(noise=np.where(severed, mean / np.maximum(excess, 1), mean))


def _variances(mesh: Triangulation, weights: Weights, reach: float) -> Floats:
    """Return the field's variance at each node, given range `reach` and 1 in open water."""
    elements = Elements(mesh)
    kappa2 = 8 / reach**2
    mass = sp.diags_array(elements.mass(weights.mass))
    operator = kappa2 * mass + elements.stiffness(weights.diffusion)
    precision = operator @ sp.diags_array(1 / elements.mass(weights.noise)) @ operator
    pattern = Pattern.covering([precision])
    factor = sparse_cholesky(pattern, mesh.nodes)
    factor.factorise(pattern.values_of(precision))
    return 4 * np.pi * kappa2 * factor.selected_inverse()[pattern.rows == pattern.columns]


def _median_edge(corners: Floats) -> float:
    return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)))


def _water_near(water: shapely.Geometry, mesh: Triangulation) -> Shapes:
    """Return a small part of the water for each node, which covers that node's triangles.

    Clipping against it is far faster than against the whole.
    """
    side = np.ptp(mesh.nodes, axis=0).max() / _BLOCKS_ACROSS
    _, block = np.unique(mesh.nodes // side, axis=0, return_inverse=True)
    of_corners = block[mesh.triangles]
    parts = np.empty(block.max() + 1, object)
    for k in range(len(parts)):
        corners = mesh.corners[(of_corners == k).any(axis=1)].reshape(-1, 2)
        box = shapely.box(*corners.min(axis=0) - side / 100, *corners.max(axis=0) + side / 100)
        parts[k] = as_multipolygon(box & water)
    return parts[block]


def _incidence(mesh: Triangulation) -> sp.csr_array:
    """Return which triangles touch each node, with a row per node and a column per triangle."""
    nodes = mesh.triangles.ravel()
    return sp.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)) // 3)))


def _waters_beyond(
    mesh: Triangulation, node: int, star: Ints, water: shapely.Geometry
) -> list[shapely.Polygon]:
    """Return the waters round a node that land cuts off from the one nearest to it."""
    hull = shapely.convex_hull(shapely.linestrings(mesh.corners[star].reshape(-1, 2)))
    parts = shapely.get_parts(shapely.intersection(hull, water))
    parts = parts[shapely.area(parts) > _SLIVER * mesh.areas[star].min()]
    if len(parts) < 2:
        return []
    nearest = shapely.distance(parts, shapely.Point(mesh.nodes[node])).argmin()
    return list(np.delete(parts, nearest))


def _closes_a_passage(mesh: Triangulation, cover: _Cover) -> bool:
    """Say whether a body of water falls into several sizeable ones on the mesh."""
    conducting = np.flatnonzero((cover.wet > _SLIVER) & ~cover.severed)
    links = _incidence(mesh)[:, conducting]
    _, group = connected_components(links @ links.T, directed=False)
    for body in shapely.get_parts(cover.water & mesh.outline):
        sizes = np.bincount(group[shapely.contains_xy(body, *mesh.nodes.T)])
        if np.sum(sizes > max(3, 0.01 * sizes.sum())) > 1:
            return True
    return False
