"""Forecasts of real earthquakes, on the EarthquakeNPP benchmark (Stockman, Lawson and Werner).

`python -m benchmarks.earthquakes [recipe] [latent] [blind_time] [names of catalogues]`

`recipe`, the default, scores the manual's model. `latent` compares the default ETAS with and
without a latent background. `blind_time` simulates events that go unrecorded after large ones.
"""

import sys
import time
from unittest.mock import patch

import geopandas
import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import DATA, has_real_data, report
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.models.self_exciting import SelfExcitingModel

RECIPE = {"kernel": "tapered_omori", "spatial_kernel": "adaptive", "gmrf": True}
# The start and end of training, and the end of the test period.
PERIODS = {
    "iran": ("1991-01-01", "2011-01-01", None),
    "SanJac_10": ("2009-01-01", "2016-01-01", "2018-01-01"),
    "SaltonSea_10": ("2009-01-01", "2016-01-01", "2018-01-01"),
    "WHITE_06": ("2009-01-01", "2017-01-01", "2021-01-01"),
    "ComCat_25": ("1981-01-01", "2007-01-01", "2020-01-17"),
}
PUBLISHED_ETAS = {
    "SanJac_10": -4.266,
    "SaltonSea_10": 0.017,
    "WHITE_06": -2.240,
    "ComCat_25": -7.255,
}
BEST_KNOWN = {"ComCat_25": -7.142}


def catalogue(name):
    folder = DATA / "catalogues"
    table = pd.read_csv(next(folder.glob(f"{name}.csv*")))
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    region = geopandas.GeoSeries.from_wkt([(folder / f"{name}.wkt").read_text()], crs=4326)
    return geopandas.GeoDataFrame(table, geometry=points), region


def trained(name, quakes, region, **options):
    """The fit, and its processor time."""
    if name == "iran":
        options |= {"completeness": 4.5, "outside": "excite"}
    began = time.process_time()
    fit = sh.fit_etas("time", quakes, "magnitude", region, window=PERIODS[name][:2], **options)
    return fit, time.process_time() - began


def tested(name, quakes, fit):
    return fit.score("time", quakes, "magnitude", window=PERIODS[name][1:], n_simulations=0)


def tested_unclipped(name, quakes, fit):
    """Charged for the offspring that fall outside the region too, as the published model is."""
    plane = Boundary.of(shapely.box(-1e6, -1e6, 1e6, 1e6))
    with patch.object(SelfExcitingModel, "boundary", plane):
        return tested(name, quakes, fit)


def recipe(name):
    quakes, region = catalogue(name)
    fit, seconds = trained(name, quakes, region, **RECIPE)
    score, ratio = tested(name, quakes, fit), fit.coefs.loc["branching_ratio", "estimate"]
    report(f"{name}, {fit.n_events:,} events: processor time", seconds, unit="s")
    report("  converged", fit.converged, at_least=1)
    report("  branching ratio", ratio)
    report("  which is finite", np.isfinite(ratio), at_least=1)
    report("  test period, an event", score.per_event, at_least=BEST_KNOWN.get(name))
    report("    in time", score.temporal)
    report("    in space", score.spatial)
    report("  lead over the published ETAS", score.per_event - PUBLISHED_ETAS[name], at_least=0.1)
    report("  with kernels unclipped", tested_unclipped(name, quakes, fit).per_event)


def latent(name):
    quakes, region = catalogue(name)
    plain, plain_seconds = trained(name, quakes, region)
    fit, seconds = trained(name, quakes, region, gmrf=True)
    report(f"{name}, {fit.n_events:,} events, with a field: processor time", seconds, unit="s")
    limit = 3 if name == "ComCat_25" else None
    report("  over that of the plain fit", seconds / plain_seconds, at_most=limit)
    report("  converged", fit.converged, at_least=1)
    expected = fit.decompose().loc["total", "estimate"]
    report("  expected over observed count", expected / fit.n_events, at_least=0.95, at_most=1.05)
    report("  gain in log-likelihood over the plain fit", fit.loglik - plain.loglik, at_least=0)
    if name in PUBLISHED_ETAS:
        without = tested(name, quakes, plain).per_event
        report("  test period, an event: plain", without)
        report("  with the field", tested(name, quakes, fit).per_event, at_least=round(without, 4))


def recorded(quakes):
    """After magnitude m, those below m - 2.8 - 0.75 log10(days) are lost."""
    times, magnitudes = quakes["time"].to_numpy(), quakes["magnitude"].to_numpy()
    least = np.zeros(len(times))
    for j in range(len(times)):
        blind = magnitudes[j] - 2.8 - 0.75 * np.log10(times[j + 1 :] - times[j])
        least[j + 1 :] = np.maximum(least[j + 1 :], blind)
    return quakes[magnitudes >= least]


def blind_time(draws=40):
    checked = {"a": 1.8, "c": 0.01, "p": 1.15, "b": 1.0}
    truth = checked | {"mu": 5e-5, "alpha": 3.2, "d": 0.3, "q": 1.8, "gamma": 0.8}
    square, window, ratios = shapely.box(0, 0, 100, 100), (0, 2500), {None: [], "auto": []}
    for seed in range(draws):
        quakes = recorded(sh.sim_stelfi(truth, square, window=window, max_magnitude=4.5, seed=seed))
        for completeness, found in ratios.items():
            fit = sh.fit_etas(
                "time", quakes, "magnitude", square, window=window, completeness=completeness
            )
            found.append(fit.coefs.loc[list(checked), "estimate"] / pd.Series(checked))
    for completeness, found in ratios.items():
        limits = {"at_least": 0.9, "at_most": 1.1} if completeness else {}
        for name, each in pd.DataFrame(found).items():
            label = f"completeness={completeness}: {name} over its truth"
            report(f"{label} ({each.min():.2f} to {each.max():.2f})", each.mean(), **limits)


if __name__ == "__main__":
    asked = sys.argv[1:]
    names = [name for name in asked if name in PERIODS] or list(PERIODS)
    studies = [study for study in asked if study not in PERIODS] or ["recipe"]
    if "recipe" in studies and has_real_data():
        for name in names:
            if name in PUBLISHED_ETAS:
                recipe(name)
    if "latent" in studies and has_real_data():
        for name in names:
            latent(name)
    if "blind_time" in studies:
        blind_time()
