"""Everything spatial that a user hands to a model, checked and put in one plane."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.covariates.covariates import Covariates, Reader
from spatiohawkes.covariates.effort import Effort, effort_values
from spatiohawkes.covariates.sources import EFFORT, Source, Varying
from spatiohawkes.inputs.checks import geometry_errors
from spatiohawkes.integration.mesh import edges_for, in_plane
from spatiohawkes.integration.quadrature import (
    MAX_PIXELS,
    Sites,
    dual_sites,
    split_into_cells,
)
from spatiohawkes.integration.steep_fields import Subdivision
from spatiohawkes.meshing import Triangulation, triangulate
from spatiohawkes.spaces.plane.places import Places
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.moments import Moment, Moments

_FEWEST_PIXELS = 250_000
_MARGIN = 0.05  # Of the domain's width. A first mesh reaches four times as far.


@dataclass(frozen=True)
class StudyArea:
    region: Region
    mesh: Triangulation | None
    covariates: Covariates
    notes: list[str]
    effort: Effort = field(default_factory=Effort)
    max_pixels: int = MAX_PIXELS
    subdivision: Subdivision = field(default_factory=Subdivision)

    @classmethod
    def read(
        cls,
        domain: Any,
        mesh: Any,
        formula: str | None,
        covariates: Any,
        events: Places | None = None,
        table: Any = None,
        *,
        effort: Any = None,
        n_slices: int | None = None,
        known: Mapping[str, Source] | None = None,
    ) -> "StudyArea":
        """Check the user's inputs. `table` is the events as the user gave them."""
        region = Region.read(domain, events, getattr(mesh, "crs", None))
        note = None
        if mesh is not None:
            mesh = in_plane(mesh, region.plane)
            region, note = region.covered_by(mesh)
        sources = Covariates.read(
            formula,
            covariates,
            region.plane,
            mesh,
            table,
            domain=region.domain,
            n_slices=n_slices,
            known=known,
        )
        reader = Reader(region, mesh, table, n_slices)
        surveyed = Effort.read(effort, reader)
        notes = [*([note] if note else []), *sources.notes, *reader.notes]
        # Each slice has sites of its own, so they share the limit.
        max_pixels = max(MAX_PIXELS // (n_slices or 1), _FEWEST_PIXELS)
        return cls(region, mesh, sources, notes, surveyed, max_pixels)

    @cached_property
    def observed(self) -> Region:
        """The part of the region that was surveyed. A surface of effort may be zero within it."""
        surveyed = self.effort.surveyed
        return self.region if surveyed is None else replace(self.region, domain=surveyed)

    @property
    def varies_in_time(self) -> bool:
        return self.covariates.varies_in_time or isinstance(self.effort.surface, Varying)

    @property
    def has_effort(self) -> bool:
        return self.effort.surveyed is not None or self.effort.surface is not None

    def at_time(self, moment: Moment) -> "StudyArea":
        covariates = self.covariates.at_time(moment)
        return replace(self, covariates=covariates, effort=self.effort.at_time(moment))

    def without(self, names: Collection[str]) -> "StudyArea":
        """Return the study without the covariates whose values come from a table."""
        return replace(self, covariates=self.covariates.without(names))

    @property
    def margin(self) -> float:
        """How far outside the domain a site may lie and still inform the fit."""
        return _MARGIN * float(np.sqrt(self.region.domain.convex_hull.area))

    def within(self, shape: shapely.Geometry) -> "StudyArea":
        """Return the study as if only this part of the plane had been surveyed."""
        return replace(self, effort=self.effort.within(shape, self.region))

    def log_effort(self, xy: Floats, moments: Moments | None = None) -> Floats:
        """Return the log of the effort, which is minus infinity where nothing was surveyed."""
        if not self.has_effort:
            return np.zeros(len(xy))
        seen = self.observed.contains(xy)
        effort = seen.astype(float)
        if self.effort.surface is not None and seen.any():
            table = self._with_effort({}).complete_table(xy[seen], moments and moments.take(seen))
            effort[seen] = effort_values(table[EFFORT])
        with np.errstate(divide="ignore"):
            return np.log(effort)

    def integral_sites(self) -> Sites:
        """Return a quadrature over what was observed, with the effort in its areas."""
        return self._weighted_sites(self.covariates.sources, self.mesh)

    def dual_sites(self) -> Sites:
        """Return the observed dual cells, with the effort in their areas."""
        assert self.mesh is not None
        areas = None
        if self.effort.surface is not None or self.observed.domain.is_empty:
            sites = self._weighted_sites({}, split_into_cells(self.mesh))
            assert sites.basis is not None
            nodes = sites.basis.indices.reshape(-1, 3).min(axis=1)
            areas = np.bincount(nodes, sites.areas, len(self.mesh.nodes))
        return dual_sites(self.observed, self.covariates, self.mesh, areas)

    def meshed(self, n_events: int) -> "StudyArea":
        """Return the study with a mesh that suits this many events, unless the user gave one."""
        if self.mesh is not None:
            return self
        return self.remeshed(edges_for(self.region, float(np.clip(2 * n_events, 1000, 6000))))

    def remeshed(
        self, max_edge: tuple[float, float], extension: float | None = None
    ) -> "StudyArea":
        with geometry_errors():
            mesh = triangulate(self.region.domain, max_edge, extension=extension)
        return replace(self, mesh=mesh)

    def _with_effort(self, sources: dict[str, Source]) -> Covariates:
        """Put the effort among these covariates, so that a quadrature resolves it too."""
        surface = {} if self.effort.surface is None else {EFFORT: self.effort.surface}
        return replace(self.covariates, sources={**sources, **surface})

    def _weighted_sites(self, sources: dict[str, Source], mesh: Triangulation | None) -> Sites:
        domain = self.observed.domain
        covariates = self._with_effort(sources)
        sites = self.subdivision.sites(domain, covariates, mesh, self.max_pixels)
        if self.effort.surface is None:
            return sites
        areas = sites.areas * effort_values(sites.table[EFFORT])
        return Sites(sites.table.drop(columns=EFFORT), areas, sites.basis).take(
            np.flatnonzero(areas)
        )
