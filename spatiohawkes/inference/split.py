"""A variational Gaussian whose cost is linear in the number of time slices.

A field in time is written in smooth and ever rougher patterns over the slices: the eigenvectors
u_k of its precision in time. The Gaussian takes the maps of those patterns to be independent. Its
precision is then the Hessian H without the blocks between patterns,

    H_k = sum over slices t and s of u_k[t] u_k[s] H[t, s],

and costs one plane factorisation per slice. Unknowns that have no slice stay joined to the pattern
nearest a constant. The variational bound holds for any Gaussian, so it is still a bound. The mean
stays exact, by conjugate gradients with those blocks as the preconditioner.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.cholesky import sparse_cholesky
from spatiohawkes.inference.joint import Joint, Point, Prior
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.terms import Term
from spatiohawkes.inference.variational import Variational

# On a solve's error in the norm of H, squared. Newton's steps correct each other, and several
# right-hand sides give slopes, which guide the optimiser and enter the errors of predictions.
_STEP_TOLERANCE, _SLOPE_TOLERANCE = 1e-2, 1e-3
_MAX_ITERATIONS = 200
_NUDGE = 1e-6


@runtime_checkable
class InTime(Protocol):
    """The prior of a field in time slices."""

    @property
    def time_slots(self) -> Ints:
        """The slots that its patterns depend on."""

    def patterns(self, theta: Floats) -> Floats:
        """Return the eigenvectors of its precision in time, as the columns of (slices, slices)."""


class Split(Variational):
    """The variational bound with `SplitCholesky`, for a model with one field in time."""

    _factor: "SplitCholesky"

    def __init__(self, priors: Sequence[Prior], terms: Sequence[Term]) -> None:
        super().__init__(priors, terms, SplitCholesky)
        (self._in_time,) = [prior for prior in priors if isinstance(prior, InTime)]

    def _fit_gaussian(self, joint: Joint, factorised: bool) -> tuple[Joint, Point, float]:
        self._factor.next_patterns = self._in_time.patterns(joint.theta)
        return super()._fit_gaussian(joint, factorised)

    def _gradient(self) -> Floats:
        """The bound is not stationary in the patterns, so their turning with theta counts too."""
        gradient, theta = super()._gradient(), self._joint.theta
        for slot in self._in_time.time_slots:
            step = _NUDGE * (np.arange(len(theta)) == slot)
            after, before = (self._in_time.patterns(theta + way * step) for way in (1, -1))
            gradient[slot] += self._factor.change_of_trace(before, after) / (4 * _NUDGE)
        return gradient


class SplitCholesky:
    """Solves with H itself. The determinant, the inverse and the draws are those of its blocks.

    The third of the `coordinates` is an unknown's time, and is infinite where it has none. Every
    slice has the same unknowns in the same order, and is joined only to the next.
    """

    next_patterns: Floats  # Those for the next factorisation.

    def __init__(self, pattern: Pattern, coordinates: Floats | None = None) -> None:
        assert coordinates is not None
        timed = np.isfinite(coordinates[:, 2])
        times = np.unique(coordinates[timed, 2])
        self._pattern = pattern
        # The unknowns by slice, and then those with no slice.
        self._order = np.argsort(coordinates[:, 2], kind="stable")
        self._n_timed = n_timed = int(timed.sum())
        count, size = len(times), n_timed // len(times)
        rank = np.argsort(self._order)
        later = np.maximum(rank[pattern.rows], rank[pattern.columns])
        earlier = np.minimum(rank[pattern.rows], rank[pattern.columns])

        self._in_time = later < n_timed
        (t, i), (s, j) = (np.divmod(end[self._in_time], size) for end in (later, earlier))
        plane = Pattern(size, i, j)
        self._cells = ((t - s) * count + s) * len(plane) + plane.locate(i, j)
        self._twice = 1.0 + ((t != s) & (i == j))
        self._shape = (2 * count - 1, len(plane))

        later, earlier = later[~self._in_time], earlier[~self._in_time]
        crossing = earlier < n_timed
        self._other_slices = np.minimum(earlier // size, count)  # `count` stands for none.
        earlier = np.where(crossing, earlier % size, earlier)
        firsts = size * np.arange(count)[:, None]
        rows, columns = (plane.rows + firsts).ravel(), (plane.columns + firsts).ravel()
        self._blocks = Pattern(pattern.size, np.append(rows, later), np.append(columns, earlier))
        self._plane_positions = self._blocks.locate(rows, columns)
        self._other_positions = self._blocks.locate(later, earlier)
        places = coordinates[self._order]
        places[n_timed:, 2] = times[0]
        self._factor = sparse_cholesky(self._blocks, places)
        self._solve_blocks = getattr(self._factor, "solve_thin", self._factor.solve)

    def factorise(self, values: Floats) -> None:
        self._basis = _flattest_first(self.next_patterns)
        self._weights, self._other_weights = self._weights_of(self._basis)
        cells = np.bincount(self._cells, self._twice * values[self._in_time], np.prod(self._shape))
        self._by_slice, self._others = cells.reshape(self._shape), values[~self._in_time]
        others = self._other_weights * self._others
        blocks = np.bincount(self._other_positions, others, len(self._blocks)).astype(float)
        blocks[self._plane_positions] = (self._weights.T @ self._by_slice).ravel()
        self._factor.factorise(blocks)
        self._matrix = self._pattern.matrix(values)

    def log_determinant(self) -> float:
        return self._factor.log_determinant()

    def selected_inverse(self) -> Floats:
        self._inverse = blocks = self._factor.selected_inverse()
        by_pattern = blocks[self._plane_positions].reshape(len(self._basis), -1)
        inverse = np.empty(len(self._pattern))
        inverse[self._in_time] = (self._weights @ by_pattern).ravel()[self._cells]
        inverse[~self._in_time] = self._other_weights * blocks[self._other_positions]
        return inverse

    def change_of_trace(self, before: Floats, after: Floats) -> float:
        """Return the change in tr(H covariance) between two sets of patterns, with blocks held."""
        old, new = (self._weights_of(_flattest_first(patterns)) for patterns in (before, after))
        inverse = self._blocks.multiplicity * self._inverse
        by_pattern = inverse[self._plane_positions].reshape(len(self._basis), -1)
        change = np.sum((new[0] - old[0]) * (self._by_slice @ by_pattern.T))
        return float(change + ((new[1] - old[1]) * self._others) @ inverse[self._other_positions])

    def _weights_of(self, basis: Floats) -> tuple[Floats, Floats]:
        """Return the weights of H's entries in the blocks: by slice and pattern, and the others."""
        in_time = np.vstack([basis**2, basis[1:] * basis[:-1]])
        return in_time, np.append(basis[:, 0], 1.0)[self._other_slices]

    def correlate(self, noise: Floats) -> Floats:
        return self._from_patterns(self._factor.correlate(noise))

    def solve(self, right: Floats) -> Floats:
        """Solve for each column by preconditioned conjugate gradients."""
        residual = np.array(right, float).reshape(len(right), -1)
        tolerance = _STEP_TOLERANCE if right.ndim == 1 else _SLOPE_TOLERANCE
        solution = np.zeros_like(residual)
        direction = self._preconditioned(residual)
        error = first_error = np.einsum("ij,ij->j", residual, direction)
        for _ in range(_MAX_ITERATIONS):
            if not np.any(error > tolerance * first_error):
                break
            pushed = self._matrix @ direction
            curvature = np.einsum("ij,ij->j", direction, pushed)
            if np.any(curvature < 0):
                raise NumericalError("the matrix is not positive definite")
            length = error / np.maximum(curvature, 1e-300)
            solution += length * direction
            residual -= length * pushed
            smoothed = self._preconditioned(residual)
            previous, error = error, np.einsum("ij,ij->j", residual, smoothed)
            direction = smoothed + error / np.maximum(previous, 1e-300) * direction
        return solution.reshape(right.shape)

    def _preconditioned(self, columns: Floats) -> Floats:
        ordered = columns[self._order]
        ordered[: self._n_timed] = self._mixed(self._basis.T, ordered)
        return self._from_patterns(self._solve_blocks(ordered))

    def _from_patterns(self, columns: Floats) -> Floats:
        found = np.empty_like(columns)
        found[self._order[: self._n_timed]] = self._mixed(self._basis, columns)
        found[self._order[self._n_timed :]] = columns[self._n_timed :]
        return found

    def _mixed(self, basis: Floats, columns: Floats) -> Floats:
        timed = columns[: self._n_timed]
        return (basis @ timed.reshape(len(basis), -1)).reshape(timed.shape)


def _flattest_first(patterns: Floats) -> Floats:
    """Put the pattern nearest a constant first, and make its sum positive."""
    sums = patterns.sum(axis=0)
    flattest = int(np.abs(sums).argmax())
    return np.roll(patterns * np.sign(sums[flattest]), -flattest, axis=1)
