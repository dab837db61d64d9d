"""Terms whose predictors are not linear: shifted by a function of theta, or sums over rows.

The predictor of a sum is log(sum of exp(eta)) over a group of fine rows. That is exact in the
parameters. In the latent vector it is a tangent, which the caller moves until it touches at the
estimate, as inlabru does. A group is then one row, whose weight in the
Hessian is the information of its total alone.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.averaging import averaged
from spatiohawkes.inference.terms import Effect, Loss, OwnDerivatives, RowDerivatives, Term
from spatiohawkes.inference.uncertainty import Uncertainty

_ROWS_FOR_A_GUIDE = 100_000


class Shift(ABC):
    """A value for each row, as a function of theta[slots]."""

    def __init__(self, slots: Ints) -> None:
        self.slots, self._key = slots, b"none"

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        """The values, and their derivatives with a row a slot."""
        if (key := theta[self.slots].tobytes()) != self._key:
            self._latest, self._key = self._at(theta), key
        return self._latest

    def bend(self, theta: Floats, weights: Floats) -> Floats | float:
        """The values' weighted second derivatives. They only guide the optimiser."""
        return 0.0

    @abstractmethod
    def _at(self, theta: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Shifted:
    """A loss of eta + shift(theta)."""

    loss: Loss
    shift: Shift

    def averaged(self, variance: Floats) -> "Shifted":
        return Shifted(averaged(self.loss, variance), self.shift)

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        return self.loss.in_predictor(theta, eta + self.shift(theta)[0])

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives:
        (values, slopes), rows = self.shift(theta), self.in_predictor(theta, eta)
        ours = OwnDerivatives(
            slots=self.shift.slots,
            gradient=slopes @ rows.first,
            of_first=slopes * rows.second,
            of_second=None if rows.third is None else slopes * rows.third,
            curvature=(slopes * rows.second) @ slopes.T + self.shift.bend(theta, rows.first),
        )
        if (own := self.loss.in_parameters(theta, eta + values)) is None:
            return ours
        of_second = None
        if ours.of_second is not None and own.of_second is not None:
            of_second = np.vstack([ours.of_second, own.of_second])
        return OwnDerivatives(
            slots=np.append(ours.slots, own.slots),
            gradient=np.append(ours.gradient, own.gradient),
            of_first=np.vstack([ours.of_first, own.of_first]),
            of_second=of_second,
            curvature=scipy.linalg.block_diag(ours.curvature, own.curvature),
        )


class _Remainder(Shift):
    """Each group's log sum, less its tangent in theta at `centre`."""

    def __init__(self, fine: Term, bounds: Ints, lift: Floats | float, centre: Floats) -> None:
        super().__init__(fine.slots)
        self._design, self._offset = np.asfortranarray(fine.design), fine.offset + lift
        self._bounds = bounds
        self._columns = np.arange(bounds[-1], dtype=np.int32)
        self.tangent: Floats = np.zeros((len(bounds) - 1, len(fine.slots)))
        self.tangent = self._at(centre)[1].T

    @property
    def shares(self) -> sp.csr_array:
        """Of each fine row in its group's sum, at the latest theta."""
        return sp.csr_array((self._shares, self._columns, self._bounds.astype(np.int32)))

    def bend(self, theta: Floats, weights: Floats) -> Floats:
        means, step = self(theta)[1].T + self.tangent, 1 + len(self._shares) // _ROWS_FOR_A_GUIDE
        group = np.searchsorted(self._bounds, self._columns[::step], side="right") - 1
        offsets = self._design[::step] - means[group]
        return (offsets.T * (step * self._shares[::step] * weights[group])) @ offsets

    def _at(self, theta: Floats) -> tuple[Floats, Floats]:
        self._shares = self._design @ theta[self.slots] + self._offset
        peaks = _less_their_peaks(self._shares, self._bounds)
        totals, means = _as_shares(
            np.exp(self._shares, out=self._shares), self._bounds, self._design
        )
        return peaks + np.log(totals) - self.tangent @ theta[self.slots], (means - self.tangent).T


@njit(cache=True, nogil=True)
def _less_their_peaks(values: Floats, bounds: Ints) -> Floats:
    """In place. Returns each group's peak."""
    peaks = np.empty(len(bounds) - 1)
    for group in range(len(peaks)):
        own, peak = values[bounds[group] : bounds[group + 1]], -np.inf
        for value in own:
            peak = max(peak, value)
        for i in range(len(own)):
            own[i] -= peak
        peaks[group] = peak
    return peaks


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
def _as_shares(values: Floats, bounds: Ints, design: Floats) -> tuple[Floats, Floats]:
    """In place. Returns each group's total, and its mean row of the design."""
    totals, means = np.empty(len(bounds) - 1), np.empty((len(bounds) - 1, design.shape[1]))
    for group in range(len(totals)):
        first, last, total = np.uint64(bounds[group]), np.uint64(bounds[group + 1]), 0.0
        for i in range(first, last):
            total += values[i]
        for i in range(first, last):
            values[i] /= total
        for k in range(design.shape[1]):
            mean = 0.0
            for i in range(first, last):
                mean += values[i] * design[i, k]
            means[group, k] = mean
        totals[group] = total
    return totals, means


@dataclass(frozen=True, kw_only=True)
class Tangent(Term, ABC):
    """A term whose predictor is a tangent in the latent vector.

    It `follows` the estimate unless any tangent will do.
    """

    follows: bool = True

    @abstractmethod
    def moved(self, known: Uncertainty) -> "Tangent":
        """Return the term with its tangent at this estimate."""


@dataclass(frozen=True, kw_only=True)
class Aggregate(Tangent):
    """Group k sums the rows of `fine` from bounds[k] to bounds[k + 1], whose loss it takes."""

    fine: Term
    bounds: Ints

    @classmethod
    def of(
        cls,
        fine: Term,
        bounds: Ints,
        theta: Floats,
        known: Uncertainty | None = None,
        *,
        follows: bool = True,
    ) -> "Aggregate":
        """With the tangent at `theta`, and at what is `known` of the latent vector or else zero.

        A group's lognormal then has the same mean as the sum of its rows' lognormals.
        """

        def lift(rows: list[sp.csr_array]) -> Floats | float:
            if known is None or known.posterior is None or not rows:
                return 0.0
            whole = sum(rows[1:], rows[0])
            return whole @ known.latent_mean + known.local_variance(whole) / 2

        rows = [effect.matrix for effect in fine.effects]
        remainder = _Remainder(fine, bounds, lift(rows), theta)
        rows = [remainder.shares @ own for own in rows]
        return cls(
            Shifted(fine.loss, remainder),
            remainder.tangent,
            fine.slots,
            tuple(map(Effect, rows)),
            -lift(rows),
            fine=fine,
            bounds=bounds,
            follows=follows,
        )

    def moved(self, known: Uncertainty) -> "Aggregate":
        return self.of(self.fine, self.bounds, known.estimate.theta, known)

    def beyond(self, first: int) -> Self:
        return replace(super().beyond(first), fine=self.fine.beyond(first))


def follows(term: Term) -> bool:
    return isinstance(term, Tangent) and term.follows and bool(term.effects)


def touching(terms: list[Term], known: Uncertainty) -> list[Term]:
    """The terms, with each tangent moved to this estimate."""
    return [
        term.moved(known) if isinstance(term, Tangent) and follows(term) else term for term in terms
    ]
