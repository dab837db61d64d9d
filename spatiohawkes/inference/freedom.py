"""The directions in which a fit was free to move, and each coefficient as a line along them."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Linear, Link
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters


class Line(NamedTuple):
    """link(value) = offset + row @ free; with a `factor`, that times exp(factor @ free)."""

    link: Link
    row: Floats
    offset: float
    factor: Floats | None = None

    def at(self, free: Floats) -> float:
        scale = 1.0 if self.factor is None else np.exp(self.factor @ free)
        return float((self.offset + self.row @ free) * scale)


class Freedom:
    """theta = base + basis @ free, except that the `logged` slots are the exponential of that.

    Those are rates that the optimiser moves linearly. On a log scale their products are lines too.
    """

    def __init__(self, parameters: Parameters, estimate: Estimate) -> None:
        slots, self.basis = _free_basis(parameters, estimate)
        self.size, self.moves = len(slots), self.basis.any(axis=1)
        self.base = estimate.theta - self.basis @ estimate.theta[slots]
        alone = np.zeros(len(parameters), bool)
        alone[slots] = np.count_nonzero(self.basis, axis=0) == 1
        alone &= np.count_nonzero(self.basis, axis=1) == 1
        self.logged: Bools = alone & _plain_rates(parameters)
        self._lower, self._upper = self._scaled(parameters.lower), self._scaled(parameters.upper)
        self._lengths = np.square(self.basis).sum(axis=1)
        self.estimate = np.maximum(self._scaled(estimate.theta)[slots], -1e300)

    def line(self, coefficient: Coefficient) -> Line | None:
        """None for a coefficient that is held."""
        row, offset = self._reduced(coefficient.linear)
        factor, shift = np.zeros(self.size), 0.0
        if coefficient.factor is not None:
            factor, shift = self._reduced(coefficient.factor)
        if self.logged[coefficient.linear.slots].any() and row.any():
            return Line(LOG, row / row.max() + factor, np.log(row.max()) + shift)
        if not row.any():
            return (
                Line(LOG, factor, np.log(offset) + shift) if factor.any() and offset > 0 else None
            )
        scale = np.exp(shift)
        return Line(coefficient.link, scale * row, scale * offset, factor if factor.any() else None)

    def limits(self, line: Line) -> tuple[float, float]:
        """On the link's scale, from the bounds of the slots that move with this line alone."""
        length = line.row @ line.row
        slopes = self.basis @ line.row / length
        along = self.moves & (slopes**2 * length > (1 - 1e-12) * self._lengths)
        ends = np.array([self._lower, self._upper])[:, along]
        ends = np.sort(line.offset + (ends - self.base[along]) / slopes[along], axis=0)
        lower, upper = ends[0].max(initial=-np.inf), ends[1].min(initial=np.inf)
        if line.factor is not None:  # Only the sign survives the product.
            return (0.0 if lower >= 0 else -np.inf), (0.0 if upper <= 0 else np.inf)
        return float(lower), float(upper)

    def _reduced(self, linear: Linear) -> tuple[Floats, float]:
        row = linear.weights @ self.basis[linear.slots]
        row[np.abs(row) < 1e-9 * np.abs(linear.weights).max(initial=0.0)] = 0.0
        return row, linear(self.base)

    def _scaled(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.logged, np.log(theta), theta)


def _free_basis(parameters: Parameters, estimate: Estimate) -> tuple[Ints, Floats]:
    """The curved and the flat directions together span all that was not held."""
    span = np.hstack([estimate.root, estimate.flat])
    span = span / np.linalg.norm(span, axis=0)
    span[parameters.lower == parameters.upper] = 0.0
    if not span.any():
        return np.empty(0, int), np.empty((len(span), 0))
    triangle, order = scipy.linalg.qr(span.T, mode="r", pivoting=True)
    slots = np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-9)])
    basis = span @ np.linalg.pinv(span[slots])
    whole = np.round(basis)
    return slots, np.where(np.abs(basis - whole) < 1e-11, whole, basis)


def _plain_rates(parameters: Parameters) -> Bools:
    """Slots that start at zero, and that every coefficient is only ever proportional to."""
    plain = parameters.lower == 0
    for coefficient in parameters.coefficients.values():
        if not isinstance(coefficient, Coefficient):
            continue
        slots, weights, offset = coefficient.linear
        if coefficient.link is not IDENTITY or len(slots) > 1 or offset or np.any(weights <= 0):
            plain[slots] = False
        if coefficient.factor is not None:
            plain[coefficient.factor.slots] = False
    return plain
