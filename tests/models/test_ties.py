from functools import partial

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


def assert_best_common_value(fit_with, names, slack=1e-3):
    """A tie counts once, and no other value that the names could share fits better."""
    tied, free = fit_with(tied=[names]), fit_with()
    value, other = tied.coefs.loc[list(names), "estimate"]
    assert value == pytest.approx(other)
    assert tied.n_parameters == free.n_parameters - 1
    low, same, high = (
        fit_with(fixed=dict.fromkeys(names, value * factor)).loglik for factor in (0.9, 1, 1.1)
    )
    assert same == pytest.approx(tied.loglik, abs=slack)
    assert max(low, high) < same <= free.loglik + slack
    return tied


@pytest.mark.filterwarnings("ignore:The mesh's extension")
def test_a_marks_stdev_is_tied_in_its_own_unit(tmp_path):
    square = shapely.box(0, 0, 10, 10)
    mesh = sh.build_mesh(square, max_edge=2.0)
    truth = {"intercept": 1, "range": 6, "stdev": 0.8, "intercept[size]": 2, "sharing[size]": 0}
    truth |= {"sigma[size]": 3, "range[size]": 6, "stdev[size]": 2}
    trees = sh.sim_mlgcp(truth, square, mesh=mesh, families={"size": "gaussian"}, seed=1)
    options = {"fields": ["size"], "approximation": "laplace"}
    fit_with = partial(sh.fit_mlgcp, trees, square, "size", mesh, **options)
    assert_best_common_value(fit_with, ("stdev", "stdev[size]")).save(tmp_path / "fit")
    draws = sh.load(tmp_path / "fit").bootstrap(2).replicates
    np.testing.assert_allclose(draws["stdev"], draws["stdev[size]"])


def test_slopes_on_different_scales_are_tied():
    square = shapely.box(0, 0, 10, 10)
    covariates = {"east": lambda x, y: x / 10, "north": lambda x, y: 5 + y / 3}
    truth = {"intercept": -2, "east": 0.5, "north": 0.5}
    nests = sh.sim_lgcp(truth, square, covariates=covariates, seed=1)
    fit_with = partial(sh.fit_lgcp, nests, square, covariates=covariates, gmrf=False)
    assert "east = north" in assert_best_common_value(fit_with, ("east", "north")).summary()


BUOYS = {"a": (0, 0), "b": (3, 0), "c": (0, 3)}


@pytest.fixture(scope="module")
def fit_array():
    truth = {"intercept": -3, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    heard = sh.sim_array_hawkes(truth, BUOYS, window=(0, 3000), seed=1)
    heard = heard[heard["recorder"] != "c"]
    return partial(sh.fit_array_hawkes, heard, None, BUOYS, (0, 3000), pooled=False)


@pytest.mark.filterwarnings("ignore:Recorder c has no calls")
def test_recorders_share_a_jump(fit_array, tmp_path):
    tied = assert_best_common_value(partial(fit_array, harmonics=[]), ("alpha[a]", "alpha[b]"))
    tied.save(tmp_path / "fit")
    assert "alpha[a] = alpha[b]" in sh.load(tmp_path / "fit").summary()


def test_a_silent_recorder_takes_the_jump_that_it_is_tied_to(fit_array):
    fit = fit_array(harmonics=[], tied=[("alpha[c]", "alpha[a]", "alpha[b]")])
    assert fit.coefs.loc["alpha[c]", "lower"] > 0


@pytest.mark.filterwarnings("ignore::spatiohawkes.AdjustmentWarning")
def test_names_without_recorders_are_tied_at_each(fit_array):
    values = fit_array(harmonics=["8h"], tied=[("sin(8h)", "cos(8h)")]).coefs["estimate"]
    assert values["sin(8h)[a]"] == pytest.approx(values["cos(8h)[a]"])
    assert values["sin(8h)[a]"] != pytest.approx(values["sin(8h)[b]"])


def test_surveys_tie_their_slopes():
    square = shapely.box(0, 0, 10, 10)
    truth = {"intercept": -1, "x": 0.1, "y": 0.1}
    nests = sh.sim_lgcp(truth, square, formula="~ x + y", seed=1)
    options = {"formula": "~ x + y", "gmrf": False}
    fit_with = partial(sh.fit_surveys, {"nests": sh.Points(nests)}, square, **options)
    assert_best_common_value(fit_with, ("x", "y"))
