"""Intensities with their uncertainty, by the delta method in the parameters and the field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr

from spatiohawkes._types import Floats
from spatiohawkes.inference.cholesky import Cholesky, sparse_cholesky
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.posterior import LatentPosterior

_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Linearised:
    """Quantities, a row each, with their derivatives."""

    value: Floats
    by_theta: Floats
    by_latent: sp.csr_array | None

    @classmethod
    def stacked(cls, parts: Sequence["Linearised"]) -> "Linearised":
        by_latent = [part.by_latent for part in parts]
        return cls(
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.by_theta for part in parts]),
            None if by_latent[0] is None else sp.vstack(by_latent, format="csr"),
        )

    def combined(self, weights: sp.csr_array) -> "Linearised":
        by_latent = None if self.by_latent is None else weights @ self.by_latent
        return Linearised(weights @ self.value, weights @ self.by_theta, by_latent)

    def scaled(self, factors: Floats) -> "Linearised":
        return self.combined(sp.diags_array(factors, format="csr"))

    def __add__(self, other: "Linearised") -> "Linearised":
        both = self.by_latent, other.by_latent
        rows = [own for own in both if own is not None]
        by_latent = sum(rows[1:], rows[0]) if rows else None
        return Linearised(self.value + other.value, self.by_theta + other.by_theta, by_latent)

    def __sub__(self, other: "Linearised") -> "Linearised":
        return self + other.scaled(-np.ones(len(other.value)))

    def log(self) -> "Linearised":
        with np.errstate(all="ignore"):
            return replace(self.scaled(1 / self.value), value=np.log(self.value))

    def exp(self) -> "Linearised":
        return replace(self.scaled(value := np.exp(self.value)), value=value)

    def plus(self, value: Floats, by_theta: Floats) -> "Linearised":
        return replace(self, value=self.value + value, by_theta=self.by_theta + by_theta)


class Uncertainty:
    """Standard errors that include both the field's and the parameters' uncertainty."""

    _wider: LatentPosterior | None = None  # With covariances that the fit did not need.

    def __init__(self, estimate: Estimate, posterior: LatentPosterior | None) -> None:
        self.estimate, self.posterior = estimate, posterior

    @property
    def latent_mean(self) -> Floats | None:
        return None if self.posterior is None else self.posterior.mode - self.posterior.skew

    def latent_variance(self, quantity: Linearised, *, local: bool) -> Floats:
        """Given the parameters. `local` says that each row depends on one triangle alone."""
        rows = quantity.by_latent
        if rows is None or self.posterior is None or not rows.shape[0]:
            return np.zeros(len(quantity.value))
        return self.local_variance(rows) if local else self._solved_variance(rows)

    def local_variance(self, rows: sp.csr_array) -> Floats:
        """Of `rows @ x`, for rows with few unknowns each."""
        posterior = self._wider or self.posterior
        assert posterior is not None
        try:
            return posterior.variance(rows)
        except ValueError:  # No row of the data joined some pair, such as a node and a group.
            return self.cover(rows).variance(rows)

    def cover(self, rows: sp.csr_array) -> LatentPosterior:
        """Keep and return a posterior that has the covariance of any two unknowns in one row."""
        posterior = self._wider or self.posterior
        assert posterior is not None
        reach = sp.csr_array((np.ones(rows.nnz, bool), rows.indices, rows.indptr), rows.shape)
        pairs = sp.coo_array(reach.T @ reach)
        try:
            posterior.pattern.locate(pairs.row, pairs.col)
        except ValueError:
            posterior = self._wider = posterior.covering(sp.csr_array(pairs))
        return posterior

    def error_beside(self, quantity: Linearised, level: Linearised, *, local: bool) -> Floats:
        """Of each row less the one row of `level`, which may depend on the whole field."""
        through = self._through_theta(quantity) - self._through_theta(level)
        variance = self.estimate.variance(through) + self.latent_variance(quantity, local=local)
        if quantity.by_latent is not None and level.by_latent is not None:
            solved = self._factor.solve(level.by_latent.toarray()[0])
            variance += level.by_latent @ solved - 2 * (quantity.by_latent @ solved)
        return np.sqrt(np.maximum(variance, 0))

    def parameter_variance(self, quantity: Linearised) -> Floats:
        return self.estimate.variance(self._through_theta(quantity))

    def std_error(self, quantity: Linearised, *, local: bool) -> Floats:
        given_theta = self.latent_variance(quantity, local=local)
        return np.sqrt(given_theta + self.parameter_variance(quantity))

    def overshoot(self, eta: Linearised) -> float:
        """The mean of exp(eta) in total, over what Laplace's expansion takes it to be."""
        assert self.posterior is not None
        assert eta.by_latent is not None
        shift = eta.by_latent @ self.posterior.skew
        excess = self.latent_variance(eta, local=True) / 2 - shift
        at_mode = np.exp(eta.value + shift - np.max(eta.value + shift))
        with np.errstate(all="ignore"):
            return float(at_mode @ np.exp(np.minimum(excess, 700)) / abs(at_mode @ (1 + excess)))

    def columns(
        self,
        quantity: Linearised,
        half_width: float,
        threshold: Any = None,
        *,
        local: bool,
        also: float = 0.0,
    ) -> dict[str, Floats]:
        """For a mean over the field, taken as lognormal. Its interval is round the median.

        `also` is a further variance of its logarithm.
        """
        value = quantity.value
        inverse_square = np.divide(1, value**2, out=np.zeros(len(value)), where=value**2 > 0)
        own = self.latent_variance(quantity, local=local) * inverse_square
        spread = np.sqrt(own + self.parameter_variance(quantity) * inverse_square + also)
        median = value * np.exp(-own / 2)
        with np.errstate(all="ignore"):
            columns = {
                "intensity": value,
                "std_error": value * np.sqrt(np.expm1(own) + spread**2 - own),
                "lower": median * np.exp(-half_width * spread),
                # The mean of a very wide lognormal lies beyond any usual quantile.
                "upper": np.maximum(median * np.exp(half_width * spread), value),
            }
            if threshold is not None:
                columns["exceedance"] = ndtr(np.log(median / threshold) / spread)
        return columns

    def latent_draw(self, rng: np.random.Generator) -> Floats | None:
        """Draw the latent vector from its posterior, with the parameters at their estimates."""
        if (mean := self.latent_mean) is None:
            return None
        return mean + self._factor.correlate(rng.standard_normal((len(mean), 1)))[:, 0]

    def deviations(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Joint draws of the parameters and the latent vector less their means, a column each."""
        by_theta = self.estimate.root @ rng.standard_normal((self.estimate.root.shape[1], count))
        if self.posterior is None:
            return by_theta, None
        own = self._factor.correlate(rng.standard_normal((self.posterior.pattern.size, count)))
        return by_theta, own + self.posterior.sensitivity @ by_theta

    def _through_theta(self, quantity: Linearised) -> Floats:
        if quantity.by_latent is None or self.posterior is None:
            return quantity.by_theta
        return quantity.by_theta + quantity.by_latent @ self.posterior.sensitivity

    def _solved_variance(self, rows: sp.csr_array) -> Floats:
        variances = []
        for first in range(0, rows.shape[0], _COLUMNS_AT_ONCE):
            columns = rows[first : first + _COLUMNS_AT_ONCE].T.toarray()
            variances.append((columns * self._factor.solve(columns)).sum(axis=0))
        return np.concatenate(variances)

    @cached_property
    def _factor(self) -> Cholesky:
        assert self.posterior is not None
        factor = sparse_cholesky(self.posterior.pattern, self.posterior.coordinates)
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
