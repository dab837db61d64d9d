"""What the manual's examples take a reader to have: variables, and files in the current folder.

A new example that uses another name needs it here, or must make it itself.
"""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import spatiohawkes as sh

ISLAND = gpd.GeoSeries([shapely.Point(172.5, -43.5).buffer(0.2, quad_segs=4)], crs=4326)
HALVES = gpd.GeoDataFrame(
    {"name": ["west", "east"], "class": ["clay", "sand"]},
    geometry=[shapely.box(172, -44, 172.5, -43), shapely.box(172.5, -44, 173, -43)],
    crs=4326,
)
FIELD = {"intercept": -2, "range": 30, "stdev": 0.7}


def surface(function):
    x, y = np.linspace(172.2, 172.8, 13), np.linspace(-43.8, -43.2, 13)
    values = function(*np.meshgrid(x - 172.5, y + 43.5))
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x")).rio.write_crs(4326)


@cache
def nests():
    found, rng = sh.sim_lgcp(FIELD, ISLAND, seed=1), np.random.default_rng(1)
    days = pd.to_timedelta(rng.uniform(0, 365, len(found)), "D")
    return found.assign(
        date=pd.Timestamp("2024-01-01") + days,
        size=rng.gamma(4, size=len(found)),
        dead=rng.integers(2, size=len(found)),
    ).drop(columns="field")


@cache
def quakes():
    truth = {"mu": 4e-5, "alpha": 0.5, "beta": 1, "xsigma": 1, "ysigma": 1}
    found = sh.sim_stelfi(truth, ISLAND, window=("2010-01-01", "2015-01-01"), seed=1)
    sizes = 3 + np.random.default_rng(1).exponential(0.4, len(found))
    return found[["time", "geometry"]].assign(magnitude=sizes)


@cache
def calls():
    found = sh.sim_mhawkes({"a": 0.05, "b": 0.05}, [[0.4, 0.1], [0.1, 0.4]], 1, n=300, seed=1)
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(found["time"], "min").dt.round("ms")
    return pd.DataFrame({"time": times, "type": found["stream"], "recorder": found["stream"]})


def cases():
    rng, size = np.random.default_rng(1), len(quakes())
    traits = {"strain": rng.choice(["B", "C"], size), "age": rng.integers(80, size=size)}
    return quakes().drop(columns="magnitude").assign(**traits)


def hourly(*names):
    hours = pd.date_range("2024-05-01", periods=72, freq="h", name="time")
    return pd.DataFrame(np.random.default_rng(1).random((72, len(names))), hours, names)


def in_columns(events):
    return (
        pd.DataFrame(events)
        .assign(lon=events.geometry.x, lat=events.geometry.y)
        .drop(columns="geometry")
    )


def calls_table():
    time = calls()["time"]
    day, start = time.dt.strftime("%d/%m/%Y"), time.dt.strftime("%H:%M:%S.%f")
    return pd.DataFrame({"time": time, "Day": day, "Start": start, "Species": calls()["type"]})


@cache
def surveyed():
    """Lines with their sightings, and wards with their counts."""
    rng, east = np.random.default_rng(1), np.array([172.4, 172.5, 172.6])
    lines = gpd.GeoSeries([shapely.LineString([(x, -43.65), (x, -43.35)]) for x in east], crs=4326)
    seen = {"distance": rng.triangular(0, 0, 8, 40), "size": rng.integers(1, 9, 40)}
    places = shapely.points(rng.choice(east, 40), rng.uniform(-43.65, -43.35, 40))
    x, y = 0.07 * np.indices((3, 3)).reshape(2, -1) + [[172.4], [-43.6]]
    counts = {"cases": rng.poisson(20, 9)}
    wards = gpd.GeoDataFrame(counts, geometry=shapely.box(x, y, x + 0.07, y + 0.07), crs=4326)
    return lines, gpd.GeoDataFrame(seen, geometry=places, crs=4326), wards


VARIABLES = {
    "lines": lambda: surveyed()[0],
    "sightings": lambda: surveyed()[1],
    "wards": lambda: surveyed()[2],
    "gulf": ISLAND.copy,
    "people": lambda: surface(lambda x, y: 100 + 100 * x),
    "soundings": lambda: nests()[::9].rename(columns={"size": "depth"}),
    "visits": lambda: nests()[::3].rename(columns={"dead": "seen"}),
    "cancers": lambda: nests().assign(kind=np.where(nests()["dead"], "larynx", "lung")),
    "sh": lambda: sh,
    **dict.fromkeys(["island", "region", "plot"], ISLAND.copy),
    **dict.fromkeys(["nests", "trees", "cases"], lambda: nests().copy()),
    **dict.fromkeys(["quakes", "events"], lambda: quakes().copy()),
    "infections": cases,
    "calls": lambda: calls().copy(),
    "districts": HALVES.copy,
    "soils": HALVES.copy,
    "landcover": lambda: surface(lambda x, y: 1.0 + (y > 0)),
    "transects": lambda: ISLAND.copy(),
    "distance": lambda: lambda x, y: 0.2 - np.hypot(x - 172.5, y + 43.5),
    "buoys": lambda: {"a": (0, 0), "b": (3, 4)},
    "noise": lambda: hourly("a", "b"),
    "dives": lambda: hourly("depth"),
    "domain": lambda: shapely.box(0, 0, 10, 10),
    "nodes": lambda: [(0, 0), (10, 0), (10, 10), (0, 10)],
    "triangles": lambda: [(0, 1, 2), (0, 2, 3)],
}
FILES = {
    "lines.gpkg": lambda path: surveyed()[0].to_file(path),
    "sightings.gpkg": lambda path: surveyed()[1].to_file(path),
    "wards.gpkg": lambda path: surveyed()[2].to_file(path),
    "island.gpkg": ISLAND.to_file,
    "districts.gpkg": HALVES.to_file,
    "soils.gpkg": HALVES.to_file,
    "elevation.tif": lambda path: sh.write_geotiff(surface(lambda x, y: 500 + 900 * (x + y)), path),
    "nests.csv": lambda path: in_columns(nests()).to_csv(path, index=False),
    "nests.xlsx": lambda path: in_columns(nests()).to_excel(path, index=False),
    "quakes.csv": lambda path: in_columns(quakes()).to_csv(path, index=False),
    "quakes.xlsx": lambda path: in_columns(quakes()).to_excel(path, index=False),
    "cases.csv": lambda path: in_columns(cases()).to_csv(path, index=False),
    "weekly.csv": lambda path: (
        quakes().resample("7D", on="time").size().rename("cases").to_csv(path)
    ),
    "calls.csv": lambda path: calls_table().to_csv(path, index=False),
    "weather.csv": lambda path: hourly("wind").to_csv(path),
}
