import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from spatiohawkes.excitation.sums.fast_math import fast_exp
from spatiohawkes.excitation.sums.grid import Fading, grid_sums


def dense_moments(sources, weights, targets, kernel):
    lag, du, dv = np.moveaxis(targets[:, None] - sources[None], -1, 0)
    counted = (lag > 0) & ~(kernel.skip_coincident & (du == 0) & (dv == 0))
    lag = np.where(counted, lag, 1.0)
    variance = lag if kernel.spreading else 1.0
    terms = counted * weights * np.exp(-kernel.decay * lag - (du**2 + dv**2) / (2 * variance))
    terms /= variance
    factors = [1, lag, du * du / variance, du * dv / variance, dv * dv / variance]
    return np.array([(terms * factor).sum(axis=1) for factor in factors])


def events(rng, count, width):
    """On a lattice, so that times and places repeat."""
    rows = np.round(rng.uniform(0, [50, width, width / 2], (count, 3)), 1)
    return rows[np.argsort(rows[:, 0])]


def test_fast_exp_matches_the_library():
    x = np.random.default_rng(0).uniform(-700, 700, 2000)
    np.testing.assert_allclose([fast_exp(value) for value in x], np.exp(x), rtol=1e-13)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    seed=st.integers(0, 1000),
    count=st.sampled_from([1, 2, 40, 700]),
    width=st.sampled_from([0.0, 0.5, 30.0, 300.0]),
    kernel=st.builds(Fading, st.sampled_from([0.01, 0.5, 20.0]), st.booleans(), st.booleans()),
    tolerance=st.sampled_from([1e-2, 1e-9]),
    own_targets=st.booleans(),
)
def test_what_is_left_out_stays_under_the_tolerance(
    seed, count, width, kernel, tolerance, own_targets
):
    rng = np.random.default_rng(seed)
    sources, weights = events(rng, count, width), rng.uniform(0.5, 2, count)
    targets = events(rng, 90, 1.5 * width) - [0, 2, 2] if own_targets else sources
    found = grid_sums(sources, weights, targets, kernel, tolerance)
    expected = dense_moments(sources, weights, targets, kernel)
    np.testing.assert_allclose(found[0], expected[0], atol=tolerance, rtol=1e-11)
    if tolerance < 1e-6:
        np.testing.assert_allclose(found, expected, atol=1e-6, rtol=1e-10)


@pytest.mark.parametrize("threads", [2, 5])
def test_the_result_does_not_depend_on_the_threads(monkeypatch, threads):
    sources = events(np.random.default_rng(1), 30_000, 200.0)
    arguments = (sources, np.ones(len(sources)), sources, Fading(1.0, False, False), 1e-8)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    serial = grid_sums(*arguments)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    np.testing.assert_array_equal(grid_sums(*arguments), serial)
