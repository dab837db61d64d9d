"""A detection function is the chance of seeing an animal, by distance from a line or a point."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.inference.aggregation import Shift
from spatiohawkes.inference.terms import OwnDerivatives, RowDerivatives

ROUNDING = 1e-9  # As a share of the truncation. A distance this near to an edge lies on it.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
# Crowded towards the near end, where a narrow curve has all its mass.
_DEPTHS, _DEPTH_WEIGHTS = ((_NODES + 1) / 2) ** 2, _WEIGHTS * (_NODES + 1) / 2


class Logs(NamedTuple):
    """Logarithms, with their derivatives in log sigma and in log shape."""

    value: Floats
    by_sigma: Floats
    by_shape: Floats


def _half_normal(distances: Floats, log_sigma: Floats, log_shape: float) -> Logs:
    squares = np.square(distances * np.exp(-log_sigma))
    return Logs(-squares / 2, squares, 0 * squares)


def _hazard_rate(distances: Floats, log_sigma: Floats, log_shape: float) -> Logs:
    shape = np.exp(log_shape)
    log_hazard = np.clip(shape * (log_sigma - np.log(distances + 1e-300)), -600, 6)
    hazard = np.exp(log_hazard)
    slope = hazard / np.expm1(hazard)
    return Logs(np.log(-np.expm1(-hazard)), slope * shape, slope * log_hazard)


CURVES = {"half_normal": _half_normal, "hazard_rate": _hazard_rate}


@dataclass(frozen=True)
class Detection:
    """A detection function, for distances from edges[0] to edges[-1].

    If `binned`, only each distance's bin is known.
    """

    curve: str
    edges: Floats
    binned: bool
    radial: bool  # Round a point, and not on both sides of a line.
    unit: str | None = None  # The distances' unit, if the user named it.
    shape_slot: int | None = None

    def holds(self, distances: Floats) -> Bools:
        """Say which distances lie within the truncation."""
        slack = ROUNDING * self.edges[-1]
        return (distances >= self.edges[0] - slack) & (distances <= self.edges[-1] + slack)

    def chance(self, distances: Floats, log_sigma: Floats, theta: Floats) -> Logs:
        log_shape = 0.0 if self.shape_slot is None else theta[self.shape_slot]
        return CURVES[self.curve](distances, log_sigma, log_shape)

    def girth(self, distances: Floats) -> Floats:
        """Return the area per unit of distance: round a point, or per unit of a line's length."""
        return 2 * np.pi * distances if self.radial else np.full(np.shape(distances), 2.0)

    def band(self, near: Floats, far: Floats, log_sigma: Floats, theta: Floats) -> Logs:
        """Return the log of the area that is in effect searched between two distances."""
        width = (far - near)[..., None]
        distances = near[..., None] + width * _DEPTHS
        chance = self.chance(distances, log_sigma[..., None], theta)
        logs = chance.value + np.log(self.girth(distances) * width * _DEPTH_WEIGHTS)
        shares = softmax(logs, axis=-1)
        return Logs(logsumexp(logs, axis=-1), *((shares * by).sum(axis=-1) for by in chance[1:]))

    def searched(self, log_sigma: Floats, theta: Floats) -> Logs:
        distinct, back = np.unique(log_sigma, return_inverse=True)
        whole = self.band(self.edges[:1], self.edges[-1:], distinct, theta)
        return Logs(*(part[back] for part in whole))

    def bin_of(self, distances: Floats) -> Ints:
        """Return each distance's bin. A distance on an edge belongs to the further one."""
        return np.searchsorted(self.edges[1:-1], distances + ROUNDING * self.edges[-1], "right")

    def density(self, distances: Floats, log_sigma: Floats, theta: Floats) -> Logs:
        """Return the log density of each sighting's distance, or the log probability of its bin."""
        if self.binned:
            bins = self.bin_of(distances)
            seen = self.band(self.edges[bins], self.edges[bins + 1], log_sigma, theta)
        else:
            seen = self.chance(distances, log_sigma, theta)
            # A distance of zero from a point has no density, but no parameter depends on that.
            girth = self.girth(np.maximum(distances, 1e-3 * self.edges[-1]))
            seen = seen._replace(value=seen.value + np.log(girth))
        return Logs(*np.subtract(seen, self.searched(log_sigma, theta)))

    def in_bins(self, edges: Floats) -> "Detection":
        return replace(self, edges=edges, binned=True)

    def draw(self, log_sigma: Floats, theta: Floats, rng: np.random.Generator) -> Floats:
        steps = self.edges[0] + np.ptp(self.edges) * np.linspace(0, 1, 401) ** 2
        middles = (steps[1:] + steps[:-1]) / 2
        distances = np.empty(len(log_sigma))
        for value in np.unique(log_sigma):
            chance = np.exp(self.chance(middles, value, theta).value)
            below = np.append(0, np.cumsum(chance * self.girth(middles) * np.diff(steps)))
            rows = log_sigma == value
            distances[rows] = np.interp(rng.uniform(0, below[-1], rows.sum()), below, steps)
        return distances


@dataclass(frozen=True)
class DistanceLoss:
    """The loss of the sightings' distances, with log sigma as the predictor.

    Squared scores stand in for its second derivatives, as no latent vector reaches it.
    """

    detection: Detection
    distances: Floats
    weight: float = 1.0

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        value, score, _ = self.detection.density(self.distances, eta, theta)
        first = -self.weight * score
        return RowDerivatives(-self.weight * float(value.sum()), first, -first * score, 0 * score)

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None:
        if (slot := self.detection.shape_slot) is None:
            return None
        _, other, score = self.detection.density(self.distances, eta, theta)
        scores = self.weight * score[None]
        curvature = scores @ score[:, None]
        return OwnDerivatives(
            np.array([slot]), -scores.sum(axis=1), scores * other, 0 * scores, curvature
        )


class Searched(Shift):
    """The log of the area in effect searched, at rows with this design for log sigma.

    With a `count`, the rows are sightings, whose covariates are known nowhere else. Each of
    `count` values is then their harmonic mean, as in Horvitz and Thompson's estimator.
    """

    def __init__(
        self, detection: Detection, design: Floats, slots: Ints, count: int | None = None
    ) -> None:
        shape = detection.shape_slot
        super().__init__(slots if shape is None else np.append(slots, shape))
        self._detection = detection
        self._design = design
        self._count = count

    def _at(self, theta: Floats) -> tuple[Floats, Floats]:
        log_sigma = self._design @ theta[self.slots[: self._design.shape[1]]]
        value, by_sigma, by_shape = self._detection.searched(log_sigma, theta)
        slopes = np.vstack([self._design.T * by_sigma, by_shape])[: len(self.slots)]
        if self._count is None:
            return value, slopes
        mean = np.log(len(value)) - logsumexp(-value)
        ones = np.ones(self._count)
        return mean * ones, np.outer(slopes @ softmax(-value), ones)
