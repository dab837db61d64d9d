"""ETAS: its speed, the error of its grouped sums, and forecasts of real earthquakes.

`python -m benchmarks.etas [held_out] [scaling] [latent, or the names of catalogues]`
"""

import sys
import time

import geopandas
import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import (
    DATA,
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
# The start and end of training, and the end of the test period.
PERIODS = {
    "iran": ("1991-01-01", "2011-01-01", None),
    "SanJac_10": ("2009-01-01", "2016-01-01", "2018-01-01"),
    "SaltonSea_10": ("2009-01-01", "2016-01-01", "2018-01-01"),
    "WHITE_06": ("2009-01-01", "2017-01-01", "2021-01-01"),
    "ComCat_25": ("1981-01-01", "2007-01-01", "2020-01-17"),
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


def latent_background(name):
    folder, (start, split, end) = DATA / "catalogues", PERIODS[name]
    table = pd.read_csv(next(folder.glob(f"{name}.csv*")))
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    quakes = geopandas.GeoDataFrame(table, geometry=points)
    region = geopandas.GeoSeries.from_wkt([(folder / f"{name}.wkt").read_text()], crs=4326)
    options = {"window": (start, split)}
    if name == "iran":
        options |= {"completeness": 4.5, "outside": "excite"}
    plain = sh.fit_etas("time", quakes, "magnitude", region, **options)
    began = time.process_time()
    fit = sh.fit_etas("time", quakes, "magnitude", region, gmrf=True, **options)
    seconds = time.process_time() - began
    report(f"{name}, {fit.n_events:,} events, with a field: processor time", seconds, unit="s")
    report("  converged", fit.converged, at_least=1)
    expected = fit.decompose().loc["total", "estimate"]
    report("  expected over observed count", expected / fit.n_events, at_least=0.95, at_most=1.05)
    report("  gain in log-likelihood over the plain fit", fit.loglik - plain.loglik, at_least=0)
    if end is not None:
        later = {"window": (split, end), "n_simulations": 0}
        without, with_field = (
            own.score("time", quakes, "magnitude", **later).per_event for own in (plain, fit)
        )
        report("  test period, an event: plain", without)
        report("  with the field", with_field, at_least=round(without, 4))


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
    return seconds / len(quakes)


def scaling():
    previous = None
    for count in (1_000, 10_000, 100_000):
        each = in_fresh_process(catalogue_of, count)
        if previous:
            report("  time for ten times the events", 10 * each / previous, at_most=20)
        previous = each


if __name__ == "__main__":
    asked = sys.argv[1:] or ["held_out", "latent", "scaling"]
    if "held_out" in asked and has_real_data():
        held_out()
    for name in PERIODS:
        if {name, "latent"} & set(asked) and has_real_data():
            latent_background(name)
    if "scaling" in asked:
        scaling()
