"""The coverage of `fit_surveys`'s intervals, on surveys from a simulator that shares no code.

The truth is constant on the pixels of a 10 by 10 square: an intercept, a covariate with a slope of
0.6, and a Matérn field with range 3 and stdev 0.6. Abundance is that intensity's integral.
The surveys of `clumped_surveys` follow, with default settings, with and without a field.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import shapely
import xarray
from scipy.special import k1

import spatiohawkes as sh
from benchmarks import clumped_surveys

SQUARE, PIXELS, SLOPE, RANGE, STDEV = shapely.box(0, 0, 10, 10), 40, 0.6, 3.0, 0.6
SIDE = 10 / PIXELS
CENTRES = SIDE * (np.arange(PIXELS) + 0.5)
X, Y = np.meshgrid(CENTRES, CENTRES)
Z = np.kron(np.sin(1.3 * X[::4, ::4]) + np.cos(1.7 * Y[::4, ::4]), np.ones((4, 4)))
ROAD = 0.6 * Z + np.kron(np.cos(2.5 * X[::4, ::4] + Y[::4, ::4]), np.ones((4, 4)))
COVARIATES = {
    name: xarray.DataArray(own[::4, ::4], dict.fromkeys("yx", np.arange(0.5, 10)), ("y", "x"))
    for name, own in {"z": Z, "road": ROAD}.items()
}
SIGMA, REACH = 0.04, 0.1
# The events that a survey finds, about, and its sites.
SIZES = {"small": (50, 60), "usual": (400, 300)}


def field_root():
    gaps = np.hypot(*(np.subtract.outer(own.ravel(), own.ravel()) for own in (X, Y)))
    scaled = np.sqrt(8) / RANGE * gaps + 1e-9
    return STDEV * np.linalg.cholesky(scaled * k1(scaled) + 1e-9 * np.eye(PIXELS**2))


def events(rates, rng):
    pixel = np.repeat(np.arange(rates.size), rng.poisson(rates.ravel() * SIDE**2))
    centres = np.column_stack([X.ravel()[pixel], Y.ravel()[pixel]])
    return centres + SIDE * (rng.random(centres.shape) - 0.5)


def at_sites(rates, count, rng):
    xy = rng.uniform(0, 10, (count, 2))
    return xy, rates[(xy[:, 1] / SIDE).astype(int), (xy[:, 0] / SIDE).astype(int)]


def seen(xy, gaps, rng):
    return xy[(gaps < REACH) & (rng.random(len(xy)) < np.exp(-0.5 * (gaps / SIGMA) ** 2))]


def points(rates, sites, rng):
    plots = [shapely.box(x, y, x + 1, y + 1) for x in range(0, 10, 2) for y in range(1, 10, 2)]
    xy = events(rates, rng)
    return {"a": sh.Points(xy[(xy[:, 0] % 2 < 1) & (xy[:, 1] % 2 > 1)], effort=plots)}


def lines(rates, sites, rng):
    xy, tracks = events(rates, rng), np.arange(0.625, 10)
    found = seen(xy, np.abs(xy[:, :1] - tracks).min(axis=1), rng)
    tracks = [shapely.LineString([(x, 0), (x, 10)]) for x in tracks]
    return {"a": sh.Transects(found, tracks, None, REACH)}


def point_transects(rates, sites, rng):
    xy, posts = events(rates, rng), 0.625 + np.indices((10, 10)).reshape(2, -1).T
    found = seen(xy, np.hypot(*(xy % 1 - 0.625).T), rng)
    return {"a": sh.Transects(found, posts, None, REACH)}


def polygons(rates, sites, rng):
    edges = np.linspace(0, 10, 6 if sites < 100 else 9)
    counts, step = np.histogram2d(*events(rates, rng).T, [edges, edges])[0], edges[1]
    cells = [shapely.box(x, y, x + step, y + step) for x in edges[:-1] for y in edges[:-1]]
    return {"a": sh.Counts(cells, counts.ravel())}


def site_counts(rates, sites, rng):
    xy, means = at_sites(rates, sites, rng)
    counts = rng.poisson(means * 10 / sites * rng.gamma(3, 1 / 3, sites))
    return {"a": sh.Counts(xy, counts, "negative_binomial", area=10 / sites)}


def presences(rates, sites, rng):
    xy, means = at_sites(rates, sites, rng)
    return {"a": sh.Presences(xy, rng.poisson(0.005 * means) > 0, area=0.005)}


def joined(rates, sites, rng):
    """The recorders' bias follows a road, which follows the covariate."""
    recorded = events(rates * sites / 1e4 * np.exp(0.8 * ROAD - 0.8), rng)
    return {"b": sh.Points(recorded, formula="~ road")} | presences(rates, sites, rng)


# Each kind, with the area that it searches in effect. Presences keep their chance near a half.
KINDS = {points: 25, lines: 10, point_transects: 1, polygons: 100, site_counts: 10}
KINDS |= {presences: None, joined: None}


def replicate(kind, size, root, mesh, rng):
    (found, sites), area = SIZES[size], KINDS[kind]
    intercept = np.log(130 if area is None else found / area) - 0.35
    rates = np.exp(intercept + SLOPE * Z + (root @ rng.standard_normal(Z.size)).reshape(Z.shape))
    surveys, options = kind(rates, sites, rng), {"formula": "~ z", "covariates": COVARIATES}
    fit = sh.fit_surveys(surveys, SQUARE, mesh, **options)
    table = pd.concat([fit.coefs, fit.abundance()])
    truth = {"intercept": intercept, "z": SLOPE, "count": rates.sum() * SIDE**2}
    truth |= {"detection_sigma[a]": SIGMA, "road[b]": 0.8}
    row = {n: table.lower[n] < v < table.upper[n] for n, v in truth.items() if n in table.index}
    row |= {"converged": fit.converged, "slope": table.estimate["z"]}
    if kind is joined:
        alone = sh.fit_surveys({"b": sh.Points(surveys["b"].locs)}, SQUARE, gmrf=False, **options)
        row["slope of the points alone"] = alone.coefs.estimate["z"]
    return row


def main():
    every = [*KINDS, *clumped_surveys.CLUMPED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("kinds", nargs="*", default=[kind.__name__ for kind in every])
    given, root = parser.parse_args(), field_root()
    mesh = sh.build_mesh(SQUARE, max_edge=(1.5, 4), extension=3)
    warnings.simplefilter("ignore")
    for kind in (kind for kind in KINDS if kind.__name__ in given.kinds):
        for size in SIZES:
            rngs = np.random.default_rng(given.seed).spawn(given.replicates)
            means = pd.DataFrame([replicate(kind, size, root, mesh, rng) for rng in rngs]).mean()
            shown = ", ".join(f"{name} {value:.2f}" for name, value in means.items())
            print(f"{kind.__name__}, {size}: {shown}", flush=True)
    for kind in (kind for kind in clumped_surveys.CLUMPED if kind.__name__ in given.kinds):
        for gmrf in (False, True):
            rngs = np.random.default_rng(given.seed).spawn(given.replicates)
            table = pd.DataFrame([clumped_surveys.replicate(kind, gmrf, rng) for rng in rngs])
            means, median = table.drop(columns="ratio").mean(), table["ratio"].median()
            shown = ", ".join(f"{name} {value:.2f}" for name, value in means.items())
            print(f"{kind.__name__}, gmrf={gmrf}: {shown}, median/truth {median:.2f}", flush=True)


if __name__ == "__main__":
    main()
