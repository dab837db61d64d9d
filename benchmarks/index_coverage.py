"""The coverage of the index of abundance, on surveys from a simulator that shares no code.

The truth is constant on the pixels of a 10 by 10 square. Its log is a level for each year, a
covariate, a lasting Matérn field, and a new field in each year. A year's abundance is its integral.
The fit has the true formula, and default settings. One year is missed, so the steps are uneven.
"""

import argparse
import time
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import report
from benchmarks.survey_coverage import (
    COVARIATES,
    RANGE,
    REACH,
    SIDE,
    SIGMA,
    SLOPE,
    SQUARE,
    STDEV,
    Z,
    at_sites,
    events,
    field_root,
    seen,
)

FORMULA = "~ 0 + C(year) + z + field() + field(time='iid')"
CHANGING_STDEV = 0.4
SWEPT = 0.02  # The area of a plot or a tow.
POWER, DISPERSION = 1.5, 1.5
# The years, and in each the sites or the sightings, about.
SIZES = {"small": ([2001, 2002, 2004], 40), "usual": ([2001, 2002, 2003, 2005, 2006, 2007], 150)}


def table(xy, **columns):
    return gpd.GeoDataFrame(geometry=shapely.points(xy)).assign(**columns)


def counts(rates, size, rng):
    """Return a survey of plots, and the true values of its own coefficients."""
    parts = []
    for year, rate in rates.items():
        xy, means = at_sites(rate, size, rng)
        parts.append(table(xy, year=year, n=rng.poisson(SWEPT * means)))
    return sh.Counts(pd.concat(parts, ignore_index=True), "n", area=SWEPT), {}


def transects(rates, size, rng):
    """Return a survey of ten lines, which start at a new random place in each year."""
    sightings = []
    lines = []
    for year, rate in rates.items():
        xy = events(rate, rng)
        tracks = np.arange(10) + rng.uniform(REACH, 1 - REACH)
        found = seen(xy, np.abs(xy[:, :1] - tracks).min(axis=1), rng)
        sightings.append(table(found, year=year))
        shapes = [shapely.LineString([(x, 0), (x, 10)]) for x in tracks]
        lines.append(gpd.GeoDataFrame({"year": [year] * 10}, geometry=shapes))
    tables = (pd.concat(parts, ignore_index=True) for parts in (sightings, lines))
    return sh.Transects(*tables, None, REACH), {"detection_sigma[a]": SIGMA}


def tweedie(rates, size, rng):
    """Return the catches of tows, each a Poisson number of gamma weights."""
    parts = []
    for year, rate in rates.items():
        xy, means = at_sites(SWEPT * rate, size, rng)
        shoals = rng.poisson(means ** (2 - POWER) / (DISPERSION * (2 - POWER)))
        scale = DISPERSION * (POWER - 1) * means ** (POWER - 1)
        parts.append(
            table(xy, year=year, catch=rng.gamma(shoals * (2 - POWER) / (POWER - 1), scale))
        )
    survey = sh.Measurements(pd.concat(parts, ignore_index=True), "catch", "tweedie", effort=SWEPT)
    return survey, {"power[a]": POWER, "dispersion[a]": DISPERSION}


DESIGNS = {design.__name__: design for design in (counts, transects, tweedie)}


def replicate(design, years, size, root, rng):
    """Fit one simulation. Return what each interval is of, and whether it holds the truth."""

    def field(stdev):
        return stdev / STDEV * (root @ rng.standard_normal(len(root))).reshape(Z.shape)

    # A tenth of the animals are seen from the lines, and a plot has about three.
    density = size / 16 if design is transects else 2 / SWEPT
    levels = {year: np.log(density) + 0.3 * np.sin(year) for year in years}
    lasting = SLOPE * Z + field(STDEV)
    rates = {year: np.exp(levels[year] + lasting + field(CHANGING_STDEV)) for year in years}
    survey, truth = design(rates, size, rng)
    fit = sh.fit_surveys(
        {"a": survey}, SQUARE, times="year", formula=FORMULA, covariates=COVARIATES
    )
    index = fit.abundance(by="time")
    checks = [(f"abundance[{k}]", rates[k].sum() * SIDE**2, index.loc[k]) for k in years]
    truth |= {f"C(year)[{year}]": level for year, level in levels.items()}
    truth |= {"z": SLOPE, "range": RANGE, "stdev": STDEV}
    truth |= {"range[time]": RANGE, "stdev[time]": CHANGING_STDEV}
    checks += [(name, value, fit.coefs.loc[name]) for name, value in truth.items()]
    return {name: row["lower"] <= value <= row["upper"] for name, value, row in checks}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200, help="The most for each case.")
    parser.add_argument("--seconds", type=float, default=40, help="The CPU time for each case.")
    parser.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    parser.add_argument("--sizes", nargs="+", choices=list(SIZES), default=list(SIZES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", sh.ConvergenceWarning)
    root = field_root()
    for size in options.sizes:
        for name in options.designs:
            rows = []
            end = time.process_time() + options.seconds
            while len(rows) < options.replicates and (not rows or time.process_time() < end):
                rng = np.random.default_rng(len(rows))
                rows.append(replicate(DESIGNS[name], *SIZES[size], root, rng))
            covered = 100 * pd.DataFrame(rows).mean()
            label = f"{name}, {size}, {len(rows)} replicates: all years' abundance"
            report(label, covered.filter(like="abundance").mean(), at_least=90, unit="%")
            print("  " + ", ".join(f"{key} {share:.0f}" for key, share in covered.items()))


if __name__ == "__main__":
    main()
