"""A point survey is a map of events: a whole pattern, one type, or one survey among several."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from scipy.special import gammaln, xlogy

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.effort import Effort
from spatiohawkes.errors import InputError, counted
from spatiohawkes.inference.terms import Term
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.integration.quadrature import Sites, dual_counts
from spatiohawkes.integration.resolution import edge_near
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import naming
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.jitter import Jitter
from spatiohawkes.observations.pixels import pooled
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.moments import Moments


@dataclass(frozen=True)
class Types:
    """Each event's type as a position among `labels`, and each type's formula."""

    column: str
    labels: list[Any]
    codes: Ints
    covariates: list[Covariates]


@dataclass(frozen=True, kw_only=True)
class PointSurvey(Survey):
    effort: Effort | None = None  # None for that of the study area.
    cell: list[float] | None = None  # What a place stands for, where many repeat.
    # The slices in which it was kept, each with its length. None for all those of the model.
    exposures: Mapping[int, float] | None = None

    @property
    def is_empty(self) -> bool:
        surveyed = None if self.effort is None else self.effort.surveyed
        return self.exposures == {} or (surveyed is not None and surveyed.is_empty)

    @property
    def surveyed_slices(self) -> list[int]:
        return list(self.exposures or [0])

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
        """Lay out the log intensity at the events less its integral, or counts in dual cells."""
        dual = choices.method == "dual"
        key = hash((id(study), *(self.exposures or {}).items()))
        if key not in memo:  # The study is kept too, so that its id is not used again.
            rule = StudyArea.dual_sites if dual else StudyArea.integral_sites
            memo[key] = study, choices.integral_sites(study, rule, self.exposures)
        _, area = memo[key]
        if not len(self.xy):
            return Layout(area, np.zeros(len(area)), np.empty(0, int))
        if dual:
            return self._in_dual_cells(study, area)
        xy = self._scored_places(study, choices)
        moments = choices.moments(self.slice)
        sites = area + Sites.of_events(xy, study.covariates, study.mesh, moments)
        counts = np.append(np.zeros(len(area)), np.ones(len(xy)))
        return Layout(sites, counts, np.empty(0, int), -study.log_effort(xy, moments).sum())

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        sites = layout.sites
        term = term_of(PoissonLoss(layout.counts, sites.areas, layout.constant))
        return [pooled(term, layout, start)]

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        kept = shapely.intersects_xy(shape, *self.xy.T)
        effort = (self.effort or Effort()).within(shape, region)
        return replace(self, xy=self.xy[kept], slice=self.slice[kept], effort=effort)

    def during(self, indices: Collection[int]) -> Self:
        kept = np.isin(self.slice, list(indices))
        exposures = {k: length for k, length in (self.exposures or {}).items() if k in indices}
        return replace(self, xy=self.xy[kept], slice=self.slice[kept], exposures=exposures)

    def drawn(
        self,
        predictor: Predictor,
        choices: CoxChoices,
        theta: Floats,
        latent: Floats | None,
        rng: np.random.Generator,
        max_events: int,
    ) -> Self:
        exposures = self.exposures or choices.exposures
        each = [
            choices.at(predictor, index).simulate(theta, latent, exposure, rng, max_events)
            for index, exposure in exposures.items()
        ]
        indices = np.repeat(np.array(list(exposures), int), list(map(len, each)))
        return replace(self, xy=np.concatenate(each), slice=indices)

    def table(self, region: Region) -> pd.DataFrame:
        return region.points_frame(self.xy)

    def is_ruled_out(self, study: StudyArea, xy: Floats, moments: Moments | None) -> Bools:
        """Say where the common offset, or the survey's, is log(0)."""
        of_survey = replace(study.covariates, formula=self.formula)
        return study.covariates.rules_out(xy, moments) | of_survey.rules_out(xy, moments)

    def _scored_places(self, study: StudyArea, choices: CoxChoices) -> Floats:
        """Return the events' places, with any piles spread over ground where events can be seen."""

        def allowed(xy: Floats, slices: Ints) -> Bools:
            found = study.observed.contains(xy)
            found &= np.isfinite(study.log_effort(xy, choices.moments(slices)))
            found[found] = ~self.is_ruled_out(study, xy[found], choices.moments(slices[found]))
            return found

        jitter = self.jitter(study, choices)
        return self.xy if jitter is None else jitter.applied(self.xy, self.slice, allowed)

    def _in_dual_cells(self, study: StudyArea, cells: Sites) -> Layout:
        assert study.mesh is not None
        assert cells.basis is not None
        counts = np.zeros(len(cells))
        for index in np.unique(self.slice):
            rows = cells.slices == index
            nodes = cells.basis.indices[rows]
            counts[rows] = dual_counts(study.mesh, nodes, self.xy[self.slice == index])
        if counts.sum() < len(self.xy):
            raise InputError(
                naming("Some events lie in dual cells with no effort. Use {method='exact'}.")
            )
        constant = float(np.sum(gammaln(counts + 1) - xlogy(counts, cells.areas)))
        return Layout(cells, counts, np.empty(0, int), constant)


def require_possible_events(
    study: StudyArea, choices: CoxChoices, maps: list[tuple[PointSurvey, Bools]], locs: object
) -> None:
    """Refuse events where nobody looked, or where an offset leaves no intensity.

    Each map comes with the rows of the user's `locs` that are its events.
    """
    unseen, ruled_out = np.zeros((2, len(maps[0][1])), bool)
    for survey, rows in maps:
        surveyed = survey.study_of(study)
        moments = choices.moments(survey.slice)
        unobserved = [index for index in np.unique(survey.slice) if not choices.exposure(index)]
        unseen[rows] = np.isneginf(surveyed.log_effort(survey.xy, moments))
        unseen[rows] |= np.isin(survey.slice, unobserved)
        ruled_out[rows] = survey.is_ruled_out(surveyed, survey.xy, moments)
    refuse_rows(unseen, "There are events where the effort is zero", locs)
    refuse_rows(ruled_out, "There are events where the offset is log(0)", locs)
