"""Fitting one intensity to several surveys, and their detection functions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats
from spatiohawkes.api.cox import MESH_BUDGET
from spatiohawkes.data.checks import normal_quantile, require_flags
from spatiohawkes.data.covariates import covariates_by_name
from spatiohawkes.data.formula import has_intercept, sum_formula, used_by
from spatiohawkes.data.limits import MAX_EVENTS, refuse_size
from spatiohawkes.errors import InputError, about, require_choice
from spatiohawkes.estimation.cox import Budget, fit_pattern
from spatiohawkes.estimation.search import read_approximation, searching
from spatiohawkes.fields.options import given_values, read_field_options, require_field_for
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.cox import Pattern, anchor_of
from spatiohawkes.observations.given import Given, Setting, named_surveys
from spatiohawkes.observations.surveys import CoxChoices, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.results.survey_checks import distance_bins
from spatiohawkes.results.surveys import SurveyFit
from spatiohawkes.support.mesh import Mesh
from spatiohawkes.support.study_area import StudyArea

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP = 1e-5
_NODES_A_PLACE, _FEWEST_NODES = 20, 2500


@suggests_options
def fit_surveys(
    surveys: Mapping[str, Given],
    domain: Any,
    mesh: Mesh | None = None,
    *,
    formula: str | None = None,
    covariates: Any = None,
    gmrf: bool = True,
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
    approximation: str | None = None,
    outside: str = "drop",
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
    mesh_budget: int | None = None,
    max_unknowns: int | None = None,
    max_events: int = MAX_EVENTS,
) -> SurveyFit:
    """Fit one log-Gaussian Cox process to any mix of points, transects, counts and presences.

    Each survey sees the same intensity, times its effort and the terms of its own formula. Its
    coefficients end in its name, as `road[sightings]` and `detection_sigma[ship]` do.

    Parameters
    ----------
    surveys : mapping
        From names to `Points`, `Transects`, `Counts` and `Presences`. The fit is in the CRS of
        the first.
    domain : shapely polygon, GeoSeries or GeoDataFrame
        The region to map, and to give the abundance of. It holds the surveys.
    formula : str, optional
        Of the common log intensity, such as ``"~ s(elev) + offset(log(pop))"``. By default every
        covariate that no survey's formula uses enters linearly.
    covariates : mapping, optional
        For that formula and the surveys' own.
    mesh_budget : int, optional
        The nodes up to which an automatic mesh may refine itself. By default 20 for each event,
        site and polygon, but from 2,500 to 20,000.
    mesh, gmrf
        As for `fit_lgcp`, as are the other options.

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
    given, field = named_surveys(surveys), (anisotropic, barrier, range_prior, stdev_prior)
    require_flags(gmrf=gmrf)
    require_choice("outside", outside, ["drop", "snap", "raise"])
    require_field_for(gmrf, *field)
    start, held = given_values(parameters), given_values(fixed, "fixed")
    study, read, notes = _read(given, domain, mesh, formula, covariates, outside)
    pattern = Pattern.of(read)
    refuse_size(len(pattern.xy), "events", max_events, "max_events")
    options = read_field_options(study.region, *field, read_approximation(approximation))
    if mesh_budget is None:
        mesh_budget = int(np.clip(_NODES_A_PLACE * len(pattern.xy), _FEWEST_NODES, MESH_BUDGET))
    choices, budget = CoxChoices("exact", gmrf, options), Budget(mesh_budget, max_unknowns)
    with searching("Fitting surveys", start, held, max_iterations) as search:
        outcome = fit_pattern(study, pattern, choices, search, budget)
    return SurveyFit(outcome, notes, Search(start, held, search.max_iterations))


def _read(
    given: dict[str, Given],
    domain: Any,
    mesh: Any,
    formula: str | None,
    covariates: Any,
    outside: str,
) -> tuple[StudyArea, list[Survey], list[str]]:
    (first, leading), *_ = given.items()
    with about(f"In {first!r}"):
        places = leading._places()
    if formula is None:
        names = covariates_by_name(covariates)
        options = ("formula", "detection_formula")
        own = [getattr(survey, option, None) for survey in given.values() for option in options]
        taken = {name for text in own if isinstance(text, str) for name in used_by(text, names)}
        formula = sum_formula(name for name in names if name not in taken)
    study = StudyArea.read(domain, mesh, formula, covariates if formula else None, places)
    setting, surveys = Setting(study, covariates, outside), []
    for name, survey in given.items():
        with about(f"In {name!r}"):
            surveys.append(survey._read(name, setting))
    anchor, notes = (
        anchor_of(surveys),
        [n for n in dict.fromkeys(setting.notes) if n not in study.notes],
    )
    if len(surveys) > 1 and anchor.formula is not None and has_intercept(anchor.formula):
        notes.append(
            f"Every survey has an intercept, so that of {anchor.name!r} was held at zero: it sets "
            "the level of the intensity."
        )
    return study, surveys, notes


def _transects(fit: Any, survey: str | None) -> TransectSurvey:
    if not isinstance(fit, SurveyFit):
        raise InputError(f"Expected a fit from fit_surveys, got {fit!r:.80}.")
    return fit._part(survey, TransectSurvey, "transects").survey


@suggests_options
def get_detection(
    fit: SurveyFit, survey: str | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """The `probability` of detection at each `distance`, with the interval `lower` to `upper`.

    `survey` names the transects, by default the first. Where the scale has a formula, this is
    the mean over all the groups, seen or not.
    """
    own, half_width, estimate = _transects(fit, survey), normal_quantile(level), fit._estimate
    distances, searched = np.linspace(0, own.detection.edges[-1], 101), own.at_sightings()

    def hazard(theta: Floats) -> Floats:
        """The log of minus the log, which for a half-normal is linear in log sigma."""
        logs = own.detection.chance(distances[:, None], own.log_sigmas(theta), theta).value
        chance = np.exp(logs) @ softmax(-searched(theta)[0])
        return np.log(-np.log(np.clip(chance, 1e-300, 1 - 1e-9)))

    value, slopes = hazard(estimate.theta), np.zeros((len(distances), len(estimate.theta)))
    for slot in searched.slots:
        step = _STEP * (np.arange(len(estimate.theta)) == slot)
        slopes[:, slot] = (hazard(estimate.theta + step) - value) / _STEP
    reach = half_width * np.sqrt(estimate.variance(slopes))
    chance, lower, upper = (np.exp(-np.exp(np.minimum(value + k * reach, 50))) for k in (0, 1, -1))
    return pd.DataFrame(
        {"distance": distances, "probability": chance, "lower": lower, "upper": upper}
    )


@suggests_options
def show_detection(
    fit: SurveyFit, survey: str | None = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Plot the detection function of `get_detection` over a histogram of the distances.

    A bar is the sightings in its bin over all the groups that the fit puts there.
    """
    from spatiohawkes.plots.surveys import draw_detection

    own, curve = _transects(fit, survey), get_detection(fit, survey, level=level)
    edges, counts = distance_bins(own, int(np.clip(np.sqrt(len(own.distances)) + 2, 4, 20)))
    areas = np.diff(edges) * own.detection.girth((edges[1:] + edges[:-1]) / 2)
    density = np.exp(-own.at_sightings()(fit._estimate.theta)[0]).sum()
    heights = counts / (density * areas)
    return draw_detection(curve, edges, heights, own.name, fit._region.plane.unit, ax)
