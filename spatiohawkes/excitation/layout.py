"""The kernel's parameters: their names, their places in theta, their bounds and their starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.catalogue import Catalogue
from spatiohawkes.data.checks import require_flags
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.excitation.delays import Delay
from spatiohawkes.excitation.gaussian import GaussianKernel
from spatiohawkes.excitation.heavy import GROUP_TOLERANCE, HeavyKernel
from spatiohawkes.excitation.spread import GaussianSpread, PowerSpread
from spatiohawkes.inference.coefficients import ABOVE_ONE, ATANH, IDENTITY, LOG, Derived, Local
from spatiohawkes.inference.parameters import Parameters

Kernel = GaussianKernel | HeavyKernel
_MAX_CORRELATION = 0.9999
_START_P, _START_Q = 1.2, 1.7


@dataclass(frozen=True)
class KernelChoices:
    time: str | None = "exponential"
    space: str = "gaussian"
    marked: bool = False
    spreading: bool = False
    stationary: bool = False
    tolerance: float = GROUP_TOLERANCE

    def __post_init__(self) -> None:
        require_choice("kernel", self.time, ["exponential", "omori", "power_law", None])
        require_choice("spatial_kernel", self.space, ["gaussian", "power_law"])
        require_flags(stationary=self.stationary)
        if not isinstance(self.tolerance, int | float) or not 0 <= self.tolerance < 1:
            raise InputError(f"tolerance must be from 0 to 1, but is {self.tolerance!r}.")
        if self.spreading and self.heavy:
            raise InputError("time_independent=False needs the default kernels, and no marks.")
        if self.stationary and (self.omori or self.marked):
            raise InputError("stationary=True needs the exponential kernel, and no marks.")

    @property
    def omori(self) -> bool:
        return self.time in ("omori", "power_law")

    @property
    def power(self) -> bool:
        return self.space == "power_law"

    @property
    def heavy(self) -> bool:
        return self.omori or self.power or self.marked

    def describe(self) -> str:
        if self.time is None:
            return "none"
        covariance = "proportional to the lag" if self.spreading else "fixed"
        space = (
            "a power law in space"
            if self.power
            else f"Gaussian in space with covariance {covariance}"
        )
        return f"{'Omori' if self.omori else 'exponential'} in time, {space}"


@dataclass(frozen=True)
class KernelLayout:
    """`slots` hold those `used` of: log ratio, log rate, the spread's three, log p and a."""

    choices: KernelChoices
    slots: Ints
    used: Ints
    shape_names: list[str]  # The coefficients that, with alpha, make up the kernel.
    skip_coincident: bool = False

    @classmethod
    def add_to(
        cls, parameters: Parameters, choices: KernelChoices, magnitudes: Floats
    ) -> "KernelLayout":
        _name_the_level(parameters)
        plain, known = not (choices.omori or choices.marked), set(parameters.coefficients)
        ratio = parameters.reserve(
            "branching_ratio" if plain else "alpha", np.log(0.5), np.log(1e-8), np.log(1e6)
        )
        rate = parameters.reserve("c" if choices.omori else "beta", 0.0)
        parameters.define("alpha", LOG, {ratio: 1, rate: 1})
        slots = {0: ratio, 1: rate}
        if choices.omori:
            slots[5] = parameters.add("p", LOG, _START_P, 0.2, 20.0)
            parameters.define("c", LOG, {slots[5]: 1, rate: -1})
            parameters.list_last("p")
        else:
            parameters.define("beta", LOG, {rate: 1})
        if choices.marked:
            reach = 30 / (np.ptp(magnitudes) or 1e-9)
            slots[6] = parameters.add("a", IDENTITY, 0.0, -reach, reach)
        if plain:
            parameters.define("branching_ratio", LOG, {ratio: 1})
        else:
            offspring = _Offspring(ratio, slots.get(5), slots.get(6), magnitudes)
            parameters.coefficients["branching_ratio"] = Derived(offspring, LOG)
        slots |= dict(enumerate(_add_spread(parameters, choices, rate, magnitudes), 2))
        names = [
            n for n in parameters.coefficients if n not in {*known, "alpha", "branching_ratio"}
        ]
        return cls(
            choices, np.array([slots[k] for k in sorted(slots)]), np.array(sorted(slots)), names
        )

    def kernel(self, theta: Floats, memo: dict[str, Any] | None = None) -> Kernel:
        """Kernels with the same `memo` share their grouping of distant events."""
        return self.general(theta, memo) if self.choices.heavy else self._gaussian(theta)

    def general(self, theta: Floats, memo: dict[str, Any] | None = None) -> HeavyKernel:
        choices, own = self.choices, np.zeros(7)
        own[self.used] = theta[self.slots]
        spread: GaussianSpread | PowerSpread = PowerSpread(
            np.exp(own[2] + own[3]), 1 + np.exp(own[3]), own[4]
        )
        if not choices.power:
            spread = GaussianSpread(self._gaussian(theta))
        delay = Delay(np.exp(own[1]), np.exp(own[5]) if choices.omori else 0.0)
        return HeavyKernel(
            np.exp(own[0]),
            delay,
            spread,
            own[6],
            self.used,
            self.skip_coincident,
            choices.tolerance,
            memo,
        )

    def widths(self, theta: Floats) -> Floats:
        """The narrowest kernel's standard deviation along each axis, with the other held."""
        if self.choices.power:
            return np.full(2, np.sqrt(np.exp(theta[self.slots[2]]) / 2))
        kernel = self._gaussian(theta)
        return np.array(kernel.spread) * np.sqrt(1 - kernel.rho**2)

    def started(
        self, theta: Floats, ratio: float, decay: float, spread: float, catalogue: Catalogue
    ) -> Floats:
        """`theta`, with the kernel that is most like this Gaussian-exponential one."""
        own, magnitudes = (
            np.array([0, np.log(decay), *np.log([spread] * 2), 0, np.log(_START_P), 0]),
            catalogue.events.magnitudes,
        )
        if self.choices.marked:
            own[6] = 0.5 / (magnitudes.std() or np.inf)
        if self.choices.power:
            own[2:5] = 2 * np.log(spread), np.log(_START_Q - 1), own[6] / 2
        if self.choices.omori:
            own[1] += np.log(10)
            ratio /= Delay(10 * decay, _START_P).integral(np.array([catalogue.duration / 2]))[0, 0]
        own[0], theta = np.log(ratio / np.exp(own[6] * magnitudes).mean()), theta.copy()
        theta[self.slots] = own[self.used]
        return theta

    def bound(
        self, parameters: Parameters, catalogue: Catalogue, diameter: float, rounding: Floats
    ) -> None:
        """Keep the kernel to the scales that the data can tell apart."""
        (ratio, rate, *spread), (times, places, _) = self.slots, catalogue.events
        span = catalogue.window[-1, 1] - min(times[0], catalogue.window[0, 0])
        parameters.lower[rate] = np.log(1e-3 / span)
        parameters.upper[rate] = np.log(10 / _finest_step(times, span))
        # Rounding is an error with a standard deviation of its step over root 12. Below half a
        # step of a true grid, a kernel sums to more than one over it, and wins by that alone.
        finest = np.array([_finest_step(axis, diameter) for axis in places.T]) / np.sqrt(12)
        limits = np.log([np.maximum(finest, rounding / 2), [10 * diameter] * 2])
        if self.choices.power:
            parameters.lower[spread[0]], parameters.upper[spread[0]] = limits.sum(axis=1) + np.log(
                2
            )
        else:
            parameters.lower[spread[:2]], parameters.upper[spread[:2]] = limits
        if self.choices.stationary:
            parameters.upper[ratio] = 0.0

    def without_coincident_pairs(self) -> "KernelLayout":
        return replace(self, skip_coincident=True)

    def _gaussian(self, theta: Floats) -> GaussianKernel:
        options = {"spreading": self.choices.spreading, "skip_coincident": self.skip_coincident}
        return GaussianKernel.from_theta(theta[self.slots[:5]], **options)


