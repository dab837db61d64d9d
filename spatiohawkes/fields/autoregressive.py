"""This module makes a spatial field evolve between time slices as a stationary AR(1) process."""

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.fields.matern import Matern
from spatiohawkes.inference.coefficients import ATANH, LOGIT
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern

_MAX_CORRELATION = 0.9999


def add_correlation(parameters: Parameters, steps: Floats, tag: str = "") -> int:
    """Add `time_rho`, the correlation of slices one step apart, and return its slot."""
    link, lowest = (ATANH, -_MAX_CORRELATION) if _is_even(steps) else (LOGIT, 1e-6)
    return parameters.add(f"time_rho{tag}", link, 0.5, lowest, _MAX_CORRELATION)


def _is_even(steps: Floats) -> bool:
    return bool(np.allclose(steps, 1, atol=1e-6))


class Autoregressive:
    """The prior of a spatial field that is AR(1) in time.

    Q = T (x) S for the spatial precision S, with the unknowns slice by slice.

    Slices `steps` apart have correlation time_rho ** steps, which must be positive unless all
    steps are one.
    """

    def __init__(self, space: Matern, steps: Floats, slot: int) -> None:
        self.space = space
        self.slots = np.append(space.slots, slot)
        self._steps = steps
        self._signed = _is_even(steps)
        count = len(steps) + 1
        size = space.pattern.size
        neighbours = sp.diags_array([1.0, 1.0], offsets=[0, -1], shape=(count, count))
        whole = space.pattern.matrix(np.ones(len(space.pattern)))
        self.pattern = Pattern.covering([sp.kron(neighbours, whole, format="coo")])
        (later, row), (earlier, column) = (
            np.divmod(index, size) for index in (self.pattern.rows, self.pattern.columns)
        )
        self._in_space = space.pattern.locate(row, column)
        self._in_time = (later, earlier)
        slices = np.repeat(np.arange(count), size)
        self.coordinates = np.column_stack([np.tile(space.coordinates, (count, 1)), slices])

    def correlation(self, theta: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """Return the correlation across so many steps, and its derivative in the last slot."""
        linked = theta[self.slots[-1]]
        if self._signed:
            rho = np.tanh(linked)
            steps = np.round(steps)
            return rho**steps, steps * rho ** (steps - 1) * (1 - rho**2)
        rho = LOGIT.inverse(linked)
        return rho**steps, steps * rho**steps * (1 - rho)

    def precision(self, theta: Floats) -> Precision:
        space = self.space.precision(theta)
        (rho, slope) = self.correlation(theta, self._steps)
        count = len(rho) + 1
        size = self.space.pattern.size
        gain = 1 / (1 - rho**2)
        time = np.eye(count) + _chain(rho**2 * gain, -rho * gain)
        by_rho = _chain(2 * rho * gain**2 * slope, -(1 + rho**2) * gain**2 * slope)
        in_time = time[self._in_time]
        in_space = space.values[self._in_space]

        def solve(right: Floats) -> Floats:
            mixed = np.linalg.solve(time, right.reshape(count, -1)).reshape(count, size, -1)
            solved = space.solve(np.hstack(list(mixed)))
            return np.vstack(np.hsplit(solved, count))

        return Precision(
            values=in_time * in_space,
            jacobian=np.vstack(
                [in_time * space.jacobian[:, self._in_space], by_rho[self._in_time] * in_space]
            ),
            log_determinant=count * space.log_determinant + size * float(np.log(gain).sum()),
            log_determinant_gradient=np.append(
                count * space.log_determinant_gradient, 2 * size * (rho * gain) @ slope
            ),
            solve=solve,
        )

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = self.space.log_prior(theta)
        return value, np.append(gradient, 0.0), np.pad(hessian, (0, 1))

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        slices = [self.space.draw(theta, rng)]
        for step in self._steps:
            slices.append(self.draw_next(slices[-1], step, theta, rng))
        return np.concatenate(slices)

    def draw_next(
        self, last: Floats, step: float, theta: Floats, rng: np.random.Generator
    ) -> Floats:
        (rho,), _ = self.correlation(theta, np.array([step]))
        return rho * last + np.sqrt(1 - rho**2) * self.space.draw(theta, rng)


def _chain(on: Floats, beside: Floats) -> Floats:
    """Return the tridiagonal matrix of a chain of links.

    Each link adds `on` to the diagonal at both its ends, and `beside` between them.
    """
    diagonal = np.append(on, 0) + np.append(0, on)
    return np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
