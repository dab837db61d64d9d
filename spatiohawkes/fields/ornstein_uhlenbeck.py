"""This module gives a stationary Gaussian process in time, with exponential correlation."""

import numpy as np
from scipy.linalg import solveh_banded

from spatiohawkes._types import Floats
from spatiohawkes.inference.joint import Precision
from spatiohawkes.inference.pattern import Pattern


class OrnsteinUhlenbeck:
    """A prior at sorted times, with variance one and correlation exp(-3 lag / reach).

    It has no free parameter.
    """

    def __init__(self, times: Floats, reach: float) -> None:
        size = len(times)
        self._rho = np.exp(-3 * np.diff(times) / reach)
        self._noise = -np.expm1(-6 * np.diff(times) / reach)
        self.pattern = Pattern(size, np.arange(1, size), np.arange(size - 1))
        self.slots = np.empty(0, int)
        self.coordinates = times[:, None]
        shared = self._rho**2 / self._noise
        diagonal = 1 + np.append(shared, 0) + np.append(0, shared)
        self._bands = np.array([diagonal, np.append(-self._rho / self._noise, 0)])

    def precision(self, theta: Floats) -> Precision:
        values = self._bands.T.ravel()[:-1]
        return Precision(
            values=values,
            jacobian=np.empty((0, len(values))),
            log_determinant=-float(np.log(self._noise).sum()),
            log_determinant_gradient=np.empty(0),
            solve=lambda right: (
                solveh_banded(self._bands, right, lower=True) if right.size else right
            ),
        )

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        return 0.0, np.empty(0), np.empty((0, 0))

    def times_precision(self, values: Floats) -> Floats:
        product = self._bands[0] * values
        beside = self._bands[1, :-1]
        product[1:] += beside * values[:-1]
        product[:-1] += beside * values[1:]
        return product

    def draw(self, rng: np.random.Generator, first: float | None = None) -> Floats:
        values = rng.standard_normal(self.pattern.size)
        values[0] = values[0] if first is None else first
        values[1:] *= np.sqrt(self._noise)
        for k, rho in enumerate(self._rho):
            values[k + 1] += rho * values[k]
        return values
