"""The protocols that a user's own kernel follows, and the laws that wrap such kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError, first_few, require_choice
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import DELAYS, DelayLaw, rough_quantile, slots_that_scale
from spatiohawkes.excitation.spreads import SpreadLaw, in_any_direction
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Link
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.time.clock import Clock

Declared: TypeAlias = Mapping[str, float | tuple[float, float, float]]
_RANGE = 1e6  # A parameter with no bounds stays within this factor of its start.


@runtime_checkable
class Delay(Protocol):
    """A distribution of the lag from an event to its offspring, for `kernel=`.

    Any object with these methods will do. They get an array, and the parameters by name. The kernel
    is `alpha` times the density. Derivatives come from differences, unless the object also has
    `log_density_gradient` and `mass_gradient`, which take the same arguments and map each name to a
    derivative. An optional `draw(count, rng, **parameters)` makes simulations faster.
    """

    def declare(self, scale: float) -> Declared:
        """Return each parameter's starting value, given a typical lag in the unit of time.

        A lone value makes the parameter positive. Otherwise give (start, lower, upper).
        """

    def log_density(self, lags: Floats, /, **parameters: float) -> ArrayLike:
        """Return the log of the probability density at n positive lags, shape (n,)."""

    def mass(self, lags: Floats, /, **parameters: float) -> ArrayLike:
        """Return the probability of a lag no longer than each of these, shape (n,)."""


@runtime_checkable
class Spread(Protocol):
    """A distribution of the offset from an event to its offspring, for `spatial_kernel=`.

    It is the same in every direction, and follows the rules of `Delay` with distances for lags.
    """

    def declare(self, scale: float) -> Declared:
        """Return each parameter's starting value, given a typical distance."""

    def log_density(self, distances: Floats, /, **parameters: float) -> ArrayLike:
        """Return the log of the density for each unit of area at n distances, shape (n,)."""

    def mass(self, distances: Floats, /, **parameters: float) -> ArrayLike:
        """Return the probability of a distance no greater than each of these, shape (n,)."""


