import pickle

import numpy as np
import pytest
import shapely
from scipy import integrate, linalg
from scipy.special import k1

import spatiohawkes as sh
from spatiohawkes.estimation.search import Penalised, solve
from spatiohawkes.fields.anisotropy import tensor
from spatiohawkes.fields.matern import Matern, add_matern
from spatiohawkes.fields.options import field_values, read_field_options
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Effect, Term
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.spaces.plane.region import Region

DOMAIN = shapely.box(0, 0, 4, 4)
MESH = sh.build_mesh(DOMAIN, 1.0)
LAND = shapely.box(1.7, -3, 2.4, 2.5)
PRIORS = {"range_prior": (3.0, 0.05), "stdev_prior": (0.5, 0.1)}
CHOICES = [
    {"anisotropic": True},
    {"barrier": LAND},
    {"barrier": True},
    {"anisotropic": True, "barrier": LAND, **PRIORS},
]


def options(anisotropic=False, barrier=None, range_prior=None, stdev_prior=None):
    return read_field_options(Region.read(DOMAIN), anisotropic, barrier, range_prior, stdev_prior)


def field(mesh=MESH, tag="", **choice):
    parameters = Parameters()
    slots = add_matern(parameters, mesh, 1.5, options(**choice), tag)
    return Matern(mesh, slots, options=options(**choice)), parameters


def away_from_start(parameters):
    return parameters.start + np.array([0.2, -0.1, 0.5, -0.3, 0.1])[: len(parameters)]


def counts_model(**choice):
    prior, parameters = field(**choice)
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 4, (80, 2))
    counts = rng.poisson(np.exp(1 + np.sin(2 * places[:, 1]))).astype(float)
    slots = parameters.add_regression(["intercept"], np.eye(1), np.ones(1))
    effects = (Effect(MESH.projector(places)),)
    term = Term(PoissonLoss(counts, np.ones(80)), np.ones((80, 1)), slots, effects)
    return parameters, [prior], [term]


@pytest.mark.parametrize("choice", CHOICES)
def test_the_precision_agrees_with_dense_algebra_and_differences(choice, assert_gradient):
    prior, parameters = field(**choice)
    theta, rng = away_from_start(parameters), np.random.default_rng(0)
    precision = prior.precision(theta)
    dense = prior.pattern.matrix(precision.values).toarray()
    assert precision.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    right = rng.normal(size=(len(dense), 3))
    np.testing.assert_allclose(dense @ precision.solve(right), right, atol=1e-8)
    probe = rng.normal(size=len(prior.pattern))

    def log_determinant(theta):
        at = prior.precision(theta)
        return at.log_determinant, at.log_determinant_gradient

    def entries(theta):
        at = prior.precision(theta)
        return at.values @ probe, at.jacobian @ probe

    for point in (theta, parameters.start):
        assert_gradient(log_determinant, point)
        assert_gradient(entries, point)
    draws = np.array([prior.draw(theta, rng) for _ in range(50)])
    assert abs(np.sum(draws @ dense * draws) - draws.size) < 3 * np.sqrt(2 * draws.size)


@pytest.mark.parametrize("choice", CHOICES)
def test_the_laplace_gradient_is_exact(choice, assert_gradient):
    parameters, priors, terms = counts_model(**choice)
    objective = Penalised(Laplace(priors, terms), priors)
    assert_gradient(objective, away_from_start(parameters), step=1e-2)


