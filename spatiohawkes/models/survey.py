"""Everything spatial that a user hands to a model, checked and put in one plane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing import Triangulation, triangulate
from spatiohawkes.inputs.checks import geometry_errors
from spatiohawkes.inputs.covariates import Covariates
from spatiohawkes.inputs.places import Places
from spatiohawkes.inputs.region import Region
from spatiohawkes.mesh import edges_for, in_plane


@dataclass(frozen=True)
class Survey:
    region: Region
    mesh: Triangulation | None
    covariates: Covariates
    notes: list[str]

    @classmethod
    def read(
        cls,
        domain: Any,
        mesh: Any,
        formula: str | None,
        covariates: Any,
        events: Places | None = None,
        table: Any = None,
    ) -> "Survey":
        """`table` is the events as the user gave them."""
        region = Region.read(domain, events, getattr(mesh, "crs", None))
        note = None
        if mesh is not None:
            mesh = in_plane(mesh, region.plane)
            region, note = region.covered_by(mesh)
        sources = Covariates.read(formula, covariates, region.plane, mesh, table)
        return cls(region, mesh, sources, [note] if note else [])

    def meshed(self, n_events: int) -> "Survey":
        """With a mesh that suits this many events, unless the user gave one."""
        if self.mesh is not None:
            return self
        return self.remeshed(edges_for(self.region, float(np.clip(2 * n_events, 1000, 6000))))

    def remeshed(self, max_edge: tuple[float, float], extension: float | None = None) -> "Survey":
        with geometry_errors():
            mesh = triangulate(self.region.domain, max_edge, extension=extension)
        return Survey(self.region, mesh, self.covariates, self.notes)
