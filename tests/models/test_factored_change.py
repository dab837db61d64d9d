"""A background too large to hold at every place and moment is factored, with the same fit."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.background import change, space_time

SQUARE = shapely.box(0, 0, 6, 6)
RNG = np.random.default_rng(0)
AXES = {"y": np.arange(6) + 0.5, "x": np.arange(6) + 0.5}
COVARIATES = {
    "z": xr.DataArray(RNG.normal(size=(6, 6)), AXES),
    "rain": pd.Series(RNG.normal(size=10), np.arange(10.0)),
    "cloud": xr.DataArray(RNG.normal(size=(10, 6, 6)), {"time": np.arange(10) + 0.5} | AXES),
}
TIMES = np.sort(RNG.uniform(0, 10, 300))
PLACES = RNG.uniform(0, 6, (300, 2))


def fitted(formula):
    options = {"window": (0, 10), "kernel": None, "covariates": COVARIATES}
    return sh.fit_stelfi(TIMES, PLACES, SQUARE, formula=formula, **options)


@pytest.fixture
def force_factors(monkeypatch):
    def force():
        monkeypatch.setattr(space_time, "_MAX_DENSE", 0)
        monkeypatch.setattr(space_time, "_ROWS_AT_ONCE", 95)
        monkeypatch.setattr(change, "_BLOCK", 65)

    return force


@pytest.mark.parametrize(
    "formula", ["~ z * rain", "~ cloud + I(rain > z) + offset(sin(z * rain))", "~ z + rain"]
)
def test_the_factored_fit_is_the_dense_one(formula, force_factors):
    def results(fit):
        intensity = fit.predict(PLACES[:5])["intensity"]
        return [*fit.coefs["estimate"], *fit.coefs["std_error"], *intensity, fit.loglik]

    dense = results(fitted(formula))
    force_factors()
    assert_allclose(results(fitted(formula)), dense, rtol=1e-6)


def test_every_sum_of_the_factors_is_the_dense_one():
    rng = np.random.default_rng(1)
    values = np.zeros((40, 7, 4))
    values[:, :, 1] = np.outer(rng.normal(size=40), rng.normal(size=7))
    values[20:, :, 2:] = rng.normal(size=(20, 7, 2))
    group, weights, counts = np.arange(40), rng.random(7), rng.random(40)
    transform, coefficients = rng.normal(size=(3, 3)), rng.normal(size=3)
    dense = change.DenseChange(group, values[:, :, :3] @ transform, values[:, :, 3], weights)
    blocks = ((block + 5, np.full((4, 1, 4), 5.0)) for block in np.split(values, 10))
    factored = change.FactoredChange.of(group, blocks, transform, weights)
    assert np.bincount(factored.column).tolist() == [0, 1, 7, 7]
    found, expected = factored.summed(coefficients), dense.summed(coefficients)
    assert_allclose(found.logs, expected.logs)
    assert_allclose(found.slopes, expected.slopes)
    assert_allclose(found.curvature(counts), expected.curvature(counts))
    assert_allclose(factored.highest(coefficients), dense.highest(coefficients))
    assert_allclose(factored.totals(coefficients, counts), dense.totals(coefficients, counts))


def test_the_limit_names_what_lifts_it(force_factors, monkeypatch):
    force_factors()
    monkeypatch.setattr(change, "_MAX_LOADINGS", 100)
    with pytest.raises(sh.InputError, match=r"above the limit of 100.*SPATIOHAWKES_LIMIT_FACTOR"):
        fitted("~ cloud")
    monkeypatch.setenv("SPATIOHAWKES_LIMIT_FACTOR", "10")
    assert fitted("~ cloud").converged
