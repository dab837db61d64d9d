"""A map of events: all of a pattern, those of one type, or one survey among several."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from scipy.special import gammaln

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.background.predictor import Predictor
from spatiohawkes.data.covariates import Covariates
from spatiohawkes.data.effort import Effort
from spatiohawkes.data.region import Region
from spatiohawkes.errors import InputError, counted
from spatiohawkes.inference.terms import Term
from spatiohawkes.messages import naming
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.jitter import Jitter
from spatiohawkes.observations.pixels import pooled
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf
from spatiohawkes.support.quadrature import Sites, dual_counts
from spatiohawkes.support.resolution import edge_near
from spatiohawkes.support.study_area import StudyArea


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

    def describe(self, unit: str | None) -> str:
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
                        naming(
                            "Some events lie in dual cells with no effort. Use {method='exact'}."
                        )
                    )
                constant += float(gammaln(own + 1).sum() - own @ np.log(sites.areas))
            elif len(xy):
                if jitter is not None:
                    xy = self._jittered(jitter, now, index)
                sites += Sites.of_events(xy, now.covariates, study.mesh)
                own = np.append(own, np.ones(len(xy)))
                constant -= now.log_effort(xy).sum()
            parts.append(sites if choices.slices is None else sites.in_slice(index))
            counts.append(own)
        return Layout(reduce(add, parts), np.concatenate(counts), np.empty(0, int), constant)

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        sites = layout.sites
        term = term_of(PoissonLoss(layout.counts, sites.areas, layout.constant))
        return [pooled(term, layout, start)]

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        kept = shapely.intersects_xy(shape, *self.xy.T)
        effort = (self.effort or Effort()).within(shape, region)
        return replace(self, xy=self.xy[kept], slice=self.slice[kept], effort=effort)

    def drawn(
        self,
        predictor: Predictor,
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
