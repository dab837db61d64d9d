"""This module differentiates a user's function, by autograd if it can and else by differences."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.differences import slopes
from spatiohawkes.inference.rows import Rows
from spatiohawkes.messages import Option, naming

_FIRST_STEP, _SECOND_STEP = 1e-5, 3e-4


@dataclass(frozen=True)
class UserFunction:
    """A user's function(parameters, argument), with its derivatives.

    The methods take the optimiser's `scaled` values, and parameters = units * scaled.
    """

    function: Callable[..., Any]
    keys: list[str] | None  # With names, the function gets a dict and not an array.
    units: Floats
    vectorised: bool = True
    traced: bool = False

    @classmethod
    def probed(
        cls, function: Any, option: str, keys: list[str] | None, start: Floats, sample: Floats
    ) -> "UserFunction":
        if not callable(function):
            raise InputError(Option.bare(option) + " must be a function of (parameters, times).")
        failure: Exception | None = None
        for vectorised in (True, False):
            candidate = cls(function, keys, np.ones(len(start)), vectorised)
            try:
                candidate(start, sample)
            except (TypeError, ValueError, LookupError, AttributeError) as error:
                failure = failure or error
            else:
                return candidate
        raise InputError(
            naming(
                "{}(parameters, times) must give one number for each time, but failed at the "
                "starting values with {}: {}",
                Option.bare(option),
                type(failure).__name__,
                failure,
            )
        ) from failure

    def __call__(self, scaled: Floats, argument: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                if self.vectorised:
                    return np.asarray(self._raw(scaled, argument), dtype=float)
                given = self._given(scaled)
                values = [self.function(given, one) for one in argument]
            except ArithmeticError:
                return np.full(len(argument), np.nan)
        return np.array(values, dtype=float).reshape(len(argument))

    def rows(self, scaled: Floats, argument: Floats) -> Rows:
        def curvature(weights: Floats) -> Floats:
            changes = _differences(
                lambda x: self._gradient(x, argument, weights), scaled, _SECOND_STEP
            )
            changes = changes.reshape(len(scaled), len(scaled))
            return (changes + changes.T) / 2

        return Rows(self(scaled, argument), self._jacobian(scaled, argument), curvature)

    def in_units(self, units: Floats, start: Floats, sample: Floats) -> "UserFunction":
        """Return the function in these units, traced if autograd runs and matches differences."""
        plain = replace(self, units=units)
        scaled = start / units
        if not self.vectorised or not len(scaled):
            return plain
        traced = replace(plain, traced=True)
        expected = plain._jacobian(scaled, sample)
        try:
            with warnings.catch_warnings(action="ignore"):
                found = traced._jacobian(scaled, sample)
                traced._gradient(scaled, sample, np.ones(len(sample)))
        except Exception:  # Tracing arbitrary code fails in arbitrary ways.
            return plain
        sizes = np.abs(expected).max(axis=1, keepdims=True)
        return traced if np.all(np.abs(found - expected) <= 1e-3 * sizes) else plain

    def natural_steps(self, start: Floats, sample: Floats, rate: float) -> Floats:
        """Return a step for each parameter that changes the function by about its own size."""
        sizes = np.where(start == 0, 1.0, np.abs(start))
        level = self(start, sample)
        derivatives = replace(self, units=sizes)._jacobian(start / sizes, sample) / sizes[:, None]
        steps = sizes.copy()
        for k, slope in enumerate(derivatives):
            if not 0 < (strength := np.sqrt(np.mean(slope**2))) < np.inf:
                continue
            steps[k] = min(np.abs(level).mean() / strength, 10 * max(sizes[k], 1)) or sizes[k]
            # A linear parameter can be measured against the data, however poor its start.
            moved = self(start + rate / strength * np.eye(len(start))[k], sample)
            if np.abs(moved - level - rate / strength * slope).max() < 1e-6 * rate:
                steps[k] = rate / strength
        return steps

    def _given(self, scaled: Any) -> Any:
        values = scaled * self.units
        return values if self.keys is None else {key: values[k] for k, key in enumerate(self.keys)}

    def _raw(self, scaled: Any, argument: Floats) -> Any:
        values = self.function(self._given(scaled), argument.copy())
        if np.shape(getattr(values, "_value", values)) not in ((), (1,), (len(argument),)):
            raise ValueError(f"{len(argument)} times gave shape {np.shape(values)}")
        return values * np.ones(len(argument))

    def _jacobian(self, scaled: Floats, argument: Floats) -> Floats:
        if not self.traced:
            rows = _differences(lambda x: self(x, argument), scaled, _FIRST_STEP)
            return rows.reshape(len(scaled), len(argument))
        import autograd

        along = autograd.make_jvp(lambda x: self._raw(x, argument))(scaled)
        with np.errstate(all="ignore"):
            return np.array([along(axis)[1] for axis in np.eye(len(scaled))])

    def _gradient(self, scaled: Floats, argument: Floats, weights: Floats) -> Floats:
        if not self.traced:
            return self._jacobian(scaled, argument) @ weights
        import autograd

        with np.errstate(all="ignore"):
            return autograd.make_vjp(lambda x: self._raw(x, argument))(scaled)[0](weights)


def _differences(function: Callable[[Floats], Floats], at: Floats, step: float) -> Floats:
    return np.array(slopes(function, at, np.arange(len(at)), step))
