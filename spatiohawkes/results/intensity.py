"""Intensities with their uncertainty, by the delta method in the parameters and the field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.inference.cholesky import Cholesky, sparse_cholesky
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.laplace import LatentPosterior

_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Linearised:
    """Positive quantities, a row each, with their derivatives."""

    value: Floats
    by_theta: Floats
    by_latent: sp.csr_array | None

    def combined(self, weights: sp.csr_array) -> "Linearised":
        by_latent = None if self.by_latent is None else weights @ self.by_latent
        return Linearised(weights @ self.value, weights @ self.by_theta, by_latent)

    def plus(self, value: Floats, by_theta: Floats) -> "Linearised":
        return replace(self, value=self.value + value, by_theta=self.by_theta + by_theta)


class Uncertainty:
    """Standard errors that include both the field's and the parameters' uncertainty."""

    def __init__(self, estimate: Estimate, posterior: LatentPosterior | None) -> None:
        self.estimate, self.posterior = estimate, posterior

    def std_error(self, quantity: Linearised, *, local: bool) -> Floats:
        """`local` says that each row depends on one triangle, which spares the solves."""
        rows = quantity.by_latent
        if rows is None or self.posterior is None:
            return np.sqrt(self.estimate.variance(quantity.by_theta))
        by_theta = quantity.by_theta + rows @ self.posterior.sensitivity
        given_theta = self.posterior.variance(rows) if local else self._solved_variance(rows)
        return np.sqrt(given_theta + self.estimate.variance(by_theta))

    def columns(self, quantity: Linearised, half_width: float, *, local: bool) -> dict[str, Floats]:
        return interval_columns(quantity.value, self.std_error(quantity, local=local), half_width)

    def _solved_variance(self, rows: sp.csr_array) -> Floats:
        variances = []
        for first in range(0, rows.shape[0], _COLUMNS_AT_ONCE):
            columns = rows[first : first + _COLUMNS_AT_ONCE].T.toarray()
            variances.append((columns * self._factor.solve(columns)).sum(axis=0))
        return np.concatenate(variances)

    @cached_property
    def _factor(self) -> Cholesky:
        assert self.posterior is not None
        factor = sparse_cholesky(self.posterior.pattern)
        factor.factorise(self.posterior.precision)
        return factor

    def __getstate__(self) -> dict[str, Any]:
        return {"estimate": self.estimate, "posterior": self.posterior}


def interval_columns(value: Floats, error: Floats, half_width: float) -> dict[str, Floats]:
    """The value, its standard error, and an interval that is symmetric in the logarithm."""
    with np.errstate(all="ignore"):
        factor = np.exp(half_width * np.where(value > 0, error / value, 0.0))
    return {
        "intensity": value,
        "std_error": error,
        "lower": value / factor,
        "upper": value * factor,
    }
