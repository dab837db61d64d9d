"""A predictor over space that is linear in covariates and in latent fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes import meshing
from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.background.smooths import Block
from spatiohawkes.data.covariates import Covariates
from spatiohawkes.data.formula import NOTHING, Design
from spatiohawkes.data.limits import refuse_beyond
from spatiohawkes.errors import InputError
from spatiohawkes.fields.matern import Matern
from spatiohawkes.fields.options import PLAIN, FieldOptions
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Effect, Loss, Term
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.support.quadrature import PROBES, Sites
from spatiohawkes.support.resolution import edge_near
from spatiohawkes.support.scatter import Scatter, plain_tiles
from spatiohawkes.support.study_area import StudyArea


class Share(NamedTuple):
    """One field in a predictor: its number, and the slot of its coefficient where it has one."""

    field: int
    loading: int | None = None


@dataclass(frozen=True)
class Background:
    """Each field's nodes begin at its entry of `offsets`, in a latent vector of size `width`.

    The formulas' smooths and random effects are `blocks` of that vector. A survey's own regression
    is `added`. A Gaussian mark's predictor is in its `unit`.
    """

    study: StudyArea
    design: Design
    slots: Ints
    shares: tuple[Share, ...] = ()
    offsets: tuple[int, ...] = (0,)
    width: int = 0
    options: FieldOptions = PLAIN
    blocks: tuple[Block, ...] = ()
    added: tuple[tuple[Design, Ints], ...] = ()
    unit: float = 1.0

    @classmethod
    def add_to(
        cls,
        parameters: Parameters,
        study: StudyArea,
        sites: Sites,
        total: float,
        *,
        gmrf: bool,
        options: FieldOptions = PLAIN,
        design: Design | None = None,
        n_fields: int = 1,
        n_slices: int = 1,
    ) -> "Background":
        """Add the regression's coefficients, started at a flat rate with this integral."""
        design = design or Design.train(study.covariates.formula, sites.table, sites.areas)
        if design.formula is not None and not design.names:
            raise InputError(f"The formula {design.formula!r} needs an intercept or a covariate.")
        if (design.offset(sites.table[sites.areas == 0]) == NOTHING).any():
            raise InputError(f"The offset in {design.formula!r} is log(0) under an event.")
        level = np.log(total / sites.areas.sum()) - design.level(sites.table, sites.areas)
        slots = parameters.add_regression(design.names, design.transform, level * design.unit_level)
        size = len(study.mesh.nodes) * n_slices if gmrf and study.mesh is not None else 0
        blocks = Block.all_in(design, parameters, size * n_fields, 2 + (n_slices > 1))
        width = blocks[-1].span.stop if blocks else size * n_fields
        if not gmrf:
            plain = FieldOptions(approximation=options.approximation) if blocks else PLAIN
            return cls(study, design, slots, (), (0,), width, plain, blocks)
        offsets = tuple(size * k for k in range(n_fields))
        return cls(study, design, slots, (Share(0),), offsets, width, options, blocks)

    @property
    def has_field(self) -> bool:
        return bool(self.shares)

    @property
    def mesh(self) -> meshing.Triangulation | None:
        """The mesh, where it carries a field."""
        return self.study.mesh if self.has_field else None

    @property
    def covariates(self) -> Covariates:
        return self.study.covariates

    def field(self, parameters: Parameters, tag: str = "") -> Matern:
        """A field with a tag is a mark's, whose scale has nothing to do with the user's prior."""
        assert self.mesh is not None
        options = replace(self.options, stdev_prior=None) if tag else self.options
        reach = np.sqrt(self.study.region.area) / 5
        return Matern(self.mesh, parameters, reach, options=options, tag=tag)

    def priors(self, parameters: Parameters) -> list[Any]:
        """Of the whole latent vector, with one field at most. This adds the field's slots."""
        return [*([self.field(parameters)] if self.has_field else []), *self.blocks]

    def new_latent(
        self, parameters: Parameters, theta: Floats, latent: Floats, rng: np.random.Generator
    ) -> Floats:
        """Likewise, for a new data set from a fit."""
        fields = (
            [relaid(self.field(own := Parameters()), own, parameters)] if self.has_field else []
        )
        return redrawn(fields, self.blocks, theta, latent, rng)

    def bound_ranges(self, parameters: Parameters, events: Floats, grain: float = 0.0) -> None:
        """Keep the fields' ranges to a mesh edge or more. Below that, `stdev` has no meaning.

        Laplace fits keep their wider bounds, so that they agree with other software's. Counts in
        polygons show nothing finer than their `grain`.
        """
        if self.mesh is None or not len(events):
            return
        if self.options.approximation == "laplace" and not grain:
            return
        for slot, name in enumerate(parameters.names):
            if name.partition("[")[0] == "range" and np.isfinite(parameters.lower[slot]):
                parameters.lower[slot] = np.log(max(edge_near(self.mesh, events), grain))

    def term(self, loss: Loss, sites: Sites) -> Term:
        design, slots, offset = self._regression(sites.table)
        return Term(loss, design, slots, self._effects(sites), offset)

    @property
    def designs(self) -> list[Design]:
        return [self.design, *(design for design, _ in self.added)]

    def sites_at(self, xy: Floats) -> tuple[Sites, Bools]:
        """The places where the field and the covariates are known, and which those are."""
        known = np.asarray(np.isfinite(xy).all(axis=1))
        basis = None
        if self.mesh is not None:
            basis = self.mesh.projector(xy[known])
            on_mesh = np.diff(basis.indptr) > 0
            known[known], basis = on_mesh, basis[on_mesh]
        else:
            # With no mesh to fall off, metres taken for km would be extrapolated to.
            region = self.study.region
            low, high = np.reshape(region.domain.bounds, (2, 2))
            known &= np.maximum(low - xy, xy - high).max(axis=1) <= region.diameter
        table = self.covariates.table(xy[known])
        complete = table.notna().all(axis=1).to_numpy()
        known[known] = complete
        basis = None if basis is None else basis[complete]
        return Sites(table[complete].infer_objects(), np.zeros(complete.sum()), basis), known

    def predictor(self, sites: Sites, theta: Floats, latent: Floats | None) -> Linearised:
        design, slots, offset = self._regression(sites.table)
        eta, by_latent = design @ theta[slots] + offset, None
        by_theta = np.zeros((len(design), len(theta)))
        by_theta[:, slots] = design
        for effect in self._effects(sites):
            field, scaled = effect.matrix @ latent, effect.scale(theta) * effect.matrix
            eta += effect.scale(theta) * field
            by_latent = scaled if by_latent is None else by_latent + scaled
            if effect.loading is not None:
                by_theta[:, effect.loading] = field
        return Linearised(eta, by_theta, by_latent)

    def simulate(
        self,
        theta: Floats,
        latent: Floats | None,
        duration: float,
        rng: np.random.Generator,
        max_events: int,
    ) -> Floats:
        """Exact Poisson events as the survey would see them, by thinning on each triangle."""
        corners, field = self._triangles(latent)
        exposure = duration * np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        centres = self.fixed_part(corners.mean(axis=1), theta, latent)
        with np.errstate(over="ignore"):
            refuse_beyond(float(exposure @ np.exp(centres + field.mean(axis=1))), max_events)
        # A covariate's peak is not known beforehand; if a candidate passes it, start again.
        margin = 0.3 if self._varies else 0.0
        peak = self._highest(theta, latent, centres.max(), margin) + margin
        while True:
            ceiling = peak + field.max(axis=1)
            piece = np.repeat(np.arange(len(corners)), rng.poisson(exposure * np.exp(ceiling)))
            mix = rng.dirichlet(np.ones(3), len(piece))
            xy = np.einsum("ij,ijk->ik", mix, corners[piece])
            if not len(xy):
                return xy
            fixed_part = self.fixed_part(xy, theta, latent)
            if fixed_part.max() <= peak:
                eta = fixed_part + (mix * field[piece]).sum(axis=1)
                return xy[rng.random(len(xy)) < np.exp(eta - ceiling[piece])]
            peak = fixed_part.max() + margin

    @property
    def _varies(self) -> bool:
        return bool(self.covariates.sources) or self.study.has_effort

    def _highest(self, theta: Floats, latent: Floats | None, seen: float, margin: float) -> float:
        """The highest fixed part `seen`, or that on a narrow strip which it missed."""
        if not self.covariates.sources and self.study.effort.surface is None:
            return seen
        probes = Scatter.over(self.study.observed.domain, PROBES).points
        probed = self.fixed_part(probes, theta, latent).max()
        return float(probed) if probed > seen + margin else seen

    def _regression(self, table: pd.DataFrame) -> tuple[Floats, Ints, Floats]:
        """The design, its slots and the offset."""
        offset = sum((design.offset(table) for design in self.designs), np.zeros(len(table)))
        if not self.added:
            return self.design.matrix(table), self.slots, offset / self.unit
        slots = np.concatenate([self.slots, *(slots for _, slots in self.added)])
        return np.hstack([design.matrix(table) for design in self.designs]), slots, offset

    def _effects(self, sites: Sites) -> tuple[Effect, ...]:
        # Off any mesh, a field is one unknown level.
        basis = sp.csr_array(np.ones((len(sites), 1))) if sites.basis is None else sites.basis
        fields = [(basis, self.offsets[field], loading) for field, loading in self.shares]
        table = self.design.within_limits(sites.table) if self.blocks else sites.table
        blocks = [(block.basis.rows(table), block.first, None) for block in self.blocks]
        return tuple(
            Effect(shifted(rows, first, self.width), loading)
            for rows, first, loading in [*fields, *blocks]
        )

    def fixed_part(self, xy: Floats, theta: Floats, latent: Floats | None = None) -> Floats:
        """The log effort, and the predictor without the fields."""
        table = self.covariates.complete_table(xy)
        return self.regression(table, theta, latent) + self.study.log_effort(xy)

    def regression(
        self, table: pd.DataFrame, theta: Floats, latent: Floats | None = None
    ) -> Floats:
        """With the blocks too, where a `latent` vector is given."""
        design, slots, offset = self._regression(table)
        eta = design @ theta[slots] + offset
        if latent is None:
            return eta
        table = self.design.within_limits(table)
        return sum((block.basis.rows(table) @ latent[block.span] for block in self.blocks), eta)

    def at_nodes(self, latent: Floats) -> Floats:
        """The sum of an intensity's fields."""
        assert self.mesh is not None
        firsts = np.array([self.offsets[share.field] for share in self.shares])
        return latent[firsts[:, None] + np.arange(len(self.mesh.nodes))].sum(axis=0)

    def _triangles(self, latent: Floats | None) -> tuple[Floats, Floats]:
        """Triangles that tile the observed domain, and the field at their corners."""
        domain, mesh = self.study.observed.domain, self.mesh
        if mesh is not None and latent is not None:
            corners, projector = _tiling(mesh, domain)
            return corners, (projector @ self.at_nodes(latent)).reshape(-1, 3)
        if self._varies:
            corners, _ = _tiling(_plain_mesh(domain), domain)
        else:
            corners = plain_tiles(domain)
        return corners, np.zeros((len(corners), 3))


