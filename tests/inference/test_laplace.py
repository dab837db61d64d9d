import numpy as np
import pytest
import shapely
from scipy import optimize, stats

import spatiohawkes as sh
from spatiohawkes.fields.matern import Matern, add_matern
from spatiohawkes.inference.cholesky import DenseCholesky
from spatiohawkes.inference.coefficients import IDENTITY
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Effect, RowDerivatives, Term
from spatiohawkes.observations.events import PoissonLoss

MESH = sh.build_mesh(shapely.box(0, 0, 4, 4), 1.2, extension=0)
RNG = np.random.default_rng(0)
PLACES = RNG.uniform(0, 4, (60, 2))
BASIS = MESH.projector(PLACES)
DESIGN = np.column_stack([np.ones(60), PLACES[:, 0] - 2])
COUNTS = RNG.poisson(np.exp(1 + np.sin(PLACES[:, 1]))).astype(float)
THETA = np.array([0.7, -0.2, np.log(2.0), np.log(0.8), 1.3])


class UnitGaussianLoss:
    def in_predictor(self, theta, eta):
        value = -stats.norm.logpdf(COUNTS, eta).sum()
        return RowDerivatives(value, eta - COUNTS, np.ones(60), np.zeros(60))

    def in_parameters(self, theta, eta):
        return None


def model(loss, **options):
    """The field enters twice, once with a loading, so every kind of product is there."""
    parameters = Parameters()
    slots = parameters.add_regression(["a", "b"], np.eye(2), np.zeros(2))
    prior = Matern(MESH, add_matern(parameters, MESH, 1.0), **options)
    loading = parameters.add("loading", IDENTITY, 1.0)
    effects = (Effect(BASIS, loading), Effect(MESH.projector(4 - PLACES)))
    precision = prior.pattern.matrix(prior.precision(THETA).values).toarray()
    rows = (THETA[4] * BASIS + effects[1].matrix).toarray()
    return Laplace([prior], [Term(loss, DESIGN, slots, effects)], **options), precision, rows


def poisson_loss():
    return PoissonLoss(COUNTS, np.ones(60))


def test_it_is_exact_for_gaussian_data():
    laplace, precision, rows = model(UnitGaussianLoss())
    covariance = rows @ np.linalg.solve(precision, rows.T) + np.eye(60)
    expected = stats.multivariate_normal.logpdf(COUNTS, DESIGN @ THETA[:2], covariance)
    assert laplace(THETA)[0] == pytest.approx(-expected, abs=1e-8)


def test_it_matches_the_textbook_formula_for_counts():
    laplace, precision, rows = model(poisson_loss())

    def joint(x):
        eta = DESIGN @ THETA[:2] + rows @ x
        value = np.exp(eta).sum() - COUNTS @ eta + x @ precision @ x / 2
        gradient = rows.T @ (np.exp(eta) - COUNTS) + precision @ x
        return value, gradient, precision + rows.T @ (np.exp(eta)[:, None] * rows)

    mode = optimize.root(lambda x: joint(x)[1:], np.zeros(len(precision)), jac=True, tol=1e-12).x
    value, _, hessian = joint(mode)
    expected = value + (np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(precision)[1]) / 2
    assert laplace(THETA)[0] == pytest.approx(expected, abs=1e-6)
    posterior = laplace.posterior(THETA)
    np.testing.assert_allclose(posterior.mode, mode, atol=1e-6)
    variances = np.diag(BASIS @ np.linalg.inv(hessian) @ BASIS.T)
    np.testing.assert_allclose(posterior.variance(BASIS), variances, rtol=1e-6)


@pytest.mark.parametrize("loss", [poisson_loss(), UnitGaussianLoss()])
def test_the_gradient_is_exact(loss, assert_gradient):
    assert_gradient(model(loss)[0], THETA, step=1e-2)


def test_sparse_and_dense_solvers_agree():
    sparse, dense = model(poisson_loss())[0], model(poisson_loss(), solver=DenseCholesky)[0]
    for found, expected in zip(sparse(THETA), dense(THETA), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_sensitivity_is_the_modes_derivative():
    laplace = model(poisson_loss())[0]
    sensitivity = laplace.posterior(THETA).sensitivity
    for column, step in zip(sensitivity.T, 1e-3 * np.eye(5), strict=True):
        change = laplace.posterior(THETA + step).mode - laplace.posterior(THETA - step).mode
        np.testing.assert_allclose(column, change / 2e-3, atol=1e-4)
