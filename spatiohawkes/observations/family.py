"""What a family is: the distribution of one value, given its mean.

A family writes `possible`, `log_density` and `draw`. The defaults of the other methods follow from
those, so a family overrides one only to be quicker or more exact. `families.py` has the families.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from spatiohawkes._types import Bools, Floats
from spatiohawkes.inference.coefficients import LOG, Link
from spatiohawkes.inference.terms import Loss, RowDerivatives

# Seven steps in the predictor, and the weights that give its derivatives of orders 0 to 3.
_STEPS = 0.02 * np.arange(-3, 4)
_STENCIL = np.linalg.inv(np.vander(_STEPS, increasing=True))[:4] * [[1], [1], [2], [6]]
_PARAMETER_STEP = 1e-4
_RESIDUAL_SEED = 1996  # A common seed could be the one that simulated the data.
_N_DRAWS = 1000  # Residuals from these reach to about 3.3 standard deviations.


class Parameter(NamedTuple):
    """A parameter of a family beside its mean, under its name in `coefs`."""

    name: str
    start: float = 0.8
    lowest: float = 1e-4
    highest: float = 1e8
    link: Link = LOG  # The optimiser moves link.forward(parameter).
    has_unit: bool = False  # Whether it is in the unit of the values, as a standard deviation is.


class Slopes(NamedTuple):
    """The derivatives of n values' loss in k parameters, each on the scale of its link."""

    gradient: Floats  # (k,)
    of_first: Floats  # (k, n): of the loss's first derivative in each predictor.
    of_second: Floats  # (k, n)
    curvature: Floats  # (k, k). A positive approximation will do.


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of n independent values, each with the mean link.inverse(eta).

    `values`, `mean` and `eta` have the shape (n,). `parameters` are numbers, in the order declared.
    """

    trials: Floats | float = 1.0  # Only a family whose `size_option` is "trials" uses them.

    link: ClassVar[Link] = LOG
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    requirement: ClassVar[str] = "a number"  # What `possible` asks of a value, for messages.
    size_option: ClassVar[str | None] = None  # What a mark may be given: "trials" or "effort".
    mean_name: ClassVar[str] = "Mean"
    if_overdispersed: ClassVar[str | None] = None  # The advice, where the variance is not free.
    has_levels: ClassVar[bool] = False  # Whether the user gives labels, and not numbers.
    is_discrete: ClassVar[bool] = False
    saturates: ClassVar[bool] = False  # Whether all large means give the same value.

    @abstractmethod
    def possible(self, values: Floats) -> Bools:
        """Say which values lie in the support."""

    @abstractmethod
    def log_density(self, values: Floats, mean: Floats, *parameters: float) -> Floats:
        """Return log p(value | mean) for each value, with all its constants."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Floats, *parameters: float) -> Floats:
        """Draw one value for each mean."""

    def typical_mean(self, values: Floats, sizes: Floats) -> float:
        """Return one mean that suits all the values, for one trial or one unit of effort."""
        return float(values.sum() / sizes.sum())

    def starts(self, values: Floats) -> list[float]:
        """Return the parameters from which a fit to these values begins."""
        return [parameter.start for parameter in self.parameters]

    def expected(self, mean: Floats) -> Floats:
        """Return each value's expectation."""
        return mean

    def variance(self, mean: Floats, *parameters: float) -> Floats:
        """Return each value's variance, by default from draws."""
        rng = np.random.default_rng(0)
        errors = (self.draw(rng, mean, *parameters) - self.expected(mean) for _ in range(_N_DRAWS))
        return sum(map(np.square, errors), np.zeros(len(mean))) / _N_DRAWS

    def tails(self, values: Floats, mean: Floats, *parameters: float) -> tuple[Floats, Floats]:
        """Return P(Y < value) and P(Y > value), each plus P(Y = value) / 2.

        By default they come from draws, among which the value itself is counted.
        """
        rng = np.random.default_rng(0)
        signs = (np.sign(values - self.draw(rng, mean, *parameters)) for _ in range(_N_DRAWS))
        lead = sum(signs, np.zeros(len(mean))) / (_N_DRAWS + 1)
        return (1 + lead) / 2, (1 - lead) / 2

    def chance(self, values: Floats, mean: Floats, *parameters: float) -> Floats:
        """Return P(Y = value). A family that mixes whole numbers with others overrides this."""
        if self.is_discrete:
            return np.exp(self.log_density(values, mean, *parameters))
        return np.zeros(len(values))

    def residuals(
        self,
        values: Floats,
        mean: Floats,
        *parameters: float,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Return quantile residuals, each from the nearer tail, which keeps its digits.

        A value with a chance of its own stands at random within that chance, which makes the
        residuals exactly normal (Dunn and Smyth, 1996). With no `rng` the draws are always the
        same, and a discrete family's values stand in the middle.
        """
        below, above = self.tails(values, mean, *parameters)
        if rng is not None or not self.is_discrete:
            rng = rng or np.random.default_rng(_RESIDUAL_SEED)
            shift = rng.uniform(-0.5, 0.5, len(values)) * self.chance(values, mean, *parameters)
            below, above = below + shift, above - shift
        return normal_scores(below, above)

    def in_predictor(self, values: Floats, eta: Floats, *parameters: float) -> RowDerivatives:
        """Return the loss, -sum(log_density), and its first three derivatives in each eta."""
        losses, first, second, third = self._differences(values, eta, *parameters)
        return RowDerivatives(float(losses.sum()), first, second, third)

    def in_parameters(self, values: Floats, eta: Floats, *parameters: float) -> Slopes:
        """Return the loss's derivatives in the parameters, by default from central differences."""

        def moved(index: int, step: float) -> Floats:
            link = self.parameters[index].link
            changed = list(parameters)
            changed[index] = link.inverse(link.forward(changed[index]) + step)
            return self._differences(values, eta, *changed)

        rises = [
            moved(index, _PARAMETER_STEP) - moved(index, -_PARAMETER_STEP)
            for index in range(len(parameters))
        ]
        scores, of_first, of_second, _ = np.stack(rises, axis=1) / (2 * _PARAMETER_STEP)
        gradient = scores.sum(axis=1)
        return Slopes(gradient, of_first, of_second, scores @ scores.T + np.diag(abs(gradient)))

    def exact_loss(self, values: Floats, effort: Floats, slots: tuple[int, ...]) -> Loss | None:
        """Return a loss that knows its mean over a Gaussian predictor, if the family has one."""
        return None

    def _differences(self, values: Floats, eta: Floats, *parameters: float) -> Floats:
        """Return each value's loss and its three derivatives in eta, with the shape (4, n)."""
        means = (self.link.inverse(eta + step) for step in _STEPS)
        losses = -np.array([self.log_density(values, mean, *parameters) for mean in means])
        middle = losses[len(_STEPS) // 2]
        return np.vstack([middle, _STENCIL[1:] @ (losses - middle)])


def normal_scores(below: Floats, above: Floats) -> Floats:
    """Return the standard normal values that have these chances below and above them."""
    return np.where(below < above, 1, -1) * ndtri(np.clip(np.minimum(below, above), 1e-300, 1))