@dataclass(frozen=True)
class _Adapter:
    """Calls the user's object with the values that theta gives to its parameters."""

    given: Delay | Spread
    slots: Ints
    links: dict[str, Link]

    @classmethod
    def declare(cls, given: Delay | Spread, parameters: Parameters, scale: float) -> "_Adapter":
        declared = _declared(given, scale)
        links = {name: LOG if low >= 0 else IDENTITY for name, (_, low, _) in declared.items()}
        with np.errstate(divide="ignore"):
            slots = [parameters.add(name, links[name], *declared[name]) for name in declared]
        return cls(given, np.array(slots, int), links)

    def values(self, theta: Floats) -> dict[str, float]:
        pairs = zip(self.links.items(), theta[self.slots], strict=True)
        return {name: float(link.inverse(value)) for (name, link), value in pairs}

    def starts(self, scale: float) -> Floats:
        """Return the values of the slots that the user declares for this typical length."""
        declared = self.given.declare(scale)
        with np.errstate(all="ignore"):
            return np.array(
                [link.forward(np.ravel(declared[n])[0]) for n, link in self.links.items()]
            )

    def call(self, method: str, theta: Floats, lengths: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = np.asarray(getattr(self.given, method)(lengths, **self.values(theta)), float)
        if found.shape != lengths.shape:
            raise InputError(
                f"{self.name}.{method} must give one number for each of {len(lengths):,} values, "
                f"but gave shape {found.shape}."
            )
        return found

    def rows(self, method: str, theta: Floats, lengths: Floats) -> Floats | None:
        """Return the density or the mass with the user's own derivatives, or None if none."""
        if (gradient := getattr(self.given, f"{method}_gradient", None)) is None:
            return None
        values = self.values(theta)
        found = self.call(method, theta, lengths)
        given = gradient(lengths, **values)
        rows = [
            given[name] * link.slope(values[name]) + 0 * lengths
            for name, link in self.links.items()
        ]
        if method == "mass":
            return np.array([found, *rows])
        return np.exp(found) * np.array([np.ones(len(found)), *rows])

    def require_consistent(self, theta: Floats, scale: float, *, in_plane: bool) -> None:
        """Refuse a mass that is not the density's integral, or that does not reach one."""
        lengths = scale * np.geomspace(1e-6, 1e6, 20_001)
        masses, density = (self.call(name, theta, lengths) for name in ("mass", "log_density"))
        density = np.exp(density) * (2 * np.pi * lengths if in_plane else 1)
        integral = masses[0] + scipy.integrate.cumulative_trapezoid(density, lengths, initial=0)
        if not np.abs(integral - masses).max() < 0.01:
            worst = np.nan_to_num(np.abs(integral - masses), nan=np.inf).argmax()
            raise InputError(
                f"{self.name}.mass is {masses[worst]:.4g} at {lengths[worst]:.4g}, but its density "
                f"integrates to {integral[worst]:.4g} there. log_density must be the log of a "
                f"density{' for each unit of area' * in_plane}, and mass its integral."
            )
        if not 0.9 < masses[-1] < 1 + 1e-6:
            raise InputError(f"{self.name}.mass must rise to 1, but reaches {masses[-1]:.4g}.")

    def quantile(self, theta: Floats, share: float) -> float:
        return rough_quantile(partial(self.call, "mass", theta), share)

    def draw(self, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        if (draw := getattr(self.given, "draw", None)) is not None:
            return np.asarray(draw(count, rng, **self.values(theta)), float)
        table = self.quantile(theta, 0.5) * np.geomspace(1e-8, 1e8, 8000)
        return np.interp(rng.random(count), self.call("mass", theta, table), table)

    @property
    def name(self) -> str:
        return type(self.given).__name__


@dataclass(frozen=True, kw_only=True)
class _UserDelay(DelayLaw):
    adapter: _Adapter

    def log_density(self, theta: Floats, lags: Floats) -> Floats:
        return self.adapter.call("log_density", theta, lags)

    def mass(self, theta: Floats, lags: Floats) -> Floats:
        return self.adapter.call("mass", theta, lags)

    def declared_starts(self, scale: float) -> Floats:
        return self.adapter.starts(scale)

    def bound(self, parameters: Parameters, shortest: float, longest: float) -> None:
        """Leave the user's own bounds as they are."""

    def density_rows(self, theta: Floats, lags: Floats) -> Floats:
        rows = self.adapter.rows("log_density", theta, lags)
        return super().density_rows(theta, lags) if rows is None else rows

    def mass_rows(self, theta: Floats, lags: Floats) -> Floats:
        rows = self.adapter.rows("mass", theta, np.clip(lags, 0, self.limit))
        return super().mass_rows(theta, lags) if rows is None else np.where(lags > 0, rows, 0.0)

    def draw(self, theta: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        lags = self.adapter.draw(theta, len(low), rng)
        missed = (lags <= low) | (lags > high)
        lags[missed] = super().draw(theta, low[missed], high[missed], rng)
        return lags

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.adapter.name


@dataclass(frozen=True, kw_only=True)
class _UserSpread(SpreadLaw):
    adapter: _Adapter

    def log_density(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        return self.adapter.call("log_density", theta, np.hypot(*offsets.T))

    def mass(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        return self.adapter.call("mass", theta, np.hypot(*offsets.T))

    def draw(self, theta: Floats, given: Floats, rng: np.random.Generator) -> Floats:
        return in_any_direction(self.adapter.draw(theta, given.shape[1], rng), rng)

    def started(self, scale: float, a: float) -> Floats:
        return self.adapter.starts(scale)

    def describe(self) -> str:
        return self.adapter.name

    @property
    def width_slots(self) -> Ints:
        return self.slots[:0]

    @property
    def scale_slots(self) -> Ints:
        return slots_that_scale(self.slots, self.adapter.starts)

    def widths(self, theta: Floats) -> Floats:
        return np.full(2, self.adapter.quantile(theta, 0.4))

    def density_rows(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        rows = self.adapter.rows("log_density", theta, np.hypot(*offsets.T))
        return super().density_rows(theta, offsets, given) if rows is None else rows

    def mass_rows(self, theta: Floats, offsets: Floats, given: Floats) -> Floats:
        rows = self.adapter.rows("mass", theta, np.hypot(*offsets.T))
        return super().mass_rows(theta, offsets, given) if rows is None else rows


def require_kernel(option: str, given: object, names: Sequence[str | None]) -> None:
    if isinstance(given, type):
        raise InputError(
            naming("{} takes an object, so write {}().", Option(option), given.__name__)
        )
    if given is None or isinstance(given, str):
        require_choice(option, given, names)
    elif lacking := [m for m in ("declare", "log_density", "mass") if not hasattr(given, m)]:
        raise InputError(
            naming(
                "{} must be one of {}, or a kernel of your own. This {} has no method {}.",
                Option(option),
                first_few(map(repr, names), 9),
                type(given).__name__,
                first_few(lacking),
            )
        )


def read_max_lag(given: object, clock: Clock) -> float:
    return np.inf if given is None else clock.duration(given, "max_lag")


def declare_delay(
    given: str | Delay, parameters: Parameters, scale: float, limit: float
) -> DelayLaw:
    if isinstance(given, str):
        return DELAYS[given].declare(parameters, scale, limit)
    adapter = _Adapter.declare(given, parameters, scale)
    adapter.require_consistent(parameters.start, scale, in_plane=False)
    return _UserDelay(adapter.slots, limit, adapter=adapter)


def is_sum_of_exponentials(given: str | Delay) -> bool:
    """Say whether a delay opts in to the recursions, which inhibition and Weibull waits need."""
    law = DELAYS[given] if isinstance(given, str) else DelayLaw
    return law.as_exponentials is not DelayLaw.as_exponentials


def declare_spread(
    given: type[SpreadLaw] | Spread,
    parameters: Parameters,
    scale: float,
    limit: float,
    events: Events,
    marked: bool,
) -> SpreadLaw:
    if isinstance(given, type):
        return given.declare(parameters, scale, limit, events, marked)
    adapter = _Adapter.declare(given, parameters, scale)
    adapter.require_consistent(parameters.start, scale, in_plane=True)
    return _UserSpread(adapter.slots, limit, adapter=adapter)


def _declared(given: Delay | Spread, scale: float) -> dict[str, tuple[float, float, float]]:
    """Return each parameter's start, lower bound and upper bound, or say what is wrong."""
    name = f"{type(given).__name__}.declare"
    declared = given.declare(scale)
    if not isinstance(declared, Mapping):
        raise InputError(f"{name} must map names to starting values, but gave {declared!r:.60}.")
    found = {}
    for key, entry in declared.items():
        numbers = np.array(entry, float)
        numbers = numbers * [1, 1 / _RANGE, _RANGE] if numbers.ndim == 0 else numbers
        if numbers.shape != (3,) or not numbers[1] < numbers[0] < numbers[2]:
            raise InputError(
                f"{name} must give {key!r} a positive start, or (start, lower, upper) with the "
                f"start between its bounds, but gave {entry!r}."
            )
        found[key] = numbers[0], numbers[1], numbers[2]
    return found
