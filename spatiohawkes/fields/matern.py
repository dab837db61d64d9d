"""The Matérn field of smoothness one is the solution of an SPDE on a mesh."""

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.fields.anisotropy import add_anisotropy, tensor
from spatiohawkes.fields.barrier import Weights
from spatiohawkes.fields.complexity import range_log_density, stdev_log_density
from spatiohawkes.fields.elements import Elements
from spatiohawkes.fields.options import PLAIN, FieldOptions
from spatiohawkes.inference.cholesky import Solver, sparse_cholesky
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.meshing import Triangulation

_LOG_KAPPA_AT_UNIT_RANGE = 0.5 * np.log(8)
_LOG_TAU_AT_UNIT_RANGE = -0.5 * np.log(4 * np.pi) - _LOG_KAPPA_AT_UNIT_RANGE


class Matern:
    """The prior of a Matérn field at a mesh's nodes, given by its sparse precision Q.

    Q = tau^2 K D^-1 K with K = kappa^2 C + G, so only the sparser K is ever factorised.

    range = sqrt(8) / kappa and stdev = 1 / sqrt(4 pi kappa^2 tau^2). D is the lumped mass C,
    unless a barrier weights it. K is a weighted sum of fixed parts, and so Q is one of their
    products. The slots are log range, log stdev, and then any two of the anisotropy.
    """

    def __init__(
        self,
        mesh: Triangulation,
        slots: Ints,
        solver: Solver = sparse_cholesky,
        *,
        options: FieldOptions = PLAIN,
    ) -> None:
        self.coordinates = mesh.nodes
        self.slots = slots
        self._options = options
        parts, self._noise = _parts_and_noise(mesh, options)
        self._pairs = np.triu_indices(len(parts))
        products = [_product(parts, i, j, self._noise) for i, j in np.transpose(self._pairs)]
        self.pattern = Pattern.covering(products)
        self._products = np.array([self.pattern.values_of(product) for product in products])
        operator = Pattern.covering(parts)
        self._parts = np.array([operator.values_of(part) for part in parts])
        self._traced_parts = self._parts * operator.multiplicity
        self._factor = solver(operator, mesh.nodes)

    def precision(self, theta: Floats) -> Precision:
        weights, slopes, tau2 = self._factorise(theta)
        size = len(self._noise)
        (i, j) = self._pairs
        by_log_tau2 = np.zeros(len(self.slots))
        by_log_tau2[:2] = 2, -2
        paired = weights[i] * weights[j]
        by_slot = (
            slopes[:, i] * weights[j] + weights[i] * slopes[:, j] + np.outer(by_log_tau2, paired)
        )
        log_determinant = (
            size * np.log(tau2) + 2 * self._factor.log_determinant() - np.log(self._noise).sum()
        )
        traces = self._traced_parts @ self._factor.selected_inverse()

        def solve(right: Floats) -> Floats:
            return self._factor.solve(self._noise[:, None] * self._factor.solve(right)) / tau2

        return Precision(
            values=tau2 * paired @ self._products,
            jacobian=tau2 * by_slot @ self._products,
            log_determinant=log_determinant,
            log_determinant_gradient=size * by_log_tau2 + 2 * slopes @ traces,
            solve=solve,
        )

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        rows = np.zeros((len(self.slots), 3))
        if self._options.range_prior is not None:
            rows[0] = range_log_density(theta[self.slots[0]], self._options.range_prior)
        if self._options.stdev_prior is not None:
            rows[1] = stdev_log_density(theta[self.slots[1]], self._options.stdev_prior)
        return float(rows[:, 0].sum()), rows[:, 1], np.diag(rows[:, 2])

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        *_, tau2 = self._factorise(theta)
        noise = np.sqrt(self._noise / tau2) * rng.standard_normal(len(self._noise))
        return self._factor.solve(noise)

    def _factorise(self, theta: Floats) -> tuple[Floats, Floats, float]:
        """Factorise K. Return its parts' weights, their slopes with a row per slot, and tau^2."""
        log_range, log_stdev = theta[self.slots[:2]]
        kappa2 = np.exp(2 * (_LOG_KAPPA_AT_UNIT_RANGE - log_range))
        tau2 = np.exp(2 * (_LOG_TAU_AT_UNIT_RANGE + log_range - log_stdev))
        weights = np.ones(len(self._parts))
        slopes = np.zeros((len(self.slots), len(self._parts)))
        weights[0], slopes[0, 0] = kappa2, -2 * kappa2
        if self._options.anisotropic:
            weights[1:], slopes[2:, 1:] = tensor(theta[self.slots[2:]])
        self._factor.factorise(weights @ self._parts)
        return weights, slopes, tau2


def _parts_and_noise(mesh: Triangulation, options: FieldOptions) -> tuple[list[sp.sparray], Floats]:
    """Return the matrices that K sums, mass first, and the diagonal of D."""
    elements = Elements(mesh)
    barrier = options.barrier
    mass, diffusion, noise = Weights() if barrier is None else barrier.weights(mesh)
    parts = [sp.diags_array(elements.mass(mass), format="csr"), elements.stiffness(diffusion)]
    if options.anisotropic:
        parts += elements.directed_stiffness(diffusion)
    return parts, elements.mass(noise)


def _product(parts: list[sp.sparray], i: int, j: int, noise: Floats) -> sp.sparray:
    """Return what multiplies the weights of parts i and j in K D^-1 K."""
    product = parts[i] @ sp.diags_array(1 / noise) @ parts[j]
    return product if i == j else product + product.T


def add_matern(
    parameters: Parameters,
    mesh: Triangulation,
    typical_range: float,
    options: FieldOptions = PLAIN,
    tag: str = "",
    typical_stdev: float = 0.8,
    unit: float = 1.0,
) -> Ints:
    """Add a field's parameters and return their slots. One unit of it is reported as `unit`."""
    # Beyond these bounds the field is white noise, a constant or nothing.
    shortest = 0.1 * np.sqrt(np.quantile(mesh.areas, 0.1))
    longest = 10 * np.hypot(*np.ptp(mesh.nodes, axis=0))
    reach = parameters.add(f"range{tag}", LOG, typical_range, shortest, longest)
    stdev = parameters.reserve(f"stdev{tag}", *np.log([typical_stdev, 1e-4, 50.0]))
    parameters.define(f"stdev{tag}", LOG, {stdev: 1}, np.log(unit))
    log_tau = _LOG_TAU_AT_UNIT_RANGE - np.log(unit)
    parameters.define(f"log_tau{tag}", IDENTITY, {reach: 1, stdev: -1}, log_tau)
    parameters.define(f"log_kappa{tag}", IDENTITY, {reach: -1}, _LOG_KAPPA_AT_UNIT_RANGE)
    return np.array(
        [reach, stdev, *(add_anisotropy(parameters, tag) if options.anisotropic else ())]
    )