def redrawn(
    fields: Sequence[Any],
    blocks: Sequence[Block],
    theta: Floats,
    latent: Floats,
    rng: np.random.Generator,
) -> Floats:
    """A latent vector with new fields and random effects, and the same smooths."""
    drawn = [prior.draw(theta, rng) for prior in fields]
    return np.concatenate(drawn + [block.redrawn(theta, latent, rng) for block in blocks])


def relaid(prior: Any, own: Parameters, parameters: Parameters) -> Any:
    """A prior that was built on parameters of its `own`, pointed at a fit's."""
    slots = np.array([parameters.names.index(name) for name in own.names])
    for part in {prior, getattr(prior, "space", prior)}:
        part.slots = slots[part.slots]
    return prior


def covariate_sample(sites: Sites, size: int = 2000) -> pd.DataFrame:
    """Rows of covariates in proportion to the area and time that they stand for."""
    positions = (np.arange(size) + 0.5) / size * sites.areas.sum()
    rows = np.searchsorted(np.cumsum(sites.areas), positions)
    return sites.table.iloc[rows].reset_index(drop=True)


def shifted(basis: Any, offset: int, width: int) -> sp.csr_array:
    """The same rows, on columns that begin at `offset` of a wider vector."""
    if offset == 0 and basis.shape[1] == width:
        return basis
    return sp.csr_array((basis.data, basis.indices + offset, basis.indptr), (basis.shape[0], width))


# Forecasts and envelopes simulate on one tiling hundreds of times.
@lru_cache(maxsize=1)
def _tiling(mesh: meshing.Triangulation, domain: Any) -> tuple[Floats, sp.csr_array]:
    corners, _ = meshing.clipped_triangles(mesh, domain)
    return corners, mesh.projector(corners.reshape(-1, 2))


@lru_cache(maxsize=1)
def _plain_mesh(domain: Any) -> meshing.Triangulation:
    return meshing.triangulate(domain, np.sqrt(domain.convex_hull.area / 1500))
