"""An offset is a term whose coefficient is held at one."""

import numpy as np
import pytest
import shapely

import spatiohawkes as sh
from tests.repeated import assert_recovered

SQUARE = shapely.box(0, 0, 10, 10)
PEOPLE = {"pop": lambda x, y: 1000 * (1 + x)}
OFFSET, HELD = "~ y + offset(log(pop))", {"formula": "~ y + log(pop)", "fixed": {"log(pop)": 1}}
TRUTH = {"intercept": -8, "y": 0.1}


@pytest.fixture(scope="module")
def events():
    return sh.sim_lgcp(TRUTH, SQUARE, formula=OFFSET, covariates=PEOPLE, seed=1)


def assert_same(fit, twin):
    assert fit.loglik == pytest.approx(twin.loglik, abs=1e-4)
    assert np.allclose(fit.coefs, twin.coefs.loc[fit.coefs.index], rtol=2e-3, atol=1e-5)


def test_the_truth_is_recovered():
    options = {"formula": OFFSET, "covariates": PEOPLE}
    draws = (sh.sim_lgcp(TRUTH, SQUARE, seed=seed, **options) for seed in range(9))
    assert_recovered((sh.fit_lgcp(nests, SQUARE, gmrf=False, **options) for nests in draws), TRUTH)


def test_in_space(events):
    fit = sh.fit_lgcp(events, SQUARE, formula=OFFSET, covariates=PEOPLE, gmrf=False)
    twin = sh.fit_lgcp(events, SQUARE, covariates=PEOPLE, gmrf=False, **HELD)
    assert_same(fit, twin)
    assert fit.predict(SQUARE)["count"].item() == pytest.approx(len(events), rel=1e-4)
    assert np.allclose(sh.get_effects(fit, "pop"), sh.get_effects(twin, "pop"), atol=1e-6)


def test_with_excitation():
    kernel = {"alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.2, "rho": 0}
    values = kernel | {"intercept": -12, "y": 0.1}
    events = sh.sim_stelfi(
        values, SQUARE, window=(0, 30), formula=OFFSET, covariates=PEOPLE, seed=1
    )
    given = events["time"], events, SQUARE
    fit = sh.fit_stelfi(*given, formula=OFFSET, covariates=PEOPLE)
    assert_same(fit, sh.fit_stelfi(*given, covariates=PEOPLE, **HELD))


def test_in_time():
    times = 100 * np.sqrt(np.random.default_rng(0).random(200))
    options = {"covariates": {"pop": lambda t: 1 + t}, "window": (0, 100), "kernel": None}
    fit = sh.fit_hawkes(np.sort(times), formula="~ offset(log(pop))", **options)
    assert fit.coefs.estimate["intercept"] == pytest.approx(np.log(200 / 5100), abs=1e-5)


def test_nobody_lives_in_part_of_the_domain(events):
    people = {"pop": lambda x, y: 1.0 * (x > 5)}
    options = {"formula": "~ offset(log(pop))", "covariates": people, "gmrf": False}
    east = events[events.geometry.x > 5]
    fit = sh.fit_lgcp(east, SQUARE, **options)
    found = fit.predict([(1, 1), (9, 9)])["intensity"]
    assert found.tolist() == pytest.approx([0, len(east) / 50], rel=5e-3)
    with pytest.raises(sh.InputError, match="offset"):
        sh.fit_lgcp(events, SQUARE, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ offset(pop)", r"write offset\(log\(pop\)\)"),
        ("~ offset(log(x - 5))", "not finite"),
        ("~ offset(x):y", "terms of their own"),
        ("~ offset(x, y)", "one expression"),
        ("~ offset(center(x))", "learns from the data"),
    ],
)
def test_a_bad_offset_is_named(events, formula, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_lgcp(events, SQUARE, formula=formula, covariates=PEOPLE, gmrf=False)
