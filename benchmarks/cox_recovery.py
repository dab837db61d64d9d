"""Bias and coverage of the Cox models with default settings, on continuous Matérn fields.

Name a study, such as 300 or uniform, to run it alone. A number of patterns may follow.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from benchmarks.common import report
from benchmarks.continuous_field import CELLS, CENTRES, SIDE, events, matern

SQUARE, PATTERNS = shapely.box(0, 0, SIDE, SIDE), 100
REGIONS = [(0, 0, 5, 5), (6, 6, 8, 8), (7, 1, 8, 2), (0, 9, 10, 10)]
FIELD = {"range": 2.0, "stdev": 1.0}


def slope(x, y):
    return np.sin(0.9 * x) * np.cos(0.6 * y) + 0.1 * (x - 5)


def against(fit, truth):
    """Each coefficient's relative error, and whether its interval covers."""
    coefs, expected = fit.coefs, fit.predict(SQUARE)["count"].sum()
    row = {"converged": fit.converged, "events": fit.n_events, "count": expected / fit.n_events - 1}
    for name, value in truth.items():
        row[f"bias {name}"] = coefs.loc[name, "estimate"] / value - 1
        row[f"cover {name}"] = coefs.loc[name, "lower"] < value < coefs.loc[name, "upper"]
    return row


def spatial(rng, size):
    """With about `size` events."""
    trend = 0.5 * slope(CENTRES[:, None], CENTRES)
    log_intensity = trend - np.log(np.exp(trend + 0.5).mean() * SIDE**2 / size) + matern(2.0, rng)
    fit = sh.fit_lgcp(events(log_intensity, rng)[0], SQUARE, covariates={"slope": slope})
    counts, covered = fit.predict([shapely.box(*region) for region in REGIONS]), []
    for region, (_, found) in zip(REGIONS, counts.iterrows(), strict=True):
        x0, y0, x1, y1 = (round(end * CELLS / SIDE) for end in region)
        expected = np.exp(log_intensity[x0:x1, y0:y1]).sum() * (SIDE / CELLS) ** 2
        covered.append(found["count_lower"] < expected < found["count_upper"])
    return against(fit, FIELD | {"slope": 0.5}) | {"cover regional counts": np.mean(covered)}


def uniform(rng):
    """From 20 to 1,000 events with no field, which should be found in one pattern of twenty."""
    fit = sh.fit_lgcp(rng.uniform(0, SIDE, (round(20 * 50 ** rng.random()), 2)), SQUARE)
    found = not any("field is not needed" in finding for finding in fit.check())
    return against(fit, {}) | {"false field": found, "gain": fit._outcome.field_gain}


def marked(rng):
    field = matern(2.0, rng)
    xy, cells = events(1.8 + field, rng)
    size = rng.gamma(4.0, np.exp(1 + 0.4 * field[cells]) / 4.0)
    fit = sh.fit_mlgcp(xy, SQUARE, {"size": size}, families="gamma")
    return against(fit, FIELD | {"sharing[size]": 0.4})


def anisotropic(rng):
    xy, _ = events(1.8 + matern(2.0, rng, ratio=2.0), rng)
    return against(sh.fit_lgcp(xy, SQUARE, anisotropic=True), FIELD | {"anisotropy_ratio": 2.0})


def in_time(rng):
    field, surveys = matern(3.0, rng), []
    for _ in range(4):
        surveys.append(events(0.6 + field, rng)[0])
        field = 0.7 * field + np.sqrt(1 - 0.7**2) * matern(3.0, rng)
    times = np.repeat(np.arange(4), [len(xy) for xy in surveys])
    fit = sh.fit_lgcp(np.vstack(surveys), SQUARE, times=times)
    return against(fit, {"range": 3.0, "stdev": 1.0, "time_rho": 0.7})


STUDIES = {
    **{str(size): partial(spatial, size=size) for size in (30, 100, 300, 1000)},
    **{study.__name__: study for study in (uniform, marked, anisotropic, in_time)},
}


def summarise(name, rows):
    print(f"{name}: {len(rows)} patterns, {rows['events'].mean():.0f} events each")
    report("  fits that did not converge", (~rows["converged"]).sum(), at_most=0)
    report("  worst error of the count", 100 * rows["count"].abs().max(), at_most=5, unit="%")
    limit = {"1000": 5, "marked": 10, "anisotropic": 10, "in_time": 10}.get(name)
    for column, values in rows.items():
        kind, _, what = column.partition(" ")
        if kind == "bias":
            target = {} if limit is None else {"at_least": -limit, "at_most": limit}
            report(f"  median bias of {what}", 100 * values.median(), unit="%", **target)
        elif kind == "cover":
            target = {} if name == "30" else {"at_least": 90}
            report(f"  95 % intervals cover {what}", 100 * values.mean(), unit="%", **target)
        elif kind == "false":
            report("  a field is found", 100 * values.mean(), unit="%")
        elif kind == "gain":
            report("  95th percentile of the field's gain", values.quantile(0.95))


if __name__ == "__main__":
    count = int(sys.argv[2]) if sys.argv[2:] else PATTERNS
    for name in sys.argv[1:2] or STUDIES:
        rows = (STUDIES[name](np.random.default_rng(seed)) for seed in range(count))
        summarise(name, pd.DataFrame(rows))
