"""The quantities that a fit reports, as functions of the vector theta that the optimiser moves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from spatiohawkes._types import Floats, Ints


@dataclass(frozen=True)
class Link:
    """A map from a coefficient's natural range to the whole line."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # Of the inverse, as a function of the natural value.
    accepts: str

    def __reduce__(self) -> tuple[Any, ...]:
        return link_accepting, (self.accepts,)


IDENTITY = Link(np.positive, np.positive, np.ones_like, "finite")
LOG = Link(np.log, np.exp, np.positive, "positive")
LOGIT = Link(logit, expit, lambda p: p * (1 - p), "between 0 and 1")
ATANH = Link(np.arctanh, np.tanh, lambda r: 1 - r * r, "between -1 and 1")
ABOVE_ONE = Link(lambda x: np.log(x - 1), lambda y: 1 + np.exp(y), lambda x: x - 1, "above 1")
ONE_TO_TWO = Link(
    lambda x: logit(x - 1), lambda y: 1 + expit(y), lambda x: (x - 1) * (2 - x), "between 1 and 2"
)


def link_accepting(accepts: str) -> Link:
    return next(
        link
        for link in (IDENTITY, LOG, LOGIT, ATANH, ABOVE_ONE, ONE_TO_TWO)
        if link.accepts == accepts
    )


class Linear(NamedTuple):
    """offset + weights @ theta[slots]."""

    slots: Ints
    weights: Floats
    offset: float = 0.0

    @classmethod
    def of(cls, weights: Mapping[Any, float], offset: float = 0.0) -> "Linear":
        return cls(np.array(list(weights), int), np.array(list(weights.values()), float), offset)

    def __call__(self, theta: Floats) -> float:
        return self.offset + float(self.weights @ theta[self.slots])

    def less(self, other: "Linear", times: float = 1.0) -> "Linear":
        """A slot may then come twice."""
        weights = np.append(self.weights, -times * other.weights)
        return Linear(
            np.append(self.slots, other.slots), weights, self.offset - times * other.offset
        )


class Local(NamedTuple):
    """A value, and its derivatives in the slots that it depends on."""

    value: float
    slots: Ints
    gradient: Floats


@dataclass(frozen=True)
class Coefficient:
    """link(value) is `linear` in theta; with a `factor`, value = linear * exp(factor).

    `interval` is the scale on which its interval is symmetric. That differs from `link` for a
    rate that the optimiser moves linearly, so that it can reach zero.
    """

    link: Link
    linear: Linear
    interval: Link
    factor: Linear | None = None

    def at(self, theta: Floats) -> Local:
        value = float(self.link.inverse(self.linear(theta)))
        slots, gradient = self.linear.slots, self.link.slope(value) * self.linear.weights
        if self.factor is None:
            return Local(value, slots, gradient)
        scale = np.exp(self.factor(theta))
        gradient = scale * np.append(gradient, value * self.factor.weights)
        return Local(value * scale, np.append(slots, self.factor.slots), gradient)


@dataclass(frozen=True)
class Derived:
    """Any other function of theta. It is reported, but cannot be held."""

    at: Callable[[Floats], Local]
    interval: Link
