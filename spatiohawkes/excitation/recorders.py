"""Excitation between recorders: alpha[source] * exp(-eta * lag - phi * distance)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Sources
from spatiohawkes.events.recorders import Recorders
from spatiohawkes.excitation.sums.recursions import channel_sums
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.spaces.time.instants import Instants, Spans


@dataclass(frozen=True)
class ArrayKernel:
    """A call excites every recorder, and the more distant ones less.

    The slots are each alpha in units of `unit`, log eta, and with several recorders log phi.
    """

    slots: Ints
    unit: float
    distances: Floats

    @classmethod
    def add_to(cls, parameters: Parameters, recorders: Recorders, spacing: float) -> "ArrayKernel":
        slots = []
        unit = 3 / spacing
        far = recorders.distances.max()
        for label in recorders.labels:
            slots.append(parameters.reserve(f"alpha[{label}]", 0.1, lower=0.0))
            parameters.define(f"alpha[{label}]", IDENTITY, {slots[-1]: unit}, interval=LOG)
        slots.append(parameters.add("eta", LOG, unit, 1e-4 * unit, 1e6 * unit))
        if len(recorders) > 1:
            near = recorders.distances[recorders.distances > 0].min()
            slots.append(parameters.add("phi", LOG, 1 / near, 1e-3 / far, 20 / near))
        return cls(np.array(slots), unit, recorders.distances)

    @cached_property
    def size(self) -> int:
        return len(self.distances)

    def decay(self, theta: Floats) -> float:
        return float(np.exp(theta[self.slots[self.size]]))

    def jumps(self, theta: Floats) -> Floats:
        """Return the rise in each receiver's rate after each source's call, shape (to, from)."""
        return self.unit * theta[self.slots[: self.size]] * np.exp(-self._reach(theta))

    def sums(self, theta: Floats, sources: Sources, targets: Instants | Spans) -> Floats:
        """Return each source's sum of exponentials, and its derivative in log eta."""
        decays = np.full(self.size, self.decay(theta))
        heights = np.full(self.size, self.unit)
        return channel_sums(sources, targets, np.arange(self.size), decays, heights, 0)[:2]

    def rows(self, theta: Floats, sums: Floats, receivers: Ints) -> tuple[Floats, Floats]:
        """Return the excitation at these receivers' targets, and its derivative in each slot."""
        alphas = theta[self.slots[: self.size]]
        reach = self._reach(theta)
        fade = np.exp(-reach)[:, receivers]
        by_alpha = fade * sums[0]
        jacobian = [by_alpha, [alphas @ (fade * sums[1])]]
        if self.size > 1:
            jacobian.append([-alphas @ (by_alpha * reach[:, receivers])])
        return alphas @ by_alpha, np.concatenate(jacobian)

    def totals(self, theta: Floats, sources: Sources, window: Spans) -> tuple[Floats, Floats]:
        """Return the integral at each receiver from each source, flattened, as `rows` does."""
        sums = self.sums(theta, sources, window).sum(axis=2)
        alone = np.tile(sums[:, :, None] * np.eye(self.size), self.size)
        return self.rows(theta, alone, np.repeat(np.arange(self.size), self.size))

    def pull_back(self, theta: Floats, by_jump: Floats, by_log_decay: float) -> Floats:
        """Return a gradient in the slots, from those in `jumps` and in log eta."""
        reach = self._reach(theta)
        by_alpha = self.unit * by_jump * np.exp(-reach)
        by_log_phi = -(by_alpha * reach).sum(axis=0) @ theta[self.slots[: self.size]]
        return np.append(by_alpha.sum(axis=0), (by_log_decay, by_log_phi))[: len(self.slots)]

    def _reach(self, theta: Floats) -> Floats:
        return self.distances * (np.exp(theta[self.slots[-1]]) if self.size > 1 else 0.0)
