"""The work that `benchmarks.against` times, through calls that every release has.

The checkout makes each case's inputs once, as arrays and tables, and both versions get those.
"""

import inspect
import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray

import spatiohawkes as sh
from benchmarks.common import DATA, ROOT, real_domain, real_table
from benchmarks.whales import fit_whales

SQUARE = shapely.box(0, 0, 10, 10)


@dataclass(frozen=True)
class Case:
    title: str
    inputs: Callable  # Gives the keywords of `call`.
    call: Callable  # Gives the function to time.
    speed_up: float = 1.0
    agreement: float | None = 0.05  # In standard errors. None where the methods differ.
    warm_up: Callable | None = dict  # Turns the inputs into ones that compile the kernels.
    needs_real_data: bool = False
    estimates: Callable = lambda fit: fit.coefs[["estimate", "std_error"]]
    work: Callable = lambda result: 1


def laplace(function):
    """The option that asks for Laplace's approximation, which was once the only one."""
    known = "approximation" in inspect.signature(function).parameters
    return {"approximation": "laplace"} if known else {}


def fitting(name, *, same_approximation=False):
    def call(args, mesh=None, **options):
        function = getattr(sh, name)
        options |= laplace(function) if same_approximation else {}

        def fit():
            meshed = {} if mesh is None else {"mesh": sh.Mesh(*mesh)}
            result = function(*args, **meshed, **options)
            assert result.converged
            result.coefs  # noqa: B018  (standard errors are part of the work)
            return result

        return fit

    return call


def arrays_of(mesh):
    return np.array(mesh.nodes), np.array(mesh.triangles)


def raster(side=1000):
    """Smooth hills with rough ground, so that no two pixels are alike."""
    centres, rng = (np.arange(side) + 0.5) * 10 / side, np.random.default_rng(1)
    values = np.sin(centres)[:, None] * np.cos(0.7 * centres) + rng.normal(0, 0.2, (side, side))
    covariates = {"elev": xarray.DataArray(values, {"y": centres, "x": centres}, ("y", "x"))}
    events = sh.sim_lgcp({"intercept": 4.0, "range": 3, "stdev": 0.7}, SQUARE, seed=1)
    column, row = (shapely.get_coordinates(events.geometry) * side / 10).astype(int).T
    kept = rng.random(len(events)) < np.exp(0.7 * (values[row, column] - values.max()))
    return {"args": (events[kept], SQUARE), "covariates": covariates}


def slices(edges=(0.4, 1.5), count=12):
    truth, knots = {"intercept": 1.0, "range": 3, "stdev": 1, "time_rho": 0.7}, np.arange(count)
    events = sh.sim_lgcp(truth, SQUARE, time_knots=knots, seed=1)
    mesh = arrays_of(sh.build_mesh(SQUARE, edges))
    return {"args": (events, SQUARE), "mesh": mesh, "times": "time", "time_knots": knots}


def comcat(start="1981-01-01"):
    folder = DATA / "catalogues"
    table = pd.read_csv(folder / "ComCat_25.csv.gz")
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    quakes = geopandas.GeoDataFrame(table, geometry=points)
    region = geopandas.GeoSeries.from_wkt([(folder / "ComCat_25.wkt").read_text()], crs=4326)
    return {"args": ("time", quakes, "magnitude", region), "window": (start, "2007-01-01")}


def first_quakes(inputs, count=3000):
    time, quakes, *rest = inputs["args"]
    return {"args": (time, quakes[:count], *rest)}


def network(size=50, count=500_000):
    """Calls on a sparse network, and its true branching ratios and decays."""
    rng = np.random.default_rng(1)
    ratios = 0.3 * np.eye(size) + 0.1 * (rng.random((size, size)) < 0.06)
    beta = rng.uniform(1, 4, size)
    calls = sh.sim_mhawkes(np.full(size, 0.1), ratios * beta[:, None], beta, n=count, seed=1)
    return calls, ratios, beta


def whale_sampling(**options):
    fit = fit_whales(gp=True, bounds={"eta": (0.15, None)}, **laplace(sh.fit_array_hawkes))
    warnings.simplefilter("ignore", sh.ConvergenceWarning)  # One short chain is enough to time.
    return lambda: fit.sample(seed=1, **options).posterior[list(fit.coefs.index)]


def posterior_moments(draws):
    table = draws.to_dataframe()
    return pd.DataFrame({"estimate": table.mean(), "std_error": table.std()})


def effective_draws(draws):
    """The coefficients' harmonic mean: the worst weigh most, but it is steadier than the least."""
    import arviz

    return float(1 / (1 / arviz.ess(draws).to_array()).mean())


def readme_example():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    return {"code": re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]}


def first_run(code):
    def run():
        with tempfile.TemporaryDirectory() as empty:
            package = str(Path(sh.__file__).parents[1])
            variables = {"NUMBA_CACHE_DIR": empty, "PYTHONPATH": package, "MPLBACKEND": "Agg"}
            options = {"cwd": empty, "env": os.environ | variables, "stdout": subprocess.DEVNULL}
            subprocess.run([sys.executable, "-c", code], check=True, **options)

    return run


