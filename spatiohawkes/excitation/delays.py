"""The share of each event's offspring that falls inside a window."""

import numpy as np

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
