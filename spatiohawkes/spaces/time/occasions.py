"""This module holds the times of repeated surveys, and the times that lie between them."""

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inputs.edges import RELATIVE_SLACK
from spatiohawkes.spaces.time.moments import Moments
from spatiohawkes.spaces.time.slices import Slices

_DIGITS = 9  # A year that is a third of the way between two knots must come out whole.


class Occasions(Slices):
    """The slices of surveys, in which a missed time is not taken for its neighbour.

    A time's position is its slice, or a fraction if it lies between two knots or whole steps.
    """

    def position_of(self, times: Floats) -> Floats:
        """Return each time's position, which is -1 before the first slice.

        Separate surveys are only at their knots. A slice of a window reaches half the least step.
        """
        exact = np.interp(times, self.knots, np.arange(len(self)))
        exact += np.maximum(times - self.knots[-1], 0) / self.spacing
        nearest = np.floor(exact + 0.5)
        reach = RELATIVE_SLACK * self.spacing
        start = self.knots[0] - reach
        if self.window is not None:
            reach += np.diff(self.knots).min() / 2
            start = min(self.knots[0] - reach, self.window[0, 0])
            nearest = np.where(times <= self.end, np.minimum(nearest, len(self) - 1), nearest)
        near = np.abs(self.moments(nearest).times - times) <= reach
        return np.where(times < start, -1.0, np.where(near, nearest, exact))

    def is_fitted(self, position: float) -> bool:
        """Say whether this is one of the slices, and not a time between or after them."""
        return position < len(self) and not position % 1

    def exposure(self, index: float) -> float:
        return super().exposure(int(index) if self.is_fitted(index) else len(self))

    def moments(self, indices: Ints | Floats) -> Moments:
        """Return the times at these positions. With any fraction among them they have no slices."""
        if not (indices % 1).any():
            return super().moments(indices.astype(int))
        times = np.interp(indices, np.arange(len(self)), self.knots)
        times += np.maximum(indices - len(self) + 1, 0) * self.spacing
        return Moments(times.round(_DIGITS), self.clock)
