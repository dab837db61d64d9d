"""ETAS: its speed, the error of its grouped sums, and forecasts of real earthquakes.

`python -m benchmarks.etas [held_out] [groups]`
"""

import sys

import geopandas
import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import (
    has_real_data,
    in_fresh_process,
    peak_gigabytes,
    real_table,
    report,
    timed,
)
from spatiohawkes.excitation.sums.choice import PRUNING_TOLERANCE

SQUARE = shapely.box(0, 0, 200, 200)
TRUTH = {
    "mu": 2.5e-5,
    "alpha": 7,
    "c": 0.01,
    "p": 1.2,
    "a": 1.3,
    "d": 1,
    "q": 1.7,
    "gamma": 0.8,
    "b": 1,
}


def canterbury():
    table = real_table("nz_earthquakes")
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    quakes = geopandas.GeoDataFrame(table, geometry=points)
    return quakes, geopandas.GeoSeries(
        [shapely.box(*np.add(quakes.total_bounds, [-0.05, -0.05, 0.05, 0.05]))], crs=4326
    )


def held_out():
    quakes, region = canterbury()
    sh.fit_etas("time", quakes[:300], "magnitude", region)
    seconds, _ = timed(lambda: sh.fit_etas("time", quakes, "magnitude", region))
    report(f"ETAS on all {len(quakes):,} earthquakes", seconds, at_most=10, unit="s")
    # The times are rounded to the minute, so each is spread over its own.
    options = {"window": ("2010-01-01", "2012-01-01"), "resolution": "1min"}
    models = {
        "Poisson": lambda: sh.fit_stelfi("time", quakes, region, kernel=None, **options),
        "LGCP": lambda: sh.fit_stelfi("time", quakes, region, kernel=None, gmrf=True, **options),
        "Gaussian-exponential": lambda: sh.fit_stelfi("time", quakes, region, **options),
        "ETAS": lambda: sh.fit_etas("time", quakes, "magnitude", region, **options),
        "ETAS, latent background": lambda: sh.fit_etas(
            "time", quakes, "magnitude", region, gmrf=True, **options
        ),
    }
    rows = {}
    for name, call in models.items():
        seconds, fit = timed(call)
        score = fit.score(
            "time", quakes, "magnitude" if "ETAS" in name else None, resolution="1min"
        )
        rows[name] = {"seconds": seconds, "converged": fit.converged, **vars(score)}
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


def catalogue_of(count):
    window = (0, count / 3.6)
    quakes = sh.sim_stelfi(TRUTH, SQUARE, window=window, max_magnitude=4, seed=1)
    sh.fit_etas("time", quakes[:300], "magnitude", SQUARE)
    seconds, fit = timed(lambda: sh.fit_etas("time", quakes, "magnitude", SQUARE, window=window))
    assert fit.converged
    report(f"ETAS, {len(quakes):,} events", seconds, unit="s")
    report("  peak memory", peak_gigabytes(), at_most=2, unit="GB")
    coefs = fit.coefs.loc[list(TRUTH)]
    report(
        "  largest error, in standard errors",
        ((coefs["estimate"] - pd.Series(TRUTH)) / coefs["std_error"]).abs().max(),
    )
    events, kernel, theta = fit._model.catalogue.events, fit._model.kernel, fit._estimate.theta
    mu = coefs.loc["mu", "estimate"]
    grouped = mu + kernel.at(events, events)(theta, PRUNING_TOLERANCE * mu)[0]
    rows = np.linspace(0, len(grouped) - 1, 150).astype(int)  # Few enough to be summed exactly.
    errors = grouped[rows] / (mu + kernel.at(events, events.take(rows))(theta, 0)[0]) - 1
    report("  intensity's relative error at the events: mean", errors.mean())
    report("  and largest", np.abs(errors).max())


if __name__ == "__main__":
    asked = sys.argv[1:] or ["held_out", "groups"]
    if "held_out" in asked and has_real_data():
        held_out()
    for count in (1_000, 10_000, 100_000) if "groups" in asked else ():
        in_fresh_process(catalogue_of, count)
