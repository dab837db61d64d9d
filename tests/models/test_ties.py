import numpy as np
import pytest
import shapely

import spatiohawkes as sh

WINDOW = (0, 600)
DECAYS = ("beta[a]", "beta[b]")
ACROSS = ("alpha[a,b]", "alpha[b,a]")


@pytest.fixture(scope="module")
def calls():
    alpha = [[0.8, 0.4], [0.4, 0.5]]
    return sh.sim_mhawkes({"a": 0.5, "b": 0.2}, alpha, 2.0, window=WINDOW, seed=1)


def fitted(calls, **options):
    return sh.fit_mhawkes(calls, window=WINDOW, **options)


def test_tied_decays_are_one_shared_decay(calls):
    tied, shared = fitted(calls, tied=[DECAYS]), fitted(calls, decay="shared")
    assert tied.n_parameters == shared.n_parameters == fitted(calls).n_parameters - 1
    assert tied.aic == pytest.approx(shared.aic)
    for name in DECAYS:
        np.testing.assert_allclose(tied.coefs.loc[name], shared.coefs.loc["beta"], rtol=1e-4)
    assert "beta[a] = beta[b]" in tied.summary()
    assert tied.wald("alpha[a,b]").method == shared.wald("alpha[a,b]").method


@pytest.mark.parametrize(
    "names", [ACROSS, ("branching_ratio[a,a]", "branching_ratio[b,b]"), ("mu[a]", "mu[b]")]
)
def test_a_tie_is_the_best_common_value(calls, names):
    tied = fitted(calls, tied=[names])
    value, other = tied.coefs.loc[list(names), "estimate"]
    assert value == pytest.approx(other)
    low, high = (fitted(calls, fixed=dict.fromkeys(names, value * k)).loglik for k in (0.99, 1.01))
    # The profile falls alike on both sides, and by as much as the standard error says.
    fall = (0.01 * value / tied.coefs.loc[names[0], "std_error"]) ** 2 / 2
    np.testing.assert_allclose(tied.loglik - np.array([low, high]), fall, rtol=0.05)
    assert tied.n_parameters == 7


def test_groups_join_and_follow_a_held_value(calls):
    chain = [("beta[a,a]", "beta[a,b]"), ("beta[b,a]", "beta[b,b]"), ("beta[a,b]", "beta[b,b]")]
    assert fitted(calls, decay="pair", tied=chain).n_parameters == 7
    held = fitted(calls, tied=DECAYS, fixed={"beta[b]": 3})
    np.testing.assert_allclose(held.coefs.loc[list(DECAYS), "estimate"], 3)
    assert held.n_parameters == 6


def test_a_tied_decay_counts_while_any_link_uses_it(calls):
    options = {"decay": "pair", "fixed": {"alpha[a,a]": 0}}
    assert fitted(calls, tied=[("beta[a,a]", "beta[a,b]")], **options).n_parameters == 8


def test_ties_are_saved_and_kept_in_refits(calls, tmp_path):
    fitted(calls, tied=[DECAYS, ACROSS]).save(tmp_path / "fit")
    draws = sh.load(tmp_path / "fit").bootstrap(2).replicates
    for first, second in (DECAYS, ACROSS):
        np.testing.assert_allclose(draws[first], draws[second])
        assert draws[first].std() > 0


def test_tied_spreads_are_an_isotropic_kernel():
    square, truth = shapely.box(0, 0, 10, 10), {"mu": 0.02, "alpha": 1, "beta": 2}
    events = sh.sim_stelfi(truth | {"xsigma": 0.3, "ysigma": 0.3}, square, window=(0, 50), seed=0)
    tied = sh.fit_stelfi("time", events, square, tied=[("xsigma", "ysigma")], fixed={"rho": 0})
    assert tied.aic == pytest.approx(sh.fit_stelfi("time", events, square, isotropic=True).aic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tied": [("beta[a]", "beta[c]")]}, r"name in tied= 'beta\[c\]'"),
        ({"tied": [("beta[c]", "beta[a]")]}, r"name in tied= 'beta\[c\]'"),
        ({"tied": ["beta[a]"]}, "groups of two or more"),
        ({"tied": {"beta[a]": "beta[b]"}}, "groups of two or more"),
        ({"tied": [("beta[a]", "mu[a]")]}, "different kinds"),
        ({"tied": [("mu[a]", "spectral_radius")]}, "follows from other"),
        ({"tied": [ACROSS, ("branching_ratio[a,a]", "branching_ratio[b,b]")]}, "time scales"),
        ({"tied": [DECAYS], "fixed": {"beta[a]": 1, "beta[b]": 2}}, "different values"),
        ({"fixed": {"beta[a]": "fast"}}, "must be a number"),
    ],
)
def test_bad_ties_are_refused(calls, options, message):
    with pytest.raises(sh.InputError, match=message):
        fitted(calls, **options)
