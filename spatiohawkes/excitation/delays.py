"""Delays from parent to offspring. Each law is one class, the same in time and in space-time.

A law needs `declare`, `log_density` and `mass`. Its derivatives then come from differences, its
draws from inverting its mass, and its sums from every pair. The other methods are fast forms.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import digamma, exprel, gammaln, polygamma

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inference.coefficients import LOG, Linear
from spatiohawkes.inference.differences import with_slopes
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.messages import naming

FORGOTTEN = 40.0  # In mean delays; e^-40 is below rounding.
_START_P, _EXPONENTS = 1.2, (0.2, 20.0)
_LATTICE_STEP, _TAIL_NODES, _DECAY_STEP = 0.2, 800, 3e-4


class Mixture(NamedTuple):
    """A density as the sum of weights[0] * exp(-decays * lag).

    The further rows of `weights` give its derivative in each slot, and then in each pair of slots,
    as `np.tril_indices` lists them.
    """

    decays: Floats
    weights: Floats

    def first(self, n_rows: int) -> "Mixture":
        """Without the other rows, and the decays that only they need."""
        used = self.weights[:n_rows].any(axis=0)
        return Mixture(self.decays[used], np.ascontiguousarray(self.weights[:n_rows, used]))

    def tapered(self, decay: float, sign: int) -> "Mixture":
        """Times exp(-decay * lag), where log decay is `sign` times a further slot."""
        size = int(np.sqrt(2 * len(self.weights) + 0.25) - 0.5)  # The value and its slopes.
        same, first, second = np.array([[0, 1, 0], [-0.5 * sign, 0, 0.5 * sign], [1, -2, 1]])
        lower, upper = self.weights[:size], self.weights[size:]
        parts = [
            (lower, same),
            (lower[:1], first / _DECAY_STEP),
            (upper, same),
            (lower[1:], first / _DECAY_STEP),
            (lower[:1], second / _DECAY_STEP**2),
        ]
        decays = decay * np.exp(_DECAY_STEP * np.arange(-1, 2))[:, None] + self.decays
        return Mixture(decays.ravel(), np.vstack([np.kron(rule, own) for own, rule in parts]))


class TimeShape(NamedTuple):
    """height * exp(-taper * lag) * (1 + rate * lag) ** -p, or for p = 0 with exp(-rate * lag)."""

    height: float
    rate: float
    p: float = 0.0
    taper: float = 0.0


@dataclass(frozen=True)
class DelayLaw(ABC):
    """A density over lags, which is zero beyond `limit`. Its mass need not be one."""

    slots: Ints
    limit: float = np.inf

    label: ClassVar[str]

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> "DelayLaw":
        """Add the law's parameters, started at this typical delay."""
        return cls(np.empty(0, int), limit)

    @abstractmethod
    def log_density(self, theta: Floats, lags: Floats) -> Floats: ...

    @abstractmethod
    def mass(self, theta: Floats, lags: Floats) -> Floats:
        """The density's integral up to each lag."""

    @property
    def log_height(self) -> Linear:
        """What `alpha` has beside the branching: here the density at lag zero."""
        return Linear.of({self.slots[0]: 1})

    @property
    def scale_slots(self) -> Ints:
        """The slots that set how long it lasts, as against its shape."""
        return self.slots[:1]

    def scale(self, theta: Floats) -> float:
        """The shortest time over which the density changes much."""
        return float(np.exp(-self.log_height(theta)))

    def started(self, theta: Floats, scale: float) -> Floats:
        """The values of its slots that are most like an exponential with this mean."""
        return np.array([-np.log(scale)])

    def bound(self, parameters: Parameters, shortest: float, longest: float) -> None:
        parameters.lower[self.slots[:1]] = -np.log(longest)
        parameters.upper[self.slots[:1]] = -np.log(shortest)

    def reach(self, theta: Floats) -> float:
        """The lag beyond which an event is forgotten."""
        return self.limit

    def total(self, theta: Floats) -> Floats:
        """Its whole mass, and then that's derivative in each slot."""
        return self.mass_rows(theta, np.array([self.reach(theta)]))[:, 0]

    def density_rows(self, theta: Floats, lags: Floats) -> Floats:
        """The density, and then its derivative in each slot."""
        return with_slopes(lambda own: np.exp(self.log_density(own, lags)), theta, self.slots)

    def mass_rows(self, theta: Floats, lags: Floats) -> Floats:
        lags = np.clip(lags, 0, self.limit)
        return with_slopes(lambda own: self.mass(own, lags), theta, self.slots)

    def draw(self, theta: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """A lag between each pair of bounds."""
        table = np.append(0, high.max(initial=1e-300) * np.geomspace(1e-14, 1, 4000))
        masses = np.maximum.accumulate(self.mass(theta, table))
        ends = np.interp(low, table, masses), np.interp(high, table, masses)
        return np.clip(np.interp(rng.uniform(*ends), masses, table), low, high)

    def as_exponentials(self, theta: Floats, longest_lag: float) -> Mixture | None:
        """The fast form for recursions in time."""
        return None

    def as_shape(self, theta: Floats) -> TimeShape | None:
        """The fast form for compiled sums in space. Its slots are log height, log p and log tau."""
        return None

    def describe(self) -> str:
        return self.label + (f" up to {self.limit:.4g}" if np.isfinite(self.limit) else "")


class Exponential(DelayLaw):
    """beta * exp(-beta * lag)."""

    label = "exponential"

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> DelayLaw:
        return cls(np.array([parameters.add("beta", LOG, 1 / scale)]), limit)

    def log_density(self, theta: Floats, lags: Floats) -> Floats:
        return theta[self.slots[0]] - lags / self.scale(theta)

    def mass(self, theta: Floats, lags: Floats) -> Floats:
        return -np.expm1(-lags / self.scale(theta))

    def reach(self, theta: Floats) -> float:
        return min(FORGOTTEN * self.scale(theta), self.limit)

    def mass_rows(self, theta: Floats, lags: Floats) -> Floats:
        ratios = np.clip(lags, 0, self.limit) / self.scale(theta)
        return np.array([-np.expm1(-ratios), ratios * np.exp(-ratios)])

    def draw(self, theta: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        return _truncated_exponential(1 / self.scale(theta), low, high, rng)

    def as_exponentials(self, theta: Floats, longest_lag: float) -> Mixture:
        rate = 1 / self.scale(theta)
        decays, (value, first, second) = Mixture(np.zeros(1), np.ones((1, 1))).tapered(rate, 1)
        return Mixture(decays, rate * np.array([value, value + first, value + 2 * first + second]))

    def as_shape(self, theta: Floats) -> TimeShape:
        return TimeShape(1 / self.scale(theta), 1 / self.scale(theta))


class Omori(DelayLaw):
    """(p / c) * (1 + lag / c) ** -p. Its slots are log(p / c), the decay at lag zero, and log p."""

    label = "Omori"

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> DelayLaw:
        rate = parameters.reserve("c", -np.log(scale))
        exponent = parameters.add("p", LOG, _START_P, *_EXPONENTS)
        parameters.define("c", LOG, {exponent: 1, rate: -1})
        parameters.list_last("p")
        return cls(np.array([rate, exponent]), limit)

    def log_density(self, theta: Floats, lags: Floats) -> Floats:
        height, rate, p, taper = self.as_shape(theta)
        return np.log(height) - p * np.log1p(rate * lags) - taper * lags

    def mass(self, theta: Floats, lags: Floats) -> Floats:
        _, rate, p, _ = self.as_shape(theta)
        logs = np.log1p(rate * lags)
        return p * logs * exprel((1 - p) * logs)

    def started(self, theta: Floats, scale: float) -> Floats:
        return np.log([10 / scale, _START_P])

    def total(self, theta: Floats) -> Floats:
        if np.isfinite(self.limit):
            return super().total(theta)
        p = self.as_shape(theta).p
        return np.array([p / (p - 1), 0, -p / (p - 1) ** 2] if p > 1 else [np.inf, 0, 1])

    def draw(self, theta: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        _, rate, p, _ = self.as_shape(theta)
        ends = np.log1p(rate * low), np.log1p(rate * high)
        return np.expm1(_truncated_exponential(p - 1 or 1e-12, *ends, rng)) / rate

    def as_exponentials(self, theta: Floats, longest_lag: float) -> Mixture:
        """(1 + lag / c) ** -p is the mean of exp(-s * lag / c) over s ~ Gamma(p). The trapezoid
        rule in log s gives it to a relative 1e-7 at every lag."""
        log_rate, log_p = theta[self.slots[:2]]
        p, log_c, step = np.exp(log_p), log_p - log_rate, _LATTICE_STEP
        slowest = -17 / (p + 1) - np.log(np.clip(longest_lag, np.exp(log_c), np.exp(log_c + 40)))
        # On a fixed lattice, so that the rule's error is smooth in the parameters.
        first, last = 2 * (slowest // (2 * step)), (np.log(40 + 3 * p) - log_c) // step + 1
        nodes = np.arange(first - _TAIL_NODES, last + 1)
        # A small p needs only every other node. The two rules are blended, so as not to jump.
        widths = step * (1 + np.clip(3.5 - p, 0, 1) * (1 - 2 * (nodes % 2)))
        log_s = step * nodes + log_c
        s, by_p = np.exp(log_s), p * (log_s - digamma(p))
        weight = widths * np.exp(p * log_s - s - gammaln(p) + log_rate)
        a, b = 1 + s - p, by_p + p - s
        bb = by_p + 2 * p - s - p * p * polygamma(1, p)
        weights = weight * np.array([np.ones_like(s), a, b, a * a - s, a * b + s - p, b * b + bb])
        # Slower exponentials hardly fall within the longest lag, so one node stands for them all.
        weights[:, _TAIL_NODES] += weights[:, :_TAIL_NODES].sum(axis=1)
        used = (nodes >= first) & (widths > 0)
        return Mixture(np.exp(step * nodes[used]), weights[:, used])

    def as_shape(self, theta: Floats) -> TimeShape:
        height, p = np.exp(theta[self.slots[:2]])
        return TimeShape(height, height / p, p)


class TaperedOmori(Omori):
    """Omori's law times exp(-lag / tau), whose mass is finite for any p."""

    label = "tapered Omori"

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> DelayLaw:
        slots = Omori.declare(parameters, scale, limit).slots
        return cls(np.append(slots, parameters.add("tau", LOG, 1000 * scale)), limit)

    def mass(self, theta: Floats, lags: Floats) -> Floats:
        return self._integrals(theta, lags, 1)[0]

    def mass_rows(self, theta: Floats, lags: Floats) -> Floats:
        return self._integrals(theta, np.clip(lags, 0, self.limit), 4)

    def started(self, theta: Floats, scale: float) -> Floats:
        return np.append(super().started(theta, scale), theta[self.slots[2]])

    def bound(self, parameters: Parameters, shortest: float, longest: float) -> None:
        """`longest` is hundreds of the events' spans, and a taper of a few is as good."""
        super().bound(parameters, shortest, longest)
        slot = self.slots[2]
        parameters.lower[slot], parameters.upper[slot] = np.log([10 * shortest, longest / 30])
        parameters.start[slot] = np.log(longest / 1000)

    def reach(self, theta: Floats) -> float:
        return min(FORGOTTEN / self.as_shape(theta).taper, self.limit)

    total, draw = DelayLaw.total, DelayLaw.draw

    def as_exponentials(self, theta: Floats, longest_lag: float) -> Mixture:
        plain = super().as_exponentials(theta, longest_lag)
        return plain.tapered(self.as_shape(theta).taper, -1)

    def as_shape(self, theta: Floats) -> TimeShape:
        return super().as_shape(theta)._replace(taper=np.exp(-theta[self.slots[2]]))

    def _integrals(self, theta: Floats, lags: Floats, n_rows: int) -> Floats:
        decays, weights = self.as_exponentials(theta, self.reach(theta)).first(n_rows)
        blocks = np.array_split(lags, len(lags) // 2000 + 1)
        return np.hstack([weights / decays @ -np.expm1(-np.outer(decays, own)) for own in blocks])


class Uniform(DelayLaw):
    """Constant up to its limit."""

    label = "constant"

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> DelayLaw:
        if np.isinf(limit):
            raise InputError(
                naming("{kernel='constant'} needs {max_lag=}, the time for which an event excites.")
            )
        return super().declare(parameters, scale, limit)

    def log_density(self, theta: Floats, lags: Floats) -> Floats:
        return np.full(len(lags), -np.log(self.limit))

    def mass(self, theta: Floats, lags: Floats) -> Floats:
        return lags / self.limit

    @property
    def log_height(self) -> Linear:
        return Linear.of({}, -np.log(self.limit))

    def as_shape(self, theta: Floats) -> TimeShape:
        return TimeShape(1 / self.limit, 0.0)

    def started(self, theta: Floats, scale: float) -> Floats:
        return np.empty(0)


DELAYS: dict[str, type[DelayLaw]] = {
    "exponential": Exponential,
    "omori": Omori,
    "power_law": Omori,
    "tapered_omori": TaperedOmori,
    "constant": Uniform,
}


def _truncated_exponential(
    rate: float, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    return low - np.log1p(rng.random(len(low)) * np.expm1(-rate * (high - low))) / rate
