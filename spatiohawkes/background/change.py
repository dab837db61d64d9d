"""This module says how a background's predictor at each moment differs from the reference's.

Sites that change alike form a group. `DenseChange` holds every group at every moment. Where that
is too much, as for a fine raster crossed with a long series, `FactoredChange` holds each column
as a few products of a function of place and one of time, and works on a block of groups at once.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inputs.checks import refuse_above

_MAX_LOADINGS = 50_000_000
_BLOCK = 100_000  # Groups times moments: few enough to stay in the processor's cache.
_ROUNDING = 1e-11  # As a share of a column's largest value.


class Summed(NamedTuple):
    """The log of each group's integral over time of exp(change), with its derivatives."""

    logs: Floats
    slopes: Floats  # The slopes of `logs`, by group and coefficient.
    curvature: Callable[
        [Floats], Floats
    ]  # From each group's expected count to their sum's Hessian.


class Change(Protocol):
    """The predictor at each moment less that at the reference, for groups of sites."""

    @property
    def group(self) -> Ints:
        """Each site's group, of shape (sites,)."""

    def summed(self, coefficients: Floats) -> Summed:
        """Return log(sum over moments of weight * exp(change)) per group, with derivatives.

        The logs have shape (groups,), and their slopes (groups, coefficients).
        """

    def weighted(self, weights: Floats) -> "Change":
        """Return the same change with other weights for the moments."""

    def highest(self, coefficients: Floats) -> float:
        """Return the largest change of any group at any moment."""

    def totals(self, coefficients: Floats, rates: Floats) -> Floats:
        """Return the sum over groups of rate * exp(change), of shape (moments,).

        `rates` (groups,) are at the reference moment.
        """


@dataclass(frozen=True)
class DenseChange:
    group: Ints
    columns: Floats  # By group, moment and coefficient.
    offsets: Floats  # By group and moment.
    weights: Floats  # By moment.

    def summed(self, coefficients: Floats) -> Summed:
        with np.errstate(divide="ignore"):
            logs = self._logs(coefficients) + np.log(self.weights)
        total = logsumexp(logs, axis=1)
        shares = np.exp(logs - total[:, None])
        slopes = np.einsum("gm,gmk->gk", shares, self.columns)
        return Summed(total, slopes, partial(self._curvature, shares))

    def weighted(self, weights: Floats) -> "DenseChange":
        return replace(self, weights=weights)

    def highest(self, coefficients: Floats) -> float:
        return float(self._logs(coefficients).max())

    def totals(self, coefficients: Floats, rates: Floats) -> Floats:
        return rates @ np.exp(self._logs(coefficients))

    def _logs(self, coefficients: Floats) -> Floats:
        return self.columns @ coefficients + self.offsets

    def _curvature(self, shares: Floats, counts: Floats) -> Floats:
        weights = (counts[:, None] * shares).reshape(-1, 1)
        columns = self.columns.reshape(len(weights), -1)
        return columns.T @ (weights * columns)


