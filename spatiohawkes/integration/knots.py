"""The times at which a background is computed. It is a straight line between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints


@dataclass(frozen=True)
class Knots:
    times: Floats
    widths: Floats  # The length of each step, which is zero across a gap in the window.

    @classmethod
    def over(cls, window: Floats, spacing: float) -> "Knots":
        runs = [
            np.append(np.arange(a, max(b - 1e-6 * spacing, np.nextafter(a, b)), spacing), b)
            for a, b in window
        ]
        widths = np.concatenate([np.append(np.diff(run), 0) for run in runs])
        return cls(np.concatenate(runs), widths[:-1])

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def weights(self) -> Floats:
        """Return the weights of the trapezoid rule, which is exact here."""
        return np.convolve(self.widths, [0.5, 0.5])

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """Return each time's step, and how far along it lies."""
        step = np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self) - 2)
        return step, (times - self.times[step]) / np.diff(self.times)[step]

    def interpolation(self, times: Floats) -> sp.csr_array:
        step, along = self.locate(times)
        entries = (
            np.column_stack([1 - along, along]).ravel(),
            np.column_stack([step, step + 1]).ravel(),
        )
        return sp.csr_array((*entries, 2 * np.arange(len(times) + 1)), (len(times), len(self)))

    def integral_to(self, values: Floats, times: Floats) -> Floats:
        step, along = self.locate(times)
        whole = np.append(0, np.cumsum(self.widths * (values[1:] + values[:-1]) / 2))
        mean = values[step] + along / 2 * (values[step + 1] - values[step])
        return whole[step] + self.widths[step] * along * mean
