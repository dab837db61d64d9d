"""An exponential and a logarithm that the compiler can vectorise, unlike the C library's."""

import math

import numpy as np
from numba import njit

_TAYLOR = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH = tuple(2 / k for k in range(15, 0, -2))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@njit(cache=True, fastmath=True, error_model="numpy")
def fast_exp(x: float) -> float:
    """Return e^x to a relative 1e-13, with x clipped so that the result is a normal number."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - power * math.log(2)
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    bits = np.int64((np.int64(np.int32(power)) + 1023) << 52)
    return series * bits.view(np.float64)


@njit(cache=True, fastmath=True, error_model="numpy")
def fast_log(x: float) -> float:
    """Return the logarithm of a positive normal number, to 1e-13."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH:
        series = series * z * z + coefficient
    return z * series + np.int32(power) * math.log(2)
