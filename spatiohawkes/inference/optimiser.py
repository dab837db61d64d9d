"""A Newton-type minimiser with box bounds.

Every objective here can offer a good stand-in for its Hessian at little cost, which SciPy's
bounded methods cannot use. With it a fit takes about ten evaluations.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.blocks import Hessian, dense
from spatiohawkes.inference.newton_step import bounded_step, positive_definite

# Tolerances are on the Newton decrement: the squared distance to the minimum in standard errors.
TOLERANCE = 1e-8
# From here one step with the true Hessian needs no check.
NEARLY_THERE = 1e-6
_GOOD_ENOUGH = 1e-4
# On a curved ridge that the data leave flat, steps only creep. Where the last of those allowed
# gained this little in all, the top is as good as reached.
_CREEPING_STEPS, _NEGLIGIBLE_GAIN = 25, 1e-3
_SECANT_MEMORY = 4
_RADIUS = 1.5


class Objective(Protocol):
    """Minus a log-likelihood, in parameters whose natural steps are of order one."""

    exact_curvature: bool

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""

    def curvature(self, theta: Floats) -> Floats:
        """The Hessian, or a stand-in for it."""


def lean_curvature(objective: Objective, theta: Floats) -> Hessian:
    """By the objective's own method of this name where it has one, which may give it in pieces."""
    return getattr(objective, "lean_curvature", objective.curvature)(theta)


@dataclass(frozen=True)
class Minimum:
    theta: Floats
    value: float
    gradient: Floats
    hessian: Hessian
    converged: bool = False
    iterations: int = 0
    secants: tuple[tuple[Floats, Floats], ...] = ()  # The latest steps, and the gradient's changes.


