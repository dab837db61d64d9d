"""A Matérn field on a mesh, as a component of a predictor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.components.base import Component, Prior
from spatiohawkes.errors import Finding
from spatiohawkes.fields.matern import Matern
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.meshing import Triangulation

_NOTABLE = 0.2  # Of the largest standard deviation among some fields.


@dataclass(frozen=True, eq=False, kw_only=True)
class Field(Component):
    """A field that is linear on each triangle, with one unknown at each node.

    Its first slots are the logarithms of its range and of its standard deviation. One unit of the
    field is `unit` in the user's terms.
    """

    mesh: Triangulation
    options: FieldOptions
    unit: float = 1.0

    form: ClassVar[str] = "field"
    # Whether it adds its own value to the predictor, and not that times a covariate.
    is_additive: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return len(self.mesh.nodes)

    def rows(self, sites: Sites) -> sp.csr_array:
        return self.value_rows(sites)

    def value_rows(self, sites: Sites) -> sp.csr_array:
        """Return the rows that give the field's own value at each site."""
        # Off the mesh, a field is one unknown level.
        return sp.csr_array(np.ones((len(sites), 1))) if sites.basis is None else sites.basis

    def prior(self) -> Prior:
        return Matern(self.mesh, self.slots, options=self.options)

    def at_nodes(self, latent: Floats, time_slice: int) -> Floats:
        return latent[self.span]

    def ahead(
        self, posterior: LatentPosterior, theta: Floats, steps: float
    ) -> tuple["Field", LatentPosterior]:
        """Return the field this many slices after the last, and a posterior that includes it.

        A negative fraction of `steps` is a time between two fitted slices.
        """
        return self, posterior

    def evolve(
        self,
        prior: Prior,
        theta: Floats,
        latent: Floats,
        rng: np.random.Generator,
        step: float = 1.0,
    ) -> None:
        """Move the last slice of `latent` on by a `step` of slices, in place."""

    @property
    def range_slot(self) -> int:
        return int(self.slots[0])

    @property
    def stdev_slot(self) -> int:
        return int(self.slots[1])

    def range(self, theta: Floats) -> float:
        return float(np.exp(theta[self.range_slot]))

    def stdev(self, theta: Floats) -> float:
        """Return the standard deviation of what it adds to the predictor."""
        return float(np.exp(theta[self.stdev_slot]))

    def minor_range(self, theta: Floats) -> float:
        """Return the range in the direction in which it is shortest, for a mesh to resolve."""
        log_ratio = np.hypot(*theta[self.slots[2:4]]) if self.options.anisotropic else 0.0
        return self.range(theta) * float(np.exp(-log_ratio / 2))

    def is_faint(self, estimate: Estimate) -> bool:
        """Say whether its standard deviation is within one standard error of zero."""
        slot = self.stdev_slot
        unknown = estimate.at_lower[slot] or np.linalg.norm(estimate.flat[slot]) > 0.03
        return bool(unknown or np.linalg.norm(estimate.root[slot]) > 1)

    def findings(self, estimate: Estimate, next_step: str) -> Iterator[Finding]:
        if self.is_faint(estimate):
            yield Finding(
                f"The field {self.tag} is not needed: stdev{self.tag} is within its error of zero.",
                "Its range then means little.",
                next_step,
            )


def finest_field(fields: Sequence[Field], theta: Floats) -> Field:
    """Return the field whose range a mesh must resolve, among those that matter."""
    fields = [field for field in fields if field.is_additive] or fields
    strongest = max(field.stdev(theta) for field in fields)
    notable = [field for field in fields if field.stdev(theta) >= _NOTABLE * strongest]
    return min(notable, key=lambda field: field.minor_range(theta))
