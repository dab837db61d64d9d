"""Default Cox fits to what real data are like: few events, grids, few sites and piles."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from scipy import stats

import spatiohawkes as sh
from spatiohawkes.estimation.search import Penalised
from spatiohawkes.inference.restricted import Restriction
from spatiohawkes.inference.variational import Variational
from tests.repeated import assert_recovered

SQUARE = shapely.box(0, 0, 100, 100)
MESH = sh.build_mesh(SQUARE, (7, 20))
pytestmark = pytest.mark.filterwarnings("ignore::spatiohawkes.AdjustmentWarning")


def says(fit, text):
    return any(text in finding for finding in fit.check())


def assert_sound(fit):
    """The count holds by the fit's own quadrature, and on a map that shares no point with it."""
    assert fit.converged
    assert fit.predict(SQUARE)["count"].item() == pytest.approx(fit.n_events, rel=1e-3)
    on_map = fit.predict(shape=300)["intensity"].mean().item() * SQUARE.area
    assert on_map == pytest.approx(fit.n_events, rel=0.05)


@pytest.fixture(scope="module")
def places():
    events = sh.sim_lgcp({"intercept": -3.3, "range": 30, "stdev": 1}, SQUARE, seed=2)
    return shapely.get_coordinates(events.geometry.values)


@pytest.fixture(scope="module")
def exact(places):
    return sh.fit_lgcp(places, SQUARE)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 999), st.integers(10, 120), st.integers(1, 40), st.floats(-1, 2))
def test_any_small_pattern_keeps_its_count(seed, count, clumps, log_width):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, 100, (clumps, 2))[rng.integers(clumps, size=count)]
    assert_sound(sh.fit_lgcp(rng.normal(centres, 10**log_width) % 100, SQUARE, MESH))


def test_a_steep_field_keeps_its_finer_quadrature_when_saved(tmp_path):
    xy = np.random.default_rng(7).normal([60, 40], 1, (28, 2))
    fit = sh.fit_lgcp(xy, SQUARE, MESH)
    fit.save(tmp_path / "fit")
    loaded = sh.load(tmp_path / "fit")
    assert loaded._background.study.subdivision.max_edge is not None
    assert_sound(loaded)


def test_a_few_uniform_points_give_the_poisson_count():
    xy = np.random.default_rng(1).uniform(0, 100, (20, 2))
    fit = sh.fit_lgcp(xy, SQUARE)
    assert_sound(fit)
    assert [finding.symptom[:23] for finding in fit.check()] == ["The field is not needed"]
    assert fit.predict(SQUARE)["count_std_error"].item() == pytest.approx(20**0.5, rel=0.05)
    assert fit.loglik > sh.fit_lgcp(xy, SQUARE, gmrf=False).loglik - 1e-6
    for options in ({"method": "dual"}, {"approximation": "laplace"}):
        laplace = sh.fit_lgcp(xy, SQUARE, fit.mesh, **options)
        assert says(laplace, "approximation='variational'")
        assert not says(laplace, "max_edge")
    assert sh.fit_lgcp(xy, SQUARE, MESH, method="dual", approximation="variational").converged


def test_laplace_agrees_where_events_are_many(places, exact):
    laplace = sh.fit_lgcp(places, SQUARE, exact.mesh, approximation="laplace")
    assert not laplace.check()
    assert laplace.loglik == pytest.approx(exact.loglik, abs=1)
    assert (abs(laplace.coefs.estimate - exact.coefs.estimate) < 0.6 * exact.coefs.std_error).all()


def test_the_whole_count_has_a_poisson_error(exact):
    error = exact.predict(SQUARE)["count_std_error"].item()
    assert error == pytest.approx(exact.n_events**0.5, rel=0.02)


def test_a_start_does_not_change_the_answer(places, exact):
    started = sh.fit_lgcp(places, SQUARE, parameters={"range": 5, "stdev": 3})
    pd.testing.assert_frame_equal(started.coefs, exact.coefs, rtol=2e-3)


def test_the_restriction_integrates_out_the_regression(places, assert_gradient):
    model = sh.fit_lgcp(places, SQUARE, MESH, formula="~ x")._model
    _, priors, (term,) = model.build(model.background.study, model.pattern, model.choices)
    bound, start = Variational(priors, [term]), model.parameters.start
    penalty, theta = Restriction(bound, start, np.arange(4)), start + 0.3
    assert_gradient(Penalised(bound, [penalty]), theta, step=1e-2)
    weights = term.loss.in_predictor(start, term.fixed_part(start)).second
    rows = np.hstack([term.design, term.effects[0].matrix.toarray()])
    precision = rows.T @ (weights[:, None] * rows)
    precision[:2, :2] += np.eye(2)
    precision[2:, 2:] += priors[0].pattern.matrix(priors[0].precision(theta).values)
    expected = np.linalg.slogdet(np.linalg.inv(precision)[:2, :2])[1] / 2
    assert penalty.log_prior(theta)[0] == pytest.approx(expected)


