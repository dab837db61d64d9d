"""Speed of the marked and the space-time Cox models, and of standard errors on a grid."""

from functools import partial

import numpy as np

import spatiohawkes as sh
from benchmarks.common import has_real_data, peak_gigabytes, real_domain, real_table, report, timed
from benchmarks.spatial_speed import SQUARE

# stelfi 1.0.2 on two cores of the same kind. It runs in R, so it is not timed here.
STELFI_MARKED_SECONDS, STELFI_IN_TIME_SECONDS = 10.5, 2.9


def real():
    sightings, (usa, *mesh) = real_table("sasquatch"), real_domain("usa")
    marks = {"A": sightings["classification"].str.endswith("A")}
    options = {"families": "binomial", "fields": ["A"], "method": "dual", "outside": "snap"}
    seconds, fit = timed(lambda: sh.fit_mlgcp(sightings, usa, marks, sh.Mesh(*mesh), **options), 5)
    assert fit.converged
    report("Marked sasquatch, with a field of its own", seconds, unit="s")
    report("  times faster than stelfi", STELFI_MARKED_SECONDS / seconds, at_least=10)
    events, (domain, *mesh) = real_table("xyt"), real_domain("xyt")
    options = {"times": "t", "time_knots": np.arange(5) / 2, "method": "dual"}
    seconds, fit = timed(lambda: sh.fit_lgcp(events, domain, sh.Mesh(*mesh), **options), 5)
    assert fit.converged
    report("AR(1) on xyt", seconds, unit="s")
    report("  times faster than stelfi", STELFI_IN_TIME_SECONDS / seconds, at_least=10)


def growth_with_slices():
    truth = {"intercept": 1.0, "range": 3, "stdev": 1, "time_rho": 0.7}
    mesh, seconds = sh.build_mesh(SQUARE, (0.4, 1.5)), {}
    for count in (4, 12, 36):
        knots = np.arange(count)
        events = sh.sim_lgcp(truth, SQUARE, time_knots=knots, seed=1)
        call = partial(sh.fit_lgcp, events, SQUARE, mesh, times="time", time_knots=knots)
        seconds[count], fit = timed(call, 2)
        assert fit.converged
        report(f"{len(mesh.nodes):,} nodes in {count} slices", seconds[count], unit="s")
    report("  36 slices over 4", seconds[36] / seconds[4], at_most=13)


def large_grid():
    events = sh.sim_lgcp({"intercept": 3.5, "range": 2, "stdev": 1}, SQUARE, seed=1)
    fit = sh.fit_lgcp(events, SQUARE, sh.build_mesh(SQUARE, (0.11, 0.5)))
    seconds, _ = timed(lambda: fit.predict(shape=500), 2)
    report(f"Standard errors on a 500 x 500 grid, {len(fit.mesh.nodes):,} nodes", seconds, unit="s")
    report("  peak memory", peak_gigabytes(), unit="GB")


if __name__ == "__main__":
    if has_real_data():
        real()
    large_grid()
    growth_with_slices()
