"""How each self-exciting model's time and peak memory grow with ten times the events.

`python -m benchmarks.scaling [names]`. The window grows, and the rate of events stays.
"""

import sys
import time
from functools import partial

import numpy as np
import shapely

import spatiohawkes as sh
from benchmarks.common import in_fresh_process, peak_gigabytes, report
from benchmarks.etas import SQUARE as REGION, TRUTH as QUAKES

SQUARE = shapely.box(0, 0, 10, 10)
GAUSSIAN = {"mu": 0.05, "alpha": 1.0, "beta": 2.0, "xsigma": 0.3, "ysigma": 0.2, "rho": 0.3}


def in_space(count, truth=GAUSSIAN, **options):
    options |= {"window": (0, count / 10)}
    events = sh.sim_stelfi(truth, SQUARE, seed=1, **options)
    asked = {"gmrf": "range" in truth, "isotropic": "sigma" in truth}
    return partial(sh.fit_stelfi, "time", events, SQUARE, **options, **asked)


def with_a_field(count):
    return in_space(count, GAUSSIAN | {"range": 3, "stdev": 0.5})


def outbreak(count):
    season = {"harmonic(t, 365)[sin1]": 0.3, "harmonic(t, 365)[cos1]": 0.0}
    truth = season | {"mu": 0.05, "alpha": 0.25, "sigma": 0.3}
    options = {"kernel": "constant", "max_lag": 2, "max_distance": 1.5}
    return in_space(count, truth, formula="~ harmonic(t, 365)", **options)


def etas(count, *, placed=True):
    window = (0, count / 3.6)
    quakes = sh.sim_stelfi(QUAKES, REGION, window=window, max_magnitude=4, seed=1)
    places, region = (quakes, REGION) if placed else (None, None)
    return partial(sh.fit_etas, quakes["time"], places, quakes["magnitude"], region, window=window)


def hawkes(count):
    return partial(sh.fit_hawkes, sh.sim_hawkes(1.0, 1.0, 2.0, n=count, seed=1))


def counts(count):
    times = sh.sim_hawkes(0.5, 1.0, 2.0, window=(0, count), seed=1)
    binned = np.bincount(times.astype(int), minlength=count)
    return partial(sh.fit_hawkes, np.arange(count), counts=binned, resolution=1)


def streams(count):
    links = 0.6 * np.eye(5) + 0.1
    return partial(sh.fit_mhawkes, sh.sim_mhawkes(np.full(5, 0.2), links, 2.0, n=count, seed=1))


def array(count):
    truth = {"intercept": -3.0, "delta": 0.9, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    options = {"positions": [(0, 0), (4, 0), (0, 3)], "window": (0, 2.5 * count)}
    calls = sh.sim_array_hawkes(truth, seed=1, **options)
    return partial(sh.fit_array_hawkes, calls, gp=True, **options)


# Each with its usual number of events.
MODELS = {
    "gaussian": (in_space, 100_000),
    "field": (with_a_field, 10_000),
    "outbreak": (outbreak, 5_000),
    "etas": (etas, 10_000),
    "etas_in_time": (partial(etas, placed=False), 10_000),
    "hawkes": (hawkes, 500_000),
    "counts": (counts, 10_000),
    "streams": (streams, 100_000),
    "array": (array, 3_000),
}


def cost(name, count):
    make = MODELS[name][0]
    make(min(count // 2, 6000))()  # Compiles the kernels.
    call, started = make(count), time.process_time()
    fit = call()
    assert fit.converged
    return fit.n_events, time.process_time() - started, peak_gigabytes()


if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        usual = MODELS[name][1]
        small, large = (np.array(in_fresh_process(cost, name, n)) for n in (usual, 10 * usual))
        print(f"{name}: {small[0]:,.0f} events in {small[1]:.3g} s of processor, ", end="")
        print(f"and {large[0]:,.0f} in {large[1]:.3g} s and {large[2]:.2g} GB")
        more, slower, larger = large / small
        report("  time for ten times the events", slower * 10 / more, at_most=13, unit="x")
        report("  peak memory", larger * 10 / more, at_most=13, unit="x")
