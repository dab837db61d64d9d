"""The distribution of magnitudes, which simulations draw from."""

from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.data.rounding import lattice_step
from spatiohawkes.errors import InputError
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations.events import PoissonLoss


@dataclass(frozen=True)
class Magnitudes:
    """All but `reference` count from it. With a `slot` for log b they follow Gutenberg-Richter up
    to `largest`, in bins of `step`. Without one they are drawn from the `pool`."""

    reference: float
    pool: Floats
    slot: int | None = None
    largest: float = np.inf
    step: float = 0.0

    def draw(self, count: int, theta: Floats, rng: np.random.Generator) -> Floats:
        if self.slot is None:
            return (
                rng.choice(self.pool, count) if len(self.pool) > 1 else np.full(count, self.pool[0])
            )
        rate = np.log(10) * np.exp(theta[self.slot])
        drawn = -np.log1p(rng.random(count) * np.expm1(-rate * (self.largest + self.step))) / rate
        return self.step * np.floor(drawn / self.step) if self.step else drawn

    def b_value(self) -> float:
        """The maximum-likelihood estimate, from a geometric distribution where there are bins."""
        mean = self.pool.mean()
        if mean <= 0:
            raise InputError("All magnitudes are at the completeness, so there is no b-value.")
        return float(
            (np.log1p(self.step / mean) / self.step if self.step else 1 / mean) / np.log(10)
        )

    def term(self) -> Term:
        """The magnitudes' log-likelihood, less its maximum."""
        count, b = len(self.pool), self.b_value()
        loss = PoissonLoss(np.array([count]), np.array([count / b]), count * (np.log(b) - 1))
        return Term(loss, np.ones((1, 1)), np.array([self.slot]))


def bin_width(magnitudes: Floats) -> float:
    """The step to which all were rounded, or zero."""
    step = lattice_step(magnitudes)
    multiples = (magnitudes - magnitudes.min()) / (step or 1)
    return step if np.mean(np.abs(multiples - multiples.round()) < 0.05) > 0.99 else 0.0
