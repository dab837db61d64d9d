"""How often a kernel in time is found in events that have none, and in events with a faint one.

The test should find 5 % of the first kind. Words after the command choose the cases that contain
one of them, such as "inhibition" or "array".
"""

import sys
import warnings

import numpy as np

import spatiohawkes as sh
from benchmarks.common import report

warnings.simplefilter("ignore", sh.AdjustmentWarning)
warnings.simplefilter("ignore", sh.ConvergenceWarning)

SPAN = 3000.0


def uniform(count, rng):
    return rng.uniform(0, SPAN, max(rng.poisson(count), 12))


def single(**options):
    return lambda count, rng: sh.fit_hawkes(uniform(count, rng), (0, SPAN), **options)


def marked(count, rng):
    times = uniform(count, rng)
    return sh.fit_hawkes(times, (0, SPAN), marks=rng.exponential(size=len(times)))


def seasonal(count, rng):
    times = uniform(2 * count, rng)
    kept = rng.random(len(times)) < np.exp(np.sin(2 * np.pi * times / 300) - 1)
    return sh.fit_hawkes(times[kept], (0, SPAN), formula="~ harmonic(t, 300)")


def sequences(count, rng):
    return sh.fit_hawkes([uniform(count / 20, rng) for _ in range(20)], (0, SPAN))


def streams(size, **options):
    def fit(count, rng):
        times = uniform(count, rng)
        return sh.fit_mhawkes(times, rng.integers(size, size=len(times)), (0, SPAN), **options)

    return fit


def array(size):
    def fit(count, rng):
        times, places = uniform(count, rng), dict(enumerate(rng.uniform(0, 10, (size, 2))))
        return sh.fit_array_hawkes(times, rng.integers(size, size=len(times)), places, (0, SPAN))

    return fit


# The fit, the numbers of events, and the draws of each.
CASES = {
    "exponential": (single(), (30, 650, 5000), 1000),
    "exponential, beyond the pilot": (single(), (20_000,), 100),
    "decay held": (single(fixed={"beta": 0.5}), (300,), 400),
    "sum of exponentials": (single(kernel="sum_of_exponentials"), (30, 1000), 300),
    "power law": (single(kernel="power_law"), (100,), 200),
    "inhibition": (single(inhibition=True), (300,), 300),
    "Weibull waits": (single(waiting="weibull"), (300,), 300),
    "a mixture of waits": (single(waiting="weibull_mixture"), (200,), 200),
    "marks": (marked, (300,), 300),
    "seasonal baseline": (seasonal, (300,), 200),
    "20 sequences": (sequences, (400,), 300),
    "3 streams": (streams(3), (60, 900), 200),
    "6 streams": (streams(6), (600,), 100),
    "3 streams, one decay": (streams(3, decay="shared"), (300,), 200),
    "2 streams, a decay a pair": (streams(2, decay="pair"), (300,), 200),
    "2 streams with inhibition": (streams(2, inhibition=True), (300,), 100),
    "array of 1": (array(1), (200,), 200),
    "array of 4": (array(4), (300,), 100),
}


def found(fit):
    return not any("excitation is not needed" in finding for finding in fit.check())


def size(name, fit, count, draws):
    rng = np.random.default_rng(count)
    share = np.mean([found(fit(count, rng)) for _ in range(draws)])
    error = 2.5 * np.sqrt(0.05 * 0.95 / draws)
    low, high = round(100 * max(0.05 - error, 0), 1), round(100 * (0.05 + error), 1)
    label = f"{name}, {count:,} events: found in {draws:,} draws"
    report(label, 100 * share, at_least=low, at_most=high, unit="%")


def power(ratio, draws=200):
    """About 650 events, with a mean delay of a tenth of the mean gap."""
    rate, window = 650 / SPAN, (0, SPAN)
    truth = rate * (1 - ratio), ratio * 10 * rate, 10 * rate
    fits = (
        sh.fit_hawkes(sh.sim_hawkes(*truth, window=window, seed=k), window) for k in range(draws)
    )
    report(f"power, a branching ratio of {ratio}", 100 * np.mean([*map(found, fits)]), unit="%")


def chosen(name):
    return not sys.argv[1:] or any(word in name for word in sys.argv[1:])


if __name__ == "__main__":
    for name, (fit, counts, draws) in CASES.items():
        for count in counts if chosen(name) else ():
            size(name, fit, count, draws)
    if chosen("power"):
        power(0.07)
