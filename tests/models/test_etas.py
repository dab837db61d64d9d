"""Every pair of kernels against a dense twin and its own simulations; forecasts and families."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatiohawkes as sh
from spatiohawkes import meshing
from spatiohawkes.excitation.sums import choice
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.terms import DirectLikelihood

SQUARE = shapely.box(0, 0, 20, 20)
ISLAND = shapely.Point(10, 10).buffer(10, quad_segs=60).difference(shapely.box(8, 8, 11, 12))
TIME = {"exponential": {"alpha": 0.6, "beta": 2.0}, "omori": {"alpha": 2.5, "c": 0.05, "p": 1.4}}
SPACE = {
    "gaussian": {"xsigma": 0.8, "ysigma": 0.5, "rho": 0.3},
    "power_law": {"d": 0.3, "q": 1.8, "gamma": 0.7},
}
PAIRS = [(time, space) for time in TIME for space in SPACE]
ETAS = {"mu": 0.01, "a": 1.0, "b": 1.0} | TIME["omori"] | SPACE["power_law"]


def in_time(v, lag):
    return v["alpha"] * (np.exp(-v["beta"] * lag) if "beta" in v else (1 + lag / v["c"]) ** -v["p"])


def in_space(v, offset, m):
    if "d" in v:
        scale = v["d"] * np.exp(v["gamma"] * m)
        return (v["q"] - 1) / (np.pi * scale) * (1 + np.square(offset).sum(-1) / scale) ** -v["q"]
    covariance = np.outer(*[[v["xsigma"], v["ysigma"]]] * 2) * [[1, v["rho"]], [v["rho"], 1]]
    return stats.multivariate_normal.pdf(offset, cov=covariance)


def columns(events):
    return (
        events["time"].to_numpy(),
        events.get_coordinates().to_numpy(),
        events["magnitude"].to_numpy(),
    )


def pair_terms(v, t, xy, m):
    lags = t[:, None] - t
    return (
        (lags > 0)
        * np.exp(v["a"] * m)
        * in_time(v, np.abs(lags))
        * in_space(v, xy[:, None] - xy, m)
    )


def dense_loglik(v, events, domain, window):
    t, xy, m = columns(events)
    m, (points, weights) = m - m.min(), meshing.domain_quadrature(meshing.clean_domain(domain), 0.3)
    total, (nodes, widths) = 0.0, np.polynomial.legendre.leggauss(80)
    masses = np.array(
        [weights @ in_space(v, points - place, own) for place, own in zip(xy, m, strict=True)]
    )
    for start, end in window:
        total += np.log(v["mu"] + pair_terms(v, t, xy, m).sum(axis=1))[
            (t > start) & (t <= end)
        ].sum()
        low, high = (np.log(np.maximum(bound - t, 0) + 0.01)[:, None] for bound in (start, end))
        lags = np.exp(low + (high - low) * (nodes + 1) / 2)
        shares = (in_time(v, lags - 0.01) * lags * (high - low) / 2) @ widths
        total -= v["mu"] * domain.area * (end - start) + (np.exp(v["a"] * m) * masses) @ shares
    return total


@pytest.fixture(scope="module")
def quakes():
    return sh.sim_stelfi(ETAS, SQUARE, window=(0, 160), max_magnitude=3, seed=1)


@pytest.fixture(scope="module")
def fitted(quakes):
    yield sh.fit_etas(
        "time", quakes[quakes["time"] <= 140], "magnitude", SQUARE, window=(0, 140), completeness=0
    )
    plt.close("all")


@pytest.mark.parametrize(("time", "space"), PAIRS)
def test_likelihood_and_gradients(time, space, assert_gradient):
    truth, window = {"mu": 0.02, "a": 1.0} | TIME[time] | SPACE[space], [(1, 4), (5, 8)]
    events = sh.sim_stelfi(truth | {"b": 1}, ISLAND, window=(0, 8), max_magnitude=2, seed=2)
    events["time"] = events["time"].round(2)
    options = {"window": window, "marks": "magnitude", "kernel": time, "spatial_kernel": space}
    fit = sh.fit_stelfi("time", events, ISLAND, fixed=truth, **options)
    assert fit.loglik == pytest.approx(
        dense_loglik(truth, events, ISLAND, window), abs=1e-6 * len(events)
    )
    assert_gradient(
        DirectLikelihood(fit._model.specification.build().terms()), fit._estimate.theta, 1e-5
    )
    mesh, field = sh.build_mesh(ISLAND, (4, 8)), {"range": 8, "stdev": 0.7}
    fit = sh.fit_stelfi("time", events, ISLAND, mesh, gmrf=True, fixed=truth | field, **options)
    model = fit._model.specification.build()
    assert_gradient(Laplace(model.priors, model.terms()), fit._estimate.theta, 1e-5, step=1e-2)


@pytest.mark.parametrize(("time", "space"), PAIRS)
def test_truth_is_recovered_and_grouped_sums_stay_close(time, space, monkeypatch, assert_gradient):
    truth = {"mu": 0.01, "a": 1.0} | TIME[time] | SPACE[space]
    events = sh.sim_stelfi(truth | {"b": 1}, SQUARE, window=(0, 200), max_magnitude=3, seed=3)
    options = {"window": (0, 200), "marks": "magnitude", "kernel": time, "spatial_kernel": space}
    fit = sh.fit_stelfi("time", events, SQUARE, **options)
    coefs = fit.coefs.loc[list(truth)]
    assert (np.abs(coefs["estimate"] - pd.Series(truth)) < 3 * coefs["std_error"]).all(), coefs
    assert fit.goodness_of_fit().filter(like="p_value").min(axis=None) > 0.01
    monkeypatch.setattr(choice, "EXACT_PAIRS", 0)
    grouped = DirectLikelihood(fit._model.specification.build().terms())
    assert -grouped(fit._estimate.theta)[0] == pytest.approx(fit.loglik, abs=1e-4 * len(events))
    moved = fit._estimate.root.T @ grouped(fit._estimate.theta)[1]
    assert np.abs(moved).max() < 0.05  # In standard errors.
    assert_gradient(grouped, fit._estimate.theta + 0.05, 1e-5)


def test_the_b_value_allows_for_bins_and_completeness(quakes):
    rng, events = np.random.default_rng(0), quakes[:400].copy()
    events["magnitude"] = (2.45 + rng.exponential(1 / np.log(10), 400)).round(1)
    with pytest.warns(sh.InputWarning, match="below magnitude 2.6"):
        fit = sh.fit_etas(
            "time",
            events,
            "magnitude",
            SQUARE,
            completeness=2.6,
            fixed={k: v for k, v in ETAS.items() if k != "b"},
        )
    excess = events["magnitude"][events["magnitude"] > 2.55] - 2.6
    assert fit.coefs.loc["b", "estimate"] == pytest.approx(
        np.log10(1 + 0.1 / excess.mean()) / 0.1, rel=1e-4
    )
    assert (fit.n_events, fit.n_parameters) == (len(excess), 0)
    drawn = fit.simulate(seed=1)["magnitude"]
    np.testing.assert_allclose(drawn, drawn.round(1))


def test_declustering_against_the_dense_terms_and_the_truth(quakes, fitted):
    table, values = pickle.loads(pickle.dumps(fitted)).decluster(), fitted.coefs["estimate"]
    seen = quakes.loc[table.index]
    terms = pair_terms(values, *columns(seen))
    total = values["mu"] + terms.sum(axis=1)
    np.testing.assert_allclose(table["background_probability"], values["mu"] / total)
    np.testing.assert_allclose(table["parent_probability"], terms.max(axis=1) / total, atol=1e-12)
    assert pd.isna(table["parent"][0])
    np.testing.assert_array_equal(table["parent"][1:].astype(int), terms.argmax(axis=1)[1:])
    right = (table["parent"] == seen["parent"]).fillna(False)
    assert right.mean() == pytest.approx(table["parent_probability"].mean(), abs=0.04)
    background = fitted.decompose().loc["background"]
    assert table["background_probability"].sum() == pytest.approx(background["estimate"], rel=1e-3)
    assert background["lower"] < (seen["parent"] == -1).sum() < background["upper"]
    largest = table["family"].value_counts().iloc[0]
    assert f"{largest} events" in [
        text.get_text() for text in sh.show_families(fitted)[1].get_legend().texts
    ]


def test_the_score_is_the_likelihood_of_what_came_next(quakes, fitted):
    whole = sh.fit_etas(
        "time", quakes, "magnitude", SQUARE, window=(0, 160), completeness=0, fixed=fitted.coefs
    )
    for given in (quakes, quakes[quakes["time"] > 140]):
        score = fitted.score("time", given, magnitudes="magnitude", window=(140, 160))
        assert score == pytest.approx(whole.loglik - fitted.loglik, abs=1e-6)
    assert score.information_gain > 0.3
    assert min(score.p_at_least, score.p_at_most) > 0.025
    assert fitted.score("time", quakes[::3], "magnitude", window=(140, 160)).p_at_most == 0


def test_a_forecast_has_the_closed_form_mean_of_its_history():
    wide, truth = (
        shapely.box(-1e3, -1e3, 1e3, 1e3),
        {"mu": 1e-7, "alpha": 1.0, "beta": 2.0, "xsigma": 1, "ysigma": 1, "rho": 0},
    )
    times, xy = np.linspace(9, 10, 30), np.random.default_rng(0).normal(size=(30, 2))
    forecast = sh.fit_stelfi(times, xy, wide, window=(0, 10), fixed=truth).forecast(
        12, n_simulations=4000
    )
    now, settled = 0.4 + np.exp(-2 * (10 - times)).sum(), 0.4 * 2
    assert forecast.mean == pytest.approx(2 * settled + (now - settled) * -np.expm1(-2), rel=0.02)
    near = forecast.predict(shapely.box(-20, -20, 20, 20), threshold=10)
    inside = forecast.events.query("abs(x) < 20 and abs(y) < 20")["simulation"].value_counts()
    assert (near["count"].item(), near["exceedance"].item()) == (
        inside.sum() / 4000,
        (inside >= 10).sum() / 4000,
    )


def test_predictions_and_the_animation_follow_the_dense_intensity(quakes, fitted, tmp_path):
    (t, xy, m), v, where = (
        columns(quakes[quakes["time"] < 100]),
        fitted.coefs["estimate"],
        np.array([(3, 4), (15, 9.0)]),
    )
    expected = v["mu"] + in_space(v, where[:, None] - xy, m) @ (
        np.exp(v["a"] * m) * in_time(v, 100 - t)
    )
    np.testing.assert_allclose(fitted.predict(where, time=100)["intensity"], expected)
    total = fitted.predict(SQUARE)["count"].item()
    assert float(fitted.predict(shape=120)["intensity"].mean()) * 400 * 140 == pytest.approx(
        total, rel=2e-3
    )
    assert total == pytest.approx(fitted.n_events, rel=1e-3)
    fitted.animate(3, shape=20).save(tmp_path / "map.gif", writer="pillow")
    assert plt.gcf().axes[0].get_title() == "Intensity at 140"


@pytest.mark.parametrize("stdev", [0.001, 2.0])
def test_a_latent_background_is_found_and_never_less_likely(stdev):
    mesh, truth = sh.build_mesh(SQUARE, (2.5, 6)), ETAS | {"range": 10, "stdev": stdev}
    events = sh.sim_stelfi(truth, SQUARE, window=(0, 400), max_magnitude=3, seed=2)[:300]
    plain = sh.fit_etas("time", events, "magnitude", SQUARE)
    fit = sh.fit_etas("time", events, "magnitude", SQUARE, mesh, gmrf=True)
    assert fit.converged
    assert fit.loglik > plain.loglik + (10 if stdev > 1 else -0.01)
    parts = fit.decompose()["estimate"]
    assert parts["total"] == pytest.approx(300, rel=0.01)
    assert parts["background"] == pytest.approx((events["parent"] == -1).sum(), rel=0.25)


def test_no_kernel_is_a_poisson_process(quakes):
    fit = sh.fit_stelfi("time", quakes, SQUARE, window=(0, 160), kernel=None)
    assert fit.coefs["estimate"].to_dict() == {"mu": pytest.approx(len(quakes) / 400 / 160)}
    assert fit.n_parameters == 1
    (finding,) = fit.check()  # These events are clustered.
    assert finding.startswith("The rescaled waits do not follow the model")


def test_refits_run_for_backtests_bootstraps_and_tests(quakes):
    fit = sh.fit_stelfi("time", quakes[:150], SQUARE)
    origin = quakes["time"][100]
    earlier = sh.fit_stelfi("time", quakes[:101], SQUARE, window=(0, origin))
    assert fit.backtest([origin])["loglik"].item() == pytest.approx(
        earlier.score("time", quakes[:150]), abs=1e-3
    )
    assert fit.wald("alpha", n_bootstrap=4).p_value == 0.2
    assert 0.3 < fit.bootstrap(12).loc["mu", "std_error"] / fit.coefs.loc["mu", "std_error"] < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_cluster_on_a_node_does_not_run_the_field_away(seed):
    """As a geothermal field does. A spike there could score its events and escape the integral."""
    square, rng = shapely.box(0, 0, 10, 10), np.random.default_rng(seed)
    mesh = sh.build_mesh(square, (2, 4))
    node = mesh.nodes[np.hypot(*(mesh.nodes - 5).T).argmin()]
    xy = np.vstack([rng.uniform(0, 10, (100, 2)), rng.normal(node, 0.1, (300, 2))])
    options = {"window": (0, 100), "gmrf": True, "kernel": None}
    fit = sh.fit_stelfi(rng.uniform(0, 100, 400), xy, square, mesh, **options)
    assert fit.converged
    on_map = fit.predict(shape=300)["intensity"].mean().item() * 100 * 100
    assert on_map == pytest.approx(400, rel=0.05)
    assert fit.predict(square)["count"].item() == pytest.approx(400, rel=0.01)
