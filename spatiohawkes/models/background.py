"""A rate over space that is log-linear in covariates and an optional latent field."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import shapely

import meshing
from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.fields.matern import Matern
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Effect, Loss, Term
from spatiohawkes.inputs.covariates import Covariates
from spatiohawkes.inputs.formula import Design
from spatiohawkes.models.integration import Sites
from spatiohawkes.models.limits import refuse_beyond
from spatiohawkes.models.survey import Survey
from spatiohawkes.results.intensity import Linearised


@dataclass(frozen=True)
class Background:
    survey: Survey
    design: Design
    slots: Ints
    has_field: bool

    @classmethod
    def add_to(
        cls, parameters: Parameters, survey: Survey, sites: Sites, total: float, *, gmrf: bool
    ) -> "Background":
        """Add the regression's coefficients, started at a flat rate with this integral."""
        design = Design.train(survey.covariates.formula, sites.table, sites.areas)
        start = np.log(total / sites.areas.sum()) * design.unit_level
        slots = parameters.add_regression(design.names, design.transform, start)
        return cls(survey, design, slots, gmrf)

    @property
    def mesh(self) -> meshing.Triangulation | None:
        """The mesh, where it carries a field."""
        return self.survey.mesh if self.has_field else None

    @property
    def covariates(self) -> Covariates:
        return self.survey.covariates

    def field(self, parameters: Parameters) -> Matern:
        assert self.mesh is not None
        return Matern(self.mesh, parameters, np.sqrt(self.survey.region.area) / 5)

    def term(self, loss: Loss, sites: Sites) -> Term:
        effects = (Effect(sites.basis),) if self.has_field else ()
        return Term(loss, self.design.matrix(sites.table), self.slots, effects)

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
            region = self.survey.region
            low, high = np.reshape(region.domain.bounds, (2, 2))
            known &= np.maximum(low - xy, xy - high).max(axis=1) <= region.diameter
        table = self.covariates.table(xy[known])
        complete = table.notna().all(axis=1).to_numpy()
        known[known] = complete
        basis = None if basis is None else basis[complete]
        return Sites(table[complete].infer_objects(), np.zeros(complete.sum()), basis), known

    def rate(self, sites: Sites, theta: Floats, latent: Floats | None) -> Linearised:
        design = self.design.matrix(sites.table)
        eta = design @ theta[self.slots]
        if latent is not None:
            assert sites.basis is not None
            eta += sites.basis @ latent
        rate = np.exp(eta)
        by_theta = np.zeros((len(rate), len(theta)))
        by_theta[:, self.slots] = rate[:, None] * design
        by_latent = None if latent is None else sp.csr_array(sp.diags_array(rate) @ sites.basis)
        return Linearised(rate, by_theta, by_latent)

    def simulate(
        self,
        theta: Floats,
        latent: Floats | None,
        duration: float,
        rng: np.random.Generator,
        max_events: int,
    ) -> Floats:
        """Exact Poisson events, by thinning on each triangle of the domain."""
        corners, field = self._triangles(latent)
        sides = corners[:, 1:] - corners[:, :1]
        exposure = duration * np.abs(np.linalg.det(sides)) / 2
        centres = self._fixed_part(corners.mean(axis=1), theta)
        with np.errstate(over="ignore"):
            refuse_beyond(float(exposure @ np.exp(centres + field.mean(axis=1))), max_events)
        # A covariate's peak is not known beforehand; if a candidate passes it, start again.
        margin = 0.3 if self.covariates.sources else 0.0
        peak = centres.max() + margin
        while True:
            ceiling = peak + field.max(axis=1)
            piece = np.repeat(np.arange(len(corners)), rng.poisson(exposure * np.exp(ceiling)))
            mix = rng.dirichlet(np.ones(3), len(piece))
            xy = np.einsum("ij,ijk->ik", mix, corners[piece])
            fixed_part = self._fixed_part(xy, theta)
            if not len(xy) or fixed_part.max() <= peak:
                eta = fixed_part + (mix * field[piece]).sum(axis=1)
                return xy[rng.random(len(xy)) < np.exp(eta - ceiling[piece])]
            peak = fixed_part.max() + margin

    def _fixed_part(self, xy: Floats, theta: Floats) -> Floats:
        return self.design.matrix(self.covariates.complete_table(xy)) @ theta[self.slots]

    def _triangles(self, latent: Floats | None) -> tuple[Floats, Floats]:
        """Triangles that tile the domain, and the field at their corners."""
        region, mesh = self.survey.region, self.mesh
        if mesh is None and not self.covariates.sources:
            parts = shapely.get_parts(shapely.constrained_delaunay_triangles(region.domain))
            corners = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3]
        else:
            mesh = mesh or self.survey.meshed(2000).mesh
            assert mesh is not None
            corners, _ = meshing.clipped_triangles(mesh, region.domain)
        if latent is None or mesh is None:
            return corners, np.zeros((len(corners), 3))
        return corners, (mesh.projector(corners.reshape(-1, 2)) @ latent).reshape(-1, 3)
