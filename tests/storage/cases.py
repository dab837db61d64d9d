"""Small fits that between them hold everything that the file format can.

Each case returns the fit and the functions that `load` needs. Run this module to write a fixture of
each for a new version of the format: `python -m tests.storage.cases`.
"""

import json
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray

import spatiohawkes as sh
from spatiohawkes.saving.archive import VERSION
from tests.storage.stored import stored
from tests.storage.survey_cases import SURVEY_CASES, survey_fingerprint

SQUARE = shapely.box(0, 0, 10, 10)
ISLAND = geopandas.GeoSeries([shapely.box(179.9, -17, 180.1, -16.8)], crs=4326)
FIELD = {"intercept": 0.3, "range": 5, "stdev": 1}
DAYS = pd.date_range("2020-03-01", periods=61, tz="Europe/London")


def coarse():
    return sh.build_mesh(SQUARE, (3, 6))


def square_nests():
    return stored("square_nests", lambda: sh.sim_lgcp(FIELD, SQUARE, seed=2))


def wave(p, t):
    return p["level"] + p["swing"] * np.sin(t)


def wave_integral(p, t):
    return p["level"] * t - p["swing"] * np.cos(t)


def slope(x, y):
    return x / 10


def warming(x, y, t):
    return x * t / 20


def weekend(t):
    return t.day_of_week >= 5


def lgcp():
    nests = stored(
        "lgcp", lambda: sh.sim_lgcp({"intercept": -1.5, "range": 10, "stdev": 1}, ISLAND, seed=1)
    )
    axes = {"y": np.linspace(-17.02, -16.78, 5), "x": np.linspace(179.88, 180.12, 5)}
    depth = xarray.DataArray(np.random.default_rng(0).normal(size=(5, 5)), axes)
    halves = [shapely.box(179.8, -17.1, 180.2, -16.9), shapely.box(179.8, -16.9, 180.2, -16.7)]
    habitat = geopandas.GeoDataFrame({"habitat": ["reef", "=sand"]}, geometry=halves, crs=4326)
    options = {
        "covariates": {"depth": depth, "habitat": habitat},
        "formula": "~ scale(depth) + habitat",
    }
    return sh.fit_lgcp(nests, ISLAND, sh.build_mesh(ISLAND, (7, 14)), **options), {}


def lgcp_with_field_options():
    mesh, functions = coarse(), {"covariates": {"slope": slope}, "effort": lambda x, y: 1 + y / 10}
    options = {"anisotropic": True, "barrier": shapely.box(4, -5, 5, 4), "range_prior": (2, 0.05)}
    covariates = {"slope": slope, "node": np.sin(mesh.nodes[:, 1])}
    nests = square_nests()
    return sh.fit_lgcp(
        nests, SQUARE, mesh, covariates=covariates, effort=functions["effort"], **options
    ), functions


def marked_in_time():
    truth = FIELD | {
        "intercept": -0.5,
        "time_rho": 0.7,
        "intercept[size]": 3,
        "sharing[size]": 1,
        "sigma[size]": 0.5,
    }
    options = {"families": {"size": "gaussian"}, "time_knots": [0, 1, 2]}
    trees = stored(
        "marked_in_time", lambda: sh.sim_mlgcp(truth, SQUARE, coarse(), seed=1, **options)
    )
    trees["kind"] = pd.Categorical(np.resize(["oak", "ash"], len(trees)))
    options |= {
        "covariates": {"warming": warming},
        "mark_formulas": "~ kind",
        "formula": "~ warming + t",
    }
    return sh.fit_mlgcp(trees, SQUARE, "size", coarse(), times="time", **options), {
        "covariates": {"warming": warming}
    }


def stelfi():
    truth = {
        "mu": 0.01,
        "alpha": 1,
        "beta": 2,
        "xsigma": 0.3,
        "ysigma": 0.3,
        "range": 5,
        "stdev": 1,
    }
    events = stored(
        "stelfi", lambda: sh.sim_stelfi(truth, SQUARE, window=DAYS[[0, -1]], seed=1)
    ).rename("id{}".format)
    return sh.fit_stelfi("time", events, SQUARE, coarse(), gmrf=True, time_independent=False), {}


def etas():
    truth = {"mu": 0.01, "alpha": 2.5, "c": 0.05, "p": 1.4, "a": 1, "d": 0.1, "q": 1.8, "b": 1}
    quakes = stored(
        "etas", lambda: sh.sim_stelfi(truth, SQUARE, window=(0, 80), completeness=3, seed=1)
    )
    return sh.fit_etas("time", quakes, "magnitude", SQUARE), {}


def omori_with_a_gaussian():
    truth = {"mu": 0.01, "alpha": 5, "c": 0.05, "p": 1.4, "xsigma": 0.3, "ysigma": 0.3}
    return sh.fit_stelfi(
        "time",
        stored(
            "omori_with_a_gaussian", lambda: sh.sim_stelfi(truth, SQUARE, window=(0, 80), seed=1)
        ),
        SQUARE,
        kernel="omori",
    ), {}


def hawkes():
    window, rain = DAYS[[0, -1]], pd.Series(np.resize(["wet", "dry", "dry"], 61), DAYS)
    times = stored(
        "hawkes", lambda: sh.sim_hawkes(2, 5, parameters={"c": 0.1, "p": 2}, window=window, seed=1)
    )
    options = {"covariates": {"rain": rain, "weekend": weekend}, "kernel": "power_law"}
    return sh.fit_hawkes(times, window, **options), {"covariates": {"weekend": weekend}}


