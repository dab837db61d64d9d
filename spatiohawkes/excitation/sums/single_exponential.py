"""The commonest model, a constant and one exponential, in one pass that stores nothing."""

import math

import numpy as np
from numba import njit

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_exp
from spatiohawkes.excitation.sums.recursions import GONE


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def minus_log_rates(
    events: tuple[Floats, Ints, Floats, Bools],
    unit: float,
    height: float,
    power: float,
    theta: Floats,
) -> tuple[float, Floats, Floats]:
    """Return minus the sum of log rates at the scored events, with its gradient and Hessian.

    `events` are times, sequences, marks and which are scored. With theta = (m, w, log decay), a
    rate is unit * m + height * w * decay ** power * the sum of mark * exp(-decay * lag).
    """
    times, sequence, marks, scored = events
    level, weight, decay = unit * theta[0], theta[1], math.exp(theta[2])
    height *= decay**power
    s0 = s1 = s2 = tied = logs = 0.0
    g0 = g1 = g2 = bend = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    product, lowest = 1.0, np.inf
    for i in range(np.uint64(len(times))):
        before = i - np.uint64(i > 0)
        x = decay * (times[i] - times[before])
        if sequence[i] != sequence[before] or x > GONE:
            s0 = s1 = s2 = tied = 0.0
        elif x > 0:
            factor, s0, tied = fast_exp(-x), s0 + tied, 0.0
            s0, s1, s2 = factor * s0, factor * (s1 + x * s0), factor * (s2 + x * (2 * s1 + x * s0))
        tied += marks[i]
        if not scored[i]:
            continue
        rate = level + weight * height * s0
        # A logarithm costs as much as all the rest, so it waits until the product grows extreme.
        product, lowest = product * rate, min(lowest, rate)
        if not 1e-150 < product < 1e150:
            product, logs = 1.0, logs + math.log(abs(product))
        inverse = 1 / rate
        a, b, c = unit * inverse, height * inverse * s0, height * inverse * (power * s0 - s1)
        bend += height * inverse * (power * power * s0 - (2 * power + 1) * s1 + s2)
        g0, g1, g2 = g0 + a, g1 + b, g2 + c
        h00, h01, h02 = h00 + a * a, h01 + a * b, h02 + a * c
        h11, h12, h22 = h11 + b * b, h12 + b * c, h22 + c * c
    h02, h12, h22 = weight * h02, weight * h12 - g2, weight * (weight * h22 - bend)
    hessian = np.array([[h00, h01, h02], [h01, h11, h12], [h02, h12, h22]])
    value = -logs - math.log(abs(product)) if lowest > 0 else np.inf
    return value, np.array([-g0, -g1, -weight * g2]), hessian
