"""The sites at which an intensity is evaluated, to integrate it over the domain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes import meshing
from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.effort import effort_values
from spatiohawkes.covariates.layers import Layer
from spatiohawkes.covariates.rasters import Raster
from spatiohawkes.covariates.sources import EFFORT, ConstantCovariate, FunctionCovariate, Source
from spatiohawkes.integration.piecewise import piecewise_quadrature
from spatiohawkes.integration.reuse import reused
from spatiohawkes.integration.scatter import Scatter, plain_tiles, thin
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.moments import Moment, Moments

# Refinement for covariates stops at this accuracy, or before it passes this many points.
_COVARIATE_TOLERANCE = 2e-4
# Rasters are integrated pixel by pixel up to this many, and sampled evenly beyond. Other
# covariates are refined to half as many points.
MAX_PIXELS = 2_000_000
# Where refinement leaves more than this, the integrand is too narrow for it. It is then evaluated
# at this many scattered points at most, and some of them are kept for all that are like them.
_UNSETTLED = 5e-3
MAX_SCATTERED = 4_000_000
_KEPT_SHARE = 1 / 40
_BINS = 16
# Scattered points that look for what every regular rule missed.
PROBES = 20_000


@dataclass(frozen=True)
class Sites:
    """Places with their covariates, the area that each stands for, and the mesh's basis there."""

    table: pd.DataFrame
    areas: Floats
    basis: sp.csr_array | None
    moments: Moments | None = None  # None for sites at the time of the predictor that gets them.

    @classmethod
    def of_events(
        cls,
        xy: Floats,
        covariates: Covariates,
        mesh: meshing.Triangulation | None,
        moments: Moments | None = None,
    ) -> "Sites":
        """Return sites with no area, and with the covariates at each one's place and moment."""
        basis = None if mesh is None else mesh.projector(xy)
        return cls(covariates.complete_table(xy, moments), np.zeros(len(xy)), basis, moments)

    @classmethod
    def joined(cls, parts: Sequence["Sites"]) -> "Sites":
        bases = [part.basis for part in parts]
        moments = [part.moments for part in parts if part.moments is not None]
        return cls(
            pd.concat([part.table for part in parts], ignore_index=True),
            np.concatenate([part.areas for part in parts]),
            None if bases[0] is None else sp.vstack(bases, format="csr"),
            Moments.joined(moments) if len(moments) == len(parts) else None,
        )

    def __add__(self, other: "Sites") -> "Sites":
        return Sites.joined([self, other])

    def __len__(self) -> int:
        return len(self.areas)

    @property
    def slices(self) -> Ints:
        """Each site's time slice, which is 0 in a model that has none."""
        slices = None if self.moments is None else self.moments.slices
        return np.zeros(len(self), int) if slices is None else slices

    def take(self, rows: Ints) -> "Sites":
        basis = None if self.basis is None else self.basis[rows]
        moments = None if self.moments is None else self.moments.take(rows)
        table = self.table.iloc[rows].reset_index(drop=True)
        return Sites(table, self.areas[rows], basis, moments)

    def dated(self, moment: Moment | None) -> "Sites":
        """Return the sites at this moment, unless they have their moments already."""
        if moment is None or self.moments is not None:
            return self
        return replace(self, moments=Moments.repeated(moment, len(self)))


