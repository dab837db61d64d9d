"""Counts and presences, in polygons or at sites, as the user gives them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.covariates.layers import in_plane
from spatiohawkes.errors import InputError, counted, first_few, require_choice
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.integration.polygons import Polygons
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.messages import Advice, Option, naming
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.families import FAMILIES
from spatiohawkes.observations.response import Response
from spatiohawkes.observations.survey_inputs import columns
from spatiohawkes.observations.survey_inputs.missing import without_missing
from spatiohawkes.observations.survey_inputs.setting import NOTABLE_SHARE, Setting
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.spaces.plane import units as measures
from spatiohawkes.spaces.plane.places import Places, geometries_of, read_points


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts in polygons or at sites, for `fit_surveys`.

    Parameters
    ----------
    units : polygons or points
        A polygon's mean is the intensity's integral over its part inside the domain. Polygons
        may overlap or repeat, as for several years.
    values : name of a column, or values
    family : {"poisson", "negative_binomial"}
    area : number, name of a column, or values
        For points, the area that each count covers.
    area_unit : str, optional
        The unit of `area`, such as "m2", "ha" or "km2". By default it is the unit of the fit:
        km² for longitude and latitude.
    expected : name of a column, or values, optional
        Each row's expected count, such as from its population by age. Its mean is then that
        times its mean relative risk, whatever its area, and the fit maps that risk.
    effort : number, name of a column, or values, optional
        It multiplies the mean, as a number of years would. Rows with none are left out.
    formula : str, optional
        As for `Points`. It may use the columns of `units` too, as in ``"~ re(observer)"``.
    measured : list of names, optional
        Covariates to take from the columns of `units`, although the fit has layers of them.
        A column that has no layer serves the formulas anyway.
    missing : {"raise", "drop"}
        Whether rows with no value are refused, or left out with a count.
    """

    units: Any
    values: Any
    family: str = "poisson"
    _: KW_ONLY
    expected: Any = None
    area: Any = None
    area_unit: str | None = None
    effort: Any = None
    formula: str | None = None
    measured: Sequence[str] = ()
    missing: str = "raise"

    @property
    def _table(self) -> Any:
        return self.units

    def _places(self) -> Places:
        return columns.corners(self.units, "the units")

    def _read(self, name: str, setting: Setting) -> Survey:
        counting = [
            key
            for key, family in FAMILIES.items()
            if family.size_option == "effort" and not family.saturates
        ]
        require_choice("family", self.family, counting)
        return _read_units(self, self.family, "count", name, setting)


@dataclass(frozen=True, eq=False)
class Presences:
    """Whether any event was found at each site or in each polygon, for `fit_surveys`.

    The `values` are 0 and 1, or False and True. All else is as for `Counts`.
    """

    units: Any
    values: Any
    area: Any = None
    _: KW_ONLY
    area_unit: str | None = None
    effort: Any = None
    formula: str | None = None
    measured: Sequence[str] = ()
    missing: str = "raise"

    @property
    def _table(self) -> Any:
        return self.units

    def _places(self) -> Places:
        return columns.corners(self.units, "the units")

    def _read(self, name: str, setting: Setting) -> Survey:
        return _read_units(self, "presence", "presence", name, setting)


