"""A survey's results against those that the fit expects."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from spatiohawkes._types import Floats
from spatiohawkes.data.region import Region
from spatiohawkes.errors import Finding
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.families import Poisson
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.results.pattern_checks import normal_scores

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_OVERDISPERSED = 1.5  # Times the Poisson variance.
_POOR_FIT, _FEW_SIGHTINGS, _SPIKE = 0.01, 20, 0.05


def residuals(
    survey: CountSurvey | TransectSurvey, means: Floats, theta: Floats, region: Region
) -> "GeoDataFrame":
    if isinstance(survey, CountSurvey):
        observed, shapes = survey.values, survey.shapes
        tails = partial(survey.distribution.tails, mean=means, dispersion=survey.dispersion(theta))
    else:
        observed, shapes = np.bincount(survey.line, minlength=len(means)), survey.lines
        tails = partial(Poisson.tails, mean=means, dispersion=1.0)
    columns = {"observed": observed, "expected": survey.expected(means, theta)}
    table = pd.DataFrame(columns | {"residual": normal_scores(observed, tails)})
    return region.shapes_frame(shapes, table.set_axis(survey.columns.index))


def findings(survey: Survey, means: Floats, theta: Floats, *, joined: bool) -> Iterator[Finding]:
    """A `joined` survey shares the intensity's level with others."""
    expected = variance = means
    if isinstance(survey, CountSurvey):
        expected, variance = survey.distribution.moments(means, survey.dispersion(theta))
        yield from _overdispersion(survey, means)
    if isinstance(survey, TransectSurvey):
        yield from _detection_findings(survey, theta)
    gap = abs(survey.n_events - expected.sum())
    if joined and gap > max(3 * np.sqrt(variance.sum()), 0.05 * survey.n_events):
        yield Finding(
            f"The survey {survey.name!r} has {survey.n_events:,.0f} events, where the fit expects "
            f"{expected.sum():,.0f}.",
            "The surveys disagree on the level of the intensity, so the abundance is a compromise.",
            "Check its units of area and effort. If it misses a share of the events, give it "
            "formula='~ 1', an intercept of its own.",
        )


def _overdispersion(survey: CountSurvey, means: Floats) -> Iterator[Finding]:
    if (next_step := survey.distribution.if_overdispersed) is None:
        return
    squares = (survey.values - means) ** 2 / np.maximum(means, 1e-12)
    ratio, error = squares.mean(), squares.std() / np.sqrt(len(squares))
    if ratio > max(_OVERDISPERSED, 1 + 2 * error):
        yield Finding(
            f"The counts of {survey.name!r} are overdispersed: they vary {ratio:.3g} times as "
            "much as Poisson counts can.",
            "The intervals are too narrow.",
            next_step,
        )


def distance_bins(survey: TransectSurvey, count: int) -> tuple[Floats, Floats]:
    """The survey's own edges, or those of this many equal bins, and the sightings in each."""
    edges = survey.detection.edges
    edges = edges if survey.detection.binned else np.linspace(edges[0], edges[-1], count + 1)
    bins = survey.detection.in_bins(edges).bin_of(survey.distances)
    return edges, np.bincount(bins, minlength=len(edges) - 1).astype(float)


def _detection_findings(survey: TransectSurvey, theta: Floats) -> Iterator[Finding]:
    count, log_sigmas, name = len(survey.distances), survey.log_sigmas(theta), repr(survey.name)
    edges, observed = distance_bins(survey, int(np.clip(count // 10, 4, 10)))
    binned = survey.detection.in_bins(edges)
    expected = np.array(
        [
            np.exp(binned.density(np.full(count, edge), log_sigmas, theta).value).sum()
            for edge in edges[:-1]
        ]
    )
    freedom = len(observed) - 2 - (survey.detection.shape_slot is not None)
    statistic = np.sum((observed - expected) ** 2 / np.maximum(expected, 1))
    if freedom > 0 and (p_value := chdtrc(freedom, statistic)) < _POOR_FIT:
        yield Finding(
            f"The detection function of {name} fits its distances poorly (p = {p_value:.2g}).",
            "The abundance depends on its height near zero, and may be biased.",
            "Look at show_detection(fit). Try the other function, a shorter truncation, or bins= "
            "if the distances were rounded.",
        )
    near, far = survey.detection.edges[[0, -1]]
    whole = (far - near) * survey.detection.girth((near + far) / 2)
    if (chance := np.exp(survey.at_sightings(1)(theta)[0][0]) / whole) < _SPIKE:
        yield Finding(
            f"Only {100 * chance:.2g} % of the animals within the truncation of {name} are seen.",
            "The detection function may be a spike on a few short distances, which inflates the "
            "abundance.",
            "Look at show_detection(fit). Try 'half_normal', a shorter truncation, or bins=.",
        )
    if count < _FEW_SIGHTINGS:
        yield Finding(
            f"The detection function of {name} rests on {count} sightings.",
            "Its shape is hardly known, and the interval of abundance may be too narrow.",
            f"If other surveys give it, hold detection_sigma[{survey.name}] with fixed=.",
        )