@dataclass(frozen=True)
class Optimiser:
    objective: Objective
    lower: Floats
    upper: Floats
    report: Callable[[str], None] = lambda step: None

    def descend(self, start: Floats, max_iterations: int, tolerance: float = TOLERANCE) -> Minimum:
        """Go downhill from `start`. The result's Hessian may be a stand-in."""
        theta = np.clip(start, self.lower, self.upper)
        evaluation = self._try(theta)
        if evaluation is None:
            raise NumericalError("the likelihood cannot be evaluated at the starting values")
        state = Minimum(theta, *evaluation, lean_curvature(self.objective, theta))
        return self.resume(state, max_iterations, tolerance)

    def resume(self, state: Minimum, max_iterations: int, tolerance: float = TOLERANCE) -> Minimum:
        """Go on with a descent that stopped at a looser tolerance."""
        return self._iterate(state, max_iterations, tolerance, refresh=True)

    def polish(self, state: Minimum, max_iterations: int) -> Minimum:
        """Confirm a minimum against the true Hessian, and return with that Hessian."""
        if self.objective.exact_curvature:
            return state
        for _ in range(4):
            self.report("standard errors")
            state = replace(state, hessian=self._differenced_hessian(state))
            step = self._step(state)
            if (decrement := -float(state.gradient @ step)) < NEARLY_THERE:
                if decrement > 10 * TOLERANCE:
                    theta = np.clip(state.theta + step, self.lower, self.upper)
                    state = replace(state, theta=theta, value=state.value - decrement / 2)
                return replace(state, converged=True)
            if state.iterations >= max_iterations:
                return replace(state, converged=state.converged and decrement < _NEGLIGIBLE_GAIN)
            state = self._iterate(state, max_iterations, TOLERANCE, refresh=False)
        state = replace(state, hessian=self._differenced_hessian(state))
        return replace(state, converged=bool(-state.gradient @ self._step(state) < _GOOD_ENOUGH))

    def held(self, state: Minimum) -> Bools:
        """Which parameters lie on a bound."""
        return (state.theta <= self.lower) | (state.theta >= self.upper)

    def _iterate(
        self, state: Minimum, max_iterations: int, tolerance: float, *, refresh: bool
    ) -> Minimum:
        secants = state.secants if refresh else ()
        base, radius, values = state.hessian, _RADIUS, [np.inf] * _CREEPING_STEPS
        while True:
            step = self._step(state, radius)
            decrement = -float(state.gradient @ step)
            if decrement < tolerance:
                return replace(state, converged=True)
            if state.iterations >= max_iterations:
                creeping = values[-_CREEPING_STEPS] - state.value < _NEGLIGIBLE_GAIN
                return replace(state, converged=creeping)
            values.append(state.value)
            found = self._line_search(state, step, decrement)
            if found is None:
                return replace(state, converged=decrement < _GOOD_ENOUGH)
            theta, value, gradient = found
            # Long steps along which the slope hardly eases may grow, to cross long plains.
            plain = (
                np.abs(theta - state.theta).max() > radius / 2 and gradient @ step < -decrement / 2
            )
            radius = 2 * radius if plain else max(radius / 2, _RADIUS)
            if refresh:
                base = lean_curvature(self.objective, theta)
            hessian = base
            if not self.objective.exact_curvature:
                secants = (*secants, (theta - state.theta, gradient - state.gradient))
                secants = secants[-_SECANT_MEMORY:] if refresh else secants
                hessian = _with_secants(dense(base), secants)
            state = Minimum(theta, value, gradient, hessian, False, state.iterations + 1, secants)
            self.report(f"step {state.iterations}, log-likelihood {-value:,.3f}")

    def _step(self, state: Minimum, radius: float = _RADIUS) -> Floats:
        room_below, room_above = self.lower - state.theta, self.upper - state.theta
        return bounded_step(state.gradient, state.hessian, room_below, room_above, radius)

    def _line_search(
        self, state: Minimum, step: Floats, decrement: float
    ) -> tuple[Floats, float, Floats] | None:
        length = 1.0
        while length > 1e-8:
            theta = state.theta + length * step
            for bound in (self.lower, self.upper):
                theta = np.where(np.abs(theta - bound) < 1e-12, bound, theta)
            evaluation = self._try(theta)
            if evaluation is None:
                length /= 4
                continue
            value, gradient = evaluation
            gain, expected = state.value - value, length * decrement
            # Where the gain is lost in the value's noise, the slope still shows an overshoot.
            in_noise = abs(gain) < 1e-6 + 1e-14 * abs(value) and length > 0.01
            if gain > 1e-4 * expected or (in_noise and gradient @ step < 0.8 * decrement):
                return theta, value, gradient
            length *= np.clip(0.5 * expected / (expected - gain), 0.1, 0.5)
        return None

    def _try(self, theta: Floats) -> tuple[float, Floats] | None:
        """None where a trial step has gone too far to evaluate."""
        try:
            with np.errstate(all="ignore"):
                value, gradient = self.objective(theta)
        except NumericalError:
            return None
        return (value, gradient) if np.isfinite(value) and np.isfinite(gradient).all() else None

    def _differenced_hessian(self, state: Minimum) -> Floats:
        """Differences of the exact gradient, a thousandth of a standard error along each axis."""
        strengths, axes = np.linalg.eigh(dense(state.hessian))
        lengths = 1e-3 / np.sqrt(np.maximum(np.abs(strengths), 1.0))
        changes = np.zeros_like(axes)
        for k, (axis, length) in enumerate(zip(axes.T, lengths, strict=True)):
            for signed in (length, -length):
                if (evaluation := self._try(state.theta + signed * axis)) is not None:
                    changes[:, k] = (evaluation[1] - state.gradient) / signed
                    break
        rotated = axes.T @ changes
        return axes @ (0.5 * (rotated + rotated.T)) @ axes.T


def _with_secants(base: Floats, secants: Iterable[tuple[Floats, Floats]]) -> Floats:
    """Correct a stand-in Hessian by damped BFGS updates from the latest steps."""
    hessian = positive_definite(base)
    for step, change in secants:
        expected = hessian @ step
        modelled, observed = step @ expected, step @ change
        if modelled <= 0:
            continue
        if observed < 0.2 * modelled:
            weight = 0.8 * modelled / (modelled - observed)
            change, observed = weight * change + (1 - weight) * expected, 0.2 * modelled
        hessian = hessian + np.outer(change, change) / observed
        hessian -= np.outer(expected, expected) / modelled
    return hessian
