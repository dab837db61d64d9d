"""`fit.sample` as users call it, and what they do with the result."""

import subprocess
import sys
from copy import deepcopy

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from scipy import stats

import spatiohawkes as sh

pytest.importorskip("nutpie")
pytestmark = pytest.mark.filterwarnings("ignore:R-hat|The effective sample size")

WINDOW, SQUARE = (0, 200), shapely.box(0, 0, 10, 10)
TIMES = sh.sim_hawkes(0.5, 1.0, 2.0, window=WINDOW, seed=1)
BRIEF = {"draws": 40, "tune": 80, "chains": 1}
GAMMA = stats.gamma(2)


@pytest.fixture(scope="module")
def fit():
    return sh.fit_hawkes(TIMES, window=WINDOW)


@pytest.fixture(scope="module")
def posterior(fit):
    return fit.sample(700, tune=200, chains=2)


def sources(posterior):
    return posterior.priors["source"].to_series().to_dict()


def test_weak_priors_agree_with_the_fit(fit, posterior):
    assert list(posterior.posterior) == list(fit.coefs.index)
    for name, row in fit.coefs.iterrows():
        draws = posterior.posterior[name]
        assert abs(draws.mean() - row["estimate"]) < 0.3 * row["std_error"]
        assert 0.8 < draws.std() / row["std_error"] < 1.25
    assert fit.check(posterior) == []
    assert fit.dic(posterior)["p_d"] == pytest.approx(3, abs=0.5)


def test_the_seed_settles_the_draws(fit):
    first, again, other = (fit.sample(10, tune=20, chains=2, seed=s).posterior for s in (3, 3, 4))
    assert first.equals(again)
    assert not np.isin(first["mu"], other["mu"]).any()
    assert not np.isin(first["mu"][0], first["mu"][1]).any()


def test_default_priors_are_free_of_units(fit):
    seconds = sh.fit_hawkes(86400 * TIMES, window=(0, 86400 * 200))
    ours, theirs = (own.sample(10, tune=10, chains=1).posterior for own in (fit, seconds))
    np.testing.assert_allclose(86400 * theirs["alpha"], ours["alpha"], rtol=1e-3)


def test_held_coefficients_stay_and_have_no_prior():
    held = sh.fit_hawkes(TIMES, window=WINDOW, fixed={"alpha": 1.0})
    draws = held.sample(**BRIEF).posterior
    np.testing.assert_allclose(draws["alpha"], 1.0)
    np.testing.assert_allclose(draws["branching_ratio"] * draws["beta"], 1.0)
    with pytest.raises(sh.InputError, match="alpha is held"):
        held.sample(priors={"alpha": GAMMA})


def test_a_fit_on_a_bound_with_a_flat_direction_is_sampled():
    flat = sh.fit_hawkes(np.random.default_rng(0).uniform(0, 200, 200), window=WINDOW)
    assert flat.coefs.loc["alpha", "estimate"] == 0
    posterior = flat.sample(200, tune=200, chains=1)
    assert posterior.posterior["alpha"].min() > 0
    assert np.log(posterior.posterior["beta"]).std() > 1
    with pytest.warns(sh.ConvergenceWarning, match="p_d is negative"):
        flat.dic(posterior)


def test_a_name_without_brackets_covers_its_entries():
    events = sh.sim_mhawkes([0.4, 0.3], [[0.8, 0.3], [0.6, 0.5]], [2, 2], window=(0, 100), seed=2)
    fit = sh.fit_mhawkes(events["time"], events["stream"], window=(0, 100), fixed={"alpha[0,1]": 0})
    posterior = fit.sample(**BRIEF, priors={"alpha[1,1]": stats.expon(), "alpha": GAMMA})
    stated = posterior.priors["distribution"].to_series().filter(like="alpha").to_dict()
    assert stated == {
        "alpha[0,0]": "gamma(a=2)",
        "alpha[1,0]": "gamma(a=2)",
        "alpha[1,1]": "expon()",
    }
    assert sources(posterior)["beta[0]"] == "default"
    assert (posterior.posterior["alpha[0,1]"] == 0).all()
    assert len(fit.rescaling_quantiles(posterior)) == fit.n_events
    with pytest.raises(sh.InputError, match="follows from other"):
        fit.sample(priors={"spectral_radius": GAMMA})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"betta": GAMMA}}, "Did you mean 'beta'"),
        ({"priors": dict.fromkeys(["alpha", "beta", "branching_ratio"], GAMMA)}, "alpha, beta"),
        ({"priors": {"beta": stats.gamma}}, "with its parameters"),
        ({"priors": {"beta": stats.poisson(2)}}, "continuous"),
        ({"priors": {"beta": stats.gamma(-1)}}, "one valid"),
        ({"priors": {"beta": stats.gamma([1, 2])}}, "one valid"),
        ({"priors": {"beta": stats.uniform(-2, 1)}}, "no mass"),
        ({"priors": [GAMMA]}, "must map names"),
        ({"prior": {}}, "Did you mean 'priors'"),
        ({"draws": 3}, "at least"),
        ({"chains": 0}, "chains"),
        ({"target_accept": 1.0}, "below 1"),
    ],
)
def test_bad_options_are_named(fit, options, message):
    with pytest.raises(sh.InputError, match=message):
        fit.sample(**options)


def test_a_posterior_belongs_to_its_fit(fit, posterior):
    with pytest.raises(sh.InputError, match="another fit"):
        sh.fit_hawkes(TIMES[1:], window=WINDOW).dic(posterior)
    with pytest.raises(sh.InputError, match="returns"):
        fit.check(posterior.posterior)


