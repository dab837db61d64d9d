"""Kernels in time. Each is a sum of exponentials, which the recursions and simulators rely on.

The optimiser moves a kernel's weight linearly, so that it can reach zero or turn negative. The
weight is the kernel's mass, which the data fix almost apart from its time scale. Where the user
holds alpha, it must be the kernel's height instead: `power` is then 0 and not 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.events import Sources
from spatiohawkes.data.instants import Instants, Spans
from spatiohawkes.excitation.sums.recursions import GONE, channel_sums, mixture_sums
from spatiohawkes.inference.rows import Rows

_STEP, _TAIL_NODES = 0.2, 800


class Bank(NamedTuple):
    """Each event of stream `sources[k]` adds mark * heights[k] * exp(-decays[k] * lag)."""

    sources: Ints
    heights: Floats
    decays: Floats


@dataclass(frozen=True)
class Exponentials:
    """Channel k has height scales[k] * theta[weights[k]] * decay ** power."""

    sources: Ints
    weights: Ints
    log_decays: Ints  # Channels may share a slot.
    scales: Floats
    power: int

    @cached_property
    def slots(self) -> Ints:
        return np.append(self.weights, np.unique(self.log_decays))

    def rows(self, theta: Floats, sources: Sources, targets: Instants | Spans) -> Rows:
        weights, decays = theta[self.weights], np.exp(theta[self.log_decays])
        heights = self.scales * decays**self.power
        unit, slope, bend = channel_sums(
            sources, targets, self.sources, decays, heights, self.power
        )
        sharing = self.slots[len(weights) :, None] == self.log_decays

        def curvature(by_row: Floats) -> Floats:
            own, hessian = len(weights), np.zeros((len(self.slots), len(self.slots)))
            hessian[own:, :own] = sharing * (slope @ by_row)
            hessian[:own, own:] = hessian[own:, :own].T
            hessian[own:, own:] = np.diag(sharing @ (weights * (bend @ by_row)))
            return hessian

        jacobian = np.concatenate([unit, _weighted(sharing * weights, slope)])
        return Rows(_weighted(weights[None], unit)[0], jacobian, curvature)

    def bank(self, theta: Floats, longest_lag: float) -> Bank:
        decays = np.exp(theta[self.log_decays])
        return Bank(self.sources, self.scales * theta[self.weights] * decays**self.power, decays)

    def rates(self, theta: Floats) -> Floats:
        """The inverse time scales on which the kernel changes."""
        return np.exp(theta[self.log_decays])

    def memory(self, theta: Floats) -> float:
        """The lag beyond which an event is forgotten."""
        return GONE / self.rates(theta).min()


@dataclass(frozen=True)
class PowerLaw:
    """scale * weight * (p / c) ** power * (1 + lag / c) ** -p.

    Its slots are the weight, log(p / c) and log p. The second is the decay at lag zero.
    """

    slots: Ints
    scale: float
    power: int

    @property
    def weights(self) -> Ints:
        return self.slots[:1]

    @property
    def log_decays(self) -> Ints:
        return self.slots[1:2]

    def rows(self, theta: Floats, sources: Sources, targets: Instants | Spans) -> Rows:
        weight, latest = theta[self.slots[0]], targets[1 if isinstance(targets, Spans) else 0]
        longest = latest.max(initial=-np.inf) - sources.times.min(initial=np.inf)
        sums = mixture_sums(sources, targets, *self._mixture(theta, longest))

        def curvature(by_row: Floats) -> Floats:
            a, b, aa, ab, bb = sums[1:] @ by_row
            aa, ab, bb = weight * aa, weight * ab, weight * bb
            return np.array([[0, a, b], [a, aa, ab], [b, ab, bb]])

        return Rows(weight * sums[0], sums[:3] * [[1], [weight], [weight]], curvature)

    def bank(self, theta: Floats, longest_lag: float) -> Bank:
        decays, mixing = self._mixture(theta, longest_lag)
        return Bank(np.zeros(len(decays), np.int64), theta[self.slots[0]] * mixing[0], decays)

    def rates(self, theta: Floats) -> Floats:
        return np.exp(theta[self.log_decays]) * np.array([1e-3, 1.0])

    def memory(self, theta: Floats) -> float:
        return np.inf

    def _mixture(self, theta: Floats, longest_lag: float) -> tuple[Floats, Floats]:
        """Decays, and their weights with two orders of derivatives in the last two slots.

        (1 + lag / c) ** -p is the mean of exp(-s * lag / c) over s ~ Gamma(p). The trapezoid rule
        in log s gives it to a relative 1e-7 at every lag.
        """
        log_rate, log_p = theta[self.slots[1:]]
        p, log_c = np.exp(log_p), log_p - log_rate
        slowest = -17 / (p + 1) - np.log(np.clip(longest_lag, np.exp(log_c), np.exp(log_c + 40)))
        # On a fixed lattice, so that the rule's error is smooth in the parameters.
        first, last = 2 * (slowest // (2 * _STEP)), (np.log(40 + 3 * p) - log_c) // _STEP + 1
        nodes = np.arange(first - _TAIL_NODES, last + 1)
        # A small p needs only every other node. The two rules are blended, so as not to jump.
        widths = _STEP * (1 + np.clip(3.5 - p, 0, 1) * (1 - 2 * (nodes % 2)))
        log_decays = _STEP * nodes
        log_s = log_decays + log_c
        s, by_p = np.exp(log_s), p * (log_s - digamma(p))
        weight = self.scale * widths * np.exp(p * log_s - s - gammaln(p) + self.power * log_rate)
        a, b = self.power + s - p, by_p + p - s
        bb = by_p + 2 * p - s - p * p * polygamma(1, p)
        mixing = weight * np.array([np.ones_like(s), a, b, a * a - s, a * b + s - p, b * b + bb])
        # Slower exponentials hardly fall within the longest lag, so one node stands for them all.
        mixing[:, _TAIL_NODES] += mixing[:, :_TAIL_NODES].sum(axis=1)
        used = (nodes >= first) & (widths > 0)
        return np.exp(log_decays[used]), mixing[:, used]


def _weighted(weights: Floats, rows: Floats) -> Floats:
    """weights @ rows, which NumPy does slowly for one row."""
    return weights * rows if len(rows) == 1 else weights @ rows
