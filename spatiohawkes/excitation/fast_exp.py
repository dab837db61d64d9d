"""An exponential that the compiler can vectorise, unlike a call into the C library."""

import math

import numpy as np
from numba import njit

_TAYLOR = tuple(1 / math.factorial(k) for k in range(11, -1, -1))


@njit(cache=True, fastmath=True, error_model="numpy")
def fast_exp(x: float) -> float:
    """e^x to a relative 1e-13, with x clipped to the range where that is a normal number."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - power * math.log(2)
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    bits = np.int64((np.int64(np.int32(power)) + 1023) << 52)
    return series * bits.view(np.float64)
