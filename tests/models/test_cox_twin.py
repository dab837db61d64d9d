"""The marked and space-time likelihoods against a dense twin written from the formulas."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import shapely
from scipy import sparse, stats
from scipy.special import expit

import spatiohawkes as sh
from spatiohawkes.fields.elements import mass_and_stiffness
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.models.cox import CoxModel

SQUARE = shapely.box(0, 0, 10, 10)
MESH = sh.build_mesh(SQUARE, (3.0, 5.0))
RNG = np.random.default_rng(1)
XY, TRIALS = RNG.beta(2, 3, (70, 2)) * 10, RNG.integers(1, 5, 70)
MARKS = {
    "gaussian": (
        RNG.normal(50, 8, 70),
        {"sigma[m]": 6.0},
        48.0,
        5.0,
        lambda y, eta: stats.norm.logpdf(y, eta, 6),
    ),
    "poisson": (
        RNG.poisson(3, 70),
        {},
        0.2,
        0.4,
        lambda y, eta: stats.poisson.logpmf(y, TRIALS * np.exp(eta)),
    ),
    "negative_binomial": (
        np.random.default_rng(2).negative_binomial(2, 0.4, 70),
        {"shape[m]": 1.5},
        0.2,
        0.4,
        lambda y, eta: stats.nbinom.logpmf(y, 1.5, 1.5 / (1.5 + TRIALS * np.exp(eta))),
    ),
    "binomial": (
        RNG.binomial(TRIALS, 0.4),
        {},
        -0.3,
        0.7,
        lambda y, eta: stats.binom.logpmf(y, TRIALS, expit(eta)),
    ),
    "gamma": (
        RNG.gamma(3, 2, 70),
        {"shape[m]": 2.5},
        1.6,
        0.4,
        lambda y, eta: stats.gamma.logpdf(y, 2.5, scale=np.exp(eta) / 2.5),
    ),
}


def precision(reach, stdev, rho, knots, mesh=MESH):
    mass, stiffness = mass_and_stiffness(mesh)
    kappa = np.sqrt(8) / reach
    operator = kappa**2 * np.diag(mass) + stiffness.toarray()
    space = operator @ (operator / mass[:, None]) / (4 * np.pi * kappa**2 * stdev**2)
    lags = np.abs(np.subtract.outer(knots, knots)) / np.median(
        np.diff([*knots, 1][: max(len(knots), 2)])
    )
    return np.kron(np.linalg.inv(rho**lags), space)


def laplace(prior, terms, step=1e-3, start=0.0):
    """Terms are (offset, matrix, log density of each row). Derivatives are by differences."""
    x = np.zeros(len(prior)) + start
    for _ in range(30):
        value, gradient, hessian = -x @ prior @ x / 2, -prior @ x, prior.copy()
        for offset, matrix, density in terms:
            low, middle, high = (density(offset + matrix @ x + move) for move in (-step, 0, step))
            value, gradient = value + middle.sum(), gradient + matrix.T @ (high - low) / (2 * step)
            hessian -= (matrix.T * (high - 2 * middle + low) / step**2) @ matrix
        x += (move := np.linalg.solve(hessian, gradient)) / max(1, np.abs(move).max() / 5)
        if np.abs(move).max() < 1e-5:
            break
    return value + (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(hessian)[1]) / 2, x, hessian


def cell_terms(knots, exposures, index):
    """The counts in dual cells, slice by slice, and the events' own rows."""
    nodes, weights = len(MESH.nodes), sh.get_weights(MESH, SQUARE)["weight"].to_numpy()
    basis = MESH.projector(XY).toarray()
    counts = np.bincount(index * nodes + basis.argmax(axis=1), minlength=nodes * len(knots))
    areas = np.kron(exposures, weights)
    rows = np.eye(len(areas))[areas > 0]
    at_events = np.array(
        [np.kron(np.eye(len(knots))[k], row) for k, row in zip(index, basis, strict=True)]
    )
    return (
        rows,
        lambda eta: stats.poisson.logpmf(rows @ counts, rows @ areas * np.exp(eta)),
        at_events,
    )


def assert_engine_gradient(fit, assert_gradient):
    model = fit._model
    _, priors, terms = CoxModel.build(model.background.study, model.pattern, model.choices)
    assert_gradient(Laplace(priors, terms), fit._estimate.theta, step=1e-2)