@pytest.mark.parametrize("step", [2, 5, 10])
def test_coordinates_on_a_grid(places, exact, step):
    fit = sh.fit_lgcp((places // step + 0.5) * step, SQUARE)
    assert_sound(fit)
    assert says(fit, f"rounded to a grid of {step} by {step}")
    gaps = abs(fit.coefs.estimate - exact.coefs.estimate) / exact.coefs.std_error
    # log_tau is the roughness at the finest scale, which a grid hides.
    assert (gaps.drop("log_tau") < 1.5).all()


@pytest.mark.parametrize(("sites", "mesh"), [(12, None), (12, MESH), (1, MESH)])
def test_a_few_sites(sites, mesh):
    xy = np.repeat(np.random.default_rng(1).uniform(0, 100, (sites, 2)).round(1), 12, axis=0)
    with pytest.warns(sh.AdjustmentWarning, match="repeated coordinates"):
        fit = sh.fit_lgcp(xy, SQUARE, mesh)
    assert_sound(fit)
    assert says(fit, "have repeated coordinates")
    assert not says(fit, "grid")
    shuffled = sh.fit_lgcp(np.random.default_rng(0).permutation(xy), SQUARE, mesh)
    assert shuffled.loglik == pytest.approx(fit.loglik)


def test_sites_blurred_by_a_receiver(tmp_path):
    rng = np.random.default_rng(1)
    xy = rng.normal(np.repeat(rng.uniform(1, 99, (12, 2)), 6, axis=0), 0.01)
    fit = sh.fit_lgcp(xy, SQUARE, MESH)
    assert_sound(fit)
    assert says(fit, "lie in piles")
    fit.save(tmp_path / "fit")
    assert sh.load(tmp_path / "fit").check() == fit.check()


def test_refinement_stops_at_the_spacing_of_the_events(data_dir):
    events = pd.read_csv(data_dir / "patterns" / "redwoodfull.csv")
    window = shapely.from_wkt((data_dir / "patterns" / "redwoodfull.wkt").read_text())
    train, test = (events.loc[events["train"] == half, ["x", "y"]] for half in (1, 0))
    fit = sh.fit_lgcp(train, window)
    assert fit.predict(window)["count"].item() == pytest.approx(len(train), rel=1e-3)
    assert fit.score(test).information_gain > 0.197  # The best of four other smoothers.
    assert "was refined" in fit.adjustments[0]
    assert len(fit.mesh.nodes) < 10_000


def test_a_range_below_the_mesh_is_held_and_named():
    events = sh.sim_lgcp({"intercept": -4.5, "range": 3, "stdev": 2}, SQUARE, seed=1)
    fit = sh.fit_lgcp(events, SQUARE, sh.build_mesh(SQUARE, (12, 20)))
    assert_sound(fit)
    assert "range was held" in fit.adjustments[-1]
    assert says(fit, "mean little")


@pytest.mark.slow
def test_the_shape_of_overdispersed_counts_is_recovered():
    def fitted(seed):
        nests = sh.sim_lgcp({"intercept": -3.3, "range": 30, "stdev": 1}, SQUARE, seed=seed)
        groups = {"group": np.random.default_rng(seed).negative_binomial(0.5, 0.1, len(nests))}
        return sh.fit_mlgcp(nests, SQUARE, groups, MESH, families="negative_binomial")

    assert_recovered(map(fitted, range(9)), {"sharing[group]": 0, "shape[group]": 0.5, "range": 30})


def test_overdispersed_counts_are_named_and_have_a_family(places):
    rng = np.random.default_rng(0)
    groups = {"group": rng.negative_binomial(0.5, 0.1, len(places))}
    assert says(sh.fit_mlgcp(places, SQUARE, groups, MESH, families="poisson"), "overdispersed")
    fit = sh.fit_mlgcp(places, SQUARE, groups, MESH, families="negative_binomial")
    drawn = fit.simulate(seed=1)["group"]
    assert stats.ks_2samp(drawn, groups["group"]).pvalue > 0.01
    plain = {"group": rng.poisson(4, len(places))}
    assert not says(sh.fit_mlgcp(places, SQUARE, plain, MESH, families="poisson"), "overdispersed")


def test_an_unknown_approximation(places):
    with pytest.raises(sh.InputError, match="Did you mean 'laplace'"):
        sh.fit_lgcp(places, SQUARE, approximation="Laplace")
