import numpy as np
import pytest
import shapely
import xarray

import spatiohawkes as sh
from tests.repeated import assert_recovered

SQUARE, CENTRES = shapely.box(0, 0, 10, 10), (np.arange(40) + 0.5) / 4
NOISE = xarray.DataArray(
    np.random.default_rng(0).normal(size=(40, 40)), {"y": CENTRES, "x": CENTRES}
)


@pytest.mark.slow
@pytest.mark.parametrize("edge", [0.7, 2.0])
def test_a_rough_raster_beside_a_field(edge):
    truth = {"intercept": 2.0, "noise": 0.6, "range": 5, "stdev": 0.6}
    options = {"covariates": {"noise": NOISE}}
    mesh = sh.build_mesh(SQUARE, edge)
    draws = (sh.sim_lgcp(truth, SQUARE, seed=seed, **options) for seed in range(7))
    assert_recovered(
        (sh.fit_lgcp(events, SQUARE, mesh, **options) for events in draws), {"noise": 0.6}
    )


@pytest.mark.slow
def test_a_raster_in_a_self_exciting_background():
    truth = {"mu": 0.1, "noise": 0.6, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.2}
    options = {"window": (0, 60), "covariates": {"noise": NOISE}}
    draws = (sh.sim_stelfi(truth, SQUARE, seed=seed, **options) for seed in range(7))
    assert_recovered((sh.fit_stelfi("time", events, SQUARE, **options) for events in draws), truth)


def test_a_large_raster_with_a_class_that_a_sample_of_its_pixels_lacks():
    centres, pond = (np.arange(520) + 0.5) / 52, np.zeros((520, 520))
    pond[300, 300:302] = 1
    events = sh.sim_lgcp({"intercept": 1.5, "range": 4, "stdev": 0.7}, SQUARE, seed=1)
    xy = np.vstack([events.get_coordinates(), [centres[301], centres[300]]])
    for values in (pond, np.sin(centres)[:, None] + pond):
        covariates = {"z": xarray.DataArray(values, {"y": centres, "x": centres})}
        fit = sh.fit_lgcp(xy, SQUARE, covariates=covariates, mesh_budget=500)
        assert fit.converged
        assert fit.predict(SQUARE)["count"].item() == pytest.approx(len(xy), rel=0.01)
