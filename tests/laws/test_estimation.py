"""Gradients match differences, and a fit recovers the truth and what it simulates itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatiohawkes as sh
from tests.laws import internals
from tests.laws.law import law

# With a few hundred coefficients in all, chance puts one outside these intervals very seldom.
_LEVEL = 1 - 1e-5


@law()
def test_the_gradient_of_the_likelihood_matches_differences(kind):
    with internals.searches() as searches:
        kind.run()
    objective, end, lower, upper = searches[-1]
    rng = np.random.default_rng(0)
    # At the maximum a gradient that is wrongly zero would pass, so the check is made beside it.
    room = np.minimum(0.02, (upper - lower) / 2)
    theta = np.clip(end + rng.uniform(-0.1, 0.1, len(end)), lower + room, upper - room)
    gradient = objective(theta)[1]
    step = 2e-3
    for axis, direction in enumerate(step * np.eye(len(theta))):
        if room[axis] > step:
            rise = objective(theta + direction)[0] - objective(theta - direction)[0]
            assert gradient[axis] == pytest.approx(rise / (2 * step), rel=2e-3, abs=0.01), axis


def _rows_for(name, coefs):
    rows = coefs[(coefs.index == name) | coefs.index.str.startswith(f"{name}[")]
    assert len(rows), f"No coefficient is called {name}."
    return rows


def _truth(kind):
    """Give the true values under the names that the fit has for them."""
    coefs = kind.base.fit.coefs
    rows = {
        row: value for name, value in kind.truth.items() for row in _rows_for(name, coefs).index
    }
    return pd.Series(rows, dtype=float)


def _holds(coefs, values):
    rows = coefs.loc[values.index]
    return (rows["lower"] <= values) & (values <= rows["upper"])


@law()
def test_a_fit_recovers_the_truth(kind):
    fit = kind.base.fit
    assert fit.converged
    truth = _truth(kind)
    coefs = sh.get_coefs(fit, level=_LEVEL).loc[truth.index]
    if _holds(coefs, truth).all() and np.isfinite(coefs["std_error"]).all():
        return
    # An endless interval shows nothing, and one on a curved ridge misleads. A likelihood ratio
    # holds there too, and a parameter that never moved makes it negative.
    gain = fit.loglik - kind.run(fixed=truth.to_dict()).fit.loglik
    assert -0.05 < gain < stats.chi2.ppf(_LEVEL, len(truth)) / 2, coefs.assign(truth=truth)


@law("replicates", slow=True)
def test_intervals_cover_the_truth_or_the_fit_has_a_finding(kind):
    truth = _truth(kind)
    count = 25
    fits = [kind.run(tables=kind.tables(seed)).fit for seed in range(count)]
    misses = sum(~_holds(fit.coefs, truth) for fit in fits)
    cover = stats.binom.sf(misses.max() - 1, count, 0.05) > 1e-3
    assert cover or all(fit.check() for fit in fits), misses


@law(slow=True)
def test_a_fit_that_is_held_at_its_own_estimates_is_the_same_fit(kind):
    held = kind.run(fixed=kind.base.fit.coefs).fit
    assert held.loglik == pytest.approx(kind.base.fit.loglik, abs=0.01)


@law(slow=True)
def test_a_fit_recovers_what_it_simulates(kind):
    fit = kind.base.fit
    refits = fit.bootstrap(3).replicates
    assert len(refits) >= 2
    middles = refits[_truth(kind).index].median()
    assert _holds(sh.get_coefs(fit, level=_LEVEL), middles).all(), middles
