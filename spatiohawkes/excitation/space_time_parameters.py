"""What the user asked of a kernel in space and time, and the parameters that it becomes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, first_few, require_choice
from spatiohawkes.events.events import Completeness, Events
from spatiohawkes.excitation.delays import DELAYS
from spatiohawkes.excitation.kernel import DiffusingKernel, Kernel
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.spreads import SPREADS, Gaussian, RoundGaussian
from spatiohawkes.excitation.sums.choice import GROUP_TOLERANCE
from spatiohawkes.excitation.user_kernels import (
    Delay,
    Spread,
    declare_delay,
    declare_spread,
    require_kernel,
)
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.coefficients import LOG, Coefficient, Derived, Linear, Local
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import finite_numbers, require_flags
from spatiohawkes.messages import naming


@dataclass(frozen=True)
class KernelChoices:
    """Holds the options of a kernel in space and time, and refuses those that conflict."""

    delay: str | Delay | None = "exponential"
    spread: str | Spread = "gaussian"
    marked: bool = False
    diffusing: bool = False
    stationary: bool = False
    tolerance: float = GROUP_TOLERANCE
    isotropic: bool = False
    max_lag: float = np.inf
    max_distance: float = np.inf
    same_place: str | None = None
    productivity: Design | None = None
    transmission: Floats | None = None

    def __post_init__(self) -> None:
        require_kernel("kernel", self.delay, [*DELAYS, None])
        require_kernel("spatial_kernel", self.spread, list(SPREADS))
        if self.same_place is not None:
            require_choice("same_place", self.same_place, ["excite", "ignore"])
        require_flags(stationary=self.stationary, isotropic=self.isotropic)
        if not isinstance(self.tolerance, int | float) or not 0 <= self.tolerance < 1:
            raise InputError(
                naming("{tolerance} must be from 0 to 1, but is {!r}.", self.tolerance)
            )
        if self.diffusing and (self._has_tails or self._is_limited):
            raise InputError(
                naming("{time_independent=False} needs the default kernels, with no limits.")
            )
        if self.stationary and not self.has_plain_ratio:
            raise InputError(
                naming(
                    "{stationary=True} needs the exponential kernel, with no marks, limits, "
                    "types or productivity."
                )
            )

    @property
    def heavy(self) -> bool:
        """Whether its sums are slow, or its starts hard to guess."""
        return self._has_tails or self.marked

    @property
    def has_plain_ratio(self) -> bool:
        """Whether every event has the same number of offspring, which is then a parameter."""
        normalised = not isinstance(self.delay, str) or DELAYS[self.delay].normalised
        cut = np.isfinite(self.max_distance) or (self._is_limited and self.delay != "constant")
        return normalised and not (cut or self.marked or self._has_traits)

    @property
    def is_epidemic(self) -> bool:
        """Whether it has an option of outbreak models, in which shared addresses are ordinary."""
        traits = self._has_traits and not (self.marked and self.transmission is None)
        return self._is_limited or traits or self.isotropic

    def declare(
        self,
        parameters: Parameters,
        events: Events,
        scales: tuple[float, float],
        completeness: Completeness | None = None,
    ) -> Kernel:
        """Add the kernel's parameters, started at `scales`: a typical delay and distance.

        A model with no kernel gets them too, and leaves them unused.
        """
        magnitudes = events.magnitudes if self.marked else None
        name = "branching_ratio" if self.has_plain_ratio else "alpha"
        ratio = parameters.reserve(name, np.log(0.5), np.log(1e-8), np.log(1e6))
        before = list(parameters.coefficients)
        delay = declare_delay(self.delay or "exponential", parameters, scales[0], self.max_lag)
        productivity = Productivity.declare(parameters, magnitudes, self.productivity, completeness)
        in_time = list(parameters.coefficients)[len(before) :]
        slots, weights, offset = delay.log_height
        parts = {ratio: 1, **dict(zip(slots, weights, strict=True)), **productivity.baseline}
        parameters.define("alpha", LOG, parts, offset)
        parameters.list_last(*in_time)
        parameters.define("branching_ratio", LOG, {ratio: 1})
        law = SPREADS[self.spread] if isinstance(self.spread, str) else self.spread
        law = RoundGaussian if self.isotropic and law is Gaussian else law
        spread = declare_spread(law, parameters, scales[1], self.max_distance, events, self.marked)
        kernel = (DiffusingKernel if self.diffusing else Kernel)(
            ratio,
            delay,
            spread,  # type: ignore[arg-type]
            productivity,
            np.ones((1, 1)) if self.transmission is None else self.transmission,
            tolerance=self.tolerance,
        )
        for slot in spread.width_slots if self.diffusing else ():
            log_width = Linear.of({slot: 1, delay.slots[0]: 0.5})
            parameters.coefficients[parameters.names[slot]] = Coefficient(LOG, log_width, LOG)
        if not self.has_plain_ratio:
            parameters.coefficients["branching_ratio"] = Derived(
                _MeanOffspring(kernel, events), LOG
            )
        if self.stationary:
            parameters.upper[ratio] = 0.0
        return kernel

    def describe(self, kernel: Kernel) -> str:
        if self.delay is None:
            return "none"
        spread = kernel.spread.describe() + " in space"
        limit = kernel.spread.limit
        if type(kernel.spread) is Gaussian or self.diffusing:
            spread += f" with covariance {'proportional to the lag' if self.diffusing else 'fixed'}"
        spread += f", up to {limit:.4g}" if np.isfinite(limit) else ""
        return f"{kernel.delay.describe()} in time, {spread}"

    @property
    def _has_tails(self) -> bool:
        return self.delay not in ("exponential", None) or self.spread != "gaussian"

    @property
    def _is_limited(self) -> bool:
        return bool(np.isfinite([self.max_lag, self.max_distance]).any())

    @property
    def _has_traits(self) -> bool:
        return self.productivity is not None or self.transmission is not None


def read_transmission(given: object, types: Sequence[Hashable]) -> Floats:
    """Read the matrix with a row for each type of source, and a column for each of offspring."""
    size = len(types)
    if isinstance(given, str):
        require_choice("transmission", given, ["within", "all"])
        return np.eye(size) if given == "within" else np.ones((size, size))
    if isinstance(given, Mapping):
        given = pd.DataFrame.from_dict(dict(given), orient="index").fillna(0)
    if isinstance(given, pd.DataFrame):
        if lacking := [name for name in types if name not in given.index or name not in given]:
            raise InputError(
                naming(
                    "The type {} is missing from {transmission=}, which needs a row and a "
                    "column for each type.",
                    first_few(map(repr, lacking)),
                )
            )
        given = given.loc[list(types), list(types)]
    matrix = finite_numbers(given, naming("entries of {transmission=}"))
    if matrix.shape != (size, size):
        raise InputError(
            naming(
                "{transmission=} needs a row and a column for each type ({}), but has shape {}.",
                first_few(types, 8),
                matrix.shape,
            )
        )
    if matrix.min() < 0 or not matrix.any():
        raise InputError(naming("The entries of {transmission=} must be 0 or more, and not all 0."))
    return matrix


@dataclass(frozen=True)
class _MeanOffspring:
    """Gives the mean number of offspring over the events, with those that went unrecorded."""

    kernel: Kernel
    events: Events

    def __call__(self, theta: Floats) -> Local:
        kernel = self.kernel
        slots = self.kernel.slots
        if np.isinf(kernel.delay.total(theta)[0]):
            return Local(np.inf, slots, np.ones(len(slots)))
        count = kernel.productivity.stands_for(self.events).sum()
        rows = kernel.reproduction(theta, self.events).sum(axis=1) / count
        return Local(float(rows[0]), slots, rows)
