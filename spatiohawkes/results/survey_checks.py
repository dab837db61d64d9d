"""A survey's results against those that the fit expects, and its sizes against the domain's."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding, first_few
from spatiohawkes.messages import Advice, Option, naming
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.dispersion import spacing_of
from spatiohawkes.observations.families import NegativeBinomial, Poisson
from spatiohawkes.observations.measurements import MeasuredSurvey
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.surveys import Layout, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.results import detection
from spatiohawkes.results.design_based import rounded
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.plane.units import metres_in

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# A truncation beyond these, in metres, is more often a wrong unit than a real one.
_SHORTEST_REACH = 1.0
_LONGEST_REACH = 30_000.0
_MOST_OVERLAP = 10.0  # Of strips with their neighbours, or of sites with the domain.
_LEAST_SHARE = 1e-6  # Of the domain, that sites cover.
_SURE = 0.99  # A chance of presence that more animals could hardly raise.


def residuals(
    survey: SiteSurvey | TransectSurvey, means: Floats, theta: Floats, region: Region
) -> "GeoDataFrame":
    """Return each site's, polygon's or transect's result, expectation and quantile residual."""
    if isinstance(survey, SiteSurvey):
        shapes = survey.shapes
        observed = survey.response.values
        scores = survey.response.residuals(means, theta)
    else:
        shapes = survey.lines
        observed = np.bincount(survey.sightings.line, minlength=len(means))
        if (excess := survey.dispersion.counts - 1) > 0:
            shape = np.maximum(means, 1e-300) / excess
            scores = NegativeBinomial().residuals(observed, means, shape)  # type: ignore[arg-type]
        else:
            scores = Poisson().residuals(observed, means)
    expected = survey.expected(means, theta)
    table = pd.DataFrame({"observed": observed, "expected": expected, "residual": scores})
    return region.shapes_frame(shapes, table.set_axis(survey.columns.index))


def findings(
    survey: Survey, means: Floats, theta: Floats, region: Region, *, joined: bool
) -> Iterator[Finding]:
    """Check one survey. One that is `joined` shares the intensity's level with others."""
    if isinstance(survey, MeasuredSurvey):
        yield from _overdispersion(survey, means, theta)
        yield from _other_level(survey, means, theta) if joined else ()
        return
    expected = variance = survey.expected(means, theta)
    if isinstance(survey, CountSurvey):
        response = survey.response
        variance = response.distribution.variance(means, *response.parameters_at(theta))
        yield from _overdispersion(survey, means, theta)
        yield from _absurd_areas(survey, region)
    if isinstance(survey, TransectSurvey):
        variance = survey.dispersion.counts * means
        clustering = survey.dispersion.distances
        yield from detection.findings(survey.name, survey.sightings, theta, clustering)
        yield from _absurd_distances(survey, region)
    gap = abs(survey.n_events - expected.sum())
    if joined and gap > max(3 * np.sqrt(variance.sum()), 0.05 * survey.n_events):
        yield Finding(
            f"The survey {survey.name!r} has {survey.n_events:,.0f} events, where the fit expects "
            f"{expected.sum():,.0f}.",
            "The surveys disagree on the level of the intensity, so the abundance is a compromise.",
            naming(
                "Check its units of area and effort. If it misses a share of the events, give it "
                "{}, an intercept of its own.",
                Advice(Option("formula", "~ 1"), command="--survey-formulas SURVEY='~ 1'"),
            ),
        )


def disagreement_in_time(name: str, model: pd.DataFrame, design: pd.DataFrame) -> Iterator[Finding]:
    """Report the times at which the totals disagree, in one finding that details the first."""
    # A time when nothing was found has no design-based interval.
    design = design[design["estimate"] > 0]
    found = {
        label: finding
        for time, label in zip(design.index, design.index.astype(str), strict=True)
        for finding in disagreement(name, model.loc[time], design.loc[time], f" at {label}")
    }
    if found:
        first, *others = found
        also = f" They disagree at {first_few(others)} too." if others else ""
        finding = found[first]
        yield Finding(finding.symptom + also, finding.consequence, finding.next_step)


