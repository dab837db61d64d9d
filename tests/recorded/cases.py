"""Small fits that between them use every family and option, and the numbers that they give.

`python -m tests.recorded.cases NAME...` records those fits anew. Do that only for a new case, or
where a change is meant to move its numbers.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from tests.storage import cases as saved
from tests.storage.cases import FIELD, SQUARE, coarse, one_sequence, slope
from tests.storage.stored import stored

FOLDER = Path(__file__).parent / "fits"
WINDOW = (0, 60)
KERNEL = {"mu": 0.02, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}
QUAKES = {"mu": 0.01, "alpha": 2.5, "c": 0.05, "p": 1.4, "a": 1, "d": 0.1, "q": 1.8, "b": 1}
STREAMS = {"a": 0.5, "b": 0.3}, [[0.8, 0.3], [0.6, 0.4]], 2
BUOYS = [(0, 0), (4, 0)]


def _nests():
    return stored("nests", lambda: sh.sim_lgcp(FIELD, SQUARE, coarse(), seed=2))


def _stelfi(name="plain_stelfi", truth=KERNEL, **options):
    events = stored(name, lambda: sh.sim_stelfi(truth, SQUARE, window=WINDOW, seed=1))
    return sh.fit_stelfi("time", events, SQUARE, **{"window": WINDOW} | options)


def _hawkes(**options):
    return sh.fit_hawkes(
        stored("plain_hawkes", lambda: sh.sim_hawkes(1, 1, 2, window=(0, 150), seed=1)), **options
    )


def _mhawkes(**options):
    return sh.fit_mhawkes(
        stored("two_streams", lambda: sh.sim_mhawkes(*STREAMS, window=(0, 200), seed=1)), **options
    )


def poisson():
    functions = {"covariates": {"slope": slope}}
    fit = sh.fit_lgcp(_nests(), SQUARE, gmrf=False, formula="~ poly(slope, 2)", **functions)
    return fit, functions


def every_mark_family():
    nests, rng = _nests(), np.random.default_rng(0)
    marks = {
        "eggs": rng.poisson(3, len(nests)),
        "lice": rng.negative_binomial(2, 0.3, len(nests)),
        "used": rng.random(len(nests)) < 0.4,
        "size": rng.gamma(4, np.exp(nests["field"] / 2 + np.sin(nests.geometry.x / 2))),
    }
    families = ["poisson", "negative_binomial", "binomial", "gamma"]
    return sh.fit_mlgcp(nests, SQUARE, marks, coarse(), families=families, fields=["size"]), {}


def marked_stelfi():
    return _stelfi("marked_stelfi", KERNEL | {"alpha": 0.6, "a": 1, "b": 1}, marks="magnitude"), {}


def etas_with_a_field():
    quakes = stored(
        "etas_with_a_field",
        lambda: sh.sim_stelfi(QUAKES | {"range": 5, "stdev": 1}, SQUARE, window=(0, 80), seed=1),
    )
    options = {"gmrf": True, "window": (10, 80), "completeness": 0.05, "max_magnitude": 3}
    return sh.fit_etas("time", quakes, "magnitude", SQUARE, coarse(), **options), {}


def marked_hawkes():
    events = stored(
        "marked_hawkes", lambda: sh.sim_hawkes(1, 0.5, 2, window=(0, 150), marks=[1, 2, 3], seed=1)
    )
    return sh.fit_hawkes("time", [(0, 70), (80, 150)], marks="mark", data=events), {}


def inhibition():
    times = stored(
        "inhibition", lambda: sh.sim_hawkes(2, -3, 2, window=(0, 200), inhibition=True, seed=1)
    )
    return sh.fit_hawkes(times, inhibition=True), {}


def weibull_mixture():
    waits = {"k1": 3, "k2": 0.8, "p": 0.7, "m1": 0.6}
    times = stored(
        "weibull_mixture", lambda: sh.sim_hawkes(1, 1, 2, window=(0, 200), parameters=waits, seed=1)
    )
    return sh.fit_hawkes(times, waiting="weibull_mixture", keep_kernel=True), {}


def plain_array():
    options = {"window": (0, 2000), "harmonics": []}
    truth = {"intercept": -3.5, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    calls = stored("plain_array", lambda: sh.sim_array_hawkes(truth, BUOYS, seed=1, **options))
    return sh.fit_array_hawkes(calls, None, BUOYS, pooled=False, **options), {}


_WITHOUT_FUNCTIONS = {
    "laplace": lambda: sh.fit_lgcp(_nests(), SQUARE, coarse(), approximation="laplace"),
    "plain_stelfi": _stelfi,
    "stelfi_in_two_windows": lambda: _stelfi(window=[(5, 30), (35, 60)], formula="~ x"),
    "stationary_stelfi": lambda: _stelfi(stationary=True, fixed={"rho": 0}, resolution=0.01),
    "power_law_in_space": lambda: _stelfi(
        "power_law_in_space",
        {"mu": 0.02, "alpha": 1, "beta": 2, "d": 0.05, "q": 1.8},
        spatial_kernel="power_law",
    ),
    "dropped_kernel": lambda: _stelfi("dropped_kernel", KERNEL | {"alpha": 0}),
    "plain_hawkes": _hawkes,
    "seasonal_hawkes": lambda: _hawkes(formula="~ harmonic(t, 50)", fixed={"alpha": 1}),
    "renewal": lambda: _hawkes(kernel=None, waiting="weibull"),
    "decay_by_source": lambda: _mhawkes(decay="source"),
    "shared_decay": lambda: _mhawkes(decay="shared", formula={"a": "~ t"}),
}
_OTHERS = poisson, every_mark_family, marked_stelfi, etas_with_a_field, marked_hawkes, inhibition
CASES = {
    **saved.CASES,
    **saved.OTHER_CASES,
    **{case.__name__: case for case in (*_OTHERS, weibull_mixture, plain_array)},
    **{name: lambda case=case: (case(), {}) for name, case in _WITHOUT_FUNCTIONS.items()},
}


def numbers(fit):
    """What a fit predicts, simulates, forecasts and scores, by name."""
    found, drawn = {"predicted": saved.fingerprint(fit)}, fit.simulate(seed=1)
    found["simulated"] = _digest(drawn)
    if hasattr(fit, "decompose"):
        found["decomposed"] = _or_refused(lambda: _digest(fit.decompose()))
        found["rescaled"] = _digest(fit.goodness_of_fit())
    if isinstance(fit, sh.SelfExcitingFit):
        found["declustered"] = _digest(fit.decluster())
        found["in_a_polygon"] = _digest(fit.predict(shapely.box(1, 1, 6, 5)))
    future = _or_refused(lambda: _future(fit))
    if future is not None:
        found["forecast"] = _digest(future)
        found["score"] = _or_refused(lambda: [_score(fit, future[future["simulation"] == 0])])
    elif isinstance(fit, sh.CoxFit):
        found["score"] = _or_refused(lambda: [fit.score(drawn)])
    return {name: list(map(float, own)) for name, own in found.items() if own is not None}


def _future(fit):
    start, end, clock = fit._observed_span() if not one_sequence(fit) else (0, 40, None)
    until = 50 if clock is None else clock.to_times(np.array([1.4 * end - 0.4 * start]))[0]
    options = one_sequence(fit) | ({} if isinstance(fit, sh.CoxFit) else {"uncertainty": False})
    return fit.forecast(until, n_simulations=5, **options).events


def _score(fit, events):
    if isinstance(fit, sh.CoxFit):
        return fit.score(events[["x", "y"]], times=events["time"])
    if isinstance(fit, sh.SelfExcitingFit):
        marks = events.get("magnitude")
        return fit.score(events["time"], events[["x", "y"]], marks, n_simulations=0)
    if isinstance(fit, sh.ArrayFit):
        return fit.score(events["time"], events["recorder"])
    return fit.score(events["time"], events.get("stream"), marks=events.get("mark"))


def _or_refused(call):
    """Not every fit has a future: it may have no time, or covariates that end."""
    try:
        return call()
    except sh.InputError:
        return None


def _digest(table):
    """The rows, and the sum of each column of numbers."""
    if isinstance(table, dict | list):
        parts = table.values() if isinstance(table, dict) else table
        return [number for part in parts for number in _digest(part)]
    table = pd.DataFrame(table)
    return [len(table), *table.select_dtypes("number").sum()]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:]:
        fit, functions = CASES[name]()
        fit.save(FOLDER / f"{name}.shfit")
        recorded = numbers(sh.load(FOLDER / f"{name}.shfit", **functions))
        (FOLDER / f"{name}.json").write_text(json.dumps(recorded) + "\n")
