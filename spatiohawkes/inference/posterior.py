"""The Gaussian approximation to a latent vector's posterior, given the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.inference.cholesky import sparse_cholesky
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.row_products import row_products

_PRODUCTS_AT_ONCE = 20_000_000


class Parent(NamedTuple):
    """A block that a new one depends on, with its weight and that weight's gradient in theta."""

    block: slice
    weight: float
    by_theta: Floats


@dataclass(frozen=True)
class LatentPosterior:
    mode: Floats
    skew: Floats  # The mode minus the mean, to first order.
    sensitivity: Floats  # The mode's derivative, one column a parameter.
    pattern: Pattern
    precision: Floats
    covariance: Floats  # On the pattern only.
    coordinates: Floats

    def variance(self, rows: sp.csr_array) -> Floats:
        """Of `rows @ x`, for rows whose unknowns are neighbours on the pattern."""
        weighted = self.pattern.multiplicity * self.covariance
        widest = int(np.diff(rows.indptr).max(initial=1))
        step = 1 + _PRODUCTS_AT_ONCE // max(widest, 1) ** 2
        if rows.shape[0] > step:  # A mean over many time slices has wide rows.
            blocks = (rows[first : first + step] for first in range(0, rows.shape[0], step))
            return np.concatenate([row_products(self.pattern, at, at) @ weighted for at in blocks])
        return row_products(self.pattern, rows, rows) @ weighted

    def covering(self, pairs: sp.sparray) -> "LatentPosterior":
        """The same, with the covariance of these further pairs of unknowns."""
        return self._with_precision(self.pattern.matrix(self.precision), pairs)

    def followed(self, parents: Sequence[Parent], innovation: sp.sparray) -> "LatentPosterior":
        """Add a block at the end: the weighted sum of its parents, plus noise of this precision."""
        size = self.pattern.size
        added = innovation.shape[0]
        mixing = sp.csr_array((added, size))
        moved = np.zeros((added, self.sensitivity.shape[1]))
        for block, weight, by_theta in parents:
            mixing += weight * sp.eye_array(added, size, k=block.start)
            moved += weight * self.sensitivity[block] + np.outer(self.mode[block], by_theta)
        residual = sp.hstack([-mixing, sp.eye_array(added)])
        old = sp.block_diag([self.pattern.matrix(self.precision), sp.csr_array((added, added))])
        longer = replace(
            self,
            mode=np.append(self.mode, mixing @ self.mode),
            skew=np.append(self.skew, mixing @ self.skew),
            sensitivity=np.vstack([self.sensitivity, moved]),
            coordinates=np.vstack([self.coordinates, self.coordinates[parents[0].block]]),
        )
        return longer._with_precision(old + residual.T @ innovation @ residual, old)

    def with_unseen(self, variances: Floats, sensitivity: Floats) -> "LatentPosterior":
        """With more unknowns at the end, of which the data say nothing."""
        zeros, precision = np.zeros(len(variances)), self.pattern.matrix(self.precision)
        longer = replace(
            self,
            mode=np.append(self.mode, zeros),
            skew=np.append(self.skew, zeros),
            sensitivity=np.vstack([self.sensitivity, sensitivity]),
            coordinates=np.pad(self.coordinates, ((0, len(zeros)), (0, 0)), "edge"),
        )
        whole = sp.csr_array(sp.block_diag([precision, sp.diags_array(1 / variances)]))
        return longer._with_precision(whole, whole)

    def _with_precision(self, precision: sp.sparray, also: sp.sparray) -> "LatentPosterior":
        pattern = Pattern.covering([precision, also])
        values, factor = pattern.values_of(precision), sparse_cholesky(pattern, self.coordinates)
        factor.factorise(values)
        covariance = factor.selected_inverse()
        return replace(self, pattern=pattern, precision=values, covariance=covariance)


@dataclass(frozen=True)
class KeptPosterior(LatentPosterior):
    """One that its model and mode alone do not give back, so a file must hold its curvature."""
