"""A grid's cells hold mean intensities, so a map adds up as polygons do."""

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 100, 100)
# A lake, a spit narrower than a cell, and an islet smaller than one.
COAST = shapely.union_all(
    [
        shapely.Point(45, 50).buffer(40) - shapely.Point(40, 40).buffer(7),
        shapely.box(80, 50.2, 100, 50.9),
        shapely.box(95, 80, 96, 81),
    ]
)
WINDOW = (0, 100)
IN_TIME = {"mu": 3e-4, "alpha": 0.3, "beta": 0.5}
QUAKES = {"mu": 3e-4, "alpha": 2.5, "c": 0.05, "p": 1.4, "a": 1, "d": 0.01, "q": 1.5, "b": 1}


def gaussian(sigma):
    return IN_TIME | {"xsigma": sigma, "ysigma": 2 * sigma, "rho": 0.5}


KERNELS = {
    "a_point": (gaussian(0.01), {}),
    "half_a_cell": (gaussian(0.8), {}),
    "cells_wide": (gaussian(4), {}),
    "cut_short": (gaussian(0.8), {"max_distance": 1.5}),
    "diffusing": (gaussian(0.3), {"time_independent": False}),
    "heavy_tail": (IN_TIME | {"d": 0.02, "q": 1.4}, {"spatial_kernel": "power_law"}),
    "adaptive": (QUAKES, {"spatial_kernel": "adaptive", "marks": "magnitude", "kernel": "omori"}),
}


def fitted(truth, domain, **options):
    events = sh.sim_stelfi(truth, domain, window=WINDOW, seed=1)
    return sh.fit_stelfi("time", events, domain, window=WINDOW, keep_kernel=True, **options)


def total(grid):
    return float((grid["intensity"] * grid["area"]).sum())


def boxes(grid, rows, columns):
    x = grid["x"].to_numpy()
    y = grid["y"].to_numpy()
    half = (x[1] - x[0]) / 2
    return list(shapely.box(x[columns] - half, y[rows] - half, x[columns] + half, y[rows] + half))


def assert_cells_match_polygons(fit, grid, rtol=0.02, **options):
    """Hold the busiest whole cells, and others of all ranks, to the polygons' own integrals."""
    whole = np.flatnonzero(np.isclose(grid["area"], grid["area"].median()))
    ranked = whole[np.argsort(-grid["intensity"].to_numpy().ravel()[whole])]
    cells = np.unravel_index(ranked[[0, 1, 2, 5, 10, 20, 50, 100, 200]], grid["area"].shape)
    polygons = fit.predict(geopandas.GeoSeries(boxes(grid, *cells)), **options)
    for name, relative, of_peak in ("intensity", rtol, 5e-4), ("std_error", 0.1, 2e-3):
        expected = polygons[name]
        np.testing.assert_allclose(
            grid[name].values[cells], expected, relative, of_peak * expected.max()
        )


SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("cut_short", "diffusing")]


@pytest.mark.parametrize(
    "name", ["a_point", "half_a_cell", "cells_wide", "heavy_tail", "adaptive", *SLOW]
)
def test_a_map_adds_up_however_narrow_the_kernel(name):
    truth, options = KERNELS[name]
    fit = fitted(truth, COAST, **options)
    last = fit.decluster()["time"].max()
    for time in (None, last + 0.1):
        grid = fit.predict(shape=40, time=time)
        whole = fit.predict(COAST, time=time)["intensity"].iloc[0] * COAST.area
        assert float(grid["area"].sum()) == pytest.approx(COAST.area)
        assert total(grid) == pytest.approx(whole, rel=0.005)
        assert_cells_match_polygons(fit, grid, time=time)


def test_a_map_in_degrees_adds_up_across_the_antimeridian():
    island = geopandas.GeoSeries([shapely.Point(180, 60).buffer(1)], crs=4326)
    fit = fitted(gaussian(0.05), island)
    assert total(fit.predict(shape=30)) * WINDOW[1] == pytest.approx(fit.n_events, rel=0.005)


def test_a_map_of_few_or_oblong_cells_adds_up():
    events = sh.sim_stelfi(QUAKES, SQUARE, window=WINDOW, seed=1)
    fit = sh.fit_etas("time", events, "magnitude", SQUARE, window=WINDOW)
    for shape in (2, 7, (31, 9)):
        assert total(fit.predict(shape=shape)) * WINDOW[1] == pytest.approx(fit.n_events, rel=0.01)


def test_a_drawn_map_holds_the_events():
    fit = fitted(gaussian(0.01), SQUARE)
    image = fit.plot().images[0].get_array()
    plt.close("all")
    assert image.mean() * SQUARE.area * WINDOW[1] == pytest.approx(fit.n_events, rel=0.005)


def striped_raster():
    """Return pixels a fifth of a cell wide, which are high just where the centres fall."""
    axis = np.arange(200) / 2 + 0.25
    stripes = np.broadcast_to(np.arange(200) % 5 == 2, (200, 200))
    return xarray.DataArray(stripes.astype(float), {"y": axis, "x": axis})


@pytest.mark.parametrize(
    "covariate",
    [striped_raster(), lambda x, y: 1.0 * (np.abs(x % 2.5 - 1.25) < 0.25)],
    ids=["raster", "function"],
)
def test_a_covariate_finer_than_the_cells_is_averaged(covariate):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (3000, 2))
    places = places[(np.abs(places[:, 0] % 2.5 - 1.25) < 0.25) | (rng.random(3000) < 0.1)]
    fit = sh.fit_lgcp(places, SQUARE, gmrf=False, covariates={"stripe": covariate})
    grid = fit.predict(shape=40)
    assert total(grid) == pytest.approx(len(places), rel=0.01)
    assert total(grid.isel(x=slice(10))) == pytest.approx(len(places) / 4, rel=0.01)


def test_a_rough_field_is_averaged():
    mesh = sh.build_mesh(SQUARE, (4, 20))
    nests = sh.sim_lgcp({"intercept": -4, "range": 10, "stdev": 2}, SQUARE, mesh, seed=1)
    fit = sh.fit_lgcp(nests, SQUARE, mesh)
    whole = fit.predict(SQUARE)["count"].iloc[0]
    for shape in (4, 40, 200):
        assert total(fit.predict(shape=shape)) == pytest.approx(whole, rel=0.005)
    assert_cells_match_polygons(fit, fit.predict(shape=16), rtol=0.1)
    draws = fit.draw_intensity(shape=4, n_draws=200)
    assert float((draws * draws["area"]).sum(["x", "y"]).median()) == pytest.approx(whole, rel=0.1)
