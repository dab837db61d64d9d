"""Each registered delay, spread and family agrees with itself.

Its fits meet the other laws, since each entry also makes a kind.
"""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

from tests.laws import internals
from tests.laws.law import examples

_SIZE = 1e-5  # The chance that right draws fail their test.
_DRAWS = 20_000
_scales = st.floats(-6, 6).map(np.exp)
_over_the_delays = pytest.mark.parametrize("name", internals.DELAYS)
_over_the_spreads = pytest.mark.parametrize("name", internals.SPREADS)
_over_the_families = pytest.mark.parametrize("name", internals.FAMILIES)


def _slope(function, step=1e-4):
    return (np.asarray(function(step)) - np.asarray(function(-step))) / (2 * step)


def _assert_close(found, expected, tolerance=1e-5):
    slack = tolerance * max(np.abs(expected).max(initial=0), 1e-6)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=slack)


def _assert_gradients(law, at):
    for function, rows in [
        (law.density, law.density_and_gradient(at)),
        (law.mass, law.mass_and_gradient(at)),
    ]:
        _assert_close(rows[0], function(at))
        assert len(rows) == 1 + len(law.theta)
        for row, axis in zip(rows[1:], np.eye(len(law.theta)), strict=True):
            expected = _slope(lambda step, f=function, axis=axis: f(at, law.theta + step * axis))
            np.testing.assert_allclose(row, expected, rtol=1e-4, atol=1e-5 * rows[0].max())


def _lags(delay, scale):
    return np.geomspace(0.01 * scale, 0.99 * (delay.max_lag or 30 * scale), 6)


def _offsets(scale):
    angles = np.arange(6.0)
    return scale * np.geomspace(0.05, 5, 6)[:, None] * np.c_[np.cos(angles), np.sin(angles)]


@_over_the_delays
@examples(3)
@given(scale=_scales)
def test_a_delay_has_the_gradients_of_its_differences(name, scale):
    delay = internals.Delay(name, scale)
    _assert_gradients(delay, _lags(delay, scale))


@_over_the_delays
@examples(2)
@given(scale=_scales)
def test_a_delay_integrates_to_its_mass(name, scale):
    delay = internals.Delay(name, scale)
    lags = _lags(delay, scale)
    integrals = [
        integrate.quad(lambda t: delay.density(np.array([t]))[0], 0, lag)[0] for lag in lags
    ]
    _assert_close(delay.mass(lags), integrals)


@_over_the_delays
@examples(3)
@given(unit=_scales)
def test_a_delay_is_the_same_in_any_unit(name, unit):
    plain = internals.Delay(name)
    lags = _lags(plain, 1.0)
    # The true values lie a fixed way from the starts, so the starts must follow the unit.
    _assert_close(internals.Delay(name, unit).mass(lags * unit), plain.mass(lags))


@_over_the_delays
def test_a_delay_knows_its_total_mass(name):
    delay = internals.Delay(name)
    _assert_close(delay.total(), delay.mass(np.array([delay.max_lag or 1e20])))


@_over_the_delays
def test_a_delay_draws_from_its_density(name):
    delay = internals.Delay(name)
    longest = delay.max_lag or 50.0
    lags = delay.draw(_DRAWS, longest, np.random.default_rng(0))
    assert stats.kstest(delay.mass(lags) / delay.mass(np.array([longest])), "uniform")[1] > _SIZE


@_over_the_spreads
@examples(3)
@given(scale=_scales)
def test_a_spread_has_the_gradients_of_its_differences(name, scale):
    _assert_gradients(internals.Spread(name, scale), _offsets(scale))


@_over_the_spreads
@examples(2)
@given(scale=_scales)
def test_a_spread_integrates_to_its_mass(name, scale):
    spread = internals.Spread(name, scale)

    def along_the_ray(offset):
        share = integrate.quad(lambda part: part * spread.density(part * offset[None])[0], 0, 1)[0]
        return 2 * np.pi * (offset @ offset) * share

    offsets = _offsets(scale)
    _assert_close(spread.mass(offsets), [along_the_ray(offset) for offset in offsets])


@_over_the_spreads
@examples(3)
@given(unit=_scales)
def test_a_spread_is_the_same_in_any_unit(name, unit):
    found = internals.Spread(name, unit).mass(_offsets(unit))
    _assert_close(found, internals.Spread(name).mass(_offsets(1.0)))


