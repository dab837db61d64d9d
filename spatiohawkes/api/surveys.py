"""Fitting one intensity to several surveys, and their detection functions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Domain
from spatiohawkes.api.cox import MESH_BUDGET
from spatiohawkes.covariates.covariates import covariates_by_name
from spatiohawkes.covariates.measured import Unmapped
from spatiohawkes.covariates.sources import Source, TimeCovariate
from spatiohawkes.errors import InputError, ModelChange, about, require_choice
from spatiohawkes.estimation.cox import Budget, fit_pattern
from spatiohawkes.estimation.search import read_approximation, searching
from spatiohawkes.estimation.strata import fit_detection
from spatiohawkes.estimation.tangents import TooSteep
from spatiohawkes.fields.options import (
    given_values,
    held_values,
    read_field_options,
    require_field_for,
)
from spatiohawkes.formulas.formula import has_intercept, is_label, sum_formula, used_by
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_flags
from spatiohawkes.inputs.limits import MAX_EVENTS, refuse_size, refuse_slices
from spatiohawkes.integration.mesh import Mesh
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import Advice, Option, naming
from spatiohawkes.models.cox import Pattern, anchor_of
from spatiohawkes.models.delta import delta_survey
from spatiohawkes.observations.counts import CountSurvey, has_expected_counts
from spatiohawkes.observations.measurements import MeasuredSurvey
from spatiohawkes.observations.sites import with_columns_mapped
from spatiohawkes.observations.survey_inputs import MappedSurvey, named_surveys, require_name
from spatiohawkes.observations.survey_inputs.columns import as_table
from spatiohawkes.observations.survey_inputs.flat_tables import FlatTable
from spatiohawkes.observations.survey_inputs.points import Points
from spatiohawkes.observations.survey_inputs.setting import Setting
from spatiohawkes.observations.survey_inputs.timing import Timing
from spatiohawkes.observations.surveys import CoxChoices, Survey
from spatiohawkes.results import detection
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.survey_fits import fit_class
from spatiohawkes.results.surveys import SurveyFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NODES_A_PLACE, _FEWEST_NODES = 20, 2500


@suggests_options
def fit_surveys(
    surveys: Mapping[str, MappedSurvey | FlatTable],
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    formula: str | None = None,
    covariates: Covariates | None = None,
    gmrf: bool = True,
    times: str | None = None,
    time_knots: Any = None,
    time_unit: str | None = None,
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
    approximation: str | None = None,
    outside: str = "drop",
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    mesh_budget: int | None = None,
    max_unknowns: int | None = None,
    max_events: int = MAX_EVENTS,
) -> Any:
    """Fit one log-Gaussian Cox process to any mix of points, transects, counts and presences.

    Each survey sees the same intensity, times its effort and the terms of its own formula. Its
    coefficients end in its name, as `road[sightings]` and `detection_sigma[ship]` do.

    Parameters
    ----------
    surveys : mapping
        From names to `Points`, `Transects`, `Counts`, `Presences` and `Measurements`. The fit is
        in the CRS of the first. A survey from `Transects.from_table` stands alone.
    domain : shapely polygon, GeoSeries or GeoDataFrame
        The region to map, and to give the abundance of. It holds the surveys. It is None for a
        table, which has strata and no map.
    formula : str, optional
        Of the common log intensity, such as ``"~ s(elev) + offset(log(pop))"``. By default every
        covariate that no survey's formula uses enters linearly. It may name columns of the
        surveys' tables too. A map then needs their values, in `predict(covariates=...)`.
    covariates : mapping, optional
        For that formula and the surveys' own.
    times : str, optional
        A column of numbers or dates in every survey's table. The formula may use it, as in
        ``"~ C(year) + field() + field(time='iid')"``, and covariates may vary in time. With no
        `field()` in the formula, the field evolves as an AR(1) process.
    time_knots : times or int, optional
        Each row belongs to the nearest knot. A number makes that many equal slices. By default
        up to 100 whole numbers, or 30 other times, are each a knot, and more make 8 slices.
    mesh_budget : int, optional
        The nodes up to which an automatic mesh may refine itself. By default 20 for each event,
        site and polygon, but from 2,500 to 20,000.
    mesh, gmrf
        As for `fit_lgcp`, as are the other options.

    Returns
    -------
    A `SurveyFit`, or for a table a `StratifiedFit`.

    Examples
    --------
    >>> import shapely
    >>> import spatiohawkes as sh
    >>> plots = [shapely.box(x, 0, x + 1, 2) for x in (0, 3, 6, 9)]
    >>> surveys = {"plots": sh.Counts(plots, [3, 7, 2, 6])}
    >>> fit = sh.fit_surveys(surveys, shapely.box(0, 0, 10, 10), gmrf=False)
    >>> fit.abundance().round()
           estimate  std_error  lower  upper
    count     225.0       53.0  142.0  357.0
    """
    require_flags(gmrf=gmrf)
    require_choice("outside", outside, ["drop", "snap", "raise"])
    start = given_values(parameters)
    held = held_values(fixed, tied)
    if isinstance(surveys, Mapping) and [type(survey) for survey in surveys.values()] == [
        FlatTable
    ]:
        for_maps = {"domain": domain, "mesh": mesh, "formula": formula, "covariates": covariates}
        for_maps |= {"anisotropic": anisotropic, "barrier": barrier, "mesh_budget": mesh_budget}
        for_maps |= {"range_prior": range_prior, "stdev_prior": stdev_prior}
        for_maps |= {"times": times, "time_knots": time_knots, "time_unit": time_unit}
        with searching("Fitting detection", start, held, max_iterations) as search:
            return _fit_table(surveys, search, gmrf, for_maps)
    given = named_surveys(surveys)
    field = (anisotropic, barrier, range_prior, stdev_prior)
    require_field_for(gmrf, *field)
    refuse_slices(time_knots, max_unknowns)
    timing = _read_timing(given, times, time_knots, time_unit)
    study, read, notes = _read(given, domain, mesh, formula, covariates, outside, timing)
    pattern = Pattern.of(read)
    refuse_size(len(pattern.xy), "events", max_events, "max_events")
    options = read_field_options(study.region, *field, read_approximation(approximation))
    if mesh_budget is None:
        mesh_budget = int(np.clip(_NODES_A_PLACE * len(pattern.xy), _FEWEST_NODES, MESH_BUDGET))
    slices = None if timing is None else timing.slices
    choices = CoxChoices(
        "exact", gmrf, options, slices, may_split=approximation is None, time_column=times
    )
    budget = Budget(mesh_budget, max_unknowns)
    with searching("Fitting surveys", start, held, max_iterations) as search:
        try:
            outcome = fit_pattern(study, pattern, choices, search, budget)
        except TooSteep:
            if (delta := delta_survey(read)) is not None:
                raise InputError(
                    f"In {delta.name!r}: The field of n is too steep for the family 'delta_gamma' "
                    "to settle, as where catches and zeros are separated on the map. Try 'tweedie'."
                ) from None
            problem = _too_steep(read)
            if not gmrf or start or held:
                raise InputError(
                    problem + naming(" Merge polygons, or use {gmrf=False}.")
                ) from None
            fieldless = CoxChoices(gmrf=False, slices=slices, time_column=times)
            outcome = fit_pattern(study, pattern, fieldless, search, budget)
            notes.append(ModelChange(problem + " So the field was dropped."))
    fit = fit_class(read)(outcome, notes, Search(start, held, search.max_iterations))
    if fit._surveyed is not None:
        fit._notes.append(
            naming(
                "Maps and totals hold the terms of {!r} at {}. Other values go in {}.",
                fit._anchor.name,
                fit._describe_surveyed(),
                Advice(Option("covariates"), command="--covariates of the command predict"),
            )
        )
    return fit


def _read_timing(
    given: dict[str, MappedSurvey], times: str | None, knots: Any, unit: str | None
) -> Timing | None:
    if times is None:
        if knots is not None or unit is not None:
            raise InputError(naming("{time_knots=} and {time_unit=} need the surveys' {times=}."))
        return None
    tables = {name: survey._table for name, survey in given.items()}
    standing = not all(isinstance(survey, Points) for survey in given.values())
    return Timing.read(times, tables, knots, unit, standing=standing)


def _read(
    given: dict[str, MappedSurvey],
    domain: Domain,
    mesh: Any,
    formula: str | None,
    covariates: Covariates,
    outside: str,
    timing: Timing | None,
) -> tuple[StudyArea, list[Survey], list[str]]:
    (first, leading), *_ = given.items()
    with about(f"In {first!r}"):
        places = leading._places()
    names = covariates_by_name(covariates)
    options = ("formula", "detection_formula")
    texts = [getattr(survey, option, None) for survey in given.values() for option in options]
    known: dict[str, Source] = {}
    if timing is not None and timing.column not in names:
        written = [text for text in (formula, *texts) if isinstance(text, str)]
        known[timing.column] = TimeCovariate(any(is_label(timing.column, f) for f in written))
    if formula is None:
        taken = {name for text in texts if isinstance(text, str) for name in used_by(text, names)}
        formula = sum_formula(name for name in names if name not in taken)
    n_slices = None if timing is None else len(timing.slices)
    study = StudyArea.read(
        domain,
        mesh,
        formula,
        _with_columns(covariates, given) if formula else None,
        places,
        n_slices=n_slices,
        known=known,
    )
    setting = Setting(study, covariates, outside, known, timing=timing)
    surveys = []
    for name, survey in given.items():
        with about(f"In {name!r}"):
            surveys.append(survey._read(name, setting))
    study = with_columns_mapped(study, surveys)
    anchor = anchor_of(surveys)
    _require_one_meaning(anchor, surveys)
    notes = [n for n in dict.fromkeys(setting.notes) if n not in study.notes]
    notes += [] if timing is None else timing.notes()
    for measured in surveys:
        if isinstance(measured, MeasuredSurvey):
            response = measured.response
            if np.ptp(response.values / response.sizes) == 0:
                raise InputError(f"In {measured.name!r}: Every site has the same value.")
    if len(surveys) > 1 and anchor.formula is not None and has_intercept(anchor.formula):
        notes.append(
            f"Every survey has an intercept, so that of {anchor.name!r} was held at zero: it sets "
            "the level of the intensity."
        )
    return study, surveys, notes


def _with_columns(covariates: Covariates, given: dict[str, MappedSurvey]) -> dict[str, Any]:
    """Return what the common formula may use: the layers, and the columns of the surveys."""
    # A map of events says nothing of the covariates where there was no event.
    tables = [
        each.background if isinstance(each, Points) else each._table for each in given.values()
    ]
    names = (str(name) for table in tables for name in as_table(table).columns)
    columns = {name: Unmapped(name) for name in names if name not in ("x", "y", "t", "geometry")}
    return columns | covariates_by_name(covariates)


def _require_one_meaning(anchor: Survey, surveys: list[Survey]) -> None:
    """Refuse a relative risk and a density in one map, since people are not spread evenly."""
    for survey in surveys:
        if has_expected_counts(survey) != has_expected_counts(anchor):
            raise InputError(
                naming(
                    "Only one of the surveys {!r} and {!r} has {expected=}, so one tells of a "
                    "relative risk and the other of a density. Fit them apart, or give both the "
                    "population as an offset.",
                    anchor.name,
                    survey.name,
                )
            )


def _too_steep(surveys: list[Survey]) -> str:
    """Name the polygon whose count stands highest above its survey's mean."""
    peaks = []
    for survey in surveys:
        if isinstance(survey, CountSurvey) and survey.polygons is not None and survey.n_events:
            sizes = survey.response.sizes * survey.polygons.areas
            counts = survey.response.values
            row = np.argmax(counts / sizes)
            excess = counts[row] / sizes[row] * sizes.sum() / survey.n_events
            peaks.append((excess, survey.name, str(survey.columns.index[row]), counts[row]))
    _, name, label, count = max(peaks)
    return (
        f"In {name!r}, the count of {count:,.0f} in polygon {label} stands so far above its "
        "neighbours' that a smooth field cannot rise to it within one polygon."
    )


