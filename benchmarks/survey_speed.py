"""Speed with a raster of a million pixels: for counts in 3,000 districts, and for points."""

import time

import numpy as np
import shapely
import xarray

import spatiohawkes as sh
from benchmarks import continuous_field
from benchmarks.common import in_fresh_process, peak_gigabytes, report

SQUARE = shapely.box(0, 0, 10, 10)


def terrain(x, y):
    return np.sin(2 * x) * np.cos(1.5 * y) + 0.3 * np.sin(9 * x + 7 * y)


def raster(side):
    centres = (np.arange(side) + 0.5) * 10 / side
    values = terrain(*np.meshgrid(centres, centres))
    return xarray.DataArray(values, {"y": centres, "x": centres}, ("y", "x"))


def data():
    """About 10,000 events, and their counts in 3,000 districts."""
    rng, cells = np.random.default_rng(0), continuous_field.CENTRES
    effects = 0.7 * terrain(cells[:, None], cells) + 0.7 * continuous_field.matern(3, rng)
    xy, _ = continuous_field.events(4.3 + effects, rng)
    towns = shapely.multipoints(rng.uniform(0, 10, (3000, 2)))
    districts = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(towns)), SQUARE)
    holding = shapely.STRtree(districts).query(shapely.points(xy), "within")[1]
    return xy, districts, np.bincount(holding, minlength=3000)


def case(kind, side):
    """The processor's seconds, the peak memory and the estimates."""
    (xy, districts, counts), covariates = data(), {"z": raster(side)}
    sh.fit_lgcp(xy[::100], SQUARE, sh.build_mesh(SQUARE, 3), covariates={"z": raster(10)})
    started = time.process_time()
    if kind == "points":
        fit = sh.fit_lgcp(xy, SQUARE, covariates=covariates)
    else:
        fit = sh.fit_surveys({"cases": sh.Counts(districts, counts)}, SQUARE, covariates=covariates)
    assert fit.converged
    return time.process_time() - started, peak_gigabytes(), fit.coefs


def main():
    small, large, counts = (
        in_fresh_process(case, *own)
        for own in (("points", 100), ("points", 1000), ("counts", 1000))
    )
    report("Points, a field and 10,000 pixels", small[0], unit="s")
    report("  with a million pixels, times that", large[0] / small[0], at_most=3)
    report(
        "3,000 districts and a million pixels, times the points", counts[0] / large[0], at_most=3
    )
    report("  peak memory", counts[1], at_most=2, unit="GB")
    for label, (_, _, coefs) in (("points", large), ("districts", counts)):
        report(f"The slope of 0.7, from the {label}", coefs.estimate["z"])


if __name__ == "__main__":
    main()
