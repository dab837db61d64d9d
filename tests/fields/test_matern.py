import numpy as np
import pytest
import shapely
from scipy.special import k1

import spatiohawkes as sh
from spatiohawkes.fields.elements import mass_and_stiffness
from spatiohawkes.fields.matern import Matern, add_matern
from spatiohawkes.inference.parameters import Parameters


def field(mesh):
    parameters = Parameters()
    prior = Matern(mesh, add_matern(parameters, mesh, 1.0))
    return prior, parameters.resolve({"range": 2.0, "stdev": 1.5})


def test_the_covariance_approaches_the_matern_as_the_mesh_refines():
    errors = []
    for edge in (0.8, 0.4, 0.2, 0.1, 0.05):
        mesh = sh.build_mesh(shapely.box(-6, -6, 6, 6), edge, extension=0)
        prior, theta = field(mesh)
        centre = np.linalg.norm(mesh.nodes, axis=1).argmin()
        unit = (np.arange(len(mesh.nodes)) == centre)[:, None].astype(float)
        covariance = prior.precision(theta).solve(unit)[:, 0]
        scaled = np.sqrt(8) / 2 * np.linalg.norm(mesh.nodes - mesh.nodes[centre], axis=1) + 1e-12
        errors.append(np.abs(covariance / 1.5**2 - scaled * k1(scaled)).max())
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < min(0.01, errors[-2] / 2.5)


def test_the_precision_is_the_spde_formula(assert_gradient):
    mesh = sh.build_mesh(shapely.box(0, 0, 3, 2), 0.7)
    prior, theta = field(mesh)
    mass, stiffness = mass_and_stiffness(mesh)
    c, g, kappa2 = np.diag(mass), stiffness.toarray(), 8 / 2.0**2
    expected = (kappa2**2 * c + 2 * kappa2 * g + g @ np.linalg.inv(c) @ g) / (
        4 * np.pi * kappa2 * 1.5**2
    )
    precision = prior.precision(theta)
    np.testing.assert_allclose(
        prior.pattern.matrix(precision.values).toarray(), expected, atol=1e-12
    )
    assert precision.log_determinant == pytest.approx(np.linalg.slogdet(expected)[1])
    probe = np.random.default_rng(0).normal(size=len(prior.pattern))

    def objective(theta):
        at = prior.precision(theta)
        return (
            at.log_determinant + at.values @ probe,
            at.log_determinant_gradient + at.jacobian @ probe,
        )

    assert_gradient(objective, theta)


def test_draws_whiten_under_the_precision():
    mesh = sh.build_mesh(shapely.box(0, 0, 10, 10), 0.25)
    prior, theta = field(mesh)
    draw = prior.draw(theta, np.random.default_rng(0))
    squared = draw @ prior.pattern.matrix(prior.precision(theta).values) @ draw
    assert abs(squared - len(draw)) < 3 * np.sqrt(2 * len(draw))
