"""What the command line adds about a fit to surveys: its units and its tables of totals."""

import pandas as pd

from spatiohawkes.results.strata import StratifiedFit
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
    unit = fit._region.plane.unit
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
    table = pd.concat(totals, names=["method", "of"]).swaplevel().reset_index()
    table = table.sort_values("of", kind="stable")
    if (table["of"] == "individuals").any():
        table["of"] = table["of"].replace("count", "groups")
    return table.assign(CV=(table["std_error"] / table["estimate"]).round(2))


def strata_table(fit: StratifiedFit, of: str) -> pd.DataFrame:
    """Return one column of the strata's predictions, such as "count", with its uncertainty."""
    prefix = "" if of == "intensity" else f"{of}_"
    names = {of: "estimate"} | {prefix + end: end for end in ("std_error", "lower", "upper")}
    return fit.predict()[["area", *names]].rename(columns=names).reset_index()
