"""Where a spatial intensity is evaluated, to integrate it over the domain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

import meshing
from spatiohawkes._types import Floats, Ints
from spatiohawkes.inputs.covariates import Covariates
from spatiohawkes.inputs.region import Region

# Refinement for covariates stops at this accuracy, or before it passes this many points.
_COVARIATE_TOLERANCE = 2e-4
_MAX_POINTS = 1_000_000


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
    domain: shapely.MultiPolygon, covariates: Covariates, mesh: meshing.Triangulation | None
) -> Sites:
    """A quadrature on the mesh's clipped triangles, refined until the covariates are resolved."""
    if mesh is None and not covariates.sources:
        return Sites(pd.DataFrame(index=range(1)), np.array([domain.area]), None)
    edge = np.sqrt(domain.area) / 20 if mesh is None else None
    sites = _sites(domain, covariates, mesh, edge)
    while covariates.sources and 4 * len(sites) < _MAX_POINTS:
        edge = (edge or 4 * np.sqrt(np.average(sites.areas, weights=sites.areas))) / 2
        finer = _sites(domain, covariates, mesh, edge)
        if _disagreement(sites, finer) < _COVARIATE_TOLERANCE:
            return finer if mesh is None else sites
        sites = finer
    return sites


def dual_sites(
    region: Region, covariates: Covariates, mesh: meshing.Triangulation, events: Floats
) -> tuple[Sites, Floats]:
    """The nodes whose dual cells reach into the domain, and the events counted in each."""
    areas = meshing.dual_weights(mesh, region.domain)
    triangle, barycentric = mesh.locate(events)
    corners = mesh.triangles[triangle]
    # An event on the domain's edge may just touch a cell that has no area inside.
    nearest = np.where(areas[corners] > 0, barycentric, -1).argmax(axis=1)
    counts = np.bincount(corners[np.arange(len(events)), nearest], minlength=len(areas))
    used = np.flatnonzero(areas > 0)
    basis = _basis(used[:, None], np.ones((len(used), 1)), len(areas))
    sites = Sites(covariates.complete_table(mesh.nodes[used]), areas[used], basis)
    return sites, counts[used].astype(float)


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
