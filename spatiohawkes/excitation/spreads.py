"""How offspring scatter round their parent. Each law is one class.

A law needs `declare`, `log_density`, `mass` and `draw`. Its derivatives then come from differences,
its mass in a domain from rays to the boundary, and its sums from every pair.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import exprel

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.productivity import add_slope
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.gaussian_mass import gaussian_mass
from spatiohawkes.excitation.sums.power_mass import power_mass
from spatiohawkes.excitation.sums.tree import Moments
from spatiohawkes.inference.coefficients import (
    ABOVE_ONE,
    ATANH,
    IDENTITY,
    LOG,
    Coefficient,
    Linear,
)
from spatiohawkes.inference.differences import with_slopes
from spatiohawkes.inference.parameters import Parameters

_MAX_CORRELATION = 0.9999
_START_Q = 1.7
_START_KAPPA = 0.5


class SpaceShape(NamedTuple):
    """(r^2 + D) ** -q, or for q = 0 exp(-r^2 / 2) once whitened."""

    q: float = 0.0
    d: float = 1.0
    whitening: tuple[float, float, float] = (1.0, 0.0, 1.0)


@dataclass(frozen=True)
class SpreadLaw(ABC):
    """A density over offsets in the plane, `given` the parent's traits. It ends at `limit`."""

    slots: Ints
    limit: float = np.inf

    @classmethod
    def declare(
        cls, parameters: Parameters, scale: float, limit: float, events: Events, marked: bool
    ) -> "SpreadLaw":
        """Add the law's parameters, started at this typical distance."""
        return cls(np.empty(0, int), limit)

    @abstractmethod
    def log_density(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        """Return log f for each unit of area, shape (n,), at offsets of shape (n, 2)."""

    @abstractmethod
    def mass(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        """Return the mass within each of n offsets' distances, shape (n,).

        That is 2 pi times the integral of r * f along the ray to the offset, which is the mass of
        the disc if every direction were like the offset's.
        """

    @abstractmethod
    def draw(self, theta: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        """Draw an offset for each of n parents, shape (n, 2), with no regard to the limit."""

    @abstractmethod
    def started(self, scale: float, a: float) -> Floats:
        """Return the values of the slots that are most like a round Gaussian of this deviation.

        `a` is the productivity's slope in magnitude.
        """

    @abstractmethod
    def describe(self) -> str:
        """Name the law for a summary."""

    def given(self, parents: Events) -> Floats:
        """Return the traits of n parents that the law depends on, shape (traits, n)."""
        return np.empty((0, len(parents)))

    @property
    def isotropic(self) -> bool:
        return True

    @property
    def width_slots(self) -> Ints:
        """The slots that fall to their bound if the law shrinks to a point."""
        return self.slots[:1]

    @property
    def scale_slots(self) -> Ints:
        """The slots that set how far it reaches, as against its shape."""
        return self.width_slots

    def widths(self, theta: Floats) -> Floats:
        """Return the deviation along each axis of a Gaussian with about the same peak."""
        peak = self.log_density(theta, np.zeros((1, 2)), np.zeros((0, 1)))[0]
        return np.full(2, np.exp(-peak / 2) / np.sqrt(2 * np.pi))

    def bound(self, parameters: Parameters, narrowest: Floats, widest: float) -> None:
        slots = self.width_slots
        parameters.lower[slots] = np.log(narrowest if len(slots) == 2 else narrowest.max())
        parameters.upper[slots] = np.log(widest)

    def density_rows(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        """Return the density and then its derivative in each slot, shape (1 + slots, n)."""
        return with_slopes(
            lambda moved: np.exp(self.log_density(moved, offsets, given)), theta, self.slots
        )

    def mass_rows(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        return with_slopes(lambda moved: self.mass(moved, offsets, given), theta, self.slots)

    def total(self, theta: Floats, given: Floats) -> Floats:
        """Return each parent's mass within the limit, in rows as `mass_rows` has them."""
        if np.isinf(self.limit):
            return np.eye(1 + len(self.slots), 1)
        angles = np.linspace(0, np.pi, 1 if self.isotropic else 32, endpoint=False)
        ends = self.limit * np.column_stack([np.cos(angles), np.sin(angles)])
        rims = (np.broadcast_to(end, (given.shape[1], 2)) for end in ends)
        return np.mean([self.mass_rows(theta, rim, given) for rim in rims], axis=0)

    def inside(self, theta: Floats, events: Events, boundary: Boundary) -> Floats | None:
        """Return each parent's mass inside a boundary in those rows, if there is a fast way."""
        return None

    def as_shape(self, theta: Floats, given: Floats) -> tuple[SpaceShape, Floats, Floats] | None:
        """Return the density's shape, to opt in to the compiled sums.

        With it come the slopes of log(D / d) in what is given, and each parent's log factor.
        """
        return None

    def slopes(self, theta: Floats, moments: Moments) -> Floats:
        """Return a compiled sum's derivatives, shape (slots, targets), if the law has a shape."""
        raise NotImplementedError


class Gaussian(SpreadLaw):
    """The offset is bivariate normal. The slots are the two log deviations and atanh rho."""

    @classmethod
    def declare(
        cls, parameters: Parameters, scale: float, limit: float, events: Events, marked: bool
    ) -> SpreadLaw:
        sigmas = [parameters.add(name, LOG, scale) for name in ("xsigma", "ysigma")]
        rho = parameters.add("rho", ATANH, 0.0, -_MAX_CORRELATION, _MAX_CORRELATION)
        return cls(np.array([*sigmas, rho]), limit)

    def log_density(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        whitening = self.whitening(theta)
        squared = np.square(offsets @ whitening.T).sum(axis=1)
        return np.log(np.linalg.det(whitening) / (2 * np.pi)) - squared / 2

    def mass(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        whitening = self.whitening(theta)
        area = np.linalg.det(whitening) * np.square(offsets).sum(axis=1) / 2
        return area * exprel(-np.square(offsets @ whitening.T).sum(axis=1) / 2)

    def draw(self, theta: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((given.shape[1], 2)) @ np.linalg.inv(self.whitening(theta)).T

    def started(self, scale: float, a: float) -> Floats:
        return np.log([scale, scale, 1])[: len(self.slots)]

    def describe(self) -> str:
        return "Gaussian"

    @property
    def isotropic(self) -> bool:
        return False

    @property
    def width_slots(self) -> Ints:
        return self.slots[:2]

    def widths(self, theta: Floats) -> Floats:
        x, y, rho = self._covariance(theta)
        return np.array([x, y]) * np.sqrt(1 - rho**2)

    def whitening(self, theta: Floats) -> Floats:
        """Return W such that W'W is the inverse covariance."""
        x, y, rho = self._covariance(theta)
        secant = 1 / np.sqrt(1 - rho**2)
        return np.array([[1.0, 0.0], [-rho * secant, secant]]) / (x, y)

    def strains(self, theta: Floats) -> Floats:
        """Return how each slot deforms the whitened plane: dW W^-1 as (uu, uv + vu, vv)."""
        rho = self._covariance(theta)[2]
        cosine = np.sqrt(1 - rho**2)
        return np.array([[-1, rho / cosine, 0], [0, -rho / cosine, -1], [0, -cosine, rho]])

    def inside(self, theta: Floats, events: Events, boundary: Boundary) -> Floats:
        found = gaussian_mass(events.places, np.ones(len(events)), self.whitening(theta), boundary)
        return block_diag(1.0, self.strains(theta)) @ found

    def as_shape(self, theta: Floats, given: Floats) -> tuple[SpaceShape, Floats, Floats]:
        (a, _), (b, c) = self.whitening(theta).tolist()
        factors = np.full(given.shape[1], np.log(a * c / (2 * np.pi)))
        return SpaceShape(whitening=(a, b, c)), np.empty(0), factors

    def slopes(self, theta: Floats, moments: Moments) -> Floats:
        strains = self.strains(theta)
        return np.outer(strains[:, 0] + strains[:, 2], moments.total) - strains @ moments.in_space

    def _covariance(self, theta: Floats) -> tuple[float, float, float]:
        x, y, slant = theta[self.slots]
        return np.exp(x), np.exp(y), np.tanh(slant)


class RoundGaussian(Gaussian):
    """The offset is normal, with one deviation `sigma` in every direction."""

    @classmethod
    def declare(
        cls, parameters: Parameters, scale: float, limit: float, events: Events, marked: bool
    ) -> SpreadLaw:
        return cls(np.array([parameters.add("sigma", LOG, scale)]), limit)

    def describe(self) -> str:
        return "isotropic Gaussian"

    @property
    def isotropic(self) -> bool:
        return True

    def strains(self, theta: Floats) -> Floats:
        return np.array([[-1.0, 0.0, -1.0]])

    def _covariance(self, theta: Floats) -> tuple[float, float, float]:
        sigma = np.exp(theta[self.slots[0]])
        return sigma, sigma, 0.0


class PowerLaw(SpreadLaw):
    """The density is (q - 1) / (pi D) * (1 + r^2 / D) ** -q, with D = d * exp(gamma * magnitude).

    Its slots are log(d / (q - 1)), which sets the peak, log(q - 1), and with magnitudes gamma.
    """

    @classmethod
    def declare(
        cls, parameters: Parameters, scale: float, limit: float, events: Events, marked: bool
    ) -> SpreadLaw:
        peak = parameters.reserve("d", 2 * np.log(scale))
        q = parameters.add("q", ABOVE_ONE, _START_Q, 1.02, 20.0)
        parameters.define("d", LOG, {peak: 1, q: 1})
        parameters.list_last("q")
        slopes = [add_slope(parameters, "gamma", events.magnitudes)] if marked else []
        return cls(np.array([peak, q, *slopes]), limit)

    def log_density(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        q, scales = self._scales(theta, given)
        squared = np.square(offsets).sum(axis=1)
        return np.log((q - 1) / (np.pi * scales)) - q * np.log1p(squared / scales)

    def mass(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        return self.mass_rows(theta, offsets, given)[0]

    def draw(self, theta: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        q, scales = self._scales(theta, given)
        # Far enough to leave any domain, and still finite.
        reach = np.expm1(np.minimum(rng.standard_exponential(len(scales)) / (q - 1), 200))
        return in_any_direction(np.sqrt(scales * reach), rng)

    def started(self, scale: float, a: float) -> Floats:
        return np.array([2 * np.log(scale), np.log(_START_Q - 1), a / 2])[: len(self.slots)]

    def describe(self) -> str:
        return "a power law"

    def given(self, parents: Events) -> Floats:
        return parents.magnitudes[None][: len(self.slots) - 2]

    def widths(self, theta: Floats) -> Floats:
        return np.full(2, np.sqrt(np.exp(theta[self.slots[0]]) / 2))

    def bound(self, parameters: Parameters, narrowest: Floats, widest: float) -> None:
        limits = np.log([2 * narrowest.prod(), 2 * widest**2])
        parameters.lower[self.slots[0]], parameters.upper[self.slots[0]] = limits

    def mass_rows(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        q, scales = self._scales(theta, given)
        ratios = 1 + (offsets[:, 0] ** 2 + offsets[:, 1] ** 2) / scales
        logs = np.log(ratios)
        beyond = np.exp((1 - q) * logs)
        return _in_slots(1 - beyond, (1 - q) * beyond * (1 - 1 / ratios), beyond * logs, q, given)

    def inside(self, theta: Floats, events: Events, boundary: Boundary) -> Floats:
        q, scales = self._scales(theta, given := self.given(events))
        mass, by_scale, by_q = power_mass(events.places, scales, q, boundary)
        return _in_slots(mass, by_scale, by_q, q, given)

    def as_shape(self, theta: Floats, given: Floats) -> tuple[SpaceShape, Floats, Floats]:
        (peak, log_excess) = theta[self.slots[:2]]
        slopes = theta[self.slots[2:]]
        excess = np.exp(log_excess)
        log_d = peak + log_excess
        factors = np.log(excess / np.pi) + excess * (log_d + slopes @ given)
        return SpaceShape(1 + excess, np.exp(log_d)), slopes, factors

    def slopes(self, theta: Floats, moments: Moments) -> Floats:
        (q, d, _), slopes, _ = self.as_shape(theta, np.empty((len(self.slots) - 2, 0)))
        total = moments.total
        logs, shares, _ = moments.in_space
        means = moments.means[: len(slopes)]
        by_scale = (q - 1) * total - q * shares
        by_q = total + (q - 1) * (np.log(d) * total + slopes @ means - logs)
        return np.array([by_scale, by_scale + by_q, *((q - 1) * means - q * moments.centres)])

    def _scales(self, theta: Floats, given: Floats) -> tuple[float, Floats]:
        (q, d, _), slopes, _ = self.as_shape(theta, given[:, :0])
        return q, d * np.exp(slopes @ given)


@dataclass(frozen=True)
class AdaptivePowerLaw(PowerLaw):
    """D is also proportional to isolation ** kappa, so offspring stay closer on a busy fault.

    The slot of the peak holds it at the `typical` log isolation.
    """

    typical: float = 0.0

    @classmethod
    def declare(
        cls, parameters: Parameters, scale: float, limit: float, events: Events, marked: bool
    ) -> SpreadLaw:
        slots = PowerLaw.declare(parameters, scale, limit, events, marked).slots
        typical = events.isolation.mean()
        kappa = parameters.add("kappa", IDENTITY, _START_KAPPA, -1.0, 3.0)
        parameters.coefficients["d"] = Coefficient(
            LOG, Linear.of({slots[0]: 1, slots[1]: 1, kappa: -typical}), LOG
        )
        return cls(np.append(slots, kappa), limit, typical)

    def started(self, scale: float, a: float) -> Floats:
        return np.append(super().started(scale, a)[: len(self.slots) - 1], _START_KAPPA)

    def describe(self) -> str:
        return "an adaptive power law"

    def given(self, parents: Events) -> Floats:
        return np.array([parents.magnitudes, parents.isolation - self.typical])[
            4 - len(self.slots) :
        ]


SPREADS: dict[str, type[SpreadLaw]] = {
    "gaussian": Gaussian,
    "power_law": PowerLaw,
    "adaptive": AdaptivePowerLaw,
}


def _in_slots(mass: Floats, by_scale: Floats, by_q: Floats, q: float, given: Floats) -> Floats:
    """Turn a power law's mass and its derivatives in log D and in q into rows by slot."""
    return np.array([mass, by_scale, by_scale + (q - 1) * by_q, *(by_scale * given)])


def in_any_direction(distances: Floats, rng: np.random.Generator) -> Floats:
    angles = rng.uniform(0, 2 * np.pi, len(distances))
    return distances[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
