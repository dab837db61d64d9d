"""Many values of a function of a few parameters, with two orders of derivatives."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats


class Rows(NamedTuple):
    value: Floats
    jacobian: Floats  # A row for each parameter.
    curvature: Callable[[Floats], Floats]  # The Hessian of a weighted sum of the values.

    @classmethod
    def linear(cls, value: Floats, jacobian: Floats) -> "Rows":
        return cls(value, jacobian, lambda weights: np.zeros((len(jacobian), len(jacobian))))

    def combined(self, operator: sp.csr_array) -> "Rows":
        """The rows of `operator @ value`."""
        jacobian = np.array([operator @ row for row in self.jacobian])
        return Rows(
            operator @ self.value,
            jacobian.reshape(len(self.jacobian), operator.shape[0]),
            lambda weights: self.curvature(operator.T @ weights),
        )

    def plus(self, other: "Rows") -> "Rows":
        """The sum of two functions of separate parameters, this one's first."""
        own, size = len(self.jacobian), len(self.jacobian) + len(other.jacobian)

        def curvature(weights: Floats) -> Floats:
            both = np.zeros((size, size))
            both[:own, :own], both[own:, own:] = self.curvature(weights), other.curvature(weights)
            return both

        jacobian = np.concatenate([self.jacobian, other.jacobian])
        return Rows(self.value + other.value, jacobian, curvature)


Evaluator: TypeAlias = Callable[[Floats], Rows]