@_over_the_spreads
def test_a_spread_draws_from_its_density(name):
    """The draws are counted in rings and sectors, and what lies beyond them in one more cell."""
    spread = internals.Spread(name)
    x, y = spread.draw(_DRAWS, np.random.default_rng(0)).T
    radii = np.append(0, np.quantile(np.hypot(x, y), [0.2, 0.4, 0.6, 0.8, 0.95]))
    sectors = np.linspace(-np.pi, np.pi, 9)
    observed = np.histogram2d(np.hypot(x, y), np.arctan2(y, x), [radii, sectors])[0].ravel()
    angles = np.linspace(-np.pi, np.pi, 800, endpoint=False) + np.pi / 800
    rays = np.c_[np.cos(angles), np.sin(angles)]
    within = [spread.mass(radius * rays).reshape(8, -1).mean(axis=1) / 8 for radius in radii[1:]]
    chances = np.diff(within, axis=0, prepend=0).ravel()
    _assert_counts_follow(observed, chances)


def _assert_counts_follow(observed, chances):
    """Compare counts of `_DRAWS` draws with their chances. The rest makes one more cell."""
    observed = np.append(observed, _DRAWS - observed.sum())
    expected = _DRAWS * np.append(chances, 1 - chances.sum())
    assert expected[-1] > -1e-3, "The density has a mass above one."
    squares = np.square(observed - expected) / np.maximum(expected, 5)
    assert stats.chi2.sf(squares.sum(), len(chances)) > _SIZE


@_over_the_families
@examples(3)
@given(middle=st.floats(-1, 1), shift=st.floats(-0.7, 1.2))
def test_a_family_has_the_gradients_of_its_differences(name, middle, shift):
    family = internals.Family(name)
    rng = np.random.default_rng(0)
    predictor = middle + rng.normal(0, 0.3, 20)
    direction = rng.normal(size=20)
    values = family.draw(predictor, rng)
    assert family.possible(values).all()
    theta = family.theta + shift

    def along(step):
        return family.loss(values, predictor + step * direction, theta)

    _, first, second, third = along(0)
    _assert_close(first @ direction, _slope(lambda step: along(step)[0]))
    _assert_close(second * direction, _slope(lambda step: along(step)[1]))
    _assert_close(third * direction, _slope(lambda step: along(step)[2]))
    slopes = family.slopes_in_parameters(values, predictor, theta)
    for axis, by_order in zip(np.eye(len(theta)), slopes, strict=True):
        for order, slope in enumerate(by_order):

            def moved(step, axis=axis, order=order):
                return family.loss(values, predictor, theta + step * axis)[order]

            _assert_close(slope, _slope(moved))


@_over_the_families
def test_a_family_has_the_loss_of_its_density(name):
    family = internals.Family(name)
    predictor = np.linspace(-2, 2, 30)
    values = family.draw(predictor, np.random.default_rng(0))
    loss = family.loss(values, predictor, family.theta)[0]
    assert loss == pytest.approx(-family.log_density(values, predictor).sum(), rel=1e-9)


@_over_the_families
def test_a_family_has_the_tails_and_the_moments_of_its_draws(name):
    family = internals.Family(name)
    predictor = np.full(_DRAWS, 0.4)
    draws = family.draw(predictor, np.random.default_rng(0))
    below, above = family.tails(draws[:20], predictor[:20])
    np.testing.assert_allclose(below, (stats.rankdata(draws)[:20] - 0.5) / _DRAWS, atol=0.06)
    np.testing.assert_allclose(below + above, 1)
    expected, variance = family.moments(predictor[:20])
    assert abs(draws.mean() - expected[0]) < 5 * stats.sem(draws)
    assert draws.var() == pytest.approx(variance.mean(), rel=0.1)


@_over_the_families
@pytest.mark.parametrize("predictor", [-0.5, 1.0])
def test_a_family_draws_from_its_density_whose_mass_is_one(name, predictor):
    family = internals.Family(name)
    values = family.draw(np.full(_DRAWS, predictor), np.random.default_rng(0))

    def density(value):
        return np.exp(family.log_density(np.array([value]), np.array([predictor]))[0])

    # A value that repeats has a chance of its own. The others are counted between quantiles.
    distinct, counts = np.unique(values, return_counts=True)
    atoms = (counts > 1) | (distinct % 1 == 0)
    observed = list(counts[atoms])
    chances = list(map(density, distinct[atoms]))
    if not atoms.all():
        edges = np.quantile(distinct[~atoms], np.linspace(0.01, 0.99, 15))
        observed += list(np.histogram(distinct[~atoms], edges)[0])
        chances += [integrate.quad(density, *ends)[0] for ends in pairwise(edges)]
    _assert_counts_follow(np.array(observed), np.array(chances))