@dataclass(frozen=True)
class FactoredChange:
    """A change in which each column is a sum of products: a group's loading times a time course."""

    group: Ints
    loadings: Floats  # By group and product.
    courses: Floats  # By product and moment.
    column: Ints  # Each product's column. The offset comes after the design's columns.
    transform: Floats  # From the coefficients to those of the columns.
    weights: Floats  # By moment.

    @classmethod
    def of(
        cls,
        group: Ints,
        blocks: Iterable[tuple[Floats, Floats]],
        transform: Floats,
        weights: Floats,
    ) -> "FactoredChange":
        """Factor the columns to within rounding, taking the groups a block at a time.

        A block has its values by group, moment and column, and those at the reference.
        """
        n_groups = int(group.max()) + 1
        courses = [np.empty((0, len(weights)))] * (len(transform) + 1)
        parts: list[list[Floats]] = [[] for _ in courses]
        for values, reference in blocks:
            for k, known in enumerate(courses):
                changes = values[:, :, k] - reference[:, :, k]
                size = max(np.abs(changes).max(), np.abs(reference[:, :, k]).max())
                courses[k] = _spanning(known, changes, _ROUNDING * size)
                parts[k].append(changes @ courses[k].T)
            refuse_above(
                n_groups * sum(map(len, courses)),
                "The number of values that say how the formula changes over places and times",
                _MAX_LOADINGS,
            )
        column = np.repeat(np.arange(len(courses)), [len(each) for each in courses])
        loadings = np.zeros((n_groups, len(column)))
        for k, of_column in enumerate(parts):
            row = 0
            first = np.searchsorted(column, k)
            for part in of_column:  # Earlier blocks have no part in the courses found later.
                loadings[row : row + len(part), first : first + part.shape[1]] = part
                row += len(part)
        return cls(group, loadings, np.vstack(courses), column, transform, weights)

    def summed(self, coefficients: Floats) -> Summed:
        logs = np.empty(len(self.loadings))
        by_product = np.empty_like(self.loadings)
        for rows, highest, scaled in self._exponentials(coefficients):
            integrals = scaled @ self.weights
            logs[rows] = highest + np.log(integrals)
            mean_courses = scaled @ (self.weights * self.courses).T / integrals[:, None]
            by_product[rows] = self.loadings[rows] * mean_courses
        slopes = by_product @ self._with_offset[self.column]
        return Summed(logs, slopes, partial(self._curvature, coefficients))

    def weighted(self, weights: Floats) -> "FactoredChange":
        return replace(self, weights=weights)

    def highest(self, coefficients: Floats) -> float:
        return max(float(logs.max()) for _, logs in self._logs(coefficients))

    def totals(self, coefficients: Floats, rates: Floats) -> Floats:
        return np.sum([rates[rows] @ np.exp(logs) for rows, logs in self._logs(coefficients)], 0)

    @property
    def _with_offset(self) -> Floats:
        """The transform, with a row for the offset, which no coefficient moves."""
        return np.vstack([self.transform, np.zeros(len(self.transform))])

    def _logs(self, coefficients: Floats) -> Iterator[tuple[slice, Floats]]:
        courses = np.append(self.transform @ coefficients, 1.0)[self.column, None] * self.courses
        step = 1 + _BLOCK // len(self.weights)
        for first in range(0, len(self.loadings), step):
            rows = slice(first, first + step)
            yield rows, self.loadings[rows] @ courses

    def _exponentials(self, coefficients: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield each block's rows, their highest change, and exp(change - highest)."""
        for rows, logs in self._logs(coefficients):
            highest = logs.max(axis=1)
            logs -= highest[:, None]
            yield rows, highest, np.exp(logs, out=logs)

    def _curvature(self, coefficients: Floats, counts: Floats) -> Floats:
        changing = np.unique(self.column)
        total = np.zeros((len(changing), len(changing)))
        for rows, _, scaled in self._exponentials(coefficients):
            weights = scaled * self.weights * (counts[rows] / (scaled @ self.weights))[:, None]
            columns = np.empty((len(changing), *scaled.shape))
            for k, products in enumerate(self.column == changing[:, None]):
                np.matmul(self.loadings[rows, products], self.courses[products], out=columns[k])
            flat = columns.reshape(len(changing), scaled.size)
            total += (flat * weights.ravel()) @ flat.T
        transform = self._with_offset[changing]
        return transform.T @ total @ transform


def _spanning(known: Floats, rows: Floats, tolerance: float) -> Floats:
    """Add to the `known` orthonormal vectors until they give every one of the rows."""
    rest = rows - (rows @ known.T) @ known
    if np.abs(rest).max() <= tolerance:
        return known
    _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    added = directions[sizes > tolerance]
    # A faint direction is mostly rounding, and so not quite at right angles to the known ones.
    orthonormal = np.linalg.qr(np.vstack([known, added]).T)[0].T
    return np.vstack([known, orthonormal[len(known) :]])
