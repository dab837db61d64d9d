"""Observed values with their family: marks, counts, presences and measurements are all this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Loss, OwnDerivatives, RowDerivatives
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.observations.delta import DELTA_GAMMA, DeltaGamma
from spatiohawkes.observations.families import FAMILIES
from spatiohawkes.observations.family import Family

_OVERDISPERSED = 1.5  # Times the variance that the family allows.


def measurement_families() -> dict[str, type[Family]]:
    """Return the families that a measurement may have, by name."""
    numeric = {name: family for name, family in FAMILIES.items() if not family.has_levels}
    return numeric | {DELTA_GAMMA: DeltaGamma}


@dataclass(frozen=True)
class Response:
    """n values from one family. A row's mean is effort * unit * link.inverse(eta).

    With an identity link the predictor eta counts in steps of `unit`, so that it is of order one.
    """

    family: str
    values: Floats
    sizes: Floats  # Each row's effort where the link is the log, and otherwise its trials.
    slots: tuple[int, ...] = ()  # Where theta has the family's parameters, once they are declared.
    unit: float = 1.0
    encounters: Floats | float = 1.0  # For the delta-gamma, each row's effort * n, once fitted.

    @cached_property
    def distribution(self) -> Family:
        if self.family == DELTA_GAMMA:
            return DeltaGamma(encounters=self.encounters)
        return FAMILIES[self.family](trials=self.sizes)

    @property
    def effort(self) -> Floats:
        return self.sizes if self.distribution.link is LOG else np.ones(len(self.sizes))

    @property
    def natural_unit(self) -> float:
        """The `unit` that suits these values."""
        has_unit = self.distribution.link is IDENTITY and len(self.values)
        return (float(self.values.std()) or 1.0) if has_unit else 1.0

    @property
    def typical_mean(self) -> float:
        """One mean that suits all the values, for one trial or one unit of effort."""
        return self.distribution.typical_mean(self.values, self.sizes)

    @property
    def presences(self) -> "Response":
        """Whether each value is above zero, at the same effort."""
        return Response("presence", 1.0 * (self.values > 0), self.sizes)

    def take(self, rows: Bools | Ints) -> Self:
        return replace(self, values=self.values[rows], sizes=self.sizes[rows])

    def refuse_impossible(self, problem: str, source: object) -> None:
        """Refuse values outside the support, naming their rows and the families that take them."""
        impossible = ~self.distribution.possible(self.values)
        has_trials = self.distribution.size_option == "trials"
        causes = {
            "it is negative": self.values < 0,
            "it is zero": self.values == 0,
            "there are more successes than trials": has_trials & (self.values > self.sizes),
        }
        shared = [cause for cause, rows in causes.items() if rows[impossible].all()]
        try:
            refuse_rows(impossible, problem, source)
        except InputError as error:
            cause = f" In each such row {shared[0]}." if shared else ""
            raise InputError(error.args[0] + cause + self._other_families()) from None

    def _other_families(self) -> str:
        """Name the families that take these values: those with the same link, if there are any."""
        takers = {
            name: family
            for name, family in FAMILIES.items()
            if not family.has_levels and family().possible(self.values).all()
        }
        alike = [name for name, family in takers.items() if family.link is self.distribution.link]
        return f" The family {' or '.join(map(repr, alike or takers))} would take these values."

    def declared(self, parameters: Parameters, tag: str) -> Self:
        """Add the family's parameters, with `tag` ending their names, and keep their slots."""
        family = self.distribution
        starts = [parameter.start for parameter in family.parameters]
        if len(self.values) and np.ptp(self.values):
            starts = family.starts(self.values / self.unit)
        slots = []
        for parameter, start in zip(family.parameters, starts, strict=True):
            name = parameter.name + tag
            slot = parameters.add(name, parameter.link, start, parameter.lowest, parameter.highest)
            if parameter.has_unit:
                del parameters.coefficients[name]
                parameters.define(name, LOG, {slot: 1.0}, offset=np.log(self.unit))
            slots.append(slot)
        return replace(self, slots=tuple(slots))

    def parameters_at(self, theta: Floats) -> list[float]:
        """Return the family's parameters as `coefs` has them, in the unit of the values."""
        pairs = zip(self.distribution.parameters, self._scaled_parameters(theta), strict=True)
        return [value * self.unit**parameter.has_unit for parameter, value in pairs]

    def mean_at(self, eta: Floats) -> Floats:
        """Return the mean for one trial or one unit of effort."""
        return self.unit * self.distribution.link.inverse(eta)

    def predictor_at(self, mean: Floats | float) -> Floats:
        """Return the predictor at which `mean_at` gives this mean."""
        return self.distribution.link.forward(mean / self.unit)

    def draw(self, means: Floats, theta: Floats, rng: np.random.Generator) -> Floats:
        """Draw a value for each row. The `means` include the effort."""
        return self.distribution.draw(rng, means, *self.parameters_at(theta))

    def residuals(
        self, means: Floats, theta: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        """Return each row's quantile residual, randomised by any `rng`. `means` include effort."""
        return self.distribution.residuals(self.values, means, *self.parameters_at(theta), rng=rng)

    def excess_variance(self, theta: Floats, eta: Floats) -> Floats | None:
        """Return the squared Pearson residuals, if their mean is clearly above 1."""
        rows = self.loss.in_predictor(theta, eta)
        squares = rows.first**2 / np.maximum(rows.second, 1e-12)
        error = squares.std() / np.sqrt(len(squares))
        return squares if squares.mean() > max(_OVERDISPERSED, 1 + 2 * error) else None

    @property
    def loss(self) -> Loss:
        """Minus the log-likelihood, as a function of the predictor without the effort."""
        return self.distribution.exact_loss(self.values, self.effort, self.slots) or self

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        values, log_effort, log_jacobian = self._scaled
        parameters = self._scaled_parameters(theta)
        rows = self.distribution.in_predictor(values, eta + log_effort, *parameters)
        return RowDerivatives(rows.value + log_jacobian, *rows[1:])

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None:
        if not self.slots:
            return None
        values, log_effort, _ = self._scaled
        parameters = self._scaled_parameters(theta)
        slopes = self.distribution.in_parameters(values, eta + log_effort, *parameters)
        return OwnDerivatives(np.array(self.slots), *slopes)

    @cached_property
    def _scaled(self) -> tuple[Floats, Floats, float]:
        """The values in steps of `unit`, the log effort, and what the scaling adds to the loss."""
        return self.values / self.unit, np.log(self.effort), len(self.values) * np.log(self.unit)

    def _scaled_parameters(self, theta: Floats) -> list[float]:
        pairs = zip(self.distribution.parameters, self.slots, strict=True)
        return [parameter.link.inverse(theta[slot]) for parameter, slot in pairs]
