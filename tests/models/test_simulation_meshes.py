"""A simulated field is the one that was asked for, or a warning says why not."""

import warnings
from functools import partial

import pytest
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
FIELD = {"range": 2, "stdev": 1}
COX = {"intercept": 0, **FIELD}
KERNEL = {"mu": 0.1, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.2}
MARK = {"intercept[m]": 0, "sharing[m]": 1, "sigma[m]": 1, "stdev[m]": 1}
MARKED = partial(sh.sim_mlgcp, families={"m": "gaussian"})
STRETCHED = {"anisotropy_ratio": 9, "anisotropy_angle": 0}


@pytest.mark.parametrize(
    ("simulate", "values", "edge"),
    [
        (sh.sim_lgcp, COX, 3),
        (sh.sim_lgcp, {"intercept": 0, "log_kappa": 0.35, "log_tau": -1.6}, 3),
        (sh.sim_lgcp, COX | STRETCHED, 0.4),
        (partial(sh.sim_lgcp, time_knots=[0, 1]), COX | {"time_rho": 0.5}, 3),
        (MARKED, COX | MARK | {"range[m]": 0.7}, 0.4),
        (partial(sh.sim_stelfi, window=(0, 2)), KERNEL | FIELD, 3),
    ],
)
def test_a_coarse_mesh_warns_and_the_default_is_fine_enough(simulate, values, edge):
    with pytest.warns(sh.InputWarning, match="The mesh is too coarse for this field"):
        simulate(values, SQUARE, sh.build_mesh(SQUARE, edge), seed=0)
    with warnings.catch_warnings(action="error"):
        simulate(values, SQUARE, seed=0)


def test_a_mesh_needs_an_extension():
    with warnings.catch_warnings(action="error"):
        sh.sim_lgcp(COX, SQUARE, sh.build_mesh(SQUARE, 0.4), seed=0)
    with pytest.warns(sh.InputWarning, match="extension .* is short"):
        sh.sim_lgcp(COX, SQUARE, sh.build_mesh(SQUARE, 0.4, extension=0), seed=0)
