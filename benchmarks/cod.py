"""An index of Pacific cod, against that of sdmTMB 0.7.4: its numbers, its predictions and its time.

The trawl survey is Fisheries and Oceans Canada's, by way of sdmTMB. Its reference figures were
measured separately, on one core.
"""

import sys
import time
from functools import cache
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

import spatiohawkes as sh
from benchmarks.common import has_real_data, real_table, report

DEPTHS = ["depth_scaled", "depth_scaled2"]
PARAMETERS = ["range", "stdev", "stdev[time]", "dispersion[tows]", "power[tows]"]


class Reference(NamedTuple):
    depths: list[str]
    estimates: list[float]  # Of the `PARAMETERS`, and then of the `depths`.
    loglik: float


SDMTMB = {
    "years": Reference([], [15.885, 2.641, 1.631, 11.722, 1.509], -6418.476),
    "depth": Reference(DEPTHS, [14.698, 1.544, 1.650, 11.013, 1.500, -1.877, -1.418], -6262.261),
}
SDMTMB_DELTA_LOGLIK = -6092.88
SDMTMB_SECONDS = {205: 19, 751: 74}


@cache
def survey():
    """Return the tows, the outline of the 2 km cells, and the cells' depths as rasters."""
    table = real_table("surveys/pcod")
    tows = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["X"], table["Y"]))
    grid = real_table("surveys/pcod_grid").rename(columns={"X": "x", "Y": "y"})
    cells = shapely.box(grid["x"] - 1, grid["y"] - 1, grid["x"] + 1, grid["y"] + 1)
    rasters = grid.set_index(["y", "x"]).to_xarray()
    return tows, shapely.coverage_union_all(cells).simplify(0), rasters


def reference_mesh():
    triangles = real_table("meshes/pcod_triangles").to_numpy()
    return sh.Mesh(real_table("meshes/pcod_nodes"), triangles - triangles.min())


def fitted(depths, mesh=None, family="tweedie", rows=slice(None), **options):
    tows, domain, rasters = survey()
    terms = ["0", "C(year)", *depths, "field()", "field(time='iid')"]
    measured = {"measured": depths} if depths else {}
    return sh.fit_surveys(
        {"tows": sh.Measurements(tows[rows], "density", family, **measured)},
        domain,
        mesh,
        times="year",
        formula="~ " + " + ".join(terms),
        covariates={name: rasters[name] for name in depths} or None,
        **{"tied": [("range", "range[time]")]} | options,
    )


def timed_index(depths, mesh):
    """Return a fit by Laplace, its index, and the seconds of the processor that both took."""
    survey()
    started = time.process_time()
    fit = fitted(depths, mesh, approximation="laplace")
    index = fit.abundance(by="time")
    return fit, index, time.process_time() - started


def gaps(case, fit, index):
    """Return the largest gaps from sdmTMB: in standard errors, in log-likelihood, and in %."""
    reference = SDMTMB[case]
    ours = fit.coefs.loc[PARAMETERS + reference.depths]
    theirs = real_table("surveys/pcod_index").set_index("case").loc[case, "index"]
    return (
        np.max(abs(ours["estimate"] - reference.estimates) / ours["std_error"]),
        abs(fit.loglik - reference.loglik),
        100 * np.max(abs(index["estimate"].to_numpy() / theirs.to_numpy() - 1)),
    )


def first_order_gap(case, fit):
    """Return the largest gap in %, when the index is corrected for bias as sdmTMB's is.

    Its correction is of the first order in the fields' variance, where ours is the whole lognormal
    mean. It also takes each cell at its centre.
    """
    centres = real_table("surveys/pcod_grid")[["X", "Y"]].to_numpy()
    theirs = real_table("surveys/pcod_index").set_index("case").loc[case, "index"]
    ours = []
    for index in range(len(theirs)):
        surface = fit._surface(index)
        sites, _ = surface.sites_at(centres)
        excess = surface.uncertainty.overshoot(surface.predictor(sites))
        ours.append(4 * surface.rate(sites).value.sum() / excess)
    return 100 * np.max(abs(ours / theirs - 1))


def held_out_deviance():
    """Return the mean Tweedie deviance, at the power 1.5, of every fourth tow."""
    tows = survey()[0]
    held = np.arange(len(tows)) % 4 == 3
    fit = fitted(DEPTHS, rows=~held)
    deviances = []
    for year, tested in tows[held].groupby("year"):
        roots = np.sqrt(fit.predict(tested, time=year)["mean"].to_numpy())
        deviances.append(4 * (np.sqrt(tested["density"].to_numpy()) - roots) ** 2 / roots)
    return np.concatenate(deviances).mean()


def delta_fit():
    tied = [("range", "range[time]"), ("range[w]", "range[time,w]")]
    return fitted(DEPTHS, reference_mesh(), "delta_gamma", approximation="laplace", tied=tied)


def agreement():
    """Take the best of three times, as the first fit loads the compiled code."""
    for case, reference in SDMTMB.items():
        runs = [timed_index(reference.depths, reference_mesh()) for _ in range(3)]
        fit, index, seconds = min(runs, key=lambda run: run[2])
        estimates, loglik, totals = gaps(case, fit, index)
        report(f"{case}: largest gap in an estimate", estimates, at_most=0.25, unit="SE")
        report(f"{case}: gap in the log-likelihood", loglik, at_most=0.5)
        report(f"{case}: largest gap in a year's index", totals, at_most=10, unit="%")
        report(f"{case}: the same, to first order", first_order_gap(case, fit), unit="%")
        report(f"{case}: fit and index", seconds, at_most=SDMTMB_SECONDS[205] / 10, unit="s")


def finer():
    mesh = sh.build_mesh(survey()[1].convex_hull, (8.7, 30))
    seconds = timed_index(DEPTHS, mesh)[2]
    label = f"depth, on {len(mesh.nodes)} nodes: fit and index"
    report(label, seconds, at_most=SDMTMB_SECONDS[751] / 10, unit="s")


def held_out():
    started = time.process_time()
    report("Default settings: held-out deviance", held_out_deviance(), at_most=12.3)
    report("Default settings: fit and predictions", time.process_time() - started, unit="s")


def delta():
    started = time.process_time()
    fit = delta_fit()
    report("Delta-gamma: log-likelihood less sdmTMB's", fit.loglik - SDMTMB_DELTA_LOGLIK)
    report("Delta-gamma: fit", time.process_time() - started, unit="s")


if __name__ == "__main__" and has_real_data():
    for part in (agreement, finer, held_out, delta):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
