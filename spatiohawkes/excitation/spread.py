"""How offspring scatter round their parent: as a Gaussian, or as a power law."""

from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.data.events import Events
from spatiohawkes.excitation.gaussian import GaussianKernel
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.gaussian_mass import gaussian_mass
from spatiohawkes.excitation.sums.power_mass import power_mass


@dataclass(frozen=True)
class GaussianSpread:
    """Derivatives are in the two log sigmas and atanh rho."""

    kernel: GaussianKernel
    q = gamma = 0.0
    d = 1.0

    @property
    def whitening(self) -> tuple[float, float, float]:
        (a, _), (b, c) = self.kernel.whitening.tolist()
        return a, b, c

    def log_weights(self, magnitudes: Floats) -> Floats:
        a, _, c = self.whitening
        return np.full(len(magnitudes), np.log(a * c / (2 * np.pi)))

    def slopes(self, moments: Floats) -> Floats:
        """Of a sum, from the moments that `tail_sums` gives."""
        strains = self.kernel.strains()[2:]
        return np.outer(strains[:, 0] + strains[:, 2], moments[0]) - strains @ moments[4:]

    def masses(self, events: Events, boundary: Boundary) -> tuple[Floats, Floats]:
        """Each kernel's mass inside the boundary, and its derivatives."""
        found = gaussian_mass(
            events.places, np.ones(len(events.times)), self.kernel.whitening, boundary
        )
        return found[0], self.kernel.strains()[2:] @ found[1:]

    def offsets(self, magnitudes: Floats, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((len(magnitudes), 2)) @ np.linalg.inv(self.kernel.whitening).T


@dataclass(frozen=True)
class PowerSpread:
    """(q - 1) / (pi D) * (1 + r^2 / D) ** -q, with D = d * exp(gamma * magnitude).

    Derivatives are in log(d / (q - 1)), which sets the peak, log(q - 1) and gamma.
    """

    d: float
    q: float
    gamma: float
    whitening = (1.0, 0.0, 1.0)

    def log_weights(self, magnitudes: Floats) -> Floats:
        return np.log((self.q - 1) / np.pi) + (self.q - 1) * (
            np.log(self.d) + self.gamma * magnitudes
        )

    def slopes(self, moments: Floats) -> Floats:
        total, by_magnitude, _, _, logs, shares, weighted = moments
        excess = self.q - 1
        by_scale, by_gamma = (
            excess * total - self.q * shares,
            excess * by_magnitude - self.q * weighted,
        )
        by_q = total + excess * (np.log(self.d) * total + self.gamma * by_magnitude - logs)
        return np.array([by_scale, by_scale + by_q, by_gamma])

    def masses(self, events: Events, boundary: Boundary) -> tuple[Floats, Floats]:
        scales = self.d * np.exp(self.gamma * events.magnitudes)
        mass, by_scale, by_q = power_mass(events.places, scales, self.q, boundary)
        return mass, np.array(
            [by_scale, by_scale + (self.q - 1) * by_q, by_scale * events.magnitudes]
        )

    def offsets(self, magnitudes: Floats, rng: np.random.Generator) -> Floats:
        # Far enough to leave any domain, and still finite.
        reach = np.expm1(np.minimum(rng.standard_exponential(len(magnitudes)) / (self.q - 1), 200))
        radii, angles = (
            np.sqrt(self.d * np.exp(self.gamma * magnitudes) * reach),
            rng.uniform(0, 2 * np.pi, len(reach)),
        )
        return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