@pytest.mark.parametrize("size", [0, 9e-4, 2e-3, 1.5])
def test_the_tensor_is_a_matrix_exponential(size):
    a, b = pair = size * np.array([0.6, -0.8])
    values, jacobian = tensor(pair)
    basis = np.array([np.eye(2), [[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    for row, direction in zip(jacobian, basis[1:], strict=True):
        expected, slope = linalg.expm_frechet(np.array([[a, b], [b, -a]]), direction)
        np.testing.assert_allclose(np.tensordot(values, basis, 1), expected, atol=1e-12)
        np.testing.assert_allclose(np.tensordot(row, basis, 1), slope, atol=1e-12)


def test_the_covariance_approaches_the_anisotropic_matern():
    values = {"range": 2.0, "stdev": 1.5, "anisotropy_ratio": 3.0, "anisotropy_angle": 30.0}
    major, minor = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
    errors = []
    for edge in (0.4, 0.2, 0.1):
        mesh = sh.build_mesh(shapely.box(-5, -4, 5, 4), (edge, 0.6), extension=3)
        prior, parameters = field(mesh, anisotropic=True)
        centre = np.linalg.norm(mesh.nodes, axis=1).argmin()
        unit = (np.arange(len(mesh.nodes)) == centre)[:, None].astype(float)
        covariance = prior.precision(parameters.resolve(field_values(values))).solve(unit)[:, 0]
        lags = mesh.nodes - mesh.nodes[centre]
        scaled = np.sqrt(2) * np.hypot(lags @ major / np.sqrt(3), lags @ minor * np.sqrt(3)) + 1e-12
        errors.append(np.abs(covariance / 1.5**2 - scaled * k1(scaled)).max())
    assert errors[2] < min(0.03, errors[1] / 2)
    assert errors[1] < errors[0] / 2


def test_ratio_and_angle_are_reported_with_their_derivatives(assert_gradient):
    _, parameters = field(tag="[size]", anisotropic=True)
    parameters = pickle.loads(pickle.dumps(parameters))
    assert all(name.endswith("[size]") for name in parameters.coefficients)
    given = {"range": 2.0, "stdev": 1.0, "anisotropy_ratio": 2.5, "anisotropy_angle": 125.0}
    given = {f"{name}[size]": value for name, value in given.items()}
    theta = parameters.resolve(field_values(given))
    table = {name: parameters.value(name, theta) for name in parameters.coefficients}
    assert {name: table[name] for name in given} == pytest.approx(given)
    np.testing.assert_allclose(parameters.resolve(field_values(table)), theta, atol=1e-12)
    for name in ("anisotropy_ratio[size]", "anisotropy_angle[size]"):

        def reported(theta, at=parameters.coefficients[name].at):
            local = at(theta)
            return local.value, np.bincount(local.slots, local.gradient, len(theta))

        assert_gradient(reported, theta)


def test_a_ratio_of_one_needs_no_angle():
    found = field_values({"anisotropy_ratio": 1, "mu": 2})
    assert found == {"mu": 2, "anisotropy_cos": 0, "anisotropy_sin": 0}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"anisotropy_ratio": 2}, "needs a value for anisotropy_angle"),
        ({"anisotropy_angle[a]": 2}, r"needs a value for anisotropy_ratio\[a\]"),
        ({"anisotropy_ratio": 0.5, "anisotropy_angle": 0}, "at least 1"),
        ({"anisotropy_ratio": 2, "anisotropy_angle": "north"}, "must be a number"),
        ({"anisotropy_ratio": np.nan, "anisotropy_angle": 0}, "must be finite"),
        ({"anisotropy_ratio": 2, "anisotropy_angle": 0, "anisotropy_cos": 0}, "contradicts"),
    ],
)
def test_bad_axes_are_refused(values, message):
    with pytest.raises(sh.InputError, match=message):
        field_values(values)


@pytest.mark.parametrize(
    ("choice", "slot", "limits", "tail"),
    [
        ({"range_prior": (3.0, 0.05)}, 0, (-10, np.log(3.0)), 0.05),
        ({"stdev_prior": (0.5, 0.1)}, 1, (np.log(0.5), 10), 0.1),
    ],
)
def test_the_priors_have_the_stated_tails(choice, slot, limits, tail, assert_gradient):
    prior, _ = field(**choice)

    def density(x):
        return np.exp(prior.log_prior(x * np.eye(2)[slot])[0])

    assert integrate.quad(density, *limits)[0] == pytest.approx(tail)
    assert integrate.quad(density, -30, 30, points=[0])[0] == pytest.approx(1)
    theta = np.array([0.3, -0.4])
    assert_gradient(lambda at: prior.log_prior(at)[:2], theta)
    assert_gradient(lambda at: [part[slot] for part in prior.log_prior(at)[1:]], theta)


def test_priors_give_the_posterior_mode_and_the_plain_likelihood():
    parameters, priors, terms = counts_model(**PRIORS)
    estimate = solve(parameters, priors, terms, Search(), approximation="laplace").estimate
    laplace = Laplace(priors, terms)

    def slope(theta):
        return laplace(theta)[1] - np.append(priors[0].log_prior(theta)[1], 0)

    value, plain_slope = laplace(estimate.theta)
    assert estimate.converged
    assert estimate.loglik == pytest.approx(-value, abs=1e-6)
    assert np.abs(slope(estimate.theta)).max() < 1e-2 < 1 < np.abs(plain_slope).max()
    steps = 1e-3 * np.eye(3)
    hessian = [
        (slope(estimate.theta + step) - slope(estimate.theta - step)) / 2e-3 for step in steps
    ]
    errors = np.sqrt(estimate.variance(np.eye(3)))
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=5e-3)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"anisotropic": "yes"}, "True or False"),
        ({"range_prior": 3}, "must be a pair"),
        ({"range_prior": (-1, 0.5)}, "value in range_prior"),
        ({"stdev_prior": (1, 5)}, "below 1"),
        ({"stdev_prior": (1, 0)}, "probability in stdev_prior"),
        ({"barrier": "land"}, "barrier must be"),
        ({"barrier": shapely.LineString([(0, 0), (1, 1)])}, "must hold polygons"),
        ({"barrier": DOMAIN}, "covers the whole domain"),
        ({"barrier": shapely.box(1000, 1000, 2000, 2000)}, "far from the domain"),
    ],
)
def test_bad_options_are_refused(choice, message):
    with pytest.raises(sh.InputError, match=message):
        options(**choice)


def test_the_description_names_every_option():
    assert options().describe() == "Matérn"
    assert pickle.loads(pickle.dumps(options(True, True, **PRIORS))).describe() == (
        "anisotropic Matérn, with a barrier outside the domain, "
        "posterior mode under P(range < 3) = 0.05 and P(stdev > 0.5) = 0.1"
    )
