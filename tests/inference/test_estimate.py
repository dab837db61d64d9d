import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize

import spatiohawkes as sh
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.estimate import Search, maximise
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.results.table import coefficient_table


class Quadratic:
    exact_curvature = False

    def __init__(self, hessian, centre):
        self.hessian, self.centre = np.array(hessian, float), np.array(centre, float)

    def __call__(self, theta):
        gradient = self.hessian @ (theta - self.centre)
        return gradient @ (theta - self.centre) / 2, gradient

    def curvature(self, theta):
        return np.diag(np.diag(self.hessian))


class Rosenbrock:
    exact_curvature = True

    def __call__(self, theta):
        return optimize.rosen(theta), optimize.rosen_der(theta)

    def curvature(self, theta):
        return optimize.rosen_hess(theta)


def plain(count, start=0.0, lower=None, upper=None):
    parameters = Parameters()
    for k in range(count):
        parameters.add(f"p{k}", IDENTITY, start, lower, upper)
    return parameters


def rates():
    parameters = Parameters()
    ratio, decay = parameters.add("ratio", LOG, 1.0), parameters.add("beta", LOG, 1.0)
    parameters.define("alpha", LOG, {ratio: 1, decay: 1})
    return parameters


def test_a_curved_valley():
    estimate = maximise(Rosenbrock(), plain(2, -1.2), Search())
    assert estimate.converged
    np.testing.assert_allclose(estimate.theta, 1, atol=1e-3)


def test_running_out_of_steps_is_reported():
    assert not maximise(Rosenbrock(), plain(2, -1.2), Search(max_iterations=2)).converged


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10_000), st.integers(1, 12))
def test_bounded_problems_match_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    root, centre = 5 * rng.normal(size=(size + 2, size)), rng.normal(0, 2, size)
    estimate = maximise(Quadratic(root.T @ root, centre), plain(size, 0.0, -1, 1), Search())
    expected = optimize.lsq_linear(root, root @ centre, (-1, 1), method="bvls").x
    assert estimate.converged
    np.testing.assert_allclose(estimate.theta, expected, atol=1e-3)


def test_the_covariance_is_the_inverse_of_the_true_hessian():
    hessian = np.array([[40.0, 15.0], [15.0, 10.0]])
    estimate = maximise(Quadratic(hessian, [1, 2]), plain(2), Search())
    np.testing.assert_allclose(estimate.root @ estimate.root.T, np.linalg.inv(hessian), rtol=1e-8)


def test_a_flat_direction_gets_an_infinite_error_and_the_rest_do_not():
    parameters = rates()
    estimate = maximise(Quadratic([[4, 4], [4, 4]], [1, 0]), parameters, Search())
    errors = coefficient_table(parameters, estimate, 0.95)["std_error"]
    assert np.isinf(errors[["ratio", "beta"]]).all()
    assert errors["alpha"] == pytest.approx(np.e / 2, rel=1e-3)


def test_a_combination_can_be_held():
    parameters = rates()
    estimate = maximise(Quadratic(np.eye(2), [0, 0]), parameters, Search(fixed={"alpha": 4}))
    table = coefficient_table(parameters, estimate, 0.95)
    np.testing.assert_allclose(table["estimate"], [2, 2, 4], rtol=1e-4)
    assert (table.loc["alpha", "std_error"], estimate.n_free) == (0, 1)


def test_everything_can_be_held():
    held = Search(fixed={"alpha": np.e, "beta": np.e})
    estimate = maximise(Quadratic(np.eye(2), [0, 0]), rates(), held)
    assert (estimate.loglik, estimate.n_free, estimate.converged) == (-0.5, 0, True)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"alpha": 1, "beta": 2, "ratio": 3}, "contradicts"),
        ({"alpha": -1}, "must be positive"),
        ({"alpha": "one"}, "must be a number"),
        ({"alfa": 1}, "Did you mean 'alpha'"),
        ({"alpha": 1}, "lacks a value for ratio"),
        ([1, 2], "must map names"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(sh.InputError, match=message):
        rates().resolve(values)
