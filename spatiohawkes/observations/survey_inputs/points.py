"""This module reads a map of events that the user gives as a survey."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes._types import Ints
from spatiohawkes.covariates.covariates import Reader
from spatiohawkes.covariates.effort import Effort
from spatiohawkes.covariates.sources import Varying
from spatiohawkes.errors import InputError
from spatiohawkes.messages import naming
from spatiohawkes.observations.jitter import cell_of
from spatiohawkes.observations.points import PointSurvey, require_possible_events
from spatiohawkes.observations.survey_inputs.setting import Setting
from spatiohawkes.observations.surveys import CoxChoices, Survey
from spatiohawkes.spaces.plane.places import Places, read_points


@dataclass(frozen=True, eq=False)
class Points:
    """A map of events, for `fit_surveys`.

    Parameters
    ----------
    locs : GeoDataFrame, GeoSeries, DataFrame with x and y, or (n, 2) array
    effort : polygons, or a surface given as a covariate is, optional
        What was surveyed, or how intensely. By default the whole domain, evenly.
    formula : str, optional
        What else than the intensity decides whether an event is recorded, such as ``"~ road"``.
        With any formula, even ``"~ 1"``, the survey has an intercept of its own. Without one
        it is taken to miss nothing.
    """

    locs: Any
    effort: Any = None
    formula: str | None = None

    @property
    def _table(self) -> Any:
        return self.locs

    def _places(self) -> Places:
        return read_points(self.locs)

    def _read(self, name: str, setting: Setting) -> Survey:
        study = setting.study
        reader = Reader(study.region, study.mesh, self.locs, setting.n_slices)
        effort = Effort.read(self.effort, reader)
        covariates = setting.terms(self.formula)
        setting.notes.extend(reader.notes)
        xy, kept = setting.admitted(name, replace(study, effort=effort), self._places(), self.locs)
        indices = setting.slices_of(self.locs, len(xy))
        survey = PointSurvey(
            name=name,
            xy=xy[kept],
            slice=indices[kept],
            exposures=_exposures(name, indices, effort, setting),
            covariates=covariates,
            effort=effort,
            cell=cell_of(xy[kept], xy[kept], study.region) if kept.sum() > 1 else None,
        )
        choices = CoxChoices(slices=setting.timing.slices if setting.timing else None)
        require_possible_events(study, choices, [(survey, kept)], self.locs)
        return survey


def _exposures(
    name: str, indices: Ints, effort: Effort, setting: Setting
) -> dict[int, float] | None:
    """Return the slices in which a map was kept, with their lengths.

    A time with no events may be one when nobody looked. It counts only if an effort that changes
    in time says so, or if it lies between the events of an unbroken record.
    """
    timing = setting.timing
    if timing is None:
        return None
    every = np.arange(len(timing.slices))
    covered = np.unique(indices)
    if not len(covered):
        raise InputError("There are no points, to tell when the survey was made.")
    if timing.slices.window is not None:
        covered = np.union1d(covered, every[(covered[0] <= every) & (every <= covered[-1])])
    if setting.is_new_data:
        return timing.exposures(covered)
    if isinstance(effort.surface, Varying):
        return timing.exposures(every)
    if len(missed := np.setdiff1d(every, covered)):
        setting.note(
            name,
            naming(
                "There are no points at {}, so the survey is taken not to have been made then. If "
                "it was, give it an {effort=} that changes in time.",
                timing.describe(missed),
            ),
        )
    return timing.exposures(covered)
