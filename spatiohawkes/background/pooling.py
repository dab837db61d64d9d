"""This module holds the prior that pools a coefficient across recorders."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.messages import naming

_SHAPE, _SCALE = 2.0, 1.0


@dataclass(frozen=True)
class Pooling:
    """A prior under which nearby recorders have similar coefficients.

    Each row of `groups` is N(mean, tau V), with V = exp(-3 d / max d) and tau ~ InvGamma(2, 1).

    The flat mean and tau integrate out, to a multivariate t on the recorders' differences. That
    spares a sampler the funnel in tau. The `logged` rows have that prior on their logarithms.
    """

    groups: Ints
    logged: Ints
    contrast: Floats

    @classmethod
    def of(cls, plain: Ints, positive: Ints, distances: Floats) -> "Pooling":
        try:
            factor = scipy.linalg.cho_factor(np.exp(-3 * distances / distances.max()))
        except np.linalg.LinAlgError:
            raise InputError(
                naming("No places have these distances. Pass {pooled=False}.")
            ) from None
        inverse = scipy.linalg.cho_solve(factor, np.eye(len(distances)))
        sums = inverse.sum(axis=1)
        groups = np.vstack([plain, positive.reshape(-1, len(distances))])
        return cls(
            groups, np.arange(len(plain), len(groups)), inverse - np.outer(sums, sums) / sums.sum()
        )

    @property
    def slots(self) -> Ints:
        return self.groups.ravel()

    def density(self, theta: Floats) -> tuple[float, Floats]:
        """Return the log density, and its gradient in the shape of `groups`."""
        values = self._values(theta)
        pull = values @ self.contrast
        spread = _SCALE + (values * pull).sum(axis=1, keepdims=True) / 2
        gradient = -self._power * pull / spread
        gradient[self.logged] /= theta[self.groups[self.logged]]
        return -self._power * float(np.log(spread).sum()), gradient

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log density, with its gradient and Hessian in `slots`.

        The Hessian holds tau fixed, which keeps it definite. It only guides the optimiser.
        """
        (value, gradient) = self.density(theta)
        values = self._values(theta)
        slopes = np.ones(values.shape)
        slopes[self.logged] = 1 / theta[self.groups[self.logged]]
        blocks = [
            -self._power
            * np.outer(slope, slope)
            * self.contrast
            / (_SCALE + row @ self.contrast @ row / 2)
            for row, slope in zip(values, slopes, strict=True)
        ]
        return value, gradient.ravel(), scipy.linalg.block_diag(*blocks)

    @property
    def _power(self) -> float:
        return _SHAPE + (len(self.contrast) - 1) / 2

    def _values(self, theta: Floats) -> Floats:
        values = theta[self.groups]
        values[self.logged] = np.log(values[self.logged])
        return values
