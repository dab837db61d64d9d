import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes import meshing
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.terms import DirectLikelihood
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.surveys import CoxChoices

SQUARE = shapely.box(0, 0, 10, 10)
NAMES = ["intercept", "range", "stdev"]


def test_xyt_by_dual_cells_reproduces_stelfi(data_dir, reference_mesh):
    domain, mesh, nodes = reference_mesh("xyt")
    fit = sh.fit_lgcp(pd.read_csv(data_dir / "xyt.csv"), domain, mesh, method="dual")
    expected = {
        "intercept": (2.44818, 0.09035),
        "log_tau": (-1.31566, 0.33288),
        "log_kappa": (0.95471, 0.29440),
        "range": (1.08873, 0.32052),
        "stdev": (0.40472, 0.05027),
    }
    assert -fit.loglik == pytest.approx(479.1780, abs=1e-3)
    found = fit.coefs.loc[list(expected), ["estimate", "std_error"]]
    np.testing.assert_allclose(found, list(expected.values()), rtol=5e-4)
    np.testing.assert_allclose(sh.get_weights(mesh, domain)["weight"], nodes["weight"], atol=1e-9)


@pytest.mark.parametrize(
    ("outside", "count", "nll", "expected"),
    [
        ("snap", 972, 812.43, [-0.7677, 7.335, 1.348]),
        ("drop", 958, 808.210, [-0.8027, 7.092, 1.336]),
    ],
)
def test_sasquatch_by_dual_cells(data_dir, reference_mesh, outside, count, nll, expected):
    domain, mesh, _ = reference_mesh("usa")
    sightings = pd.read_csv(data_dir / "sasquatch.csv")
    with pytest.warns(sh.InputWarning):
        fit = sh.fit_lgcp(sightings, domain, mesh, method="dual", outside=outside)
    assert (fit.n_events, -fit.loglik) == (count, pytest.approx(nll, abs=5e-3))
    np.testing.assert_allclose(fit.coefs.loc[NAMES, "estimate"], expected, rtol=5e-4)
    if outside == "snap":
        table_1 = [-0.77, 7.34, 1.35]
        np.testing.assert_allclose(fit.coefs.loc[NAMES, "estimate"], table_1, rtol=0.01)


def test_sasquatch_with_stelfis_own_weights_and_counts(reference_mesh, monkeypatch):
    _, mesh, nodes = reference_mesh("usa")
    monkeypatch.setattr(meshing, "dual_weights", lambda *_: nodes["weight"].to_numpy())
    on_nodes = np.repeat(mesh.nodes, nodes["count"] * (nodes["weight"] > 0), axis=0)
    fit = sh.fit_lgcp(on_nodes, mesh.outline, mesh, method="dual")
    assert -fit.loglik == pytest.approx(812.2984, abs=1e-3)
    expected = [(-0.76594, 0.35588), (7.3430, 1.1089), (1.34918, 0.14808)]
    np.testing.assert_allclose(fit.coefs.loc[NAMES, ["estimate", "std_error"]], expected, rtol=1e-3)
    field = sh.get_fields(fit)
    np.testing.assert_allclose(field["field"], nodes["field"], atol=2e-3)
    np.testing.assert_allclose(field["std_error"], nodes["field_sd"], rtol=2e-3)


def sixteen_centroids(mesh, domain, max_edge=None):
    upright = [(i + 1 / 3, j + 1 / 3) for i in range(4) for j in range(4 - i)]
    inverted = [(i + 2 / 3, j + 2 / 3) for i in range(3) for j in range(3 - i)]
    two = np.array(upright + inverted) / 4
    barycentric = np.tile(np.column_stack([two, 1 - two.sum(axis=1)]), (len(mesh.areas), 1))
    triangle = np.repeat(np.arange(len(mesh.areas)), 16)
    points = np.einsum("ij,ijk->ik", barycentric, mesh.corners[triangle])
    return meshing.Quadrature(points, mesh.areas[triangle] / 16, triangle, barycentric)


