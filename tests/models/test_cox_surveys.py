"""Marks, time, effort, uncertainty and checks, as users call them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from tests.repeated import assert_recovered

SQUARE, WEST, EAST = shapely.box(0, 0, 10, 10), shapely.box(0, 0, 5, 10), shapely.box(5, 0, 10, 10)
MESH = sh.build_mesh(SQUARE, (0.9, 2.0), extension=3)
FIELD = {"intercept": 1.5, "range": 4.0, "stdev": 0.8}
FAMILIES = {"mass": "gaussian", "eggs": "poisson", "male": "binomial", "size": "gamma"}
MARKED = FIELD | {
    **{"intercept[mass]": 5000, "sharing[mass]": 300, "sigma[mass]": 200},
    **{"range[mass]": 5, "stdev[mass]": 250, "intercept[eggs]": 1, "sharing[eggs]": -0.4},
    **{"intercept[male]": 0.2, "sharing[male]": 0.8},
    **{"intercept[size]": 2, "sharing[size]": 0.3, "shape[size]": 6},
}


@pytest.fixture(scope="module")
def plain():
    return sh.fit_lgcp(sh.sim_lgcp(FIELD, SQUARE, seed=1), SQUARE, MESH)


def marked_fit(seed):
    nests = sh.sim_mlgcp(MARKED, SQUARE, MESH, families=FAMILIES, seed=seed)
    return sh.fit_mlgcp(nests, SQUARE, list(FAMILIES), MESH, families=FAMILIES, fields=["mass"])


def monthly_fit(seed):
    options = {"window": ("2020-01-01", "2020-04-30"), "time_knots": 4}
    cases = sh.sim_lgcp(
        FIELD | {"intercept": -2.5, "time_rho": 0.8}, SQUARE, MESH, seed=seed, **options
    )
    return sh.fit_lgcp(cases, SQUARE, MESH, times="time", **options)


def fit_by_sex(seed):
    nests = sh.sim_lgcp(FIELD, SQUARE, MESH, seed=seed)
    nests["sex"] = np.resize(["f", "f", "m"], len(nests))
    nests["mass"] = np.random.default_rng(seed).normal(10 + 3 * (nests["sex"] == "m"))
    return sh.fit_mlgcp(nests, SQUARE, "mass", MESH, mark_formulas={"mass": "~ sex"})


@pytest.fixture(scope="module")
def marked():
    return marked_fit(1)


@pytest.fixture(scope="module")
def monthly():
    return monthly_fit(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fitted", "truth"),
    [
        (marked_fit, MARKED),
        (fit_by_sex, {"sex[T.m][mass]": 3, "sigma[mass]": 1}),
        (monthly_fit, {"range": 4, "stdev": 0.8, "time_rho": 0.8}),
    ],
)
def test_marks_and_slices_are_recovered(fitted, truth):
    assert_recovered(map(fitted, range(7)), truth)


def test_four_marks_are_mapped_and_simulated(marked):
    again = pickle.loads(pickle.dumps(marked)).simulate(seed=1)
    for name in FAMILIES:
        predicted = marked.predict(again, mark=name)
        assert (predicted["lower"] < predicted["mean"]).all()
        error = again[name] - predicted["mean"]
        assert abs(error.mean()) < 4 * error.sem()
    assert marked.plot(mark="male").images[0].get_array().max() < 1


@pytest.mark.parametrize(
    ("marks", "options", "message"),
    [
        ([1.0, np.nan] * 20, {}, "Missing or infinite values of m in 20 rows: 1, 3"),
        ([1.5, 2] * 20, {"families": "poisson"}, "not a count in 20 rows"),
        ([0, 2] * 20, {"families": "binomial"}, "within its trials"),
        ([0, 2] * 20, {"families": "gamma"}, "not positive"),
        (["a", "b"] * 20, {"families": "binomial"}, "holds labels"),
        ([1, 2] * 20, {"families": "gama"}, "Did you mean 'gamma'"),
        ([1, 2] * 20, {"fields": ["mm"]}, "Did you mean 'm'"),
        ([1, 2] * 20, {"trials": {"m": 3}}, "Only a binomial"),
        ([1, 2] * 19, {}, "40 events, but 38"),
        ([1] * 40, {}, "same at every event"),
    ],
)
def test_bad_marks(marks, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_mlgcp(
            np.random.default_rng(0).uniform(0, 10, (40, 2)), SQUARE, {"m": marks}, **options
        )


def test_a_marks_formula_may_use_the_events_columns():
    fit = fit_by_sex(1)
    nests = pd.DataFrame({"x": 5.0, "y": [2.0, 5.0, 8.0], "sex": ["f", "f", "m"]})
    np.testing.assert_allclose(fit.predict(nests, mark="mass")["mean"], [10, 10, 13], atol=0.4)
    assert float(fit.predict(mark="mass", shape=10)["mean"].mean()) == pytest.approx(10, abs=0.3)


def test_the_counts_of_slices_add_up(monthly):
    assert monthly.predict(SQUARE)["count"].sum() == pytest.approx(monthly.n_events, rel=0.01)
    assert dict(monthly.predict(shape=8).sizes) == {"time": 4, "y": 8, "x": 8}
    assert [ax.get_title() for ax in monthly.plot()][::3] == ["2020-01-16", "2020-04-15"]


def test_a_forecast_by_simulation_agrees_with_the_predicted_slice(monthly):
    forecast = monthly.forecast("30D", n_simulations=300)
    predicted = monthly.predict([WEST, EAST], time="2020-05-15")
    np.testing.assert_allclose(
        forecast.predict([WEST, EAST])["count"], predicted["count"], rtol=0.06
    )
    assert float(forecast.predict(shape=10)["count"].sum()) == pytest.approx(forecast.mean)
    future = forecast.events.query("simulation == 0")
    assert monthly.score(future, times="time").information_gain > 0


def test_a_poisson_process_with_a_covariate_in_time_has_its_closed_form():
    rng = np.random.default_rng(0)
    times = np.repeat([2001, 2002, 2004], [50, 50, 200])
    late = {"late": lambda x, y, t: 0 * x + (t > 2003)}
    fit = sh.fit_lgcp(
        rng.uniform(0, 10, (300, 2)), SQUARE, times=times, covariates=late, gmrf=False
    )
    np.testing.assert_allclose(fit.coefs["estimate"], np.log([0.5, 4]), atol=1e-5)
    assert "per survey" in fit.summary()


def test_effort_is_an_offset_and_unsurveyed_ground_is_less_certain():
    seen = sh.sim_lgcp({"intercept": 1}, SQUARE, effort=lambda x, y: x / 5, seed=1)
    fit = sh.fit_lgcp(seen, SQUARE, effort=lambda x, y: x / 10, gmrf=False)
    assert fit.coefs.loc["intercept", "estimate"] == pytest.approx(np.log(len(seen) / 50), abs=1e-6)
    assert fit.loglik == pytest.approx(np.log(len(seen) / 500 * seen.geometry.x).sum() - len(seen))
    half = sh.fit_lgcp(sh.sim_lgcp(FIELD, SQUARE, effort=WEST, seed=1), SQUARE, MESH, effort=WEST)
    counts = half.predict([WEST, EAST])
    assert counts["count"][0] == pytest.approx(half.n_events, rel=0.01)
    assert counts.eval("count_std_error / count").diff()[1] > 0.1
    with pytest.raises(sh.InputError, match="effort is zero"):
        sh.fit_lgcp(seen, SQUARE, effort=lambda x, y: 1.0 * (x > 5), gmrf=False)


def test_joint_draws_agree_with_the_analytic_summaries(plain):
    for where in ([(1, 1), (5, 5), (9.5, 3)], [WEST, shapely.box(7, 7, 9, 9)]):
        draws, level = (
            plain.draw_intensity(where, n_draws=4000),
            plain.predict(where)["intensity"][0],
        )
        found = plain.predict(where, threshold=level)
        np.testing.assert_allclose(draws.mean("draw"), found["intensity"], rtol=0.03)
        np.testing.assert_allclose(draws.std("draw"), found["std_error"], rtol=0.08)
        np.testing.assert_allclose((draws > level).mean("draw"), found["exceedance"], atol=0.06)
    assert plain.draw_intensity(n_draws=3, shape=5).dims == ("draw", "y", "x")


def test_the_checks_tell_a_poisson_fit_from_the_right_one(plain):
    poisson = sh.fit_lgcp(plain._events, SQUARE, gmrf=False)
    right, wrong = plain.residuals(), poisson.residuals()
    assert right["expected"].sum() == pytest.approx(right["observed"].sum(), rel=0.01)
    assert right["residual"].std() < 1.1 < 1.5 < wrong["residual"].std()
    flat = poisson.k_function(n_simulations=39)
    np.testing.assert_allclose(flat["mean"][5:], np.pi * flat["radius"][5:] ** 2, rtol=0.02)
    assert flat.attrs["p_value"] == 1 / 40 < plain.k_function(n_simulations=39).attrs["p_value"]
    folds = [fit.cross_validate(3, block_size=1.25) for fit in (plain, poisson)]
    assert folds[0]["n_events"].sum() == plain.n_events
    assert folds[0]["loglik"].sum() > folds[1]["loglik"].sum() + 20
    np.testing.assert_allclose(folds[1]["information_gain"], 0, atol=1e-6)
    assert len(sh.show_residuals(plain).collections[0].get_paths()) == len(right)
    assert "global p" in sh.show_k_function(plain, n_simulations=5).get_title()


def test_the_automatic_mesh_refines_itself_within_its_budget():
    events = sh.sim_lgcp({"intercept": 1.0, "range": 1.0, "stdev": 1.3}, SQUARE, seed=1)
    refined, capped = sh.fit_lgcp(events, SQUARE), sh.fit_lgcp(events, SQUARE, mesh_budget=600)
    assert "refined" in refined.summary()
    assert not refined.check()
    assert len(capped.mesh.nodes) <= 600
    assert any("too coarse" in finding for finding in capped.check())


def test_a_model_too_large_is_refused():
    with pytest.raises(
        sh.InputError, match=r"latent unknowns, above the limit of 200,000.*max_unknowns="
    ):
        sh.fit_lgcp(np.full((9, 2), 5.0), SQUARE, MESH, times=np.arange(9), time_knots=2000)