def test_draws_piled_against_a_bound_are_reported(fit):
    with pytest.warns(sh.ConvergenceWarning, match="beta is piled against its prior's bound, 6"):
        piled = fit.sample(200, tune=100, chains=1, priors={"beta": stats.uniform(6, 50)})
    assert piled.posterior["beta"].min() >= 6
    assert any("piled" in finding.symptom for finding in fit.check(piled))
    wide = fit.sample(200, tune=100, chains=1, priors={"beta": stats.uniform(0.1, 1000)})
    assert wide.priors["piled_at"].isnull().all()


def test_poor_chains_are_reported(fit, posterior):
    with pytest.warns(sh.ConvergenceWarning, match="effective sample size"):
        fit.sample(**BRIEF)
    spoilt = deepcopy(posterior)
    spoilt.posterior["mu"][0] += 0.2
    spoilt.sample_stats["diverging"][0, :3] = True
    text = " ".join(fit.check(spoilt))
    assert "R-hat is above 1.01 for mu," in text
    assert "3 of 1,400 draws ended in a divergence" in text


def test_bands_are_quantiles_of_each_draws_intensity(fit, posterior):
    some, at = posterior.isel(draw=slice(100)), np.array([150.0, 20.0])
    mu, alpha, beta = (some.posterior[n].values.reshape(-1, 1) for n in ("mu", "alpha", "beta"))
    sums = np.column_stack([np.exp(-beta * (t - TIMES[t > TIMES])).sum(axis=1) for t in at])
    rates, table = mu + alpha * sums, fit.predict(at, posterior=some, level=0.8)
    assert list(table) == list(fit.predict(at))
    np.testing.assert_allclose(table["intensity"], rates.mean(axis=0))
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(rates, [0.1, 0.9], axis=0))
    line = fit.plot(posterior=some, window=(20, 30)).lines[0]
    assert line.get_ydata()[0] == pytest.approx(table["intensity"][1])
    plt.close("all")


def test_the_quantiles_and_their_mean_squared_deviation(fit, posterior):
    waits, table = np.sort(sh.compensator_differences(fit)), fit.rescaling_quantiles()
    expected = np.log(len(waits) / (len(waits) - np.arange(len(waits)) - 0.5))
    assert table.attrs["msd"] == pytest.approx(np.mean((waits - expected) ** 2))
    banded = fit.rescaling_quantiles(posterior)
    assert banded["observed"].between(banded["lower"], banded["upper"]).all()
    poisson = sh.fit_hawkes(TIMES, window=WINDOW, kernel=None).rescaling_quantiles()
    assert poisson.attrs["msd"] > 3 * banded.attrs["msd"]
    assert [len(sh.show_hawkes_qq(fit, own).collections) for own in (None, posterior)] == [1, 2]
    plt.close("all")


@pytest.mark.filterwarnings("ignore:The posterior of .* is piled")  # Ten draws can be anywhere.
def test_a_field_is_sampled_through_its_marginal():
    mesh = sh.build_mesh(SQUARE, max_edge=3.5)
    events = sh.sim_lgcp({"intercept": 0.5, "range": 5, "stdev": 1}, SQUARE, mesh, seed=1)
    fit = sh.fit_lgcp(events, SQUARE, mesh, range_prior=(2, 0.1), stdev_prior=(3, 0.01))
    defaults = fit._target().default_priors
    assert [defaults["range"].cdf(2), defaults["stdev"].sf(3)] == pytest.approx([0.1, 0.01])
    first, again = (fit.sample(10, tune=15, chains=1, max_depth=3) for _ in range(2))
    assert first.posterior.equals(again.posterior)
    last = {name: first.posterior[name].values[0, -1] for name in ("intercept", "range", "stdev")}
    held = sh.fit_lgcp(events, SQUARE, mesh, fixed=last)
    assert first.sample_stats["loglik"].values[0, -1] == pytest.approx(held.loglik)


def test_a_self_exciting_fit_keeps_its_bounds_and_held_values():
    truth = {"mu": 0.02, "alpha": 1, "beta": 2, "xsigma": 0.3, "ysigma": 0.3, "rho": 0}
    events = sh.sim_stelfi(truth, SQUARE, window=(0, 30), seed=1)
    fit = sh.fit_stelfi("time", events, SQUARE, window=(0, 30), stationary=True, fixed={"rho": 0.1})
    assert fit._target().loglik(fit._estimate.theta, np.empty(0)) == pytest.approx(fit.loglik)
    with pytest.warns(sh.ConvergenceWarning, match="branching_ratio is piled .* bound, 0.8"):
        posterior = fit.sample(
            100, tune=80, chains=1, priors={"branching_ratio": stats.uniform(0.8, 5)}
        )
    assert posterior.priors["upper"].sel(name="branching_ratio") == 1
    assert posterior.posterior["branching_ratio"].max() <= 1
    np.testing.assert_allclose(posterior.posterior["rho"], 0.1)


def test_the_extra_is_named_and_not_imported_early(fit, monkeypatch):
    code = "import sys, spatiohawkes; sys.exit(bool({'arviz', 'nutpie'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[bayes\]"'):
        fit.sample()


def test_a_posterior_with_a_slash_in_a_name_goes_to_a_file(tmp_path):
    import arviz

    fit = sh.fit_hawkes(TIMES, window=WINDOW, formula="~ I(t / 365)")
    posterior = fit.sample(**BRIEF)
    posterior.to_netcdf(str(tmp_path / "posterior.nc"))
    loaded = arviz.from_netcdf(str(tmp_path / "posterior.nc"))
    in_memory = "I(t / 365)" if arviz.__version__.startswith("0.") else "I(t ÷ 365)"
    assert np.array_equal(loaded.posterior["I(t ÷ 365)"], posterior.posterior[in_memory])
    assert fit.dic(loaded).equals(fit.dic(posterior))
    assert len(fit.check(loaded)) == len(fit.check(posterior))
