"""This module reads a map of events that the user gives as a survey."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes.covariates.covariates import Reader
from spatiohawkes.covariates.effort import Effort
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

    def _places(self) -> Places:
        return read_points(self.locs)

    def _read(self, name: str, setting: Setting) -> Survey:
        study = setting.study
        reader = Reader(study.region, study.mesh, self.locs, None)
        effort = Effort.read(self.effort, reader)
        covariates = setting.terms(self.formula)
        setting.notes.extend(reader.notes)
        xy, kept = setting.admitted(name, replace(study, effort=effort), self._places(), self.locs)
        survey = PointSurvey(
            name=name,
            xy=xy[kept],
            slice=np.zeros(kept.sum(), int),
            covariates=covariates,
            effort=effort,
            cell=cell_of(xy[kept], xy[kept], study.region) if kept.sum() > 1 else None,
        )
        require_possible_events(study, CoxChoices(), [(survey, kept)], self.locs)
        return survey
