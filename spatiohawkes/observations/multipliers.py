"""A multiplier is a factor on sightings from another study, such as the share that is available.

One with a standard error is a parameter, and its estimate is one more observation of it. So its
uncertainty reaches every prediction, and other surveys in the fit may sharpen it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inference.aggregation import Shift
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import RowDerivatives, Term
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.messages import naming


@dataclass(frozen=True)
class Multipliers:
    """A survey's multipliers, each with its estimate and standard error.

    `slots` hold the logarithms of those whose standard error is above zero.
    """

    given: dict[str, tuple[float, float]] = field(default_factory=dict)
    slots: Ints = field(default_factory=lambda: np.empty(0, int))

    @classmethod
    def read(cls, given: object) -> Self:
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            raise InputError(
                naming("{multipliers} must map names to pairs (estimate, standard error).")
            )
        return cls({str(name): _pair(name, value) for name, value in given.items()})

    def declared(self, parameters: Parameters, tag: str) -> Self:
        """Add a parameter for each multiplier that has a standard error."""
        slots = [parameters.add(name + tag, LOG, pair[0]) for name, pair in self._uncertain.items()]
        return replace(self, slots=np.array(slots, int))

    @property
    def product(self) -> float:
        return float(np.prod([value for value, _ in self.given.values()]))

    def applied_to(self, shift: Shift) -> Shift:
        """Return the log of a searched area times the multipliers."""
        known = [value for value, error in self.given.values() if not error]
        return _Multiplied(shift, self.slots, float(np.log(known).sum())) if self.given else shift

    def terms(self) -> list[Term]:
        if not self._uncertain:
            return []
        values, errors = np.transpose(list(self._uncertain.values()))
        loss = _EstimateLoss(np.log(values), (values / errors) ** 2)
        return [Term(loss, np.eye(len(values)), self.slots)]

    def redrawn(self, theta: Floats, rng: np.random.Generator) -> Self:
        """Return the estimates that a repeat of the other studies might give."""
        given = dict(self.given)
        for slot, (name, (value, error)) in zip(self.slots, self._uncertain.items(), strict=True):
            drawn = float(rng.lognormal(theta[slot], error / value))
            given[name] = drawn, drawn * error / value
        return replace(self, given=given)

    def describe(self) -> str:
        return ", ".join(
            f"{name} {value:g}" + (f" (standard error {error:g})" if error else "")
            for name, (value, error) in self.given.items()
        )

    @property
    def _uncertain(self) -> dict[str, tuple[float, float]]:
        return {name: pair for name, pair in self.given.items() if pair[1]}


def _pair(name: object, given: object) -> tuple[float, float]:
    numbers = np.atleast_1d(finite_numbers(given, f"values of the multiplier {name!r}"))
    if numbers.shape not in ((1,), (2,)) or numbers[0] <= 0 or numbers[-1] < 0:
        raise InputError(
            f"The multiplier {name!r} must be a positive number, or a pair of that and its "
            f"standard error, but is {given!r}."
        )
    return float(numbers[0]), float(numbers[1:].sum())


@dataclass(frozen=True)
class _EstimateLoss:
    """The loss of estimates that are normal on the log scale. It is zero at the estimates."""

    logs: Floats
    precisions: Floats

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        pulls = self.precisions * (eta - self.logs)
        return RowDerivatives(float(pulls @ (eta - self.logs)) / 2, pulls, self.precisions, 0 * eta)

    def in_parameters(self, theta: Floats, eta: Floats) -> None:
        return None


class _Multiplied(Shift):
    def __init__(self, shift: Shift, slots: Ints, log_known: float) -> None:
        super().__init__(np.append(shift.slots, slots))
        self._shift = shift
        self._added = slots
        self._log_known = log_known

    def _at(self, theta: Floats) -> tuple[Floats, Floats]:
        values, slopes = self._shift(theta)
        ones = np.ones((len(self._added), len(values)))
        return values + self._log_known + theta[self._added].sum(), np.vstack([slopes, ones])