def _fit_table(
    surveys: Mapping[str, Any], search: Search, gmrf: bool, for_maps: dict[str, Any]
) -> StratifiedFit:
    """Fit a survey that has strata and no map. The options `for_maps` must not be given."""
    ((name, table),) = surveys.items()
    require_name(name)
    for option, value in for_maps.items():
        if value is not None and value is not False:
            raise InputError(
                Option.bare(option) + f" needs a map, and the table {name!r} has none."
            )
    with about(f"In {name!r}"):
        survey, notes = table._read(name)
        survey, solution = fit_detection(survey, search)
    if gmrf:
        notes.append("The table has no places, so the fit has no field.")
    return StratifiedFit(survey, solution, notes, replace(search, progress=None))


def _sightings(fit: Any, survey: str | None) -> detection.Named:
    if not isinstance(fit, SurveyFit | StratifiedFit):
        raise InputError(f"Expected a fit from fit_surveys, got {fit!r:.80}.")
    return fit._sightings_of(survey)


@suggests_options
def get_detection(
    fit: SurveyFit | StratifiedFit, survey: str | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """Tabulate the `probability` of detection at each `distance`, with `lower` and `upper`.

    `survey` names the transects, by default the first. Where the scale has a formula, this is
    the mean over all the groups, seen or not.
    """
    return detection.curve(_sightings(fit, survey).sightings, fit._estimate, level)


@suggests_options
def show_detection(
    fit: SurveyFit | StratifiedFit,
    survey: str | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the detection function of `get_detection` over a histogram of the distances.

    A bar is the sightings in its bin over all the groups that the fit puts there.
    """
    return detection.show_curve(_sightings(fit, survey), fit._estimate, level, ax)
