"""This module measures how much more a survey varies than independent sightings would.

Animals come in herds, and ground differs from line to line. A count then has `counts` times the
Poisson variance. Dividing the likelihood by that factor (Wedderburn, 1974) keeps a total equal to
the design-based one and widens its interval. It also stops a field from fitting each herd, which
would fill the ground between the lines with a lognormal tail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.spatial import KDTree

from spatiohawkes._types import Floats, Ints
from spatiohawkes.integration.scatter import Scatter
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.spaces.plane.projection import polygons_in

# The mean distance to the nearest of parallel lines, or of points on a grid, over their spacing.
_GAP_OF_LINES, _GAP_OF_POINTS = 0.25, 0.383
_PROBES = 4000
_MOST_CENTRES = 3000
NEAR = 1 / 3  # The width of a neighbourhood, in spacings.


class Variation(NamedTuple):
    """A variance over that of a Poisson, with the degrees of freedom of its estimate."""

    ratio: float
    freedom: float

    def beyond(self, least: float, errors: float = 1.0) -> "Variation":
        """Return this if it exceeds `least` by this many standard errors, or else `least`.

        So a survey that shows no sign of clumps keeps the plain likelihood.
        """
        clear = self.ratio > least * (1 + errors * np.sqrt(2 / self.freedom))
        return self if clear else Variation(least, np.inf)


@dataclass(frozen=True)
class Dispersion:
    """The factors on the variance of the counts, and on that of the detection function."""

    counts: float = 1.0
    distances: float = 1.0
    freedom: float = np.inf  # The degrees of freedom of `counts`, for Student's t.

    @classmethod
    def of(
        cls, counts: Sequence[Variation], least: float, n_sightings: int, distances: Variation
    ) -> "Dispersion":
        """Take the largest variation in `counts`, for which independent sightings give `least`.

        Only the excess over that is estimated, and skewed counts tell less of it.
        """
        ratio, freedom = max(variation.beyond(least) for variation in counts)
        if excess := ratio - least:
            freedom = max((ratio / excess) ** 2 / (1 / freedom + excess / n_sightings), 1.0)
        # Detection is the lesser part of a total's variance, so a slight excess there is no loss.
        return cls(ratio, distances.beyond(1.0, errors=2).ratio, freedom)

    def describe(self) -> str:
        return (
            f"counts vary {self.counts:.3g} times and distances {self.distances:.3g} times as much "
            "as those of independent sightings"
        )

    def clumped(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Return noisy means, whose Poisson counts have this dispersion however they are added."""
        excess = self.counts - 1
        return rng.gamma(means / excess, excess) if excess > 0 else means


def between(observed: Floats, expected: Floats, n_coefficients: int) -> Variation:
    """Return the variation between transects. With an even density it gives Fewster's R2."""
    count = len(observed)
    if count < 2:
        return Variation(0.0, 1.0)
    # Covariates that vary along the transects take no freedom from between them.
    freedom = max(count - max(n_coefficients, 1), count / 2)
    squares = np.sum((observed - expected * observed.sum() / expected.sum()) ** 2)
    return Variation(float(squares / observed.sum() * count / freedom), freedom)


def nearby(xy: Floats, observed: Floats, expected: Floats, spacing: float) -> Variation:
    """Return the variation at scales too fine for transects with this spacing to map.

    Each short piece's neighbourhood is set against its surroundings, out to a few spacings. Any
    smooth field cancels in that contrast, and is left for the model to fit.
    """
    xy, observed, expected = (values[expected > 0] for values in (xy, observed, expected))
    centres = np.arange(0, len(xy), 1 + len(xy) // _MOST_CENTRES)
    pairs = KDTree(xy[centres]).sparse_distance_matrix(
        KDTree(xy), 4 * spacing, output_type="ndarray"
    )

    def smoother(width: float) -> tuple[sp.csr_array, Floats]:
        weights = np.exp(-0.5 * (pairs["v"] / width) ** 2)
        kernel = sp.csr_array((weights, (pairs["i"], pairs["j"])), (len(centres), len(xy)))
        totals = kernel @ expected
        return sp.diags_array(1 / totals) @ kernel, totals

    narrow, near_totals = smoother(NEAR * spacing)
    wide, _ = smoother(spacing)
    contrast = sp.diags_array(np.sqrt(expected[centres] * near_totals)) @ (narrow - wide)
    poisson = (contrast.power(2) @ observed).sum()
    if not poisson > 1e-9 * observed.sum():
        return Variation(0.0, 1.0)
    scaled = contrast @ sp.diags_array(np.sqrt(expected))
    covariance = scaled @ scaled.T
    freedom = covariance.trace() ** 2 / covariance.power(2).sum()
    return Variation(float(np.sum((contrast @ observed) ** 2) / poisson), float(freedom))


def within_clusters(scores: Floats, cluster: Ints) -> Variation:
    """Return the variance of a sum of scores that agree within clusters, over that if none did."""
    centred = scores - scores.mean()
    sums = np.bincount(cluster, centred)
    count = len(np.unique(cluster))
    if count < 2 or not centred.any():
        return Variation(0.0, 1.0)
    return Variation(float(sums @ sums / (centred @ centred) * count / (count - 1)), count - 1)


def spacing_of(lines: Shapes, domain: shapely.MultiPolygon) -> float:
    """Return the typical distance between transects, however often each was covered."""
    hull = shapely.convex_hull(shapely.geometrycollections(lines))
    # A few transects, or one, must still fall into several neighbourhoods.
    widest = hull.length / (16 if hull.area else 8)
    surveyed = shapely.MultiPolygon(polygons_in(hull & domain))
    if not surveyed.area > 1e-6 * hull.length**2:
        return widest or float(np.sqrt(domain.area))
    probes = shapely.points(Scatter.over(surveyed, _PROBES).points)
    gaps = shapely.distance(probes, lines[shapely.STRtree(lines).nearest(probes)])
    return min(float(gaps.mean()) / (_GAP_OF_LINES if lines[0].length else _GAP_OF_POINTS), widest)