@pytest.mark.parametrize(
    ("family", "knots"), [*((family, [0.0]) for family in MARKS), ("gamma", [0.0, 1.0, 2.0])]
)
def test_marked(family, knots, assert_gradient):
    values, dispersion, level, unit, density = MARKS[family]
    index = np.arange(70) % len(knots)
    fixed = {"intercept": -0.5, "range": 5, "stdev": 0.8, "range[m]": 7, "stdev[m]": unit}
    fixed |= {"intercept[m]": level, "x[m]": 0.02, "sharing[m]": -0.6 * unit, **dispersion}
    timing = {}
    if len(knots) > 1:
        fixed, timing = fixed | {"time_rho": 0.6, "time_rho[m]": 0.2}, {"times": index}
    options = {"families": family, "fields": ["m"], "mark_formulas": "~ x", "method": "dual"}
    fit = sh.fit_mlgcp(
        XY,
        SQUARE,
        {"m": values},
        MESH,
        trials=TRIALS if family == "binomial" else None,
        mark_effort=TRIALS if family in ("poisson", "negative_binomial") else None,
        fixed=fixed,
        **options,
        **timing,
    )
    rows, counts, at_events = cell_terms(knots, np.ones(len(knots)), index)
    prior = scipy.linalg.block_diag(precision(5, 0.8, 0.6, knots), precision(7, unit, 0.2, knots))
    marks = level + 0.02 * XY[:, 0], np.hstack([-0.6 * unit * at_events, at_events])
    terms = [
        (-0.5, np.hstack([rows, 0 * rows]), counts),
        (*marks, lambda eta: density(values, eta)),
    ]
    expected, mode, hessian = laplace(prior, terms)
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
    own = sh.get_fields(fit, mark="m")
    np.testing.assert_allclose(own["field"], mode[len(mode) // 2 :], atol=1e-4)
    assert_engine_gradient(fit, assert_gradient)
    if family == "gaussian":
        corner = MESH.projector(np.array([[9.9, 9.8]])).toarray()[0]
        row = np.append(-0.6 * unit * corner, corner)
        error = fit.predict([(9.9, 9.8)], mark="m")["std_error"].item()
        assert error == pytest.approx(np.sqrt(row @ np.linalg.solve(hessian, row)), rel=1e-4)


def test_marked_sasquatch(data_dir, reference_mesh):
    """stelfi adds the shared field to a mark twice, so only its intercept is a reference."""
    domain, mesh, _ = reference_mesh("usa")
    sightings = pd.read_csv(data_dir / "sasquatch.csv")
    marks = {"A": sightings["classification"].str.endswith("A").to_numpy()}
    options = {"families": "binomial", "fields": ["A"], "method": "dual", "outside": "snap"}
    with pytest.warns(sh.InputWarning):
        fit = sh.fit_mlgcp(sightings, domain, marks, mesh, **options)
    np.testing.assert_allclose(fit.coefs.loc["intercept"].iloc[:2], (-0.766, 0.356), atol=1e-3)
    areas, basis = sh.get_weights(mesh, domain)["weight"].to_numpy(), mesh.projector(fit._events)
    counts = np.bincount((basis.toarray() * (areas > 0)).argmax(axis=1), minlength=len(areas))
    seen = areas > 0
    cells = sparse.eye_array(len(areas), 2 * len(areas), format="csr")[seen]

    def twin(theta, start):
        at = {name: fit._parameters.value(name, theta) for name in fit.coefs.index}
        fields = (precision(at[f"range{t}"], at[f"stdev{t}"], 0, [0], mesh) for t in ("", "[A]"))
        terms = [
            (
                at["intercept"],
                cells,
                lambda eta: stats.poisson.logpmf(counts[seen], areas[seen] * np.exp(eta)),
            ),
            (
                at["intercept[A]"],
                sparse.hstack([at["sharing[A]"] * basis, basis], format="csr"),
                lambda eta: stats.bernoulli.logpmf(marks["A"], expit(eta)),
            ),
        ]
        return laplace(scipy.linalg.block_diag(*fields), terms, start=start)[:2]

    theta, root = fit._estimate.theta, fit._estimate.root
    top, mode = twin(theta, fit._latent)
    assert fit.loglik == pytest.approx(top, abs=1e-3)
    # A fifth of a standard error either way along a coefficient's profile costs 0.2^2 / 2.
    for name in ("intercept[A]", "sharing[A]"):
        along = root[fit._parameters.names.index(name)]
        for move in np.outer([-0.2, 0.2], root @ along / np.linalg.norm(along)):
            assert top - twin(theta + move, mode)[0] == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(("knots", "rho"), [([0, 1, 2], -0.4), ([0, 0.5, 1.5, 2.5], 0.7)])
def test_slices_and_their_forecast(knots, rho, assert_gradient):
    times = np.linspace(0, 2.5, 70)
    fixed = {"intercept": -1, "range": 5, "stdev": 0.8, "time_rho": rho}
    fit = sh.fit_lgcp(XY, SQUARE, MESH, times=times, time_knots=knots, method="dual", fixed=fixed)
    edges = np.array([0, *np.convolve(knots, [0.5, 0.5], "valid"), 2.5])
    # The twin simply has one more slice, in which nothing was observed.
    longer, exposures = [*knots, knots[-1] + 1], [*np.diff(edges), 0]
    rows, counts, _ = cell_terms(longer, exposures, np.digitize(times, edges[1:-1]))
    expected, mode, hessian = laplace(precision(5, 0.8, rho, longer), [(-1, rows, counts)])
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
    ahead, last = sh.get_fields(fit, time=longer[-1]), slice(-len(MESH.nodes), None)
    np.testing.assert_allclose(ahead["field"], mode[last], atol=1e-4)
    np.testing.assert_allclose(
        ahead["std_error"], np.diag(np.linalg.inv(hessian))[last] ** 0.5, rtol=1e-4
    )
    assert_engine_gradient(fit, assert_gradient)
