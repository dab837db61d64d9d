"""The part of the parameter space that linear constraints leave."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.coefficients import Linear


class Subspace:
    """Each constraint ties one slot to those still `free`. Add them all before any other use."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._offsets: dict[int, float] = {}
        self._ties: dict[int, dict[int, float]] = {}  # Only for slots that are not constant.

    def constant(self, linear: Linear) -> float | None:
        """The value of `linear`, if the constraints so far determine it."""
        offset, weights = self._reduced(linear)
        return None if weights else offset

    def constrain(self, linear: Linear, target: float) -> bool:
        """Tie the last slot that weighs much in `linear`. False on a contradiction."""
        offset, weights = self._reduced(linear)
        if not weights:
            # Rounded copies of a table's rows still agree.
            return abs(target - offset) < 1e-3 * np.abs(linear.weights).max()
        heaviest = max(map(abs, weights.values()))
        slot = max(slot for slot, weight in weights.items() if abs(weight) >= 0.5 * heaviest)
        pivot = weights.pop(slot)
        self._offsets[slot] = (target - offset) / pivot
        if weights:
            self._ties[slot] = {other: -weight / pivot for other, weight in weights.items()}
        for tied in [tied for tied, tie in self._ties.items() if slot in tie]:
            old = Linear.of(self._ties[tied], self._offsets[tied])
            self._offsets[tied], self._ties[tied] = self._reduced(old)
        return True

    @cached_property
    def free(self) -> Ints:
        return np.setdiff1d(np.arange(self.size), np.array(list(self._offsets), int))

    def n_moving(self, slots: Ints) -> int:
        """How many of the free slots move any of these."""
        return len(np.unique(self._basis[slots].indices))

    def expand(self, free_values: Floats) -> Floats:
        if not self._offsets:
            return free_values.copy()
        theta = self._basis @ free_values
        theta[list(self._offsets)] += list(self._offsets.values())
        return theta

    def pull_back(self, derivative: Floats) -> Floats:
        """Turn derivatives in theta, along the first axis, into derivatives in the free slots."""
        return self._transposed @ derivative if self._offsets else derivative

    def push_forward(self, directions: Floats) -> Floats:
        """Turn columns in the free slots into columns in theta."""
        return self._basis @ directions if self._offsets else directions

    @cached_property
    def _basis(self) -> sp.csr_array:
        entries = [(slot, slot, 1.0) for slot in self.free]
        entries += [(slot, *entry) for slot, tie in self._ties.items() for entry in tie.items()]
        rows, columns, weights = np.reshape(entries, (-1, 3)).T
        positions = rows.astype(int), np.searchsorted(self.free, columns)
        return sp.csr_array((weights, positions), shape=(self.size, len(self.free)))

    @cached_property
    def _transposed(self) -> sp.csc_array:
        return self._basis.T

    def _reduced(self, linear: Linear) -> tuple[float, dict[int, float]]:
        """`linear` in terms of the free slots."""
        offset, weights = linear.offset, dict[int, float]()
        for slot, weight in zip(linear.slots.tolist(), linear.weights, strict=True):
            offset += weight * self._offsets.get(slot, 0.0)
            tie = self._ties.get(slot, {}) if slot in self._offsets else {slot: 1.0}
            for other, share in tie.items():
                weights[other] = weights.get(other, 0.0) + weight * share
        negligible = 1e-12 * np.abs(linear.weights).max(initial=0.0)
        return offset, {slot: w for slot, w in weights.items() if abs(w) > negligible}
