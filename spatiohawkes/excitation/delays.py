"""Delays from parent to offspring, and the share of offspring that falls inside a window."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from spatiohawkes._types import Floats

# In mean delays; e^-40 is below rounding.
_FORGOTTEN = 40.0


def exponential_share(
    times: Floats, window: Floats, decay: float, shortest: float = 0.0, longest: float = np.inf
) -> tuple[Floats, Floats]:
    """For sorted times and exponential delays: the share, and its derivative in log decay.

    Only delays between `shortest` and `longest`, in mean delays, are counted.
    """
    share, slope = np.zeros((2, len(times)))
    longest = min(longest, _FORGOTTEN)
    for begin, end in window:
        near = slice(*np.searchsorted(times, [begin - longest / decay, end]))
        low = np.clip(decay * (begin - times[near]), shortest, longest)
        high = np.clip(decay * (end - times[near]), shortest, longest)
        at_low, at_high = np.exp(-low), np.exp(-high)
        share[near] += at_low - at_high
        slope[near] += high * at_high - low * at_low
    return share, slope


class Delay(NamedTuple):
    """rate * exp(-rate * lag), or where p is not 0 Omori's rate * (1 + rate * lag / p) ** -p."""

    rate: float
    p: float = 0.0

    def density(self, lags: Floats) -> Floats:
        return self.rate * np.exp(
            -(self.p * np.log1p(self.rate * lags / self.p) if self.p else self.rate * lags)
        )

    def integral(self, lags: Floats) -> Floats:
        """Rows: from lag zero, and its derivatives in log rate and log p."""
        x, p = self.rate * np.maximum(lags, 0), self.p
        if not p:
            return np.array([-np.expm1(-x), x * np.exp(-x), 0 * x])
        log = np.log1p(x / p)
        z = (1 - p) * log
        total, by_rate = p * log * exprel(z), x * np.exp(z - log)
        small = np.abs(z) < 1e-3
        bend = np.where(
            small, 0.5 + z / 3 + z * z / 8, (np.exp(z) - exprel(z)) / np.where(small, 1, z)
        )
        return np.array([total, by_rate, total - by_rate - (p * log) ** 2 * bend])

    def shares(self, times: Floats, window: Floats) -> Floats:
        """The integral over a window for each event, with the rows of `integral`."""
        return sum(
            (self.integral(b - times) - self.integral(a - times) for a, b in window), np.zeros(1)
        )

    def draw(self, earliest: Floats, latest: Floats, rng: np.random.Generator) -> Floats:
        """A lag between each pair of bounds."""
        earliest, share, p = np.maximum(earliest, 0), rng.random(len(earliest)), self.p
        if not p:
            return (
                earliest - np.log1p(share * np.expm1(-self.rate * (latest - earliest))) / self.rate
            )
        # log(1 + lag / c) is a truncated exponential too.
        low, high = (np.log1p(self.rate * lag / p) for lag in (earliest, latest))
        slope = 1 - p or 1e-12
        return (
            p / self.rate * np.expm1(low + np.log1p(share * np.expm1(slope * (high - low))) / slope)
        )