def weibull_on_a_function():
    times = stored(
        "weibull_on_a_function",
        lambda: sh.sim_hawkes(lambda t: 2 + np.sin(t), 1, 2, window=(0, 60), seed=1),
    )
    fit = sh.fit_hawkes_cbf(times, wave, wave_integral, {"level": 1, "swing": 0}, waiting="weibull")
    return fit, {"background": wave, "background_integral": wave_integral}


def sequences():
    draw = partial(sh.sim_hawkes, 1, [4, 0.2], [10, 0.5], window=(0, 40))
    nights = {name: stored(f"night_{name}", partial(draw, seed=k)) for k, name in enumerate("ab")}
    return sh.fit_hawkes(nights, (0, 40), kernel="sum_of_exponentials", histogram="t"), {}


def mhawkes():
    calls = stored(
        "mhawkes",
        lambda: sh.sim_mhawkes(
            {"a": 0.5, "b": 0.2}, [[0.8, 0], [0.6, 0.4]], 2, window=(0, 200), seed=1
        ),
    )
    options = {"background": {"a": wave}, "background_parameters": {"a": {"level": 1, "swing": 0}}}
    return sh.fit_mhawkes(calls, penalty="l1", **options), {"background": {"a": wave}}


def array():
    buoys, options = [(0, 0), (4, 0), (0, 3)], {"window": (0, 1500), "harmonics": ["24h"]}
    truth = {"intercept": -3.5, "delta": 0.9, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), np.arange(20) * 100.0)
    calls = stored("array", lambda: sh.sim_array_hawkes(truth, buoys, seed=1, **options))
    return sh.fit_array_hawkes(
        calls, None, buoys, gp=True, covariates={"noise": noise}, **options
    ), {}


def surveys():
    mesh = coarse()
    nests = square_nests()
    rng = np.random.default_rng(0)
    axes = {"time": np.arange(4.0), "y": np.linspace(-1, 11, 4), "x": np.linspace(-1, 11, 4)}
    covariates = {
        "cloud": xarray.DataArray(rng.normal(size=(4, 4, 4)), axes),
        "kind": rng.choice(["bog", "fen"], (len(mesh.nodes), 3)),
    }
    halves = shapely.box([0, 5], 0, [5, 10], 10)
    options = {
        "times": np.resize([0, 1, 3], len(nests)),
        "effort": geopandas.GeoDataFrame({"effort": [1, 2]}, geometry=halves),
        "fixed": {"range": 5},
    }
    return sh.fit_lgcp(nests, SQUARE, mesh, covariates=covariates, method="dual", **options), {}


def no_kernel():
    rng = np.random.default_rng(0)
    times, places = rng.uniform(0, 50, 80), rng.uniform(0, 10, (80, 2))
    return sh.fit_stelfi(times, places, SQUARE, kernel=None, formula="~ x"), {}


def a_function_for_each_sequence():
    nights = [
        stored(
            "a_function_for_each_sequence", lambda: sh.sim_hawkes(1, 1, 2, window=(0, 40), seed=1)
        ),
        [],
        np.arange(1.0, 9) ** 1.5,
    ]
    functions = {"covariates": [{"tide": np.sin}, {"tide": np.sin}, {"tide": np.cos}]}
    return sh.fit_hawkes(nights, (0, 40), fixed={"alpha": 1}, **functions), functions


# These have fixtures. The others below are only saved and loaded.
CASES = {
    case.__name__: case
    for case in (
        *(lgcp, lgcp_with_field_options, marked_in_time, stelfi, etas, omori_with_a_gaussian),
        *(hawkes, weibull_on_a_function, sequences, mhawkes, array),
    )
}
OTHER_CASES = {case.__name__: case for case in (surveys, no_kernel, a_function_for_each_sequence)}
FIXTURES = Path(__file__).parent / "fixtures"


def one_sequence(fit):
    drawn = fit.simulate(seed=0) if isinstance(fit, sh.TemporalFit) else None
    return (
        {"sequence": "b"}
        if isinstance(drawn, dict)
        else {"sequence": 2}
        if isinstance(drawn, list)
        else {}
    )


def _at_centres(fit):
    """Predict at the centres of a coarse grid's cells."""
    grid = fit.predict(shape=3)
    x, y = (values.ravel() for values in np.meshgrid(grid["x"], grid["y"]))
    return fit.predict(np.column_stack([x, y]))


def fingerprint(fit):
    """Numbers that depend on all of a fit."""
    table = _at_centres(fit) if hasattr(fit, "mesh") else fit.predict(**one_sequence(fit))[::199]
    return [fit.loglik, *fit.coefs["estimate"], *table["intensity"], *table["std_error"]]


if __name__ == "__main__":
    folder, expected = FIXTURES / f"version_{VERSION}", {}
    folder.mkdir(parents=True)  # A released version's files are never written again.
    for name, case in CASES.items():
        fit, _ = case()
        fit.save(folder / f"{name}.shfit")
        expected[name] = fingerprint(fit)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    expected = {}
    for name, case in SURVEY_CASES.items():
        fit, _ = case()
        fit.save(folder / f"{name}.shfit")
        expected[name] = survey_fingerprint(fit)
    (folder / "expected_of_surveys.json").write_text(json.dumps(expected) + "\n")
