"""A predictor over space is a regression on covariates, plus a list of components."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial, reduce
from operator import add
from typing import cast

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes import meshing
from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.components.base import Component, placed, shifted
from spatiohawkes.components.field import Field
from spatiohawkes.components.penalised import PenalisedDesign, PenalisedTerm
from spatiohawkes.components.smooths import add_penalised
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.errors import InputError
from spatiohawkes.fields.options import PLAIN, FieldOptions
from spatiohawkes.formulas.formula import NOTHING, Design
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Effect, Loss, Term
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.inputs.limits import refuse_beyond
from spatiohawkes.integration.quadrature import PROBES, Sites
from spatiohawkes.integration.resolution import edge_near
from spatiohawkes.integration.scatter import Scatter, plain_tiles
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.spaces.time.moments import Moment


@dataclass(frozen=True)
class Predictor:
    """A regression, plus its `components`, plus theta[sharing] times any `shared` fields.

    The components' blocks lie in a latent vector of size `width`. A survey's own regression is
    `added`. A Gaussian mark's predictor is in its `unit`. Sites that carry no times are at its
    `moment`. Smooths and random effects that change in continuous time are `penalised` columns
    of the regression, and not components. A prediction at a table has that table's covariates as
    `asked`, with a row for each of its points or polygons.
    """

    study: StudyArea
    design: Design
    slots: Ints
    options: FieldOptions = PLAIN
    components: tuple[Component, ...] = ()
    shared: tuple[Field, ...] = ()
    sharing: int | None = None
    added: tuple[tuple[Design, Ints], ...] = ()
    unit: float = 1.0
    width: int = 0
    moment: Moment | None = None
    penalised: tuple[PenalisedTerm, ...] = ()
    asked: pd.DataFrame | None = None

    @classmethod
    def declared(
        cls,
        parameters: Parameters,
        study: StudyArea,
        sites: Sites,
        level: float,
        options: FieldOptions = PLAIN,
        design: Design | None = None,
        unit: float = 1.0,
    ) -> "Predictor":
        """Declare the regression, its smooths and its random effects, but no field yet.

        The regression starts flat, at `level`.
        """
        design = design or Design.train(study.covariates.formula, sites.table, sites.areas)
        if design.formula is not None and not design.names:
            raise InputError(f"The formula {design.formula!r} needs an intercept or a covariate.")
        if (design.offset(sites.table[sites.areas == 0]) == NOTHING).any():
            raise InputError(f"The offset in {design.formula!r} is log(0) under an event.")
        slots = parameters.add_regression(
            design.names, unit * design.transform, level * design.unit_level
        )
        return cls(
            study, design, slots, options, add_penalised(parameters, design, unit=unit), unit=unit
        )

    def with_components(self, *components: Component) -> "Predictor":
        """Return the predictor with more components. Fields come before the others."""
        return replace(self, components=fields_first([*self.components, *components]))

    def moved(self, copies: Mapping[Component, Component], width: int) -> "Predictor":
        """Return the predictor on another latent vector, in which these components have moved."""
        components = tuple(copies.get(part, part) for part in self.components)
        shared = tuple(cast(Field, copies.get(field, field)) for field in self.shared)
        return replace(self, components=components, shared=shared, width=width)

    def without_fields(self) -> "Predictor":
        others = tuple(part for part in self.components if not isinstance(part, Field))
        return replace(self, components=others, shared=())

    @property
    def fields(self) -> list[Field]:
        """Its own fields, and then any that it shares."""
        return [part for part in (*self.components, *self.shared) if isinstance(part, Field)]

    @property
    def has_field(self) -> bool:
        return bool(self.fields)

    @property
    def mesh(self) -> meshing.Triangulation | None:
        """The mesh, where it carries a field."""
        return self.study.mesh if self.has_field else None

    @property
    def covariates(self) -> Covariates:
        return self.study.covariates

    def term(self, loss: Loss, sites: Sites) -> Term:
        """Return the term of the likelihood that applies `loss` to the predictor at the sites."""
        design, slots, offset = self._regression(sites.table)
        return Term(loss, design, slots, self._effects(sites), offset)

    @cached_property
    def columns(self) -> PenalisedDesign:
        """The common regression, with its penalised columns."""
        return PenalisedDesign(self.design, self.slots, self.penalised)

    @property
    def designs(self) -> list[Design]:
        return [self.design, *(design for design, _ in self.added)]

    def sites_at(self, xy: Floats) -> tuple[Sites, Bools]:
        """Return sites where the field and the covariates are known, and which places those are."""
        known = np.asarray(np.isfinite(xy).all(axis=1))
        basis = None
        if self.mesh is not None:
            basis = self.mesh.projector(xy[known])
            on_mesh = np.diff(basis.indptr) > 0
            known[known] = on_mesh
            basis = basis[on_mesh]
        else:
            # With no mesh to fall off, metres taken for km would be extrapolated to.
            region = self.study.region
            low, high = np.reshape(region.domain.bounds, (2, 2))
            known &= np.maximum(low - xy, xy - high).max(axis=1) <= region.diameter
        table = self.covariates.table(xy[known])
        if self.asked is not None:
            table = table.join(self.asked[known].reset_index(drop=True))
        complete = table.notna().all(axis=1).to_numpy()
        known[known] = complete
        basis = None if basis is None else basis[complete]
        return Sites(table[complete].infer_objects(), np.zeros(complete.sum()), basis), known

    def at(self, sites: Sites, theta: Floats, latent: Floats | None) -> Linearised:
        """Return the predictor at the sites, with its slopes in theta and the latent vector."""
        design, slots, offset = self._regression(sites.table)
        eta = design @ theta[slots] + offset
        by_theta = np.zeros((len(design), len(theta)))
        by_latent = None
        by_theta[:, slots] = design
        for effect in self._effects(sites):
            values = effect.matrix @ latent
            scaled = effect.scale(theta) * effect.matrix
            eta += effect.scale(theta) * values
            by_latent = scaled if by_latent is None else by_latent + scaled
            if effect.loading is not None:
                by_theta[:, effect.loading] = values
        return Linearised(eta, by_theta, by_latent)

    def simulate(
        self,
        theta: Floats,
        latent: Floats | None,
        duration: float,
        rng: np.random.Generator,
        max_events: int,
    ) -> Floats:
        """Draw Poisson events as the survey would see them, exactly, by thinning on triangles."""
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
        """Return the highest fixed part `seen`, or that on a narrow strip which it missed."""
        if not self.covariates.sources and self.study.effort.surface is None:
            return seen
        probes = Scatter.over(self.study.observed.domain, PROBES).points
        probed = self.fixed_part(probes, theta, latent).max()
        return float(probed) if probed > seen + margin else seen

    def _regression(self, table: pd.DataFrame) -> tuple[Floats, Ints, Floats]:
        """Return the design matrix, its slots and the offset."""
        offset = sum((design.offset(table) for design in self.designs), np.zeros(len(table)))
        if not self.added:
            return self.columns.matrix(table), self.columns.slots, offset / self.unit
        slots = np.concatenate([self.slots, *(slots for _, slots in self.added)])
        return (
            np.hstack([design.matrix(table) for design in self.designs]),
            slots,
            offset / self.unit,
        )

    def _effects(self, sites: Sites) -> tuple[Effect, ...]:
        sites = self.prepared(sites)
        effects = [Effect(self._rows(part, sites)) for part in self.components]
        if self.shared:
            rows = reduce(add, (self._rows(field, sites) for field in self.shared))
            effects.insert(0, Effect(rows, self.sharing))
        return tuple(effects)

    def _rows(self, component: Component, sites: Sites) -> sp.csr_array:
        return shifted(component.rows(sites), component.first, self.width)

    def prepared(self, sites: Sites) -> Sites:
        """Return the sites as components take them: dated, with covariates in their limits."""
        sites = sites.dated(self.moment)
        if not self.design.limits:
            return sites
        return replace(sites, table=self.design.within_limits(sites.table))

    def fixed_part(self, xy: Floats, theta: Floats, latent: Floats | None = None) -> Floats:
        """Return the log effort at these places, plus `without_additive_fields`."""
        slopes = latent is not None and not all(field.is_additive for field in self.fields)
        sites = Sites.of_events(xy, self.covariates, self.mesh if slopes else None)
        return self.without_additive_fields(sites, theta, latent) + self.study.log_effort(xy)

    def regression(self, table: pd.DataFrame, theta: Floats) -> Floats:
        """Return the regression and the offset at each row."""
        design, slots, offset = self._regression(table)
        return design @ theta[slots] + offset

    def without_additive_fields(self, sites: Sites, theta: Floats, latent: Floats | None) -> Floats:
        """Return the part of the predictor that is not linear on each triangle."""
        eta = self.regression(sites.table, theta)
        for part in self.components if latent is not None else ():
            if not (isinstance(part, Field) and part.is_additive):
                eta = eta + self._rows(part, self.prepared(sites)) @ latent
        return eta

    def at_nodes(self, latent: Floats) -> Floats:
        """Return the sum of an intensity's additive fields at the mesh's nodes."""
        assert self.mesh is not None
        time_slice = 0 if self.moment is None else self.moment.slice or 0
        each = (field.at_nodes(latent, time_slice) for field in self.fields if field.is_additive)
        return sum(each, np.zeros(len(self.mesh.nodes)))

    def _triangles(self, latent: Floats | None) -> tuple[Floats, Floats]:
        """Return triangles that tile the observed domain, and the field at their corners."""
        domain = self.study.observed.domain
        mesh = self.mesh
        if mesh is not None and latent is not None:
            corners, projector = _tiling(mesh, domain)
            return corners, (projector @ self.at_nodes(latent)).reshape(-1, 3)
        if self._varies:
            corners, _ = _tiling(_plain_mesh(domain), domain)
        else:
            corners = plain_tiles(domain)
        return corners, np.zeros((len(corners), 3))


def fields_first(components: Iterable[Component]) -> tuple[Component, ...]:
    """Return the distinct components, in the order that they have in the latent vector."""
    return tuple(sorted(dict.fromkeys(components), key=lambda part: not isinstance(part, Field)))


def laid_out(*predictors: Predictor) -> tuple[list[Component], Callable[[Predictor], Predictor]]:
    """Give each component of these predictors its block of one latent vector.

    Return the components in order, and the change that puts a predictor on that vector.
    """
    copies = placed(fields_first(part for each in predictors for part in each.components))
    width = sum(part.size for part in copies)
    return list(copies.values()), partial(Predictor.moved, copies=copies, width=width)


def bound_ranges(
    parameters: Parameters, fields: Iterable[Field], events: Floats, grain: float = 0.0
) -> None:
    """Keep the fields' ranges to a mesh edge or more. Below that, `stdev` has no meaning.

    Laplace fits keep their wider bounds, so that they agree with other software's. Counts in
    polygons show nothing finer than their `grain`.
    """
    for field in fields if len(events) else ():
        if grain or field.options.approximation != "laplace":
            parameters.lower[field.range_slot] = np.log(max(edge_near(field.mesh, events), grain))


def covariate_sample(sites: Sites, size: int = 2000) -> pd.DataFrame:
    """Return rows of covariates in proportion to the area and time that they stand for."""
    positions = (np.arange(size) + 0.5) / size * sites.areas.sum()
    rows = np.searchsorted(np.cumsum(sites.areas), positions)
    return sites.table.iloc[rows].reset_index(drop=True)


# Forecasts and envelopes simulate on one tiling hundreds of times.
@lru_cache(maxsize=1)
def _tiling(
    mesh: meshing.Triangulation, domain: shapely.MultiPolygon
) -> tuple[Floats, sp.csr_array]:
    corners, _ = meshing.clipped_triangles(mesh, domain)
    return corners, mesh.projector(corners.reshape(-1, 2))


@lru_cache(maxsize=1)
def _plain_mesh(domain: shapely.MultiPolygon) -> meshing.Triangulation:
    return meshing.triangulate(domain, np.sqrt(domain.convex_hull.area / 1500))
