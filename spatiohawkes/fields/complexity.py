"""This module gives penalised-complexity priors, as densities of log range and log stdev.

In the plane, 1 / range and stdev are independent and exponential.
"""

import numpy as np

Tail = tuple[float, float]  # A threshold, and the probability beyond it.


def range_log_density(log_range: float, tail: Tail) -> tuple[float, float, float]:
    """Return the log density of log range, and its first two derivatives.

    `tail` is (threshold, probability), with P(range < threshold) = probability.
    """
    value, slope, curvature = stdev_log_density(-log_range, (1 / tail[0], tail[1]))
    return value, -slope, curvature


def stdev_log_density(log_stdev: float, tail: Tail) -> tuple[float, float, float]:
    """Return the log density of log stdev, and its first two derivatives.

    `tail` is (threshold, probability), with P(stdev > threshold) = probability.
    """
    threshold, probability = tail
    log_scaled = log_stdev + np.log(-np.log(probability) / threshold)
    scaled = np.exp(log_scaled)
    return log_scaled - scaled, 1 - scaled, -scaled
