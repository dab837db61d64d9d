"""This module estimates the distribution of magnitudes, and draws from it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Completeness, Events
from spatiohawkes.events.rounding import lattice_step
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations.events import PoissonLoss

_BEYOND_THE_LARGEST = 0.5  # How far simulated magnitudes may pass the observed, by default.
_ROUNDING = 1e-3  # In bins.
TENTH = 0.1  # Catalogues that mix roundings have tenths beside something finer.


@dataclass(frozen=True)
class Magnitudes:
    """The distribution of magnitudes, which are measured from `reference`.

    If there is a `slot` for log b, they follow Gutenberg-Richter up to `largest`, in bins of
    `step`. Otherwise they are drawn from the `pool`.
    """

    reference: float
    pool: Floats
    slot: int | None = None
    largest: float = np.inf
    step: float = 0.0
    known_b: float | None = None  # The b-value, if a changing completeness has estimated it.
    lowest_bin: float = 0.0  # The magnitude of the first bin at or above the reference.

    @classmethod
    def of(cls, events: Events, reference: float | None) -> "Magnitudes":
        """Return the distribution that draws from the observed magnitudes."""
        return cls(reference or 0.0, np.zeros(1) if reference is None else events.magnitudes)

    def gutenberg_richter(
        self,
        parameters: Parameters,
        largest_seen: float,
        max_magnitude: float | None,
        completeness: Completeness | None,
    ) -> "Magnitudes":
        largest = largest_seen + _BEYOND_THE_LARGEST
        largest = largest if max_magnitude is None else max_magnitude - self.reference
        # Bins count from the first that is complete, wherever below it the completeness was put.
        step = bin_width(self.pool)
        least = self.pool.min()
        lowest_bin = least - step * np.floor(least / step + _ROUNDING) if step else 0.0
        lowest_bin = lowest_bin if lowest_bin > _ROUNDING * step else 0.0
        known = None if completeness is None else completeness.b
        law = Magnitudes(
            self.reference, self.pool - lowest_bin, None, largest, step, known, lowest_bin
        )
        return replace(law, slot=parameters.add("b", LOG, law.b_value()))

    def left_out_of(self, estimate: Estimate, fixed: Collection[str]) -> Estimate:
        """Return the estimate without the magnitudes' share of `loglik` and `n_free`.

        The log-likelihood is of times and places, so AIC must not count the b-value.
        """
        if self.slot is None:
            return estimate
        loss = self.term().loss.in_predictor(estimate.theta, estimate.theta[[self.slot]]).value
        n_free = estimate.n_free - ("b" not in fixed)
        return replace(estimate, loglik=estimate.loglik + loss, n_free=n_free)

    def describe(self) -> str:
        return f"from {self.reference:g}" + (f", in bins of {self.step:.2g}" if self.step else "")

    def draw(self, count: int, theta: Floats, rng: np.random.Generator) -> Floats:
        if self.slot is None:
            return (
                rng.choice(self.pool, count) if len(self.pool) > 1 else np.full(count, self.pool[0])
            )
        rate = np.log(10) * np.exp(theta[self.slot])
        span = self.largest
        if self.step:  # Whole bins, up to the last that does not pass the largest.
            span = self.step * np.floor((span - self.lowest_bin) / self.step + 1 + _ROUNDING)
        drawn = -np.log1p(rng.random(count) * np.expm1(-rate * span)) / rate
        return self.lowest_bin + self.step * np.floor(drawn / self.step) if self.step else drawn

    def b_value(self) -> float:
        """Return the maximum-likelihood b-value, from a geometric law where there are bins."""
        if self.known_b is not None:
            return self.known_b
        mean = self.pool.mean()
        if mean <= 0:
            raise InputError("All magnitudes are at the completeness, so there is no b-value.")
        return float(
            (np.log1p(self.step / mean) / self.step if self.step else 1 / mean) / np.log(10)
        )

    def term(self) -> Term:
        """Return the term of the magnitudes' likelihood, whose loss is zero at the best b-value."""
        count = len(self.pool)
        b = self.b_value()
        loss = PoissonLoss(np.array([count]), np.array([count / b]), count * (np.log(b) - 1))
        return Term(loss, np.ones((1, 1)), np.array([self.slot]))


def bin_width(magnitudes: Floats) -> float:
    """Return the step to which nearly all were rounded, or zero."""
    step = lattice_step(magnitudes)
    # A few finer values among thousands in tenths are enough to fill the lattice between them.
    if 0 < step < 0.9 * TENTH and _are_multiples(magnitudes, TENTH):
        return TENTH
    return step if step and _are_multiples(magnitudes, step) else 0.0


def _are_multiples(magnitudes: Floats, step: float) -> bool:
    multiples = (magnitudes - magnitudes.min()) / step
    return bool(np.mean(np.abs(multiples - multiples.round()) < 0.05) > 0.99)
