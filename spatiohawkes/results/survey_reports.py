"""What a report says about a fit to surveys: its units, its surveys and its tables of totals."""

from typing import NamedTuple

import pandas as pd

from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.survey_times import each_time, individuals_of
from spatiohawkes.results.surveys import SurveyFit

UNKNOWN_UNITS = "lengths as in the coordinates, which have no CRS, and areas in their square"


def describe_units(fit: SurveyFit | StratifiedFit) -> str:
    """Say in which units the fit's distances, lengths and areas are."""
    if isinstance(fit, StratifiedFit):
        survey = fit._survey
        if survey.area_unit is None:
            return fit._facts()["Units"]
        effort = f"lengths in {survey.effort_unit}" if survey.effort_unit else "effort in visits"
        distance = survey.sightings.detection.unit
        return f"distances in {distance}, {effort}, areas in {survey.area_unit}"
    unit = fit.unit
    if unit is None:
        return UNKNOWN_UNITS
    distances = [
        f"distances from the {survey.name} in {fit._sightings_of(survey.name).unit}"
        for survey in fit._transects
    ]
    groups = "; an event is a group" * bool(fit._sized)
    return ", ".join([*distances, f"lengths in {unit}", f"areas in {unit}²"]) + groups


def abundance_table(fit: SurveyFit | StratifiedFit) -> pd.DataFrame:
    """Return the model's totals, each above any design-based estimates of the same."""
    if isinstance(fit, StratifiedFit):
        totals = {"design-based": fit.abundance()}
    else:
        # Where the model has no total, abundance() says why, unless there is another to show.
        has_model = fit._total is not None or not fit._design_totals
        totals = {"model": fit.abundance()} if has_model else {}
        for name, found in fit._design_totals.items():
            totals["design-based" + f", from the {name}" * (len(fit.surveys) > 1)] = found
    if has_times(fit):
        totals = {
            method: pd.concat(each_time(found), names=["time", "of"]).swaplevel()
            for method, found in totals.items()
        }
        table = pd.concat(totals, names=["method"]).reorder_levels([1, 2, 0]).reset_index()
    else:
        table = pd.concat(totals, names=["method", "of"]).swaplevel().reset_index()
    table = table.sort_values("of", kind="stable")
    if (table["of"] == "individuals").any():
        table["of"] = table["of"].replace("count", "groups")
    return table.assign(CV=(table["std_error"] / table["estimate"]).round(2))


def has_times(fit: object) -> bool:
    """Say whether this is a fit to surveys that have times."""
    return isinstance(fit, SurveyFit) and fit._n_slices is not None


def has_index(fit: object) -> bool:
    """Say whether this is a fit to surveys with a total for each time."""
    return isinstance(fit, SurveyFit) and has_times(fit) and fit._total is not None


def index_to_draw(
    fit: SurveyFit, time: object, level: float
) -> tuple[pd.DataFrame, pd.DataFrame | None, str]:
    """Return the model's totals by time, any design-based ones, and the name of the times."""
    fit._slices("show_abundance()")
    model = fit.abundance(by="time", time=time, level=level).sort_index()
    design = fit.design_based(by="time", level=level) if fit._designed else None
    if "individuals" in model:
        model = individuals_of(model)
        design = individuals_of(design) if design is not None and "individuals" in design else None
    return model, design, str(fit._model.choices.time_column)


def strata_table(fit: StratifiedFit, of: str) -> pd.DataFrame:
    """Return one column of the strata's predictions, such as "count", with its uncertainty."""
    prefix = "" if of == "intensity" else f"{of}_"
    names = {of: "estimate"} | {prefix + end: end for end in ("std_error", "lower", "upper")}
    return fit.predict()[["area", *names]].rename(columns=names).reset_index()


def describe_abundance(fit: SurveyFit) -> str:
    """Say what the totals in `abundance_table` stand for."""
    text = "The expected number in the whole study area, and its 95 % interval."
    if fit._surveyed is not None:
        text += f" The model's stands at {fit._describe_surveyed()}."
    if fit._designed:
        text += " The design-based one uses no map, and needs a random or a regular layout."
    return text


class SurveyTraits(NamedTuple):
    """What one survey of a fit has to show."""

    name: str
    has_detection: bool
    has_bias: bool
    has_quantiles: bool


def survey_traits(fit: SurveyFit) -> list[SurveyTraits]:
    """List which surveys have a detection function, covariates of bias, or quantile residuals."""
    return [
        SurveyTraits(
            survey.name,
            has_detection=isinstance(survey, TransectSurvey),
            has_bias=survey.covariates is not None and bool(survey.covariates.sources),
            has_quantiles=isinstance(survey, SiteSurvey),
        )
        for survey, _ in fit._model.surveys
    ]


class StrataTraits(NamedTuple):
    """What a flat table gave beyond its distances, which decides what can be estimated."""

    area_unit: str | None
    has_groups: bool
    has_any_area: bool
    has_every_area: bool


def strata_traits(fit: StratifiedFit) -> StrataTraits:
    """Say whether the strata have areas, and whether the sightings are of groups."""
    survey = fit._survey
    sizes = survey.sightings.sizes
    return StrataTraits(
        survey.area_unit,
        has_groups=sizes is not None and bool((sizes != 1).any()),
        has_any_area=bool(survey.areas.any()),
        has_every_area=bool(survey.areas.all()),
    )
