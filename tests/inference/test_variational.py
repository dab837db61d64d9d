from unittest.mock import Mock

import numpy as np
import pytest
import shapely
from scipy import optimize, stats
from scipy.special import logsumexp

import spatiohawkes as sh
from spatiohawkes.fields.matern import Matern, add_matern
from spatiohawkes.inference.coefficients import IDENTITY
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Effect, Term
from spatiohawkes.inference.variational import Variational
from spatiohawkes.observations.events import ExcitedEventLoss, PoissonLoss
from spatiohawkes.observations.response import Response

MESH = sh.build_mesh(shapely.box(0, 0, 4, 4), 2.5, extension=0)
RNG = np.random.default_rng(0)
PLACES = RNG.uniform(0, 4, (40, 2))
BASIS = MESH.projector(PLACES)
DESIGN = np.column_stack([np.ones(40), PLACES[:, 0] - 2])
COUNTS = RNG.poisson(np.exp(np.sin(PLACES[:, 1]) - 0.5)).astype(float)
PULSES = RNG.exponential(1, 40) * (RNG.random(40) < 0.7)
THETA = np.array([-0.3, -0.2, np.log(3.0), np.log(0.9), 0.6, 0.2])


class Pulses:
    """A kernel that is one parameter times given sums."""

    slots = np.array([5])

    def at(self, sources, targets):
        return lambda theta, tolerance: np.exp(theta[5]) * PULSES[None]

    def expected(self, sources, exposure, boundary, product):
        return lambda theta: np.exp(theta[5]) * np.array([9.0])


# Each loss, with the same as a log density from SciPy.
LOSSES = {
    "poisson": (
        PoissonLoss(COUNTS, np.ones(40)),
        lambda eta: COUNTS * eta - np.exp(eta),
    ),
    "binomial": (
        Response("binomial", COUNTS, COUNTS + 2),
        lambda eta: stats.binom.logpmf(COUNTS, COUNTS + 2, stats.logistic.cdf(eta)),
    ),
    "gamma": (
        Response("gamma", COUNTS + 0.5, np.ones(40), (5,)),
        lambda eta: stats.gamma.logpdf(COUNTS + 0.5, np.exp(0.2), scale=np.exp(eta - 0.2)),
    ),
    "negative_binomial": (
        Response("negative_binomial", COUNTS, np.full(40, 2.0), (5,)),
        lambda eta: stats.nbinom.logpmf(COUNTS, np.exp(0.2), 1 / (1 + 2 * np.exp(eta - 0.2))),
    ),
    "excited": (
        ExcitedEventLoss(Pulses(), Mock(), None, dear=False),
        lambda eta: np.log(np.exp(eta) + np.exp(0.2) * PULSES) - 9 * np.exp(0.2) / 40,
    ),
}


def model(loss, kind=Variational, theta=THETA):
    """The field enters twice, once with a loading, so every kind of product is there."""
    parameters = Parameters()
    slots = parameters.add_regression(["a", "b"], np.eye(2), np.zeros(2))
    prior = Matern(MESH, add_matern(parameters, MESH, 1.0))
    loading = parameters.add("loading", IDENTITY, 1.0)
    effects = (Effect(BASIS, loading), Effect(MESH.projector(4 - PLACES)))
    precision = prior.pattern.matrix(prior.precision(theta).values).toarray()
    rows = (theta[4] * BASIS + effects[1].matrix).toarray()
    return kind([prior], [Term(loss, DESIGN, slots, effects)]), precision, rows


@pytest.mark.parametrize("name", LOSSES)
def test_it_is_the_best_bound_over_all_gaussians(name):
    loss, log_density = LOSSES[name]
    objective, precision, rows = model(loss)
    size, lower = len(precision), np.tril_indices(len(precision))
    whitened = rows @ np.linalg.inv(np.linalg.cholesky(precision)).T
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    nodes, weights = nodes[:, None], weights / weights.sum()

    def minus_bound(packed):
        mean, root = packed[:size], np.zeros((size, size))
        root[lower] = packed[size:]
        spread = np.linalg.norm(whitened @ root, axis=1)
        eta = DESIGN @ THETA[:2] + whitened @ mean + nodes * spread
        slope = (log_density(eta + 1e-5) - log_density(eta - 1e-5)) / 2e-5
        diagonal = np.diag(root)
        divergence = (packed @ packed - size) / 2 - np.log(np.abs(diagonal)).sum()
        by_spread = weights @ (nodes * slope) / spread
        by_root = root - np.diag(1 / diagonal) - whitened.T * by_spread @ whitened @ root
        gradient = np.append(mean - weights @ slope @ whitened, by_root[lower])
        return divergence - weights @ log_density(eta).sum(axis=1), gradient

    start = np.append(np.zeros(size), 0.3 * np.eye(size)[lower])
    best = optimize.minimize(minus_bound, start, jac=True, method="L-BFGS-B", tol=1e-13)
    assert objective(THETA)[0] == pytest.approx(best.fun, abs=1e-3)
    found = rows @ objective.posterior(THETA).mode
    np.testing.assert_allclose(found, whitened @ best.x[:size], atol=1e-3)


def test_it_lies_just_below_the_marginal_likelihood():
    loss, log_density = LOSSES["poisson"]
    objective, precision, rows = model(loss)
    posterior = objective.posterior(THETA)
    covariance = np.linalg.inv(posterior.pattern.matrix(posterior.precision).toarray())
    proposal = stats.multivariate_t(posterior.mode, covariance, df=20, seed=1)
    draws = proposal.rvs(50_000)
    prior = stats.multivariate_normal(cov=np.linalg.inv(precision))
    logs = log_density(DESIGN @ THETA[:2] + draws @ rows.T).sum(axis=1)
    exact = logsumexp(logs + prior.logpdf(draws) - proposal.logpdf(draws)) - np.log(len(draws))
    assert 0.01 < exact + objective(THETA)[0] < 0.3


def test_it_is_exact_for_gaussian_data():
    loss = Response("gaussian", COUNTS, np.ones(40), (5,))
    for found, exact in zip(model(loss)[0](THETA), model(loss, Laplace)[0](THETA), strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-6)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("kind", [Variational, Laplace])
def test_the_gradient_is_exact(name, kind, assert_gradient):
    assert_gradient(model(LOSSES[name][0], kind)[0], THETA, step=1e-2)


@pytest.mark.parametrize("stdev", [1e-4, 3, 10])
def test_the_variances_settle_for_any_field(stdev, assert_gradient):
    theta = np.array([-3, -0.2, np.log(1.0), np.log(stdev), 0.0, 0.2])
    objective = model(PoissonLoss(COUNTS * (COUNTS > 2), np.ones(40)), theta=theta)[0]
    assert_gradient(objective, theta, step=1e-2)
