"""Speed and memory of `fit_lgcp` and `fit_stelfi`, standard errors included."""

import numpy as np
import shapely

import spatiohawkes as sh
from benchmarks.common import (
    has_real_data,
    in_fresh_process,
    peak_gigabytes,
    real_domain,
    real_table,
    report,
    timed,
)
from spatiohawkes.inference.cholesky import sparse_cholesky

SQUARE = shapely.box(0, 0, 10, 10)
# stelfi 1.0.2 on two cores of the same kind. It runs in R, so it is not timed here.
STELFI_LGCP_SECONDS, STELFI_SELF_EXCITING_SECONDS = 5.0, 27.5


def sasquatch():
    sightings, (usa, *mesh) = real_table("sasquatch"), real_domain("usa")
    seconds, _ = timed(
        lambda: sh.fit_lgcp(sightings, usa, sh.Mesh(*mesh), method="dual", outside="snap"), 7
    )
    report("Sasquatch LGCP, dual cells", seconds, unit="s")
    report("  times faster than stelfi", STELFI_LGCP_SECONDS / seconds, at_least=20)
    daily = sightings.drop_duplicates("date")
    seconds, _ = timed(
        lambda: sh.fit_stelfi("date", daily, usa, stationary=True, outside="snap"), 7
    )
    report("Sasquatch self-exciting, 677 events", seconds, unit="s")
    report("  times faster than stelfi", STELFI_SELF_EXCITING_SECONDS / seconds, at_least=50)


def factorisation_seconds(fit, coordinates):
    """One numeric factorisation of a fit's posterior precision, in the fit's own ordering."""
    factor = sparse_cholesky(fit._posterior.pattern, coordinates)
    return timed(lambda: factor.factorise(fit._posterior.precision), 6)[0]


def large_lgcp(nodes):
    truth = {"intercept": np.log(nodes / 200), "range": 2.0, "stdev": 1.0}
    events = sh.sim_lgcp(truth, SQUARE, seed=1)
    sh.fit_lgcp(events[:200], SQUARE)
    edge = np.sqrt(130 / nodes)
    mesh = sh.build_mesh(SQUARE, (edge, 4 * edge))
    seconds, fit = timed(lambda: sh.fit_lgcp(events, SQUARE, mesh), 3 if nodes < 50_000 else 1)
    assert fit.converged
    report(f"LGCP, {len(mesh.nodes):,} nodes, {len(events):,} events", seconds, unit="s")
    report("  peak memory", peak_gigabytes(), at_most=4, unit="GB")
    report("  in factorisations", seconds / factorisation_seconds(fit, mesh.nodes), at_most=200)


if __name__ == "__main__":
    if has_real_data():
        sasquatch()
    for nodes in (10_000, 100_000):
        in_fresh_process(large_lgcp, nodes)
