"""The recovery of a slope that varies over the map, from a simulator that shares no code.

The truth is constant on the pixels of a 10 by 10 square. The log intensity is a level plus a rough
covariate times a slope, which is 0.5 plus a Matérn field with range 4 and stdev 0.4.
"""

import argparse

import numpy as np
import pandas as pd
import shapely
import xarray
from scipy.interpolate import LinearNDInterpolator
from scipy.special import k1

import spatiohawkes as sh

SQUARE, PIXELS, SLOPE, RANGE, STDEV = shapely.box(0, 0, 10, 10), 40, 0.5, 4.0, 0.4
SIDE = 10 / PIXELS
CENTRES = SIDE * (np.arange(PIXELS) + 0.5)
X, Y = np.meshgrid(CENTRES, CENTRES)
Z = np.sin(3.1 * X + Y) + np.cos(2.7 * Y - 0.5 * X)
COVARIATES = {"z": xarray.DataArray(Z, {"y": CENTRES, "x": CENTRES}, ("y", "x"))}


def field_root():
    gaps = np.hypot(*(np.subtract.outer(axis.ravel(), axis.ravel()) for axis in (X, Y)))
    scaled = np.sqrt(8) / RANGE * gaps + 1e-9
    return STDEV * np.linalg.cholesky(scaled * k1(scaled) + 1e-9 * np.eye(PIXELS**2))


def simulate(root, rng, n_events=1000):
    """Return about this many events, and the true slope at each pixel."""
    slopes = SLOPE + root @ rng.standard_normal(PIXELS**2)
    rates = np.exp(slopes * Z.ravel())
    pixel = np.repeat(np.arange(rates.size), rng.poisson(n_events * rates / rates.sum()))
    centres = np.column_stack([X.ravel()[pixel], Y.ravel()[pixel]])
    return centres + SIDE * (rng.random(centres.shape) - 0.5), slopes


def replicate(root, rng, formula, mesh=None):
    events, slopes = simulate(root, rng)
    fit = sh.fit_lgcp(events, SQUARE, mesh, formula=formula, covariates=COVARIATES)
    nodes = sh.get_fields(fit, name="z")
    truth = LinearNDInterpolator(np.column_stack([X.ravel(), Y.ravel()]), slopes)
    nodes = nodes.assign(truth=truth(nodes.get_coordinates())).dropna()
    true_values = {"z": SLOPE, "range[z]": RANGE, "stdev[z]": STDEV}
    coefs = fit.coefs
    return {
        "slope covered": nodes.truth.between(nodes.slope_lower, nodes.slope_upper).mean(),
        "correlation": nodes.truth.corr(nodes.slope),
        "converged": fit.converged,
        **{f"{n} covered": coefs.lower[n] < v < coefs.upper[n] for n, v in true_values.items()},
        **{f"{n} ratio": coefs.estimate[n] / v for n, v in true_values.items()},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    count, root = parser.parse_args().replicates, field_root()
    for formula in ("~ z + field(by=z)", "~ z + field() + field(by=z)"):
        rngs = np.random.default_rng(0).spawn(count)
        table = pd.DataFrame([replicate(root, rng, formula) for rng in rngs])
        ratios = table.filter(like="ratio")
        found = pd.concat([table.drop(columns=ratios.columns).mean(), ratios.median()])
        print(f"{formula}: {', '.join(f'{k} {v:.2f}' for k, v in found.items())}", flush=True)


if __name__ == "__main__":
    main()
