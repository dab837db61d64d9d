"""The size and power of the test that keeps a kernel, and kernels fitted beside a crowded address.

`python -m benchmarks.kernel_rules [power] [size] [address]`
"""

import sys
import warnings

import numpy as np
import shapely

import spatiohawkes as sh
from benchmarks.common import report

SQUARE, WINDOW = shapely.box(0, 0, 10, 10), (0, 100)
WEAK = {"mu": 0.06, "alpha": 0.14, "beta": 2, "xsigma": 0.3, "ysigma": 0.3}
STRONG = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}


def share_found(fits):
    return 100 * np.mean([fit.coefs.loc["branching_ratio", "estimate"] > 1e-9 for fit in fits])


def uniform(rng, count):
    return rng.uniform(*WINDOW, count), rng.uniform(0, 10, (count, 2))


def power():
    draws = (sh.sim_stelfi(WEAK, SQUARE, window=WINDOW, seed=seed) for seed in range(200))
    found = share_found(sh.fit_stelfi("time", draw, SQUARE, window=WINDOW) for draw in draws)
    report("A branching ratio of 0.07 in 650 events is found in", found, at_least=85, unit="%")
    draws = (uniform(np.random.default_rng(seed), 650) for seed in range(200))
    found = share_found(sh.fit_stelfi(*draw, SQUARE, window=WINDOW) for draw in draws)
    report("  and one of 0 in", found, at_most=7, unit="%")


def size():
    mesh = sh.build_mesh(SQUARE, (1.5, 3))

    def plain(count):
        return lambda rng: sh.fit_stelfi(*uniform(rng, count), SQUARE, window=WINDOW)

    def etas(rng):
        magnitudes = rng.exponential(1 / np.log(10), 150)
        return sh.fit_etas(*uniform(rng, 150), magnitudes, SQUARE, window=WINDOW)

    def on_a_grid(rng):
        times, xy = uniform(rng, 200)
        return sh.fit_stelfi(times, np.floor(xy) + 0.5, SQUARE, window=WINDOW)

    def with_a_field(rng):
        places = sh.sim_lgcp({"intercept": 0, "range": 3, "stdev": 1}, SQUARE, seed=rng)
        times = rng.uniform(*WINDOW, len(places))
        return sh.fit_stelfi(times, places, SQUARE, mesh, window=WINDOW, gmrf=True)

    cases = {
        "30 events": (plain(30), 200),
        "3,000 events": (plain(3000), 60),
        "ETAS, 150 events": (etas, 100),
        "200 events on a grid": (on_a_grid, 100),
        "a field, about 160 events": (with_a_field, 60),
    }
    for number, (name, (fit, draws)) in enumerate(cases.items()):
        found = share_found(fit(np.random.default_rng([number, seed])) for seed in range(draws))
        limit = round(5 + 2 * np.sqrt(5 * 95 / draws), 1)  # Two standard errors above 5 %.
        report(f"No excitation, {name}: kept in {draws} draws", found, at_most=limit, unit="%")


def address():
    for end in (60, 300):
        ratios = []
        for seed in range(50):
            events = sh.sim_stelfi(STRONG, SQUARE, window=(0, end), seed=seed)
            xy = shapely.get_coordinates(events.geometry)
            xy[np.random.default_rng(seed).random(len(xy)) < 0.5] = 5.25, 3.5
            coefs = sh.fit_stelfi(events["time"], xy, SQUARE, window=(0, end)).coefs["estimate"]
            ratios.append([coefs[name] / STRONG[name] for name in ("xsigma", "ysigma")])
        errors = np.array(ratios) - 1
        close = 100 * np.mean(np.abs(errors).max(axis=1) < 0.3)
        report(f"Half of {6 * end:,} events at one address: widths within 30 %", close, unit="%")
        report("  median bias of the widths", 100 * np.median(errors), unit="%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sh.AdjustmentWarning)
    for study in (power, size, address):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