def test_xyt_by_exact_points(data_dir, reference_mesh, monkeypatch):
    domain, mesh, _ = reference_mesh("xyt")
    events, quadrature = pd.read_csv(data_dir / "xyt.csv"), meshing.quadrature
    default = sh.fit_lgcp(events, domain, mesh)
    assert any("too coarse" in finding for finding in default.check())

    # The reference integrates by 16 centroids a triangle, which runs low on a convex integrand.
    monkeypatch.setattr(meshing, "quadrature", sixteen_centroids)
    reference = sh.fit_lgcp(events, domain, mesh, approximation="laplace")
    assert reference.loglik == pytest.approx(1062, abs=0.5)
    np.testing.assert_allclose(reference.coefs.loc[NAMES[1:], "estimate"], [0.66, 0.67], atol=0.01)

    monkeypatch.setattr(meshing, "quadrature", lambda m, d, _: quadrature(m, d, 0.1))
    converged = sh.fit_lgcp(events, domain, mesh)
    assert default.loglik == pytest.approx(converged.loglik, abs=0.01)
    np.testing.assert_allclose(default.coefs, converged.coefs, rtol=1e-3)


@pytest.mark.parametrize("method", ["exact", "dual"])
@pytest.mark.parametrize("gmrf", [True, False])
def test_gradients(method, gmrf, assert_gradient):
    study = StudyArea.read(SQUARE, sh.build_mesh(SQUARE, (1.5, 3)), "~ x + I(y**2)", None)
    events = np.random.default_rng(0).beta(2, 3, (150, 2)) * 10
    pattern, choices = Pattern(events, np.zeros(150, int)), CoxChoices(method, gmrf)
    model, priors, terms = CoxModel.build(study, pattern, choices)
    objective = Laplace(priors, terms) if gmrf else DirectLikelihood(terms)
    assert_gradient(objective, model.parameters.start + 0.2, step=1e-2)


def test_a_poisson_trend_has_its_closed_form():
    events = sh.sim_lgcp({"intercept": 1.0, "x": 0.2}, SQUARE, formula="~ x", seed=3)
    fit = sh.fit_lgcp(events, SQUARE, formula="~ x", gmrf=False)
    intercept, slope = fit.coefs["estimate"]
    total = 10 * np.exp(intercept) * np.expm1(10 * slope) / slope
    assert total == pytest.approx(len(events), rel=1e-5)
    assert 10 / -np.expm1(-10 * slope) - 1 / slope == pytest.approx(
        events.geometry.x.mean(), rel=1e-5
    )
    assert fit.loglik == pytest.approx((intercept + slope * events.geometry.x).sum() - total)
    assert abs(slope - 0.2) < 3 * fit.coefs.loc["x", "std_error"]


def test_simulated_truth_is_recovered():
    truth = {"intercept": 2.3, "wave": 0.5, "range": 2.0, "stdev": 1.0}
    covariates = {"wave": lambda x, y: np.sin(2 * x)}
    scores = []
    for seed in range(5):
        events = sh.sim_lgcp(truth, SQUARE, covariates=covariates, seed=seed)
        coefs = sh.fit_lgcp(events, SQUARE, covariates=covariates).coefs.loc[list(truth)]
        scores.append((coefs["estimate"] - pd.Series(truth)) / coefs["std_error"])
    assert np.abs(np.mean(scores, axis=0)).max() < 3 / np.sqrt(5)


def test_simulated_counts_have_the_lognormal_mean():
    mesh, truth = sh.build_mesh(SQUARE, (0.4, 1)), {"intercept": 1.0, "range": 3.0, "stdev": 0.6}
    counts = [len(sh.sim_lgcp(truth, SQUARE, mesh, seed=seed)) for seed in range(60)]
    assert abs(np.mean(counts) - 100 * np.exp(1.18)) < 3 * np.std(counts) / np.sqrt(60)
