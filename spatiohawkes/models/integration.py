"""Where a spatial intensity is evaluated, to integrate it over the domain."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

import meshing
from spatiohawkes._types import Floats, Ints
from spatiohawkes.inputs.covariates import Covariates
from spatiohawkes.inputs.layers import Layer
from spatiohawkes.inputs.rasters import Raster
from spatiohawkes.inputs.region import Region
from spatiohawkes.inputs.sources import ConstantCovariate
from spatiohawkes.models.piecewise import piecewise_quadrature

# Refinement for covariates stops at this accuracy, or before it passes this many points.
_COVARIATE_TOLERANCE = 2e-4
# Rasters are integrated pixel by pixel up to this many, and sampled evenly beyond. Other
# covariates are refined to half as many points.
MAX_PIXELS = 2_000_000


@dataclass(frozen=True)
class Sites:
    """Places with their covariates, the area that each stands for, and the field's basis there."""

    table: pd.DataFrame
    areas: Floats
    basis: sp.csr_array | None

    @classmethod
    def of_events(
        cls, xy: Floats, covariates: Covariates, mesh: meshing.Triangulation | None
    ) -> "Sites":
        basis = None if mesh is None else mesh.projector(xy)
        return cls(covariates.complete_table(xy), np.zeros(len(xy)), basis)

    def __len__(self) -> int:
        return len(self.areas)

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(
            pd.concat([self.table, other.table], ignore_index=True),
            np.concatenate([self.areas, other.areas]),
            None if self.basis is None else sp.vstack([self.basis, other.basis], format="csr"),
        )


