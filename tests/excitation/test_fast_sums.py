"""Each fast sum against the dense one, and each law against its own density."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import integrate, stats

from spatiohawkes import meshing
from spatiohawkes.events.events import Events, Sources
from spatiohawkes.excitation.delays import Exponential, Omori, TaperedOmori, Uniform
from spatiohawkes.excitation.spreads import AdaptivePowerLaw, Gaussian, PowerLaw, RoundGaussian
from spatiohawkes.excitation.sums import choice, dense
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.rays import Rays
from spatiohawkes.inference.differences import slopes
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import Exposure

THETA = np.array([0.7, 0.1, 1.2, -0.9, -0.4, 0.5, 0.2, -0.1, 0.3, -0.6])
DELAYS = [Exponential(np.arange(1)), Omori(np.arange(2)), TaperedOmori(np.arange(3))]
SPREADS = [
    Gaussian(np.arange(3, 6)),
    RoundGaussian(np.arange(3, 4)),
    PowerLaw(np.arange(3, 6)),
    PowerLaw(np.arange(3, 5)),
    AdaptivePowerLaw(np.arange(3, 7)),
]
RNG = np.random.default_rng(0)
EVENTS = Events.of(
    np.sort(RNG.uniform(0, 20, 150)).round(1),
    places=RNG.uniform(0, 6, (150, 2)).round(),
    magnitudes=RNG.exponential(0.5, 150),
    isolation=np.sin(np.arange(150)),
)
WEIGHTS = np.vstack([RNG.uniform(0.5, 2, 150), RNG.normal(size=(2, 150))])
RING = meshing.clean_domain(shapely.box(-0.5, -1, 5.5, 7) - shapely.Point(3.4, 3.3).buffer(1.5))


def named(law):
    return f"{type(law).__name__}{len(law.slots)}"


@pytest.mark.parametrize("delay", DELAYS, ids=named)
@pytest.mark.parametrize("spread", SPREADS, ids=named)
def test_sums_in_space(delay, spread, monkeypatch):
    sums = choice.PairSums(delay, spread, EVENTS, EVENTS, skip_coincident=len(delay.slots) == 2)
    assert choice.method_for(delay, spread, THETA) != "dense"
    fast, (_, largest) = sums(THETA, WEIGHTS, 1e-12), sums.largest(THETA, WEIGHTS[0])
    monkeypatch.setattr(choice, "method_for", lambda *_: "dense")
    assert_allclose(fast, sums(THETA, WEIGHTS, 0), rtol=1e-6, atol=1e-8)
    assert_allclose(largest, sums.largest(THETA, WEIGHTS[0])[1], atol=1e-15)


@pytest.mark.parametrize("delay", DELAYS, ids=named)
def test_sums_in_time(delay):
    sources = Sources.on_one(EVENTS.times, WEIGHTS[1])
    for targets in Instants.on_one(EVENTS.times), Spans.on_one(np.array([[1, 4.05], [4.05, 30]])):
        fast = choice.delay_sums(delay, THETA, sources, targets, 2)

        def plain(theta, targets=targets):
            return dense.dense_delay_sums(delay, theta, sources, targets, np.inf)

        bends = np.array(slopes(plain, THETA, delay.slots, 1e-3))[:, 1:]
        expected = [*plain(THETA), *bends[np.tril_indices(len(delay.slots))]]
        assert_allclose(fast, expected, atol=2e-5 * np.abs(expected).max())
    steps = Exposure(np.sort(RNG.uniform(2, 19, 40)), RNG.random(39))
    given = delay, THETA, EVENTS.times, steps
    assert_allclose(choice.delay_shares(*given), dense.dense_shares(*given), atol=1e-6)


@pytest.mark.parametrize("delay", [*DELAYS, Uniform(np.arange(0), 3.0)], ids=named)
def test_a_delay_is_its_density(delay):
    def density(lag):
        return np.exp(delay.log_density(THETA, np.array([lag])))[0]

    lags = np.array([0.01, 0.5, 2.5])
    assert_allclose(delay.mass(THETA, lags), [integrate.quad(density, 0, b)[0] for b in lags], 1e-6)
    assert delay.total(THETA)[0] == pytest.approx(integrate.quad(density, 0, delay.limit)[0], 1e-4)
    drawn = delay.draw(THETA, np.full(3000, 0.5), np.full(3000, 2.5), np.random.default_rng(0))
    low, high = delay.mass(THETA, lags[1:])
    assert stats.kstest((delay.mass(THETA, drawn) - low) / (high - low), "uniform").pvalue > 0.01


@pytest.mark.parametrize("spread", SPREADS, ids=named)
def test_masses_inside_a_domain(spread):
    few, boundary = EVENTS.take(slice(12)), Boundary.of(RING)
    by_rays = Rays.of(few, boundary, spread).masses(spread, THETA, few)
    assert_allclose(by_rays, spread.inside(THETA, few, boundary), atol=3e-5)
    limited = choice.spread_masses(replace(spread, limit=1.7), few, boundary)(THETA)[0]
    for k, (place, found) in enumerate(zip(few.places[:3], limited, strict=False)):
        part = meshing.clean_domain(RING & shapely.Point(place).buffer(1.7, quad_segs=100))
        points, weights = meshing.domain_quadrature(part, 0.15)
        logs = spread.log_density(
            THETA, points - place, spread.given(few.take(np.full(len(points), k)))
        )
        assert found == pytest.approx(weights @ np.exp(logs), abs=5e-5)