def _read_units(
    given: Counts | Presences, family: str, noun: str, name: str, setting: Setting
) -> Survey:
    """Read the survey called `name`. Messages call one of its values a `noun`."""
    given = without_missing(given, given.units, noun, name, setting)
    units = given.units
    expected = given.expected if isinstance(given, Counts) else None
    if expected is not None and (given.area is not None or given.area_unit is not None):
        raise InputError(naming("{expected=} takes the place of {area=}. Leave one of them out."))
    polygons = area_unit = site_area = None
    shapes, crs = geometries_of(units) or (np.empty(0, object), None)
    if (shapely.get_dimensions(shapes) == 2).any():
        if given.area is not None or given.area_unit is not None:
            raise InputError(
                naming(
                    "{area=} is for points. Use {} to scale the counts of polygons.",
                    Advice(Option("effort"), command="--visits"),
                )
            )
        polygons = _read_polygons(name, shapes, crs, units, setting)
        xy = polygons.centres
        areas = np.ones(len(shapes)) if expected is None else 1 / polygons.areas
        if expected is None and columns.heading(given.effort, "").lower().startswith("expect"):
            setting.note(
                name,
                naming(
                    "The effort {!r} is multiplied by each polygon's area. If it holds expected "
                    "counts, give it as {expected=}.",
                    given.effort,
                ),
            )
    elif expected is not None:
        xy = setting.study.region.plane.project(*read_points(units, "the sites"))
        areas = np.ones(len(xy))
    else:
        if given.area is None:
            raise InputError(naming("Sites need {area=}, the area that each one's result covers."))
        places = read_points(units, "the sites")
        xy = setting.study.region.plane.project(*places)
        areas, area_unit = _read_areas(given, places, name, setting)
        site_area = float(np.median(areas))
    values = columns.results(given.values, units, len(xy), noun)
    distribution = FAMILIES[family]()
    wanted = "0 or 1" if distribution.saturates else "whole numbers from 0"
    refuse_rows(
        ~distribution.possible(values), f"The {noun}s must be {wanted}, unlike those", units
    )
    effort = columns.efforts(given.effort, units, values)
    if expected is not None:
        effort = effort * _read_expected(expected, units, values)
    if idle := int(np.sum(effort == 0)):
        lacking = "no effort" if expected is None else "none expected"
        setting.note(name, f"{counted(idle, 'row')} with {lacking} and no {noun}: left out.")
    covariates = setting.terms(given.formula, columns.as_table(units))
    used = setting.columns(name, units, xy, covariates, given.measured)
    kept = np.ones(len(xy), bool)
    if polygons is None:
        usable = setting.usable_outside(xy, covariates, used)
        xy, kept = setting.admitted_sites(name, xy, units, usable)
    survey = CountSurvey(
        name=name,
        xy=xy,
        slice=setting.slices_of(units, len(xy)),
        covariates=covariates,
        polygons=polygons,
        response=Response(family, values, areas * effort),
        site_area=site_area,
        expected_heading=None if expected is None else columns.heading(expected, "expected"),
        area_unit=area_unit,
        heading=columns.heading(given.values, noun),
        columns=used,
    )
    return survey.take(kept & (effort > 0))


def _read_expected(given: Any, units: Any, counts: Floats) -> Floats:
    expected = columns.amounts(given, units, len(counts), "expected count")
    refuse_rows(expected < 0, "The expected count is negative", units)
    impossible = (expected == 0) & (counts > 0)
    refuse_rows(impossible, "There are cases where the expected count is zero", units)
    return expected


def _read_areas(
    given: Counts | Presences, places: Places, name: str, setting: Setting
) -> tuple[Floats, str | None]:
    """Return the sites' areas in the plane's units, and the unit that the user named."""
    areas = columns.amounts(given.area, given.units, len(places.xy), "area", positive=True)
    if given.area_unit is None:
        setting.note_mixed_units(name, "areas", "area_unit", places)
        return areas, None
    unit = measures.area_unit(given.area_unit, "area_unit")
    return areas * measures.area_on(setting.study.region.plane, unit, "area_unit"), unit


def _read_polygons(name: str, shapes: Shapes, crs: Any, units: Any, setting: Setting) -> Polygons:
    other = (shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)
    refuse_rows(other, "Expected only polygons or only points, but found other shapes", units)
    # A table by week repeats each district hundreds of times, and one cut serves them all.
    copy_of, _ = pd.factorize(shapely.to_wkb(shapes))
    distinct = shapes[np.unique(copy_of, return_index=True)[1]]
    parts, rows = in_plane(distinct, crs, setting.study.region)
    polygons = Polygons.of(parts, rows, setting.study.region)
    whole = np.bincount(rows, shapely.area(parts), len(distinct))[copy_of]
    inside = np.pad(polygons.areas, (0, len(distinct) - len(polygons.areas)))[copy_of]
    refuse_rows(inside <= 1e-6 * whole, "There are polygons outside the domain", units)
    if (cut := inside < (1 - NOTABLE_SHARE) * whole).any():
        setting.note(
            name,
            f"{counted(int(cut.sum()), 'polygon')} partly outside the domain, where no events are "
            f"taken to lie: {first_few(columns.labelled(units, len(cut)).index[cut])}.",
        )
    return polygons if len(distinct) == len(shapes) else polygons.repeated(copy_of)
