"""A field that changes from one time slice to the next."""

from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.components.base import Prior, shifted
from spatiohawkes.components.field import Field
from spatiohawkes.fields.in_slices import InSlices
from spatiohawkes.fields.matern import Matern
from spatiohawkes.inference.posterior import LatentPosterior, Parent
from spatiohawkes.integration.quadrature import Sites


@dataclass(frozen=True, eq=False, kw_only=True)
class InTime(Field):
    """A field for each slice. Its last slots are those of its `dynamics`."""

    dynamics: str  # "iid", "ar1" or "rw".
    steps: Floats  # From each slice to the next, in units of the usual spacing.

    form: ClassVar[str] = "field_in_time"

    @property
    def size(self) -> int:
        return len(self.mesh.nodes) * (len(self.steps) + 1)

    def value_rows(self, sites: Sites) -> sp.csr_array:
        """Sites after the last slice use that slice's unknowns, which `evolve` moves on."""
        if sites.basis is None:
            return super().value_rows(sites)
        time_slice = np.minimum(sites.slices, len(self.steps))
        return shifted(sites.basis, time_slice * len(self.mesh.nodes), self.size)

    def prior(self) -> InSlices:
        in_space, in_time = np.split(self.slots, [4 if self.options.anisotropic else 2])
        space = Matern(self.mesh, in_space, options=self.options)
        return InSlices(space, self.dynamics, self.steps, in_time)

    def at_nodes(self, latent: Floats, time_slice: int) -> Floats:
        return latent[self._span_of(min(time_slice, len(self.steps)))]

    def ahead(
        self, posterior: LatentPosterior, theta: Floats, steps: float
    ) -> tuple[Field, LatentPosterior]:
        prior = self.prior()
        before = len(self.steps) + min(int(np.floor(steps)), 0)
        if steps > 0:
            weights, (variance,), slopes = prior.transition(theta, np.array([float(steps)]))
        else:
            lags = self.steps[before] * np.array([steps % 1, 1 - steps % 1])
            weights, variance, slopes = prior.bridge(theta, lags)
        is_rho = np.arange(len(theta)) == self.slots[-1]
        parents = [
            Parent(self._span_of(before + k), weights[k], slopes[k] * is_rho)
            for k in range(len(weights))
        ]
        precision = prior.space.pattern.matrix(prior.space.precision(theta).values)
        lasting = Field(**{field.name: getattr(self, field.name) for field in fields(Field)})
        later = replace(lasting, first=posterior.pattern.size)
        return later, posterior.followed(parents, precision / variance)

    def evolve(
        self,
        prior: Prior,
        theta: Floats,
        latent: Floats,
        rng: np.random.Generator,
        step: float = 1.0,
    ) -> None:
        assert isinstance(prior, InSlices)
        last = self._span_of(len(self.steps))
        latent[last] = prior.draw_next(latent[last], step, theta, rng)

    def _span_of(self, time_slice: int) -> slice:
        first = self.first + time_slice * len(self.mesh.nodes)
        return slice(first, first + len(self.mesh.nodes))
