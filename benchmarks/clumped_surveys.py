"""Distance surveys whose sightings are not independent or alike, each with its true abundance.

The simulators share no code with the package. `survey_coverage` runs them.
"""

import geopandas
import numpy as np
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
TRACKS = np.arange(0.5, 10)
LINES = [shapely.LineString([(x, 0), (x, 10)]) for x in TRACKS]


def from_lines(xy, sigma, reach, rng, **columns):
    gaps = np.abs(xy[:, :1] - TRACKS).min(axis=1)
    seen = (gaps < reach) & (rng.random(len(xy)) < np.exp(-0.5 * (gaps / sigma) ** 2))
    table = geopandas.GeoDataFrame({"distance": gaps, **columns}, geometry=shapely.points(xy))
    return table[seen]


def in_herds(rng, n_herds, size, spread):
    """Herds wrap round the square's edges, so that the density is even."""
    centres = rng.uniform(0, 10, (rng.poisson(n_herds), 2))
    xy = np.repeat(centres, rng.poisson(size, len(centres)), axis=0)
    xy = (xy + rng.normal(0, spread, xy.shape)) % 10
    return sh.Transects(from_lines(xy, 0.08, 0.2, rng), LINES, truncation=0.2), len(xy)


def tight_herds(rng):
    """100 herds of 20 animals, each about as wide as the searched strip."""
    return in_herds(rng, 100, 20, 0.05)


def wide_herds(rng):
    """30 herds of 70 animals, each nearly as wide as the gap between two lines."""
    return in_herds(rng, 30, 70, 0.2)


def skewed_points(rng):
    """25 points on a grid, whose rates are gamma with a coefficient of variation of 1.6."""
    posts = 1 + 2 * np.indices((5, 5)).reshape(2, -1).T
    density, sigma = 3000, 0.04
    counts = rng.poisson(density * 2 * np.pi * sigma**2 * rng.gamma(0.4, 1 / 0.4, len(posts)))
    distances = rng.rayleigh(sigma, counts.sum())
    return sh.Transects(posts.repeat(counts, axis=0), posts, distances, 0.14), 100 * density


def tenfold_detection(rng):
    """Half the animals are seen ten times as far as the others, and the sightings say which."""
    xy = rng.uniform(0, 10, (rng.poisson(3000), 2))
    large = rng.random(len(xy)) < 0.5
    seen = from_lines(xy, np.where(large, 0.15, 0.015), 0.2, rng, large=1.0 * large)
    return sh.Transects(seen, LINES, truncation=0.2, detection_formula="~ large"), len(xy)


CLUMPED = [tight_herds, wide_herds, skewed_points, tenfold_detection]


def replicate(kind, gmrf, rng, mesh=None):
    """Return whether the model's and the design's intervals cover, and the estimate's ratio."""
    survey, truth = kind(rng)
    fit = sh.fit_surveys({"a": survey}, SQUARE, mesh, gmrf=gmrf)
    model, design = fit.abundance().loc["count"], fit.design_based().loc["count"]
    return {
        "count": model.lower < truth < model.upper,
        "design-based": design.lower < truth < design.upper,
        "converged": fit.converged,
        "ratio": model.estimate / truth,
    }
