"""A field in time slices: independent, a first-order autoregression, or a random walk."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.fields.matern import Matern
from spatiohawkes.inference.coefficients import ATANH, LOGIT
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern

_MAX_CORRELATION = 0.9999


class Transition(NamedTuple):
    """A later slice is `rho` times an earlier one, plus a new field with this `variance`.

    The variance is in units of the first slice's. `slope` is rho's derivative in its slot.
    """

    rho: Floats
    variance: Floats
    slope: Floats


def add_dynamics(parameters: Parameters, dynamics: str, steps: Floats, tag: str = "") -> Ints:
    """Add `time_rho`, the correlation of slices one step apart, where the dynamics have one."""
    if dynamics != "ar1":
        return np.empty(0, int)
    link, lowest = (ATANH, -_MAX_CORRELATION) if _is_even(steps) else (LOGIT, 1e-6)
    return np.array([parameters.add(f"time_rho{tag}", link, 0.5, lowest, _MAX_CORRELATION)])


def _is_even(steps: Floats) -> bool:
    return bool(np.allclose(steps, 1, atol=1e-6))


class InSlices:
    """Q = T (x) S for the spatial precision S, with the unknowns slice by slice.

    The first slice has the precision S. With the `dynamics` "iid" so has each later one. With
    "ar1", slices `steps` apart have the correlation time_rho ** steps, which must be positive
    unless all steps are one. With "rw", each step of one adds a field with the precision S.
    """

    def __init__(self, space: Matern, dynamics: str, steps: Floats, slots: Ints) -> None:
        """`slots` are those from `add_dynamics`."""
        self.space = space
        self.slots = np.append(space.slots, slots)
        self.time_slots = slots
        self._dynamics = dynamics
        self._steps = steps
        count, size = len(steps) + 1, space.pattern.size
        offsets = [0] if dynamics == "iid" else [0, -1]
        neighbours = sp.diags_array([1.0] * len(offsets), offsets=offsets, shape=(count, count))
        whole = space.pattern.matrix(np.ones(len(space.pattern)))
        self.pattern = Pattern.covering([sp.kron(neighbours, whole, format="coo")])
        later, row = np.divmod(self.pattern.rows, size)
        earlier, column = np.divmod(self.pattern.columns, size)
        self._in_space = space.pattern.locate(row, column)
        self._in_time = (later - earlier) * count + earlier  # In T's bands, laid end to end.
        times = np.repeat(np.cumsum(np.append(0, steps)), size)
        self.coordinates = np.column_stack([np.tile(space.coordinates, (count, 1)), times])

    def transition(self, theta: Floats, steps: Floats) -> Transition:
        """Return how the field moves across each of these numbers of steps."""
        zeros = np.zeros(len(steps))
        if self._dynamics == "iid":
            return Transition(zeros, zeros + 1, zeros)
        if self._dynamics == "rw":
            return Transition(zeros + 1, steps, zeros)
        linked = theta[self.slots[-1]]
        if _is_even(self._steps):
            rho = np.tanh(linked)
            if np.allclose(steps, np.round(steps), atol=1e-5, rtol=0):
                steps = np.round(steps)
            elif rho <= 0:
                raise InputError(
                    f"time_rho is {rho:.2g}, and a field with no positive correlation in time has "
                    "values only at whole steps. Choose such a time, or fit field(time='iid')."
                )
            slope = steps * rho ** (steps - 1) * (1 - rho**2)
        else:
            rho = LOGIT.inverse(linked)
            slope = steps * rho**steps * (1 - rho)
        return Transition(rho**steps, 1 - rho ** (2 * steps), slope)

    def bridge(self, theta: Floats, lags: Floats) -> tuple[Floats, float, Floats]:
        """Return the field between two slices, which lie these two `lags` before and after it.

        That is their two weights, the variance that is left, and the weights' slopes.
        """
        (into, onward), (first, second), slopes = self.transition(theta, lags)
        by_first, by_second = -2 * np.array([into, onward]) * slopes
        across = second + onward**2 * first
        by_across = by_second + 2 * onward * slopes[1] * first + onward**2 * by_first
        weights = np.array([into * second, onward * first]) / across
        products = slopes * [second, first] + [into * by_second, onward * by_first]
        return weights, first * second / across, (products - weights * by_across) / across

    def patterns(self, theta: Floats) -> Floats:
        """Return the eigenvectors of T, as columns."""
        diagonal, beside = _bands(*self.transition(theta, self._steps)[:2])
        return scipy.linalg.eigh_tridiagonal(diagonal - 1, beside[:-1])[1]

    def precision(self, theta: Floats) -> Precision:
        space = self.space.precision(theta)
        rho, variance, slope = self.transition(theta, self._steps)
        count, size, gain = len(rho) + 1, self.space.pattern.size, 1 / variance
        bands = _bands(rho, variance)
        in_time, in_space = bands.ravel()[self._in_time], space.values[self._in_space]
        jacobian = in_time * space.jacobian[:, self._in_space]
        gradient = count * space.log_determinant_gradient
        if self._dynamics == "ar1":
            on = 2 * rho * gain**2 * slope
            beside = -(1 + rho**2) * gain**2 * slope
            by_rho = np.append(np.append(on, 0) + np.append(0, on), beside)
            jacobian = np.vstack([jacobian, by_rho[self._in_time] * in_space])
            gradient = np.append(gradient, 2 * size * (rho * gain) @ slope)

        def solve(right: Floats) -> Floats:
            mixed = scipy.linalg.solveh_banded(bands, right.reshape(count, -1), lower=True)
            solved = space.solve(np.hstack(list(mixed.reshape(count, size, -1))))
            return np.vstack(np.hsplit(solved, count))

        return Precision(
            values=in_time * in_space,
            jacobian=jacobian,
            log_determinant=count * space.log_determinant + size * float(np.log(gain).sum()),
            log_determinant_gradient=gradient,
            solve=solve,
        )

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = self.space.log_prior(theta)
        added = (0, len(self.slots) - len(gradient))
        return value, np.pad(gradient, added), np.pad(hessian, added)

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        slices = [self.space.draw(theta, rng)]
        for step in self._steps:
            slices.append(self.draw_next(slices[-1], step, theta, rng))
        return np.concatenate(slices)

    def draw_next(
        self, last: Floats, step: float, theta: Floats, rng: np.random.Generator
    ) -> Floats:
        (rho,), (variance,), _ = self.transition(theta, np.array([step]))
        return rho * last + np.sqrt(variance) * self.space.draw(theta, rng)


def _bands(rho: Floats, variance: Floats) -> Floats:
    """Return the diagonal of T and the band beside it, from each step's transition."""
    diagonal = np.append(1, 1 / variance) + np.append(rho**2 / variance, 0)
    return np.array([diagonal, np.append(-rho / variance, 0)])
