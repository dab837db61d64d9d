"""The Matérn field of smoothness one, as the solution of an SPDE on a mesh."""

import numpy as np
import scipy.sparse as sp

from meshing import Triangulation
from spatiohawkes._types import Floats, Ints
from spatiohawkes.fields.elements import mass_and_stiffness
from spatiohawkes.inference.cholesky import Solver, sparse_cholesky
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern

_LOG_KAPPA_AT_UNIT_RANGE = 0.5 * np.log(8)
_LOG_TAU_AT_UNIT_RANGE = -0.5 * np.log(4 * np.pi) - _LOG_KAPPA_AT_UNIT_RANGE


class Matern:
    """Q = tau^2 K C^-1 K with K = kappa^2 C + G, so only the sparser K is ever factorised.

    range = sqrt(8) / kappa and stdev = 1 / sqrt(4 pi kappa^2 tau^2).
    """

    def __init__(
        self,
        mesh: Triangulation,
        parameters: Parameters,
        typical_range: float,
        solver: Solver = sparse_cholesky,
    ) -> None:
        mass, stiffness = mass_and_stiffness(mesh)
        powers = [sp.diags_array(mass), stiffness, stiffness @ sp.diags_array(1 / mass) @ stiffness]
        self.coordinates = mesh.nodes
        self.pattern = Pattern.covering(powers)
        self.slots = _add_parameters(parameters, mesh, typical_range)
        self._mass = mass
        self._powers = np.array([self.pattern.values_of(power) for power in powers])
        operator = Pattern.covering([stiffness])
        self._operator_mass = operator.values_of(powers[0])
        self._operator_stiffness = operator.values_of(stiffness)
        self._factor = solver(operator, mesh.nodes)

    def precision(self, theta: Floats) -> Precision:
        kappa2, tau2 = self._factorise(theta)
        size = len(self._mass)
        values = tau2 * np.array([kappa2**2, 2 * kappa2, 1.0]) @ self._powers
        by_log_kappa = tau2 * np.array([4 * kappa2**2, 4 * kappa2, 0.0]) @ self._powers
        log_determinant = (
            size * np.log(tau2) + 2 * self._factor.log_determinant() - np.log(self._mass).sum()
        )
        trace = kappa2 * float(self._factor.selected_inverse() @ self._operator_mass)

        def solve(right: Floats) -> Floats:
            return self._factor.solve(self._mass[:, None] * self._factor.solve(right)) / tau2

        return Precision(
            values=values,
            jacobian=np.array([2 * values - by_log_kappa, -2 * values]),
            log_determinant=log_determinant,
            log_determinant_gradient=np.array([2 * size - 4 * trace, -2.0 * size]),
            solve=solve,
        )

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        _, tau2 = self._factorise(theta)
        return self._factor.solve(np.sqrt(self._mass / tau2) * rng.standard_normal(len(self._mass)))

    def _factorise(self, theta: Floats) -> tuple[float, float]:
        log_range, log_stdev = theta[self.slots]
        kappa2 = np.exp(2 * (_LOG_KAPPA_AT_UNIT_RANGE - log_range))
        tau2 = np.exp(2 * (_LOG_TAU_AT_UNIT_RANGE + log_range - log_stdev))
        self._factor.factorise(kappa2 * self._operator_mass + self._operator_stiffness)
        return kappa2, tau2


def _add_parameters(parameters: Parameters, mesh: Triangulation, typical_range: float) -> Ints:
    # Beyond these bounds the field is white noise, a constant or nothing.
    shortest = 0.1 * np.sqrt(np.quantile(mesh.areas, 0.1))
    longest = 10 * np.hypot(*np.ptp(mesh.nodes, axis=0))
    reach = parameters.add("range", LOG, typical_range, shortest, longest)
    stdev = parameters.add("stdev", LOG, 0.8, 1e-4, 50.0)
    parameters.define("log_tau", IDENTITY, {reach: 1, stdev: -1}, _LOG_TAU_AT_UNIT_RANGE)
    parameters.define("log_kappa", IDENTITY, {reach: -1}, _LOG_KAPPA_AT_UNIT_RANGE)
    return np.array([reach, stdev])