def _name_the_level(parameters: Parameters) -> None:
    if "intercept" in parameters.coefficients:
        intercept = parameters.linear_part("intercept")
        parameters.define("mu", LOG, dict(zip(intercept.slots, intercept.weights, strict=True)))
        if len(parameters) == 1:
            del parameters.coefficients["intercept"]
            parameters.names[0] = "mu"


def _add_spread(
    parameters: Parameters, choices: KernelChoices, rate: int, magnitudes: Floats
) -> list[int]:
    if choices.power:
        peak, q = parameters.reserve("d", 0.0), parameters.add("q", ABOVE_ONE, _START_Q, 1.02, 20.0)
        parameters.define("d", LOG, {peak: 1, q: 1})
        parameters.list_last("q")
        reach = 30 / (np.ptp(magnitudes) or 1e-9)
        return [
            peak,
            q,
            *([parameters.add("gamma", IDENTITY, 0.0, -reach, reach)] if choices.marked else []),
        ]
    # The optimiser moves the spread at the mean delay, which the data fix far better.
    per_root_time = {rate: 0.5} if choices.spreading else None
    sigmas = [parameters.add(name, LOG, 1.0, plus=per_root_time) for name in ("xsigma", "ysigma")]
    return [*sigmas, parameters.add("rho", ATANH, 0.0, -_MAX_CORRELATION, _MAX_CORRELATION)]


def _finest_step(values: Floats, extent: float) -> float:
    steps = np.diff(np.unique(values))
    return float(np.clip(steps.min(initial=extent), 1e-9 * extent, extent / 20))


@dataclass(frozen=True)
class _Offspring:
    """The mean number over the observed magnitudes. Omori's is finite only if p > 1."""

    log_ratio: int
    log_p: int | None
    a: int | None
    magnitudes: Floats

    def __call__(self, theta: Floats) -> Local:
        value, slopes = float(np.exp(theta[self.log_ratio])), {self.log_ratio: 1.0}
        if self.a is not None:
            each = np.exp(theta[self.a] * self.magnitudes)
            value, slopes[self.a] = value * each.mean(), each @ self.magnitudes / each.sum()
        if self.log_p is not None:
            if (p := np.exp(theta[self.log_p])) <= 1:
                return Local(np.inf, np.array(list(slopes)), np.ones(len(slopes)))
            value, slopes[self.log_p] = value * p / (p - 1), -1 / (p - 1)
        return Local(value, np.array(list(slopes)), value * np.array(list(slopes.values())))
