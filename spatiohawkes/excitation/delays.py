"""The laws of the delay from an event to its offspring.

Each law is one class, which serves one stream, many streams, and space and time. It needs only
`declare`, `log_density` and `mass`. Its derivatives then come from differences, its draws from
inverting its mass, and its sums from every pair of events. Overriding more only makes it faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import digamma, exprel, gammaln, ndtr, polygamma

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inference.coefficients import LOG, Linear
from spatiohawkes.inference.differences import with_slopes
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.messages import naming

FORGOTTEN = 40.0  # In mean delays; e^-40 is below rounding.
_NEGLIGIBLE_MASS = 1e-10
_START_P = 1.2
_P_BOUNDS = 0.2, 20.0
_LATTICE_STEP = 0.2  # Between the log decays of the exponentials that make up Omori's law.
_TAIL_NODES = 800
_DECAY_STEP = 3e-4  # For differences in a log decay.


class Mixture(NamedTuple):
    """A density as the sum of weights[0] * exp(-decays * lag).

    The further rows of `weights` give its derivative in each slot, and then in each pair of slots,
    as `np.tril_indices` lists them.
    """

    decays: Floats
    weights: Floats

    def first(self, n_rows: int) -> "Mixture":
        """Keep the first rows, and only the decays that they use."""
        used = self.weights[:n_rows].any(axis=0)
        return Mixture(self.decays[used], np.ascontiguousarray(self.weights[:n_rows, used]))

    def tapered(self, decay: float, sign: int) -> "Mixture":
        """Multiply the density by exp(-decay * lag), where log decay is `sign` times a new slot."""
        size = int(np.sqrt(2 * len(self.weights) + 0.25) - 0.5)  # The value and its slopes.
        same, first, second = np.array([[0, 1, 0], [-0.5 * sign, 0, 0.5 * sign], [1, -2, 1]])
        lower, upper = np.split(self.weights, [size])
        parts = [
            (lower, same),
            (lower[:1], first / _DECAY_STEP),
            (upper, same),
            (lower[1:], first / _DECAY_STEP),
            (lower[:1], second / _DECAY_STEP**2),
        ]
        decays = decay * np.exp(_DECAY_STEP * np.arange(-1, 2))[:, None] + self.decays
        return Mixture(decays.ravel(), np.vstack([np.kron(rule, rows) for rows, rule in parts]))


class TimeShape(NamedTuple):
    """The density height * exp(-taper * lag) * (1 + rate * lag) ** -p.

    Where p is 0, the last factor is exp(-rate * lag) instead.
    """

    height: float
    rate: float
    p: float = 0.0
    taper: float = 0.0


@dataclass(frozen=True)
class DelayLaw(ABC):
    """A density over lags, with its parameters in `theta[slots]`. It is zero beyond `limit`."""

    slots: Ints
    limit: float = np.inf

    label: ClassVar[str]
    normalised: ClassVar[bool] = True  # Whether its mass, with no limit, is one.

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> "DelayLaw":
        """Add the law's parameters, with starts that suit `scale`, a typical delay."""
        return cls(np.empty(0, int), limit)

    @abstractmethod
    def log_density(self, theta: Floats, lags: Floats) -> Floats:
        """Return log f(lag), shape (n,), at n positive lags within the limit."""

    @abstractmethod
    def mass(self, theta: Floats, lags: Floats) -> Floats:
        """Return the integral of f from 0 to each of n positive lags within the limit."""

    @property
    def has_unit_mass(self) -> bool:
        return self.normalised and self.limit == np.inf

    @property
    def log_height(self) -> Linear:
        """The log of the ratio of `alpha` to the density's weight. By default they are equal."""
        return Linear.of({})

    @cached_property
    def scale_slots(self) -> Ints:
        """The slots that set how long the delay lasts, as against its shape."""
        return slots_that_scale(self.slots, self.declared_starts)

    def scale(self, theta: Floats) -> float:
        """Return a typical lag, by default about the median."""
        return rough_quantile(partial(self.mass_up_to, theta), 0.5)

    def declared_starts(self, scale: float) -> Floats:
        """Return the values of the slots that `declare` gives for this typical delay."""
        parameters = Parameters()
        slots = self.declare(parameters, scale, self.limit).slots
        return parameters.start[slots]

    def started(self, theta: Floats, scale: float) -> Floats:
        """Return the values of the slots that are most like an exponential with this mean."""
        return self.declared_starts(scale)

    def bound(self, parameters: Parameters, shortest: float, longest: float) -> None:
        """Keep the law's time scale between these lags."""
        lower, upper = np.sort([self.declared_starts(shortest), self.declared_starts(longest)], 0)
        moves = lower < upper
        slots = self.slots[moves]
        parameters.lower[slots] = np.maximum(parameters.lower[slots], lower[moves])
        parameters.upper[slots] = np.minimum(parameters.upper[slots], upper[moves])

    def reach(self, theta: Floats) -> float:
        """Return the lag beyond which an event is forgotten."""
        tail = rough_quantile(partial(self.mass_up_to, theta), 1 - _NEGLIGIBLE_MASS)
        return min(tail, self.limit)

    def total(self, theta: Floats) -> Floats:
        """Return the total mass and then its derivative in each slot, shape (1 + slots,)."""
        if self.has_unit_mass:
            return np.eye(1 + len(self.slots))[0]
        return self.mass_rows(theta, np.array([self.reach(theta)]))[:, 0]

    def mass_up_to(self, theta: Floats, lags: Floats) -> Floats:
        """Return the mass up to any lags, even those below zero or beyond the limit."""
        masses = np.zeros(len(lags))
        masses[lags > 0] = self.mass(theta, np.minimum(lags[lags > 0], self.limit))
        return masses

    def density_rows(self, theta: Floats, lags: Floats) -> Floats:
        """Return the density and then its derivative in each slot, shape (1 + slots, n)."""
        return with_slopes(lambda moved: np.exp(self.log_density(moved, lags)), theta, self.slots)

    def mass_rows(self, theta: Floats, lags: Floats) -> Floats:
        """Return `mass_up_to` and then its derivative in each slot, shape (1 + slots, n)."""
        rows = np.zeros((1 + len(self.slots), len(lags)))
        within = np.minimum(lags[lags > 0], self.limit)
        rows[:, lags > 0] = with_slopes(lambda moved: self.mass(moved, within), theta, self.slots)
        return rows

    def draw(self, theta: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """Draw one lag between each pair of bounds."""
        table = np.append(0, high.max(initial=1e-300) * np.geomspace(1e-14, 1, 4000))
        masses = np.maximum.accumulate(self.mass_up_to(theta, table))
        ends = np.interp(low, table, masses), np.interp(high, table, masses)
        return np.clip(np.interp(rng.uniform(*ends), masses, table), low, high)

    def as_exponentials(self, theta: Floats, longest_lag: float) -> Mixture | None:
        """Return a falling density as a sum of exponentials, to opt in to recursions in time."""
        return None

    def as_shape(self, theta: Floats) -> TimeShape | None:
        """Return the density's shape, to opt in to the compiled sums in space.

        The slots must then be log height, log p and log tau, or the first few of those.
        """
        return None

    def describe(self) -> str:
        return self.label + (f" up to {self.limit:.4g}" if np.isfinite(self.limit) else "")


class Lognormal(DelayLaw):
    """The log of the lag is normal, with mean log(median) and standard deviation sdlog."""

    label = "lognormal"

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> DelayLaw:
        median = parameters.add("median", LOG, scale)
        sdlog = parameters.add("sdlog", LOG, 0.7, lower=0.1, upper=5.0)
        return cls(np.array([median, sdlog]), limit)

    def log_density(self, theta: Floats, lags: Floats) -> Floats:
        log_median, log_sdlog = theta[self.slots]
        log_lags = np.log(lags)
        scores = (log_lags - log_median) / np.exp(log_sdlog)
        return -(scores**2) / 2 - log_lags - log_sdlog - np.log(2 * np.pi) / 2

    def mass(self, theta: Floats, lags: Floats) -> Floats:
        log_median, log_sdlog = theta[self.slots]
        return ndtr((np.log(lags) - log_median) / np.exp(log_sdlog))


class _HighestAtZero(DelayLaw):
    """A law whose `alpha` is the kernel's height at lag zero. Its first slot is log f(0)."""

    @property
    def log_height(self) -> Linear:
        return Linear.of({self.slots[0]: 1})

    @property
    def scale_slots(self) -> Ints:
        return self.slots[:1]

    def scale(self, theta: Floats) -> float:
        return float(np.exp(-self.log_height(theta)))

    def reach(self, theta: Floats) -> float:
        return self.limit


class Exponential(_HighestAtZero):
    """The density is beta * exp(-beta * lag)."""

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


class Omori(_HighestAtZero):
    """The density is (p / c) * (1 + lag / c) ** -p. Its slots are log(p / c) and log p."""

    label = "Omori"
    normalised = False

    @classmethod
    def declare(cls, parameters: Parameters, scale: float, limit: float) -> DelayLaw:
        rate = parameters.reserve("c", -np.log(scale))
        exponent = parameters.add("p", LOG, _START_P, *_P_BOUNDS)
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
        """Write (1 + lag / c) ** -p as the mean of exp(-s * lag / c) over s ~ Gamma(p).

        The trapezoid rule in log s gives that to a relative 1e-7 at every lag.
        """
        log_rate, log_p = theta[self.slots[:2]]
        p = np.exp(log_p)
        log_c = log_p - log_rate
        step = _LATTICE_STEP
        slowest = -17 / (p + 1) - np.log(np.clip(longest_lag, np.exp(log_c), np.exp(log_c + 40)))
        # On a fixed lattice, so that the rule's error is smooth in the parameters.
        first = 2 * (slowest // (2 * step))
        last = (np.log(40 + 3 * p) - log_c) // step + 1
        nodes = np.arange(first - _TAIL_NODES, last + 1)
        # A small p needs only every other node. The two rules are blended, so as not to jump.
        widths = step * (1 + np.clip(3.5 - p, 0, 1) * (1 - 2 * (nodes % 2)))
        log_s = step * nodes + log_c
        s = np.exp(log_s)
        weight = widths * np.exp(p * log_s - s - gammaln(p) + log_rate)
        # The derivatives of log weight: in the first slot, in the second, and twice in the second.
        score = p * (log_s - digamma(p))
        by_rate = 1 + s - p
        by_p = score + p - s
        by_p_twice = score + 2 * p - s - p * p * polygamma(1, p)
        second = by_rate**2 - s, by_rate * by_p + s - p, by_p**2 + by_p_twice
        weights = weight * np.array([np.ones_like(s), by_rate, by_p, *second])
        # Slower exponentials hardly fall within the longest lag, so one node stands for them all.
        weights[:, _TAIL_NODES] += weights[:, :_TAIL_NODES].sum(axis=1)
        used = (nodes >= first) & (widths > 0)
        return Mixture(np.exp(step * nodes[used]), weights[:, used])

    def as_shape(self, theta: Floats) -> TimeShape:
        height, p = np.exp(theta[self.slots[:2]])
        return TimeShape(height, height / p, p)


class TaperedOmori(Omori):
    """The density is Omori's times exp(-lag / tau), so its mass is finite for any p."""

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
        super().bound(parameters, shortest, longest)
        # `longest` is hundreds of the events' spans, and a taper of a few is as good.
        slot = self.slots[2]
        parameters.lower[slot], parameters.upper[slot] = np.log([10 * shortest, longest / 30])
        parameters.start[slot] = np.log(longest / 1000)

    def reach(self, theta: Floats) -> float:
        return min(FORGOTTEN / self.as_shape(theta).taper, self.limit)

    # Omori's closed forms do not hold under a taper.
    total = DelayLaw.total
    draw = DelayLaw.draw

    def as_exponentials(self, theta: Floats, longest_lag: float) -> Mixture:
        plain = super().as_exponentials(theta, longest_lag)
        return plain.tapered(self.as_shape(theta).taper, -1)

    def as_shape(self, theta: Floats) -> TimeShape:
        return super().as_shape(theta)._replace(taper=np.exp(-theta[self.slots[2]]))

    def _integrals(self, theta: Floats, lags: Floats, n_rows: int) -> Floats:
        decays, weights = self.as_exponentials(theta, self.reach(theta)).first(n_rows)
        blocks = np.array_split(lags, len(lags) // 2000 + 1)
        return np.hstack([weights / decays @ -np.expm1(-np.outer(decays, part)) for part in blocks])


class Uniform(_HighestAtZero):
    """The density is constant up to its limit. It has no parameters."""

    label = "constant"
    has_unit_mass = True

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


DELAYS: dict[str, type[DelayLaw]] = {
    "exponential": Exponential,
    "omori": Omori,
    "power_law": Omori,
    "tapered_omori": TaperedOmori,
    "lognormal": Lognormal,
    "constant": Uniform,
}


def coefficient_names(name: str) -> list[str]:
    """Return the names of a registered delay's coefficients."""
    parameters = Parameters()
    DELAYS[name].declare(parameters, 1.0, 1.0)
    return list(parameters.coefficients)


def delay_implied_by(names: Collection[str]) -> str | None:
    """Return the registered delay with the most coefficients, of those that are all named here."""
    if "beta" in names:
        return "exponential"
    needed = {name: set(coefficient_names(name)) for name in DELAYS}
    complete = [name for name in DELAYS if needed[name] and needed[name] <= set(names)]
    return max(complete, key=lambda name: len(needed[name]), default=None)


def rough_quantile(mass: Callable[[Floats], Floats], share: float) -> float:
    """Return the length that holds this share of a law's mass, rounded up to a power of root 2."""
    lengths = 2.0 ** np.arange(-80, 80, 0.5)
    with np.errstate(all="ignore"):
        masses = mass(lengths)
    total = masses[np.isfinite(masses)].max(initial=0)
    return float(lengths[masses >= share * total].min(initial=np.inf))


def slots_that_scale(slots: Ints, starts: Callable[[float], Floats]) -> Ints:
    """Return the slots whose starts follow the typical length, or all of them if none does."""
    follows = starts(1e-6) != starts(1e6)
    return slots[follows] if follows.any() else slots


def _truncated_exponential(
    rate: float, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    return low - np.log1p(rng.random(len(low)) * np.expm1(-rate * (high - low))) / rate
