"""Named coefficients, and their map to the vector theta that the optimiser moves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError, first_few, unknown_name


@dataclass(frozen=True)
class Link:
    """A map from a coefficient's natural range to the whole line."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # Of the inverse, as a function of the natural value.
    accepts: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _link_accepting, (self.accepts,)


IDENTITY = Link(np.positive, np.positive, np.ones_like, "finite")
LOG = Link(np.log, np.exp, np.positive, "positive")
LOGIT = Link(logit, expit, lambda p: p * (1 - p), "between 0 and 1")
ATANH = Link(np.arctanh, np.tanh, lambda r: 1 - r * r, "between -1 and 1")


def _link_accepting(accepts: str) -> Link:
    return next(link for link in (IDENTITY, LOG, LOGIT, ATANH) if link.accepts == accepts)


@dataclass(frozen=True)
class Coefficient:
    """link(value) = offset + weights @ theta[slots]."""

    link: Link
    slots: Ints
    weights: Floats
    offset: float = 0.0

    def linked(self, theta: Floats) -> float:
        return self.offset + float(self.weights @ theta[self.slots])


class Parameters:
    """The pieces of a model each add their parameters here, and keep the slots they get.

    Most coefficients are linear in theta on their link's scale, `alpha` and `branching_ratio`
    alike. So holding any of them fixed is a linear constraint.
    """

    def __init__(self) -> None:
        self.coefficients: dict[str, Coefficient] = {}
        self.names: list[str] = []
        self.start, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)

    def __len__(self) -> int:
        return len(self.names)

    def add(
        self,
        name: str,
        link: Link,
        start: float,
        lower: float | None = None,
        upper: float | None = None,
        plus: Mapping[int, float] | None = None,
    ) -> int:
        """Add one parameter. The start and the bounds are on its natural scale.

        With `plus`, the coefficient of that name is the parameter plus a sum of earlier ones.
        """
        slot = len(self)
        self._extend(
            [name],
            link.forward(start),
            -np.inf if lower is None else link.forward(lower),
            np.inf if upper is None else link.forward(upper),
        )
        self.define(name, link, {slot: 1.0, **(plus or {})})
        return slot

    def add_regression(self, names: Sequence[str], transform: Floats, start: Floats) -> Ints:
        """Add coefficients that equal `transform @ theta[slots]`."""
        slots = len(self) + np.arange(len(names))
        self._extend(names, start, -np.inf, np.inf)
        for name, weights in zip(names, transform, strict=True):
            self.define(name, IDENTITY, dict(zip(slots, weights, strict=True)))
        return slots

    def define(
        self, name: str, link: Link, weights: Mapping[Any, float], offset: float = 0.0
    ) -> None:
        """Name a combination of parameters that are already there."""
        if name in self.coefficients:
            raise InputError(
                f"Two coefficients would be called {name!r}. Give the covariate another name."
            )
        slots, values = np.array(list(weights), int), np.array(list(weights.values()), float)
        self.coefficients[name] = Coefficient(link, slots, values, offset)

    def list_last(self, *names: str) -> None:
        """Move coefficients to the end of the table, in this order."""
        for name in names:
            self.coefficients[name] = self.coefficients.pop(name)

    def value(self, name: str, theta: Floats) -> float:
        coefficient = self.coefficients[name]
        return float(coefficient.link.inverse(coefficient.linked(theta)))

    def restrict(self, values: Mapping[str, float] | None, option: str) -> "Subspace":
        """The theta at which these coefficients have these values."""
        subspace = Subspace(len(self))
        for name, value in _as_mapping(values, option).items():
            if name not in self.coefficients:
                raise unknown_name(f"name in {option}=", name, self.coefficients)
            coefficient = self.coefficients[name]
            target = _linked_value(coefficient.link, value, f"{option}[{name!r}]")
            if not subspace.constrain(coefficient, target):
                raise InputError(f"{option}[{name!r}] = {value} contradicts the other values.")
        return subspace

    def resolve(self, values: Mapping[str, float]) -> Floats:
        """The theta given by a complete set of coefficients."""
        subspace = self.restrict(values, "parameters")
        if len(subspace.free):
            missing = first_few((self.names[slot] for slot in subspace.free), 10)
            raise InputError(f"parameters= lacks a value for {missing}.")
        return subspace.expand(np.empty(0))

    def _extend(self, names: Sequence[str], start: Any, lower: Any, upper: Any) -> None:
        self.names += names
        self.start, self.lower, self.upper = (
            np.append(old, np.broadcast_to(new, len(names)))
            for old, new in ((self.start, start), (self.lower, lower), (self.upper, upper))
        )


def _as_mapping(values: Any, option: str) -> Mapping[str, float]:
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise InputError(f"{option}= must map names to numbers, not be a {type(values).__name__}.")
    return values


def _linked_value(link: Link, value: Any, label: str) -> float:
    try:
        with np.errstate(all="ignore"):
            linked = float(link.forward(float(value)))
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a number, but is {value!r}.") from None
    if not np.isfinite(linked):
        raise InputError(f"{label} must be {link.accepts}, but is {value}.")
    return linked


class Subspace:
    """theta[tied] = offsets + ties @ theta, with the `free` slots left to the optimiser."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.tied = np.empty(0, int)
        self._offsets, self._ties = np.empty(0), np.empty((0, size))

    @property
    def free(self) -> Ints:
        return np.setdiff1d(np.arange(self.size), self.tied)

    def constrain(self, coefficient: Coefficient, target: float) -> bool:
        """Tie the last slot that the coefficient still depends on. False on a contradiction."""
        row = np.zeros(self.size)
        row[coefficient.slots] = coefficient.weights
        scale = np.abs(row).max()
        target -= coefficient.offset + row[self.tied] @ self._offsets
        row += row[self.tied] @ self._ties
        row[self.tied] = 0
        if np.abs(row).max() < 1e-12 * scale:
            return abs(target) < 1e-3  # Rounded copies of a table's rows still agree.
        slot = np.flatnonzero(np.abs(row) >= 0.5 * np.abs(row).max())[-1]
        offset, tie = target / row[slot], -row / row[slot]
        tie[slot] = 0
        self._offsets = np.append(self._offsets + self._ties[:, slot] * offset, offset)
        self._ties = np.vstack([self._ties + np.outer(self._ties[:, slot], tie), tie])
        self._ties[:, slot] = 0
        self.tied = np.append(self.tied, slot)
        return True

    def expand(self, free_values: Floats) -> Floats:
        theta = np.zeros(self.size)
        theta[self.free] = free_values
        theta[self.tied] = self._offsets + self._ties @ theta
        return theta

    def pull_back(self, derivative: Floats) -> Floats:
        """Turn derivatives in theta, along the first axis, into derivatives in the free slots."""
        if not len(self.tied):
            return derivative
        return derivative[self.free] + self._ties[:, self.free].T @ derivative[self.tied]

    def push_forward(self, directions: Floats) -> Floats:
        """Turn columns in the free slots into columns in theta."""
        result = np.zeros((self.size, directions.shape[1]))
        result[self.free] = directions
        result[self.tied] = self._ties @ result
        return result
