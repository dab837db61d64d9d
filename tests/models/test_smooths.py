"""Penalised smooths and random effects, and predictions under other covariates."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, stats

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
HILL = {"z": lambda x, y: x}


@pytest.fixture(scope="module")
def events():
    truth = {"intercept": 1.5, "sin(z)": 1.0}
    return sh.sim_lgcp(truth, SQUARE, formula="~ sin(z)", covariates=HILL, seed=0)


@pytest.fixture(scope="module")
def smooth(events):
    return sh.fit_lgcp(events, SQUARE, formula="~ s(z)", covariates=HILL, gmrf=False)


def test_a_smooth_finds_a_wave(smooth, events):
    effect = sh.get_effects(smooth, "z")
    truth = np.sin(effect.z) - (1 - np.cos(10)) / 10
    assert np.mean((effect.lower < truth) & (truth < effect.upper)) > 0.85
    assert (effect.estimate - truth).std() < 0.2
    assert smooth.predict(SQUARE)["count"].item() == pytest.approx(len(events), rel=2e-3)
    assert smooth.check() == []
    assert np.sin(smooth.simulate(0, field="new").geometry.x).mean() > 0.3


def test_a_smooth_of_a_line_is_that_line():
    events = sh.sim_lgcp({"intercept": 0.5, "z": 0.2}, SQUARE, covariates=HILL, seed=1)
    fits = [
        sh.fit_lgcp(events, SQUARE, formula=formula, covariates=HILL, gmrf=False)
        for formula in ("~ s(z)", "~ z")
    ]
    curved, straight = (sh.get_effects(fit, "z") for fit in fits)
    assert (abs(curved.estimate - straight.estimate) < curved.std_error + 0.01).all()
    assert fits[0].check() == []


def test_a_smooth_beside_a_field_is_saved(events, tmp_path):
    mesh = sh.build_mesh(SQUARE, max_edge=(2.5, 5))
    fit = sh.fit_lgcp(events, SQUARE, mesh, formula="~ s(x)")
    assert any("field is not needed" in finding for finding in fit.check())
    fit.save(tmp_path / "fit.shfit")
    places = [(1, 1), (5, 5), (10.5, 3)]
    assert np.allclose(
        sh.load(tmp_path / "fit.shfit").predict(places).upper, fit.predict(places).upper
    )


def test_a_random_effect_against_quadrature():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": 5.0, "y": 5.0, "who": np.repeat(np.arange(40), 3)})
    table["n"] = rng.poisson(np.exp(2.5 + rng.normal(0, 0.6, 40)[table.who]))
    survey = sh.Counts(table, "n", area=1, formula="~ re(who)")
    fit = sh.fit_surveys({"a": survey}, SQUARE, gmrf=False, approximation="laplace")
    grid, counts = np.linspace(-6, 6, 401), table.n.to_numpy().reshape(40, 3, 1)

    def nll(v):
        each = stats.poisson.pmf(counts, np.exp(v[0] + v[1] * grid)).prod(axis=1)
        return -np.log(each @ stats.norm.pdf(grid) * 0.03).sum()

    best = optimize.minimize(nll, [2.5, 0.6])
    assert fit.coefs.estimate.tolist() == pytest.approx(abs(best.x), abs=2e-3)
    assert fit.loglik == pytest.approx(-best.fun, abs=0.1)
    assert len(sh.get_effects(fit, "who", of="a")) == 40


def test_a_smooth_and_an_offset_in_a_mark(events):
    x, rng = events.geometry.x, np.random.default_rng(0)
    table = events.assign(size=30 * np.cos(x / 2) + 500 * x + rng.normal(0, 5, len(x)))
    mesh, formula = sh.build_mesh(SQUARE, max_edge=(2.5, 5)), "~ s(x) + offset(500 * x)"
    fit = sh.fit_mlgcp(table, SQUARE, "size", mesh, mark_formulas=formula)
    found = fit.predict([(2, 5), (8, 5)], mark="size")["mean"]
    assert found.tolist() == pytest.approx([30 * np.cos(1) + 1000, 30 * np.cos(4) + 4000], abs=2)


def test_a_smooth_under_excitation():
    values = {"alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.2, "intercept": -3, "sin(x)": 1}
    events = sh.sim_stelfi(values, SQUARE, window=(0, 30), formula="~ sin(x)", seed=1)
    fit = sh.fit_stelfi(events["time"], events, SQUARE, formula="~ s(x)")
    effect = sh.get_effects(fit, "x")
    assert np.corrcoef(effect.estimate, np.sin(effect.x))[0, 1] > 0.85
    assert len(fit.simulate(0, field="new")) > 0
    held = fit.predict([(1, 1), (4, 4)], covariates={"x": 2.0})["background"]
    assert held.tolist() == pytest.approx([fit.predict([(2, 7)])["background"].item()] * 2)


def test_a_scenario(events):
    fit = sh.fit_lgcp(events, SQUARE, covariates=HILL, gmrf=False)
    a, b = fit.coefs.estimate
    assert fit.predict(SQUARE, covariates={"z": 3})["count"].item() == pytest.approx(
        100 * np.exp(a + 3 * b)
    )
    with pytest.warns(sh.InputWarning, match="'z' runs from 5.* outside the fitted range"):
        warmer = fit.predict(covariates={"z": lambda x, y: x + 5}, shape=20)
    assert np.allclose(warmer.intensity, fit.predict(shape=20).intensity * np.exp(5 * b))
    with pytest.raises(sh.InputError, match="Unknown covariate 'zz'"):
        fit.predict(covariates={"zz": 1})


def test_a_new_region_has_the_prior_field(events):
    mesh = sh.build_mesh(SQUARE, max_edge=(1.5, 5))
    fit = sh.fit_lgcp(events, SQUARE, mesh, covariates=HILL)
    v = fit.coefs.estimate
    mean = np.exp(v["intercept"] + 3 * v["z"] + v["stdev"] ** 2 / 2)
    found = fit.predict([(500, 500), (3, 3)], covariates={"z": 3})
    assert found.intensity.tolist() == pytest.approx([mean, fit.predict([(3, 3)]).intensity.item()])
    assert np.log(found.upper / found.lower)[0] > 2 * 1.96 * v["stdev"]
    counts = fit.predict([shapely.box(100, 0, 102, 2), SQUARE.buffer(9)], covariates={"z": 3})
    assert counts["count"][0] == pytest.approx(4 * mean)
    assert counts["count"][1] / counts.intensity[1] == pytest.approx(100)


def test_many_polygons_at_once_agree_with_few(smooth):
    cells = [shapely.box(x, y, x + 2, y + 2) for x in range(-1, 9) for y in range(4)]
    few, many = smooth.predict(cells[:5]), smooth.predict(cells)[:5]
    assert np.allclose(
        few[["count", "count_std_error"]], many[["count", "count_std_error"]], rtol=5e-3
    )
