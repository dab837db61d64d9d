"""Totals from a survey's design alone: what was found, over the share of the ground searched.

The variance of the rate is that between sampling units (R2 and P2 of Fewster and others, 2009), on
Horvitz and Thompson's sums (Innes and others, 2002). That of detection comes by the delta method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.special import stdtrit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.formulas.formula import offset_of
from spatiohawkes.inference.aggregation import Shift
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inputs.checks import tails
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.surveys import Layout
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.spaces.plane.region import Region

COLUMNS = ["estimate", "std_error", "lower", "upper"]
ENDINGS = ["", "_std_error", "_lower", "_upper"]  # Of the same, in a table of predictions.
_NORMAL_FREEDOM = 1e9  # Student's t is then the normal distribution.


class Density(NamedTuple):
    """The density in one stratum."""

    value: float
    variance: float  # From the sampling of units, with detection taken as known.
    freedom: float
    by_theta: Floats

    @classmethod
    def of(
        cls, found: Floats, unit: Ints, effort: Floats, by_theta: Floats, *, points: bool = False
    ) -> "Density":
        """Divide what was `found`, each in its `unit`, by the units' `effort`.

        `by_theta` is the derivative of all that was found. A longer line is a larger sample of
        the ground, while more visits to `points` are not. One unit has the Poisson variance,
        which is not estimated from a spread and so has infinite degrees of freedom.
        """
        count = len(effort)
        total = effort.sum()
        value = found.sum() / total
        rates = np.bincount(unit, found, count) / effort
        if count == 1:
            variance = found @ found / total**2
        elif points:
            variance = rates.var(ddof=1) / count
        else:
            variance = np.sum((effort / total * (rates - value)) ** 2) * count / (count - 1)
        return cls(value, variance, count - 1 or np.inf, by_theta / total)


def sighted_densities(
    sightings: Sightings,
    searched: Shift,
    theta: Floats,
    transect: Ints,
    effort: Floats,
    stratum: Ints,
) -> dict[str, list[Density]]:
    """Return each stratum's density of groups, as `count`, and of any `individuals`.

    `transect` is each sighting's. `effort` and `stratum` are each transect's.
    """
    log_searched, slopes = searched(theta)
    found = {"count": np.exp(-log_searched)}
    if sightings.sizes is not None:
        found["individuals"] = found["count"] * sightings.sizes

    def density(amounts: Floats, number: int) -> Density:
        members = stratum == number
        rows = members[transect]
        by_theta = np.zeros(len(theta))
        by_theta[searched.slots] = -slopes[:, rows] @ amounts[rows]
        unit = (np.cumsum(members) - 1)[transect[rows]]
        return Density.of(
            amounts[rows], unit, effort[members], by_theta, points=sightings.detection.radial
        )

    numbers = range(stratum.max() + 1)
    return {name: [density(amounts, k) for k in numbers] for name, amounts in found.items()}


def survey_totals(
    survey: CountSurvey | TransectSurvey,
    layout: Layout,
    region: Region,
    estimate: Estimate,
    level: float,
    index: int = 0,
) -> pd.DataFrame:
    """Return the totals of a mapped survey in one time slice, with the domain as one stratum."""
    # A survey's own offset is a kind of effort.
    areas = layout.sites.areas * np.exp(offset_of(survey.formula, layout.sites.table))
    effort = np.bincount(layout.row, areas)
    if isinstance(survey, CountSurvey):
        effort = effort[survey.slice == index]
        density = _counted_density(survey.during([index]), effort, region, len(estimate.theta))
        densities = {"count": [density]}
    else:
        # Each time is a stratum of its own, and all share the detection function.
        sightings = survey.sightings
        pairs = np.column_stack([survey.slice, survey.transect])
        units, transect = np.unique(pairs, axis=0, return_inverse=True)
        transect = transect.ravel()
        times, stratum = np.unique(units[:, 0], return_inverse=True)
        by_time = sighted_densities(
            sightings,
            survey.multipliers.applied_to(sightings.searched()),
            estimate.theta,
            transect[sightings.line],
            np.bincount(transect, effort),
            stratum,
        )
        chosen = np.searchsorted(times, index)
        densities = {name: [each[chosen]] for name, each in by_time.items()}
    return totals(densities, np.array([region.area]), estimate, int(survey.n_events), level)


def _counted_density(survey: CountSurvey, effort: Floats, region: Region, size: int) -> Density:
    """Estimate the density from a survey of counts.

    Visits to one place are one unit. Ground that was all counted varies only as a Poisson.
    """
    unit = np.unique(survey.xy, axis=0, return_inverse=True)[1].ravel()
    density = Density.of(survey.response.values, unit, np.bincount(unit, effort), np.zeros(size))
    poisson = survey.n_events / effort.sum() ** 2
    covered = 0.0 if survey.polygons is None else shapely.area(survey.polygons.faces).sum()
    unsampled = max(1 - covered / region.area, 0)
    estimated = unsampled * max(density.variance, poisson)
    variance = (1 - unsampled) * poisson + estimated
    freedom = density.freedom * (variance / estimated) ** 2 if estimated else np.inf
    return density._replace(variance=variance, freedom=freedom)


def totals(
    densities: dict[str, list[Density]],
    areas: Floats,
    estimate: Estimate,
    n_sightings: int,
    level: float,
) -> pd.DataFrame:
    """Return a row for each kind of density, summed over strata of these areas."""
    return as_table(
        {
            name: _total(each, areas, estimate, n_sightings, level)
            for name, each in densities.items()
        }
    )


def _total(
    densities: Sequence[Density], areas: Floats, estimate: Estimate, n_sightings: int, level: float
) -> list[float]:
    """Return the `COLUMNS` of the sum of densities times areas.

    The interval is lognormal, with Student's t on Satterthwaite's degrees of freedom.
    """
    value = float(areas @ [density.value for density in densities])
    by_theta = areas @ np.array([density.by_theta for density in densities])
    variances = areas**2 * [density.variance for density in densities]
    variances = np.append(variances, estimate.variance(by_theta))
    if np.linalg.norm(by_theta @ estimate.flat) > 0.1 * value:
        return [value, np.inf, 0.0, np.inf]
    if not variances.sum() > 0:
        return [value, 0.0, value, value]
    fitted = np.count_nonzero(by_theta)
    freedoms = [*(density.freedom for density in densities), max(n_sightings - fitted, 1)]
    shares = variances / variances.sum()
    freedom = 1 / max(np.sum(shares**2 / freedoms), 1 / _NORMAL_FREEDOM)
    spread = np.sqrt(np.log1p(variances.sum() / value**2))
    factor = float(np.exp(stdtrit(freedom, tails(level)[1]) * spread))
    return [value, float(np.sqrt(variances.sum())), value / factor, value * factor]


def as_table(rows: dict[str, list[float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


def describe_totals(table: pd.DataFrame) -> str:
    """Put a table of totals in words, for a summary. Groups that are all of one go unsaid."""
    if np.allclose(table["estimate"], table["estimate"].iloc[0], rtol=1e-9, atol=0):
        table = table.iloc[:1]
    nouns = [""] if len(table) == 1 else [" groups", " individuals"]
    return ", ".join(
        f"{rounded(row.estimate)}{noun} ({rounded(row.lower)} to {rounded(row.upper)}, "
        f"CV {row.std_error / row.estimate if row.estimate else np.nan:.2f})"
        for noun, row in zip(nouns, table.itertuples(), strict=True)
    )


def rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