def sasquatch(*, meshed=False, **options):
    usa, *mesh = real_domain("usa")
    inputs = {"args": (real_table("sasquatch"), usa), "mesh": mesh if meshed else None}
    return inputs | {"outside": "snap"} | options


def marked_sasquatch():
    inputs = sasquatch(meshed=True, families="binomial", fields=["A"], method="dual")
    marks = {"A": inputs["args"][0]["classification"].str.endswith("A")}
    return inputs | {"args": (*inputs["args"], marks)}


def daily_sasquatch():
    sightings, usa = sasquatch()["args"]
    daily = sightings.drop_duplicates("date")
    return {"args": ("date", daily, usa), "stationary": True, "outside": "snap"}


def xyt():
    domain, *mesh = real_domain("xyt")
    options = {"times": "t", "time_knots": np.arange(5) / 2, "method": "dual"}
    return {"args": (real_table("xyt"), domain), "mesh": mesh, **options}


def catalogue(count=100_000):
    truth = {"mu": 0.05, "alpha": 1.0, "beta": 2.0, "xsigma": 0.3, "ysigma": 0.2, "rho": 0.3}
    window = (0, count / 9.6)
    events = sh.sim_stelfi(truth, SQUARE, window=window, seed=1)
    return {"args": ("time", events, SQUARE), "window": window}


def canterbury():
    from benchmarks import etas  # It imports private names, which another commit may lack.

    quakes, region = etas.canterbury()
    return {"args": ("time", quakes, "magnitude", region)}


def one_stream(end=500_000.0):
    return {"args": (sh.sim_hawkes(1.0, 1.0, 2.0, window=(0, end), seed=1), (0, end))}


def weibull_mixture():
    shape = {"k1": 2.0, "k2": 0.5, "p": 0.65, "m1": 0.65}
    options = {"waiting": "weibull_mixture"}
    times = sh.sim_hawkes(1.0, 0.05, 0.1, 50_000, parameters=shape, seed=1, **options)
    return {"args": (times,), **options}


real = partial(Case, needs_real_data=True)
lgcp, etas = fitting("fit_lgcp", same_approximation=True), fitting("fit_etas")
stelfi, hawkes = fitting("fit_stelfi"), fitting("fit_hawkes")
CASES = {
    "raster": Case(
        "A field and a raster of a million pixels, on the default mesh",
        raster,
        lgcp,
        speed_up=5,
        warm_up=lambda inputs: raster(50),
    ),
    "slices": Case(
        "1,033 nodes in 12 slices",
        slices,
        lgcp,
        speed_up=3,
        warm_up=lambda inputs: slices((1.5, 3), 3),
    ),
    "default_slices": Case(
        "1,033 nodes in 12 slices, each with its default approximation",
        slices,
        fitting("fit_lgcp"),
        speed_up=4,
        agreement=None,
        warm_up=lambda inputs: slices((0.7, 2), 18),
    ),
    "comcat": real("Plain ETAS on ComCat_25", comcat, etas, speed_up=2, warm_up=first_quakes),
    "streams": Case(
        "50 streams, 500,000 events",
        lambda: {"args": (network()[0],)},
        fitting("fit_mhawkes"),
        speed_up=3,
        warm_up=lambda inputs: {"args": (network(10, 3000)[0],)},
    ),
    "whales": real(
        "The whale posterior with both parts, in effective draws a second",
        lambda: {"draws": 400, "tune": 200, "chains": 1},
        whale_sampling,
        speed_up=2,
        agreement=0.5,  # The error of the chains.
        warm_up=lambda inputs: {"draws": 10, "tune": 10, "chains": 1},
        estimates=posterior_moments,
        work=effective_draws,
    ),
    "first_run": Case(
        "The README's example as it stands, with no kernel compiled",
        readme_example,
        first_run,
        speed_up=2,
        agreement=None,
        warm_up=None,
        estimates=lambda nothing: None,
    ),
    "default": real(
        "Sasquatch Cox fit, each with its default approximation",
        sasquatch,
        fitting("fit_lgcp"),
        speed_up=0.67,
        agreement=None,
    ),
    "dual": real("Sasquatch, dual cells", partial(sasquatch, meshed=True, method="dual"), lgcp),
    "marked": real("Marked sasquatch", marked_sasquatch, fitting("fit_mlgcp")),
    "ar1": real("AR(1) on xyt", xyt, lgcp),
    "self_exciting": real("Self-exciting sasquatch", daily_sasquatch, stelfi),
    "catalogue": Case("Self-exciting, 100,000 events", catalogue, stelfi),
    "canterbury": real("ETAS on Canterbury", canterbury, etas, warm_up=first_quakes),
    "hawkes": Case("A Hawkes process with a million events", one_stream, hawkes),
    "weibull": Case("Weibull mixture, 50,000 events", weibull_mixture, hawkes),
}