def quadrature_sites(
    domain: shapely.MultiPolygon,
    covariates: Covariates,
    mesh: meshing.Triangulation | None,
    max_pixels: int = MAX_PIXELS,
) -> Sites:
    """A quadrature on the mesh's clipped triangles that resolves the covariates.

    It is refined for those that are smooth, and cut along the edges of pixels and polygons.
    """
    if domain.is_empty:
        basis = None if mesh is None else sp.csr_array((0, len(mesh.nodes)))
        return Sites(
            pd.DataFrame(columns=list(covariates.sources), dtype=float), np.empty(0), basis
        )
    sources = covariates.sources
    steps = [source for source in sources.values() if isinstance(source, Raster | Layer)]
    if not steps:
        return _refined(domain, covariates, mesh, max_pixels // 2)[0]
    smooth = {
        name: source
        for name, source in sources.items()
        if not isinstance(source, Raster | Layer | ConstantCovariate)
    }
    edge = np.inf
    if smooth:
        resolved = _refined(domain, replace(covariates, sources=smooth), mesh, max_pixels // 2)[1]
        edge = min(resolved or np.inf, np.sqrt(domain.area) / 20)
    rule = piecewise_quadrature(domain, steps, mesh, edge, max_pixels)
    table = covariates.complete_table(rule.points)
    if mesh is None:
        return Sites(table, rule.weights, None) if smooth else _merged(table, rule.weights)
    basis = _basis(mesh.triangles[rule.triangle], rule.barycentric, len(mesh.nodes))
    return Sites(table, rule.weights, basis)


def dual_sites(
    region: Region,
    covariates: Covariates,
    mesh: meshing.Triangulation,
    areas: Floats | None = None,
) -> tuple[Sites, Ints]:
    """The dual cells that reach into the domain, and their nodes.

    Covariates are taken at the node. For a node outside the domain where one has no value, they
    are taken at a point of its cell that is inside. `areas` replaces the cells' own.
    """
    areas = meshing.dual_weights(mesh, region.domain) if areas is None else areas
    used = np.flatnonzero(areas > 0)
    places = mesh.nodes[used]
    lacking = covariates.table(places).isna().any(axis=1).to_numpy() & ~region.contains(places)
    if lacking.any():
        cells = meshing.dual_cells(mesh, region.domain)[used[lacking]]
        solid = np.flatnonzero(lacking)[~shapely.is_empty(cells)]
        places[solid] = shapely.get_coordinates(shapely.point_on_surface(cells))
    basis = _basis(used[:, None], np.ones((len(used), 1)), len(areas))
    return Sites(covariates.complete_table(places), areas[used], basis), used


def split_into_cells(mesh: meshing.Triangulation) -> meshing.Triangulation:
    """Six triangles for each. Every one lies in the dual cell of its lowest-numbered node."""
    n_nodes, here = len(mesh.nodes), mesh.triangles
    ahead = np.roll(here, -1, axis=1)
    keys = np.minimum(here, ahead) * n_nodes + np.maximum(here, ahead)
    middle = n_nodes + np.searchsorted(mesh.edges @ [n_nodes, 1], keys)
    centre = np.broadcast_to(n_nodes + len(mesh.edges) + np.arange(len(here))[:, None], here.shape)
    nodes = [mesh.nodes, mesh.nodes[mesh.edges].mean(axis=1), mesh.corners.mean(axis=1)]
    halves = [np.stack([end, middle, centre], axis=-1).reshape(-1, 3) for end in (here, ahead)]
    return meshing.Triangulation(np.concatenate(nodes), np.concatenate(halves))


def dual_counts(mesh: meshing.Triangulation, used: Ints, events: Floats) -> Floats:
    """The events in the dual cell of each of these nodes."""
    triangle, barycentric = mesh.locate(events)
    corners = mesh.triangles[triangle]
    # An event on the domain's edge may just touch a cell that has no area inside.
    nearest = np.where(np.isin(corners, used), barycentric, -1).argmax(axis=1)
    counts = np.bincount(corners[np.arange(len(events)), nearest], minlength=len(mesh.nodes))
    return counts[used].astype(float)


def _refined(
    domain: shapely.MultiPolygon,
    covariates: Covariates,
    mesh: meshing.Triangulation | None,
    max_points: int,
) -> tuple[Sites, float | None]:
    """Sites for smooth covariates, and the edge that resolves them: None for the mesh's own."""
    if mesh is None and not covariates.sources:
        return Sites(pd.DataFrame(index=range(1)), np.array([domain.area]), None), None
    edge = np.sqrt(domain.area) / 20 if mesh is None else None
    sites = _sites(domain, covariates, mesh, edge)
    while covariates.sources and 4 * len(sites) < max_points:
        half = (edge or 4 * np.sqrt(np.average(sites.areas, weights=sites.areas))) / 2
        finer = _sites(domain, covariates, mesh, half)
        if _disagreement(sites, finer) < _COVARIATE_TOLERANCE:
            return (finer if mesh is None else sites), edge
        sites, edge = finer, half
    return sites, edge


def _merged(table: pd.DataFrame, areas: Floats) -> Sites:
    """One site for each distinct row, which is all that a model with no field can tell apart."""
    group = table.groupby(list(table.columns), sort=False, observed=True).ngroup().to_numpy()
    firsts = np.unique(group, return_index=True)[1]
    return Sites(table.iloc[firsts].reset_index(drop=True), np.bincount(group, areas), None)


def _sites(
    domain: shapely.MultiPolygon,
    covariates: Covariates,
    mesh: meshing.Triangulation | None,
    max_edge: float | None,
) -> Sites:
    if mesh is None:
        assert max_edge is not None
        points, weights = meshing.domain_quadrature(domain, max_edge)
        return Sites(covariates.complete_table(points), weights, None)
    rule = meshing.quadrature(mesh, domain, max_edge)
    basis = _basis(mesh.triangles[rule.triangle], rule.barycentric, len(mesh.nodes))
    return Sites(covariates.complete_table(rule.points), rule.weights, basis)


def _basis(nodes: Ints, values: Floats, n_nodes: int) -> sp.csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
    columns = nodes.ravel().astype(np.int32)
    return sp.csr_array((values.ravel(), columns, starts), shape=(len(nodes), n_nodes))


def _disagreement(coarse: Sites, fine: Sites) -> float:
    """The largest relative change in the integral of an intensity that one covariate drives."""
    changes = [0.0]
    for name, column in fine.table.items():
        columns = [coarse.table[name], column]
        if not pd.api.types.is_numeric_dtype(column):
            codes = pd.factorize(pd.concat(columns))[0]
            columns = np.split(codes, [len(coarse)])
        rough, exact = (np.asarray(values, dtype=float) for values in columns)
        mean = np.average(exact, weights=fine.areas)
        spread = np.sqrt(np.average((exact - mean) ** 2, weights=fine.areas)) or 1.0
        for sign in (-1, 1):
            a, b = (np.exp(np.clip(sign * (v - mean) / spread, -5, 5)) for v in (rough, exact))
            changes.append(abs((coarse.areas @ a) / (fine.areas @ b) - 1))
    return max(changes)
