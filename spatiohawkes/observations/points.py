"""A map of events: all of a pattern, those of one type, or one survey among several."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely
from scipy.special import gammaln

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.background.spatial import Background, shifted
from spatiohawkes.data.covariates import Covariates
from spatiohawkes.data.effort import Effort
from spatiohawkes.data.region import Region
from spatiohawkes.errors import InputError, counted
from spatiohawkes.inference.aggregation import Aggregate
from spatiohawkes.inference.terms import Effect, Term
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.jitter import Jitter
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf
from spatiohawkes.support.quadrature import Sites, dual_counts
from spatiohawkes.support.resolution import edge_near
from spatiohawkes.support.study_area import StudyArea

# From this many sites, those in each of a triangle's 4 x 4 cells share one value of the field.
_POOLED_FROM, _CELLS = 250_000, 4


@dataclass(frozen=True)
class Types:
    """Each event's type as a position among `labels`, and each type's formula."""

    column: str
    labels: list[Any]
    codes: Ints
    covariates: list[Covariates]


@dataclass(frozen=True, kw_only=True)
class PointSurvey(Survey):
    slice: Ints
    effort: Effort | None = None  # None for that of the study area.
    cell: list[float] | None = None  # What a place stands for, where many repeat.

    @property
    def is_empty(self) -> bool:
        surveyed = None if self.effort is None else self.effort.surveyed
        return surveyed is not None and surveyed.is_empty

    def describe(self) -> str:
        return counted(len(self.xy), "point")

    def study_of(self, study: StudyArea) -> StudyArea:
        study = super().study_of(study)
        return study if self.effort is None else replace(study, effort=self.effort)

    def jitter(self, study: StudyArea, choices: CoxChoices) -> Jitter | None:
        if not choices.jitters or study.mesh is None or not len(self.xy):
            return None
        return Jitter.needed(self.xy, self.slice, self.cell, edge_near(study.mesh, self.xy))

    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, Any]) -> Layout:
        """For the log intensity at the events less its integral, or for counts in dual cells."""
        parts, counts, constant = [], [], 0.0
        jitter, (_, known) = self.jitter(study, choices), memo.setdefault(id(study), (study, {}))
        for index in range(choices.n_slices):
            now, xy = choices.study_at(study, index), self.xy[self.slice == index]
            if (key := index * study.varies_in_time) not in known:
                dual = choices.method == "dual"
                known[key] = now.dual_sites() if dual else (now.integral_sites(), None)
            area, nodes = known[key]
            sites = replace(area, areas=area.areas * choices.exposure(index))
            own = np.zeros(len(area))
            if nodes is not None and len(xy):
                assert study.mesh is not None
                own = dual_counts(study.mesh, nodes, xy)
                if own.sum() < len(xy):
                    raise InputError(
                        "Some events lie in dual cells with no effort. Use method='exact'."
                    )
                constant += float(gammaln(own + 1).sum() - own @ np.log(sites.areas))
            elif len(xy):
                if jitter is not None:
                    xy = self._jittered(jitter, now, index)
                sites += Sites.of_events(xy, now.covariates, study.mesh)
                own = np.append(own, np.ones(len(xy)))
                constant -= now.log_effort(xy).sum()
            parts.append(in_slice(sites, index, choices.n_slices))
            counts.append(own)
        return Layout(reduce(add, parts), np.concatenate(counts), np.empty(0, int), constant)

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        sites = layout.sites
        term = term_of(PoissonLoss(layout.counts, sites.areas, layout.constant))
        in_triangles = [own.matrix.nnz == 3 * len(sites) for own in term.effects]
        if len(sites) < _POOLED_FROM or not in_triangles or not all(in_triangles):
            return [term]
        order, bounds = _cells(sites)
        if 2 * len(bounds) > len(sites):
            return [term]
        areas, counts = sites.areas[order], layout.counts[order][bounds[:-1]]
        fine = Term(
            PoissonLoss(counts, 1.0 * (areas[bounds[:-1]] > 0), layout.constant),
            term.design[order],
            term.slots,
            tuple(Effect(_spread(own.matrix[order], areas, bounds)) for own in term.effects),
            (term.offset + np.log(np.where(sites.areas > 0, sites.areas, 1)))[order],
        )
        return [Aggregate.of(fine, bounds, start, follows=False)]

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        kept = shapely.intersects_xy(shape, *self.xy.T)
        effort = (self.effort or Effort()).within(shape, region)
        return replace(self, xy=self.xy[kept], slice=self.slice[kept], effort=effort)

    def drawn(
        self,
        predictor: Background,
        theta: Floats,
        latent: Floats | None,
        rng: np.random.Generator,
        max_events: int,
    ) -> Self:
        xy = predictor.simulate(theta, latent, 1.0, rng, max_events)
        return replace(self, xy=xy, slice=np.zeros(len(xy), int))

    def table(self, region: Region) -> pd.DataFrame:
        return region.points_frame(self.xy)

    def is_barren(self, study: StudyArea, xy: Floats) -> Bools:
        """Where the common offset, or its own, is log(0)."""
        own = replace(study.covariates, formula=self.formula)
        return study.covariates.is_barren(xy) | own.is_barren(xy)

    def _jittered(self, jitter: Jitter, now: StudyArea, index: int) -> Floats:
        def allowed(xy: Floats) -> Bools:
            found = now.was_surveyed(xy)
            found[found] = ~self.is_barren(now, xy[found])
            return found

        return jitter.applied(self.xy, self.slice == index, allowed)


def in_slice(sites: Sites, index: int, count: int) -> Sites:
    if sites.basis is None:
        return sites
    nodes = sites.basis.shape[1]
    return replace(sites, basis=shifted(sites.basis, index * nodes, count * nodes))


def _spread(basis: sp.csr_array, areas: Floats, bounds: Ints) -> sp.csr_array:
    """The sites moved outward, so that their cells' centres span a triangle as they did.

    Otherwise a rough field would lose some of its integral, and look likelier than it is.
    """
    offsets, starts = basis.data.reshape(-1, 3) - 1 / 3, bounds[:-1]
    weighted, sizes = areas[:, None] * offsets, np.add.reduceat(areas, starts)
    between = np.square(np.add.reduceat(weighted, starts)).sum(axis=1) @ (1 / sizes.clip(1e-300))
    factors = np.where(areas > 0, np.sqrt(np.vdot(weighted, offsets) / between), 1.0)
    basis.data = (1 / 3 + factors[:, None] * offsets).ravel()
    return basis


def _cells(sites: Sites) -> tuple[Ints, Ints]:
    """The sites in order of their cell, and each cell's bounds. An event is a cell of its own."""
    assert sites.basis is not None
    nodes, steps = sites.basis.indices.reshape(-1, 3), sites.basis.data.reshape(-1, 3) * _CELLS
    changes = np.append(True, (nodes[1:] != nodes[:-1]).any(axis=1))
    events = sites.areas == 0
    runs = np.cumsum(changes | events | np.roll(events, 1))
    keys = runs * _CELLS**3 + np.clip(steps.astype(int), 0, _CELLS - 1) @ _CELLS ** np.arange(3)
    order = np.argsort(keys, kind="stable")
    return order, np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
