"""Measurements at sites, as the user gives them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.messages import naming
from spatiohawkes.observations.measurements import MeasuredSurvey
from spatiohawkes.observations.response import Response, measurement_families
from spatiohawkes.observations.survey_inputs import columns
from spatiohawkes.observations.survey_inputs.missing import without_missing
from spatiohawkes.observations.survey_inputs.setting import Setting
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.spaces.plane import units
from spatiohawkes.spaces.plane.places import Places, read_points


@dataclass(frozen=True, eq=False)
class Measurements:
    """A value measured at each site, such as a weight or a share of cover, for `fit_surveys`.

    Its mean is the inverse link of the common predictor.

    Parameters
    ----------
    sites : points
    values : name of a column, or values
    family : str
        "gaussian" has the identity link. "gamma", "lognormal", "tweedie", "delta_gamma",
        "poisson", "negative_binomial" and "presence" have the log link, and "binomial" and "beta"
        the logit. "tweedie" and "delta_gamma" suit amounts that are often zero.
    effort : number, name of a column, or values, optional
        With a log link it multiplies the mean, as the area that a trawl swept would.
    area_unit : str, optional
        The unit of an `effort` that is an area, such as "ha" or "km2". With no effort, the values
        are densities per this unit. By default it is the unit of the fit.
    trials : number, name of a column, or values, optional
        The number of trials of a binomial, by default 1.
    formula : str, optional
        The survey's own terms, as for `Counts`. It may use the columns of `sites`.
    measured, missing
        As for `Counts`.
    """

    sites: Any
    values: str | ArrayLike
    family: str = "gaussian"
    _: KW_ONLY
    effort: str | ArrayLike | None = None
    area_unit: str | None = None
    trials: str | ArrayLike | None = None
    formula: str | None = None
    measured: Sequence[str] = ()
    missing: str = "raise"

    @property
    def _table(self) -> Any:
        return self.sites

    def _places(self) -> Places:
        return columns.corners(self.sites, "the sites")

    def _read(self, name: str, setting: Setting) -> Survey:
        require_choice("family", self.family, list(measurement_families()))
        complete = without_missing(self, self.sites, "measurement", name, setting)
        return complete._read_complete(name, setting)

    def _read_complete(self, name: str, setting: Setting) -> Survey:
        xy = setting.study.region.plane.project(*read_points(self.sites, "the sites"))
        values = columns.results(self.values, self.sites, len(xy), "measurement")
        response = Response(self.family, values, self._sizes(len(xy)) * self._unit_area(setting))
        problem = f"The {self.family} measurement is not {response.distribution.requirement}"
        response.refuse_impossible(problem, self.sites)
        covariates = setting.terms(self.formula, columns.as_table(self.sites))
        used = setting.columns(name, self.sites, xy, covariates, self.measured)
        usable = setting.usable_outside(xy, covariates, used)
        xy, kept = setting.admitted_sites(name, xy, self.sites, usable)
        survey = MeasuredSurvey(
            name=name,
            xy=xy,
            slice=setting.slices_of(self.sites, len(xy)),
            covariates=covariates,
            response=response,
            heading=columns.heading(self.values, "value"),
            columns=used,
        )
        return survey.take(kept)

    def _unit_area(self, setting: Setting) -> float:
        """Return the area of one unit of effort, in the plane's units."""
        if self.area_unit is None:
            return 1.0
        if measurement_families()[self.family].link is not LOG:
            raise InputError(
                naming("{area_unit=} needs a log link, which the family {!r} lacks.", self.family)
            )
        unit = units.area_unit(self.area_unit, "area_unit")
        return units.area_on(setting.study.region.plane, unit, "area_unit")

    def _sizes(self, count: int) -> Floats:
        """Return each site's effort or trials, whichever the family takes."""
        family = measurement_families()[self.family]
        if self.effort is not None and family.link is not LOG:
            raise InputError(
                naming("{effort=} needs a log link, which the family {!r} lacks.", self.family)
            )
        if self.trials is not None and family.size_option != "trials":
            raise InputError(naming("The family {!r} has no {trials=}.", self.family))
        if self.effort is not None:
            return columns.amounts(self.effort, self.sites, count, "effort", positive=True)
        if self.trials is None:
            return np.ones(count)
        trials = columns.amounts(self.trials, self.sites, count, "number of trials", positive=True)
        refuse_rows(trials % 1 != 0, "The number of trials is not whole", self.sites)
        return trials
