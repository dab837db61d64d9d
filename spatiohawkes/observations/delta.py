"""The Poisson-link delta-gamma model of a catch (Thorson, 2018), which has two predictors.

A tow meets a Poisson number of groups, with the mean effort * n, and is empty if it meets none.
Otherwise its catch is gamma, with the mean that makes the mean of all tows effort * n * w.
"""

# The family names the parameters that `Family` takes as *parameters.
# mypy: disable-error-code="override"

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Bools, Floats
from spatiohawkes.inference.aggregation import Shift, Shifted, Tangent
from spatiohawkes.inference.averaging import NODES, WEIGHTS
from spatiohawkes.inference.terms import Effect, Term
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.observations.families import Gamma
from spatiohawkes.observations.family import Family

DELTA_GAMMA = "delta_gamma"


@dataclass(frozen=True)
class DeltaGamma(Family):
    """A catch, given its mean and the number of groups that each tow expects to meet."""

    encounters: Floats | float = 1.0

    parameters = Gamma.parameters
    requirement = "zero or more"

    def possible(self, values: Floats) -> Bools:
        return values >= 0

    def log_density(self, values: Floats, mean: Floats, shape: float) -> Floats:
        logs = Gamma().log_density(values + (values == 0), mean / self._presence, shape)
        return np.where(values > 0, logs + np.log(self._presence), -self.encounters)

    def draw(self, rng: np.random.Generator, mean: Floats, shape: float) -> Floats:
        present = rng.random(len(mean)) < self._presence
        return present * Gamma().draw(rng, mean / self._presence, shape)

    def starts(self, values: Floats) -> list[float]:
        return Gamma().starts(values[values > 0])

    def variance(self, mean: Floats, shape: float) -> Floats:
        return mean**2 * ((1 + 1 / shape) / self._presence - 1)

    def chance(self, values: Floats, mean: Floats, shape: float) -> Floats:
        return (values == 0) * np.exp(-self.encounters)

    def tails(self, values: Floats, mean: Floats, shape: float) -> tuple[Floats, Floats]:
        below, above = Gamma().tails(values, mean / self._presence, shape)
        half = self.chance(values, mean, shape) / 2
        empty = np.exp(-self.encounters)
        return empty - half + self._presence * below, half + self._presence * above

    @property
    def _presence(self) -> Floats:
        return -np.expm1(-np.asarray(self.encounters))


class _GivenPresence(Shift):
    """Minus the log chance of a catch, less its tangent in theta at `centre`.

    It is averaged over the latent part of log n, which has this mean and variance.
    """

    def __init__(self, encounters: Term, mean: Floats, variance: Floats, centre: Floats) -> None:
        super().__init__(encounters.slots)
        self._encounters = encounters
        self._latent_parts = mean + np.outer(NODES, np.sqrt(variance))
        self.slope = self._averaged(centre)[1]
        self.tangent = self.slope[:, None] * encounters.design

    def _averaged(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return minus the log chance, and its derivative in log n."""
        logs = self._encounters.fixed_part(theta) + self._latent_parts
        groups = np.exp(logs.clip(-600, 6))
        return -WEIGHTS @ np.log(-np.expm1(-groups)), -WEIGHTS @ (groups / np.expm1(groups))

    def _at(self, theta: Floats) -> tuple[Floats, Floats]:
        values, slope = self._averaged(theta)
        remainder = values - self.tangent @ theta[self.slots]
        return remainder, (slope - self.slope) * self._encounters.design.T


@dataclass(frozen=True, kw_only=True)
class PositiveCatches(Tangent):
    """The term of the catches above zero, whose predictor is log(n w / chance of a catch).

    That is exact in the parameters, and a tangent in the latent vector. `encounters` gives
    log(effort * n). `catches` has the loss, the regression of log(n w) and the effects of w.
    """

    encounters: Term
    catches: Term

    @classmethod
    def of(
        cls, encounters: Term, catches: Term, theta: Floats, known: Uncertainty | None = None
    ) -> "PositiveCatches":
        """Lay the tangent at `theta`, and at what is `known` of the latent vector or else zero."""
        rows = [effect.matrix for effect in encounters.effects]
        mean = variance = np.zeros(len(encounters.design))
        if rows and known is not None and known.posterior is not None:
            whole = sum(rows[1:], rows[0])
            mean = whole @ known.latent_mean
            variance = known.local_variance(whole)
        shift = _GivenPresence(encounters, mean, variance, theta)
        loadings = sp.diags_array(1 + shift.slope)
        return cls(
            Shifted(catches.loss, shift),
            np.hstack([catches.design, shift.tangent]),
            np.append(catches.slots, encounters.slots),
            (*(Effect(sp.csr_array(loadings @ matrix)) for matrix in rows), *catches.effects),
            catches.offset - shift.slope * mean,
            encounters=encounters,
            catches=catches,
        )

    def moved(self, known: Uncertainty) -> "PositiveCatches":
        return self.of(self.encounters, self.catches, known.estimate.theta, known)

    def beyond(self, first: int) -> Self:
        return replace(
            super().beyond(first),
            encounters=self.encounters.beyond(first),
            catches=self.catches.beyond(first),
        )
