"""The bias and coverage of fits with many time slices, from a simulator that shares no code.

The truth is constant on the pixels of a 10 by 10 square: a Matérn field with range 3 and stdev 1
that follows a first-order autoregression over 12 slices, with about 350 events in each.
"""

import argparse

import numpy as np
import pandas as pd
import shapely
from scipy.special import k1

import spatiohawkes as sh

SQUARE, PIXELS, SLICES = shapely.box(0, 0, 10, 10), 50, 12
SIDE = 10 / PIXELS
CENTRES = SIDE * (np.indices((PIXELS, PIXELS)).reshape(2, -1).T + 0.5)
TRUTH = {"intercept": 0.75, "range": 3.0, "stdev": 1.0}


def field_root():
    gaps = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2)
    scaled = np.sqrt(8) / TRUTH["range"] * gaps + 1e-9
    return TRUTH["stdev"] * np.linalg.cholesky(scaled * k1(scaled) + 1e-9 * np.eye(len(gaps)))


def replicate(root, rho, mesh, rng):
    fields = rng.standard_normal((SLICES, len(root))) @ root.T
    for k in range(1, SLICES):
        fields[k] = rho * fields[k - 1] + np.sqrt(1 - rho**2) * fields[k]
    rates = np.exp(TRUTH["intercept"] + fields)
    cells = np.repeat(np.arange(rates.size), rng.poisson(rates.ravel() * SIDE**2))
    times, pixel = np.divmod(cells, len(CENTRES))
    xy = CENTRES[pixel] + SIDE * (rng.random((len(pixel), 2)) - 0.5)
    fit = sh.fit_lgcp(xy, SQUARE, mesh, times=times, time_knots=np.arange(SLICES))
    found, true_rates = fit.predict(CENTRES[::7]), rates[:, ::7].ravel()
    coefs, truth = fit.coefs, TRUTH | {"time_rho": rho}
    return {
        "converged": fit.converged,
        "intensity covered": np.mean((found.lower < true_rates) & (true_rates < found.upper)),
        **{f"{name} ratio": coefs.estimate[name] / value for name, value in truth.items()},
        **{f"{n} covered": coefs.lower[n] < value < coefs.upper[n] for n, value in truth.items()},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--rho", type=float, nargs="*", default=[0.7, 0.3])
    given, root, mesh = parser.parse_args(), field_root(), sh.build_mesh(SQUARE, (0.4, 1.5))
    for rho in given.rho:
        rngs = np.random.default_rng(0).spawn(given.replicates)
        means = pd.DataFrame([replicate(root, rho, mesh, rng) for rng in rngs]).mean()
        shown = ", ".join(f"{name} {value:.2f}" for name, value in means.items())
        print(f"time_rho {rho}: {shown}", flush=True)


if __name__ == "__main__":
    main()
