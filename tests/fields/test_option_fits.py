"""The field's options through `fit_lgcp`, on patterns that were drawn without a mesh."""

import pickle

import numpy as np
import pytest
import shapely

import spatiohawkes as sh
from tests.repeated import assert_recovered

SQUARE = shapely.box(0, 0, 10, 10)
PIXEL = 0.05


def anisotropic_pattern(seed, reach=2.0, ratio=2.5, degrees=30.0, rate=12.0):
    """From the Matérn spectrum, on a torus twice as wide as the square."""
    rng, cos, sin = np.random.default_rng(seed), *np.cos(np.radians([degrees, 90 - degrees]))
    wx, wy = np.meshgrid(*2 * [2 * np.pi * np.fft.fftfreq(400, PIXEL)], indexing="ij")
    squared = ratio * (cos * wx + sin * wy) ** 2 + (cos * wy - sin * wx) ** 2 / ratio
    root = 1 / (8 / reach**2 + squared)
    root /= np.sqrt(np.mean(root**2))
    field = np.fft.ifft2(root * np.fft.fft2(rng.normal(size=root.shape))).real[:200, :200]
    counts = rng.poisson(rate * PIXEL**2 * np.exp(field))
    cells = np.repeat(np.indices(counts.shape).reshape(2, -1).T, counts.ravel(), axis=0)
    return PIXEL * (cells + rng.random(cells.shape))


@pytest.mark.slow
def test_an_anisotropy_is_recovered():
    mesh = sh.build_mesh(SQUARE, (0.35, 1.0))
    truth = {"range": 2.0, "stdev": 1.0, "anisotropy_ratio": 2.5, "anisotropy_angle": 30.0}
    patterns = map(anisotropic_pattern, range(7))
    assert_recovered((sh.fit_lgcp(xy, SQUARE, mesh, anisotropic=True) for xy in patterns), truth)


def test_an_anisotropy_is_found_and_can_be_held():
    events, mesh = anisotropic_pattern(0), sh.build_mesh(SQUARE, (0.35, 1.0))
    fit = sh.fit_lgcp(events, SQUARE, mesh, anisotropic=True)
    coefs = pickle.loads(pickle.dumps(fit)).coefs
    assert coefs.lower["anisotropy_ratio"] > 1.5
    assert coefs.std_error["anisotropy_angle"] < 8
    held = sh.fit_lgcp(events, SQUARE, mesh, anisotropic=True, fixed={"anisotropy_ratio": 1})
    assert held.loglik == pytest.approx(sh.fit_lgcp(events, SQUARE, mesh).loglik, abs=1e-4)
    assert held.coefs.std_error["anisotropy_ratio"] == 0


def test_a_barrier_keeps_a_hot_spot_on_its_own_side():
    rng, water = np.random.default_rng(0), SQUARE - shapely.box(4.9, 0, 5.1, 8)
    spot = rng.normal((4.9, 3), 1.2, (1000, 2))
    events = np.vstack([spot[spot[:, 0] < 4.9], rng.uniform(0, 10, (150, 2))])
    events = events[shapely.contains_xy(water, *events.T)]
    mesh = sh.build_mesh(water, (0.5, 1.5))
    plain, blocked = (sh.fit_lgcp(events, water, mesh, barrier=flag) for flag in (None, True))
    behind = [fit.predict([(5.3, 3.0)])["intensity"].item() for fit in (plain, blocked)]
    assert behind[1] < behind[0] / 2
    assert blocked.loglik > plain.loglik + 10
