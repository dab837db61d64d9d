import numpy as np
import pytest
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.05, "alpha": 1, "beta": 2, "xsigma": 0.3, "ysigma": 0.3}
EVENTS = sh.sim_stelfi(TRUTH, SQUARE, window=(0, 20), seed=1).assign(size=lambda own: own.index % 3)
FITS = {
    "lgcp": lambda **limit: sh.fit_lgcp(EVENTS, SQUARE, **limit),
    "mlgcp": lambda **limit: sh.fit_mlgcp(EVENTS, SQUARE, "size", **limit),
    "array": lambda **limit: sh.fit_array_hawkes(EVENTS["time"], **limit),
    "stelfi": lambda **limit: sh.fit_stelfi("time", EVENTS, SQUARE, **limit),
    "etas": lambda **limit: sh.fit_etas("time", EVENTS, "size", SQUARE, **limit),
    "hawkes": lambda **limit: sh.fit_hawkes(EVENTS["time"], **limit),
    "mhawkes": lambda **limit: sh.fit_mhawkes(EVENTS["time"], EVENTS["size"], **limit),
}


@pytest.mark.parametrize("model", FITS)
def test_too_many_events_are_refused_with_the_size_the_limit_and_the_option(model):
    with pytest.raises(
        sh.InputError, match=rf"{len(EVENTS)} events, above the limit of 99.*max_events="
    ):
        FITS[model](max_events=99)


@pytest.mark.parametrize("model", ["stelfi", "etas"])
def test_too_many_pairs(model):
    with pytest.raises(
        sh.InputError, match=r"pairs of events to sum, above the limit of 500.*max_pairs="
    ):
        FITS[model](max_pairs=500)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda **limit: sh.sim_hawkes(1, 3, 2, window=(0, 1e4), seed=1, **limit),
        lambda **limit: sh.sim_mhawkes(
            [1, 1], np.full((2, 2), 2), 2, window=(0, 1e4), seed=1, **limit
        ),
        lambda **limit: sh.sim_stelfi(
            TRUTH | {"alpha": 4}, SQUARE, window=(0, 200), seed=1, **limit
        ),
        lambda **limit: sh.sim_lgcp({"intercept": 30}, SQUARE, seed=1, **limit),
    ],
)
def test_an_explosive_simulation_is_refused(simulate):
    with pytest.raises(sh.InputError, match=r"above the limit of 100,000.*max_events="):
        simulate(max_events=100_000)