def disagreement(
    name: str, model: pd.Series, design: pd.Series, when: str = ""
) -> Iterator[Finding]:
    """Report a model's total that lies outside the interval of the design-based one."""
    slack = 1e-3 * design["estimate"]
    if not design["lower"] - slack <= model["estimate"] <= design["upper"] + slack:
        yield Finding(
            f"The model's abundance{when}, {rounded(model['estimate'])}, disagrees with the "
            f"design-based estimate from {name!r}: {rounded(design['estimate'])}, with the "
            "interval "
            f"{rounded(design['lower'])} to {rounded(design['upper'])}.",
            "Either the survey is no fair sample of the domain, or the model fills the ground that "
            "was not surveyed wrongly, as a rough field or a steep curve can.",
            naming(
                "If the survey was laid out at random or on a grid, trust the design-based "
                "estimate. Compare a fit with fewer terms, or with {gmrf=False}."
            ),
        )


def highest_rate_shown(survey: CountSurvey, layout: Layout) -> float:
    """Return the intensity above which these presences would have no absence at all."""
    typical_area = np.median(np.bincount(layout.row, layout.sites.areas))
    return float(np.log(len(survey.xy) + 1) / typical_area)


def saturation(name: str, means: Floats) -> Iterator[Finding]:
    """Report presences whose total comes mostly from sites where a presence is all but sure."""
    if (share := means[-np.expm1(-means) > _SURE].sum() / means.sum()) > 0.5:
        yield Finding(
            f"The presences of {name!r} are saturated: {100 * share:.0f} % of the events that the "
            "fit expects lie at sites where a presence is all but sure, as where presences and "
            "absences are separated on the map.",
            "A presence cannot tell many from very many. So predictions are held at the highest "
            "intensity that the sites can show, and the abundance has no limits.",
            "Use the map to say where the species occurs. For a total, join a survey of counts.",
        )


def _overdispersion(survey: SiteSurvey, means: Floats, theta: Floats) -> Iterator[Finding]:
    response = survey.response
    if (next_step := response.distribution.if_overdispersed) is None:
        return
    eta = response.predictor_at(np.maximum(means / response.effort, 1e-300))
    if (squares := response.excess_variance(theta, eta)) is not None:
        worst = first_few(survey.columns.index[np.argsort(-squares)[:3]])
        yield Finding(
            f"The counts of {survey.name!r} are overdispersed: they vary {squares.mean():.3g} "
            f"times as much as {response.family} counts can, most of all in the rows {worst}.",
            "The intervals are too narrow.",
            next_step,
        )


def _other_level(survey: MeasuredSurvey, means: Floats, theta: Floats) -> Iterator[Finding]:
    """Report measurements whose residuals lean to one side."""
    scores = survey.response.residuals(means, theta)
    if abs(scores.sum()) > 3 * np.sqrt(len(scores)):
        yield Finding(
            f"The values of {survey.name!r} average {survey.response.values.mean():.4g}, where "
            f"the fit expects {survey.expected(means, theta).mean():.4g}.",
            "The surveys disagree on the level of the mean, so the map is a compromise.",
            naming("Check its units, or give it {formula='~ 1'}, an intercept of its own."),
        )


def _absurd_distances(survey: TransectSurvey, region: Region) -> Iterator[Finding]:
    curve = survey.sightings.detection
    if curve.unit is not None:
        return
    reach = curve.edges[-1]
    spacing = spacing_of(survey.lines, region.domain)
    metres = metres_in(region.plane)
    unlikely = metres is not None and not _SHORTEST_REACH <= reach * metres <= _LONGEST_REACH
    if unlikely or 2 * reach > _MOST_OVERLAP * spacing:
        unit = region.plane.unit or "units"
        yield _wrong_unit(
            f"The distances of {survey.name!r} name no unit, and were read as reaching {reach:g} "
            f"{unit}, from transects about {rounded(spacing)} {unit} apart.",
            "distance_unit",
            region,
        )


def _absurd_areas(survey: CountSurvey, region: Region) -> Iterator[Finding]:
    if survey.site_area is None or survey.area_unit is not None:
        return
    share = survey.site_area * len(np.unique(survey.xy, axis=0)) / region.area
    if not _LEAST_SHARE <= share <= _MOST_OVERLAP:
        unit = "square units" if region.plane.unit is None else f"{region.plane.unit}²"
        yield _wrong_unit(
            f"The areas of {survey.name!r} name no unit, and were read as about "
            f"{survey.site_area:g} {unit} each. The sites then cover {share:.2g} times the domain.",
            "area_unit",
            region,
        )


def _wrong_unit(symptom: str, option: str, region: Region) -> Finding:
    next_step = naming("Name their unit with {}, even if it is that one.", Option(option))
    return Finding(
        symptom,
        "If they are in another unit, the abundance is wrong by a power of ten.",
        next_step if region.plane.unit else "Give them in the units of the coordinates.",
    )
