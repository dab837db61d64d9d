"""This module reads a map of events that the user gives as a survey."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Ints
from spatiohawkes.covariates.covariates import Reader
from spatiohawkes.covariates.effort import Effort
from spatiohawkes.covariates.sources import Varying
from spatiohawkes.errors import InputError, about
from spatiohawkes.messages import naming
from spatiohawkes.observations.jitter import cell_of
from spatiohawkes.observations.points import PointSurvey, require_possible_events
from spatiohawkes.observations.presence_background import BackgroundSurvey
from spatiohawkes.observations.response import Response
from spatiohawkes.observations.survey_inputs.columns import as_table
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
    background : points, optional
        A random or regular sample of the domain. It and `locs` then have the covariates as
        columns, in place of rasters.
    measured : list of names, optional
        With a `background`, as for `Counts`.
    """

    locs: Any
    effort: Any = None
    formula: str | None = None
    _: KW_ONLY
    background: Any = None
    measured: Sequence[str] = ()

    @property
    def _table(self) -> Any:
        return self.locs

    def _places(self) -> Places:
        return read_points(self.locs)

    def _read(self, name: str, setting: Setting) -> Survey:
        if self.background is not None:
            return self._read_with_background(name, setting)
        if self.measured:
            raise InputError(naming("{measured=} needs a {background=} with the same columns."))
        setting.require_columns(None)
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

    def _read_with_background(self, name: str, setting: Setting) -> Survey:
        if self.effort is not None:
            raise InputError(
                naming("A {background=} stands for the ground searched, so leave out {effort=}.")
            )
        if setting.timing is not None:
            raise InputError(naming("A {background=} is for a fit with no {times=}."))
        region = setting.study.region
        covariates = setting.terms(self.formula, as_table(self.background))
        xy, kept = setting.admitted(name, setting.study, self._places(), self.locs)
        sample = region.plane.project(*read_points(self.background, "the background"))
        if not len(sample):
            raise InputError("The background has no points.")
        sample, inside = setting.admitted_sites(
            name, sample, self.background, noun="background point"
        )
        with about("In the background"):
            at_sample = setting.columns(name, self.background, sample, covariates, self.measured)
        for column in at_sample:
            if column not in map(str, as_table(self.locs).columns):
                raise InputError(
                    f"The background has the column {column!r}, and the events lack it."
                )
        at_events = setting.columns(name, self.locs, xy, covariates, self.measured)
        values = np.append(np.ones(len(xy)), np.zeros(len(sample)))
        survey = BackgroundSurvey(
            name=name,
            xy=np.vstack([xy, sample]),
            slice=np.zeros(len(values), int),
            covariates=covariates,
            response=Response("presence", values, np.ones(len(values))),
            heading="presence",
            columns=pd.concat([at_events, at_sample]),
            point_area=region.area / inside.sum(),
        )
        return survey.take(np.append(kept, inside))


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
