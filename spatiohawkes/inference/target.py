"""What a model gives the sampler: a density in its parameters and any latent vector."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spatiohawkes._types import Floats


class Target(Protocol):
    """The sampler moves latent = mode + sensitivity @ (theta - estimate) + latent_root @ z.

    No two threads call one target at once, so it may keep state. Where it cannot be evaluated
    it raises `NumericalError` or returns a value that is not finite.
    """

    latent: Floats  # The latent vector's mode; empty for most models.
    sensitivity: Floats  # Its derivative, (len(latent), len(theta)).
    latent_root: LinearOperator  # Its covariance given theta is root @ root.T.

    @property
    def default_priors(self) -> Mapping[str, Any]:
        """Frozen SciPy distributions by coefficient name. Where they overlap, the first wins."""

    def __call__(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log density without any prior on theta; gradients in theta and latent."""

    def loglik(self, theta: Floats, latent: Floats) -> float:
        """For the deviance."""

    def extras(self, theta: Floats, latent: Floats) -> dict[str, Floats]:
        """Further named scalars or vectors to put in the posterior."""


class MarginalTarget:
    """A likelihood in theta alone, where any latent vector is integrated out."""

    def __init__(
        self,
        objective: Callable[[Floats], tuple[float, Floats]],
        size: int,
        default_priors: Mapping[str, Any],
    ) -> None:
        self._objective, self.default_priors = objective, default_priors
        self.latent: Floats = np.empty(0)
        self.sensitivity: Floats = np.empty((0, size))
        self.latent_root = aslinearoperator(np.empty((0, 0)))

    def __call__(self, theta: Floats, latent: Floats) -> tuple[float, Floats, Floats]:
        return *self._objective(theta), self.latent

    def loglik(self, theta: Floats, latent: Floats) -> float:
        return -self._objective(theta)[0]

    def extras(self, theta: Floats, latent: Floats) -> dict[str, Floats]:
        return {}