def quadrature_sites(
    domain: shapely.MultiPolygon,
    covariates: Covariates,
    mesh: meshing.Triangulation | None,
    max_pixels: int = MAX_PIXELS,
    max_edge: float | None = None,
) -> Sites:
    """Return a quadrature on the mesh's clipped triangles that resolves the covariates.

    It is refined for those that are smooth, and cut along the edges of pixels and polygons. Where
    refinement does not settle, scattered points take its place. `max_edge` is for a steep field.
    """
    if domain.is_empty:
        basis = None if mesh is None else sp.csr_array((0, len(mesh.nodes)))
        return Sites(
            pd.DataFrame(columns=list(covariates.sources), dtype=float), np.empty(0), basis
        )
    sources = covariates.sources
    steps = [source for source in sources.values() if isinstance(source, Raster | Layer)]
    if not steps:
        refined = _refined(domain, covariates, mesh, max_pixels // 2, max_edge)
        return _scattered(domain, covariates, mesh, max_pixels) if refined is None else refined[0]
    smooth = {
        name: source
        for name, source in sources.items()
        if not isinstance(source, Raster | Layer | ConstantCovariate)
    }
    edge = max_edge or np.inf
    if smooth:
        only_smooth = replace(covariates, sources=smooth)
        refined = _refined(domain, only_smooth, mesh, max_pixels // 2, max_edge)
        if refined is None:
            return _scattered(domain, covariates, mesh, max_pixels)
        edge = min(refined[1] or np.inf, np.sqrt(domain.area) / 20)
    build = partial(piecewise_quadrature, domain, steps, mesh, edge, max_pixels)
    rule = reused(build, domain, mesh, edge, max_pixels, *steps)
    table = covariates.complete_table(rule.points)
    if mesh is None:
        return Sites(table, rule.weights, None) if smooth else _merged(table, rule.weights)
    basis = basis_rows(mesh.triangles[rule.triangle], rule.barycentric, len(mesh.nodes))
    return Sites(table, rule.weights, basis)


def dual_sites(
    region: Region,
    covariates: Covariates,
    mesh: meshing.Triangulation,
    areas: Floats | None = None,
) -> Sites:
    """Return a site for each dual cell that reaches into the domain.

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
    basis = basis_rows(used[:, None], np.ones((len(used), 1)), len(areas))
    return Sites(covariates.complete_table(places), areas[used], basis)


def split_into_cells(mesh: meshing.Triangulation) -> meshing.Triangulation:
    """Split each triangle into six. Each lies in the dual cell of its lowest-numbered node."""
    n_nodes = len(mesh.nodes)
    here = mesh.triangles
    ahead = np.roll(here, -1, axis=1)
    keys = np.minimum(here, ahead) * n_nodes + np.maximum(here, ahead)
    middle = n_nodes + np.searchsorted(mesh.edges @ [n_nodes, 1], keys)
    centre = np.broadcast_to(n_nodes + len(mesh.edges) + np.arange(len(here))[:, None], here.shape)
    nodes = [mesh.nodes, mesh.nodes[mesh.edges].mean(axis=1), mesh.corners.mean(axis=1)]
    halves = [np.stack([end, middle, centre], axis=-1).reshape(-1, 3) for end in (here, ahead)]
    return meshing.Triangulation(np.concatenate(nodes), np.concatenate(halves))


def dual_counts(mesh: meshing.Triangulation, used: Ints, events: Floats) -> Floats:
    """Count the events in the dual cell of each of these nodes."""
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
    edge: float | None,
) -> tuple[Sites, float | None] | None:
    """Return sites for smooth covariates, and the edge that resolves them: None for the mesh's.

    The result is None where no affordable edge does.
    """
    if mesh is None and not covariates.sources:
        return Sites(pd.DataFrame(index=range(1)), np.array([domain.area]), None), None
    edge = np.sqrt(domain.area) / 20 if mesh is None else edge
    sites = _sites(domain, covariates, mesh, edge)
    change = 0.0
    varies = not all(isinstance(each, ConstantCovariate) for each in covariates.sources.values())
    while (varies or mesh is None) and 4 * len(sites) < max_points:
        half = (edge or 4 * np.sqrt(np.average(sites.areas, weights=sites.areas))) / 2
        finer = _sites(domain, covariates, mesh, half)
        if (change := disagreement(sites, finer)) < _COVARIATE_TOLERANCE:
            sites = finer if mesh is None else sites
            break
        sites = finer
        edge = half
    return None if change > _UNSETTLED or _misses(sites, domain, covariates) else (sites, edge)


def _misses(sites: Sites, domain: shapely.MultiPolygon, covariates: Covariates) -> bool:
    """Say whether scattered points find what these sites, and any like them, did not."""
    functions: dict[str, Source] = {
        n: s for n, s in covariates.sources.items() if isinstance(s, FunctionCovariate)
    }
    if not functions:
        return False
    scatter = Scatter.over(domain, min(len(sites) + 1000, PROBES))
    table = replace(covariates, sources=functions).complete_table(scatter.points)
    probes = Sites(table, np.full(len(table), scatter.weight), None)
    return any(
        abs(np.average(at_sites, weights=sites.areas) - probed.mean())
        > 5 * probed.std() / np.sqrt(len(probed)) + _UNSETTLED * probed.mean()
        for at_sites, probed in _driven(sites, probes)
        if np.ptp(probed) > 0
    )


def _scattered(
    domain: shapely.MultiPolygon,
    covariates: Covariates,
    mesh: meshing.Triangulation | None,
    max_pixels: int,
) -> Sites:
    """Return sites that keep the effort of each triangle and each band of a covariate."""
    corners = plain_tiles(domain) if mesh is None else meshing.clipped_triangles(mesh, domain)[0]
    scatter = Scatter(corners, min(4 * max_pixels, MAX_SCATTERED))
    blocks = [(covariates.complete_table(xy), tile) for xy, tile in scatter.blocks()]
    table = pd.concat([table for table, _ in blocks], ignore_index=True)
    group = np.concatenate([tile for _, tile in blocks])
    effort = np.ones(len(table))
    for name, column in table.items():
        if name == EFFORT:
            effort = effort_values(column)
        else:
            band = _bands(column)
            group = pd.factorize(group * (band.max() + 1) + band)[0]
    rows, taken = thin(group, effort, int(_KEPT_SHARE * scatter.count))
    basis = None if mesh is None else mesh.projector(scatter.at(rows)[0])
    areas = scatter.weight * (taken / effort[rows])
    return Sites(table.iloc[rows].reset_index(drop=True), areas, basis)


def _bands(column: pd.Series) -> Ints:
    if not pd.api.types.is_float_dtype(column):
        return pd.factorize(column)[0]
    return np.digitize(column, np.linspace(column.min(), column.max(), _BINS + 1)[1:-1])


def _merged(table: pd.DataFrame, areas: Floats) -> Sites:
    """Merge the sites that have the same row, as a model with no field cannot tell them apart."""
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
    rule = reused(partial(meshing.quadrature, mesh, domain, max_edge), domain, mesh, max_edge)
    basis = basis_rows(mesh.triangles[rule.triangle], rule.barycentric, len(mesh.nodes))
    return Sites(covariates.complete_table(rule.points), rule.weights, basis)


def basis_rows(nodes: Ints, values: Floats, n_nodes: int) -> sp.csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
    columns = nodes.ravel().astype(np.int32)
    return sp.csr_array((values.ravel(), columns, starts), shape=(len(nodes), n_nodes))


def disagreement(coarse: Sites, fine: Sites) -> float:
    """Return the largest relative change in the integral of an intensity of one covariate."""
    changes = (abs((coarse.areas @ a) / (fine.areas @ b) - 1) for a, b in _driven(coarse, fine))
    return max(changes, default=0.0)


def _driven(coarse: Sites, fine: Sites) -> Iterator[tuple[Floats, Floats]]:
    """Yield intensities at both sets of sites that rise or fall with a column of the fine set."""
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
            yield a, b
