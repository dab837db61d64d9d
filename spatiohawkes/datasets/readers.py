"""Each authors' file as a table that the models take."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def sasquatch(path: Path) -> pd.DataFrame:
    source = _r_objects(path)["sasquatch"]
    table = pd.DataFrame({"date": _moments(source["date"] * 86400), **_coordinates(source)})
    return _on_the_globe(table.assign(classification=source["classification"].astype(str)))


def nz_earthquakes(path: Path) -> pd.DataFrame:
    source = _r_objects(path)["nz_earthquakes"]
    times = _moments(source["origintime"]).tz_localize("UTC")
    table = pd.DataFrame({"time": times, **_coordinates(source)})
    table = table.assign(magnitude=source["magnitude"], depth=source["depth"])
    return _on_the_globe(table.sort_values("time", kind="stable", ignore_index=True))


def niwa_retweets(path: Path) -> pd.DataFrame:
    seconds = np.sort(_r_objects(path)["retweets_niwa"])
    return pd.DataFrame({"time": _moments(seconds).tz_localize("UTC")})


def marked(path: Path) -> pd.DataFrame:
    return _r_objects(path)["marked"].astype({"m2": "int64"})


def multi_hawkes(path: Path) -> pd.DataFrame:
    source = _r_objects(path)["multi_hawkes"]
    return pd.DataFrame({"time": source["times"], "stream": source["stream"].astype(str)})


def whale_calls(path: Path) -> pd.DataFrame:
    """The source counts recorders from 0 here, and from 1 in its table of positions."""
    source = _r_objects(path)["data"]
    return pd.DataFrame({"minute": source["ts"], "recorder": source["marks"].astype("int64") + 1})


def whale_noise(path: Path) -> pd.DataFrame:
    source = _r_objects(path)["noise"]
    levels = {str(k + 1): source[f"maru_{k}"] for k in range(10)}
    return pd.DataFrame({"minute": source["ts"].astype("int64"), **levels})


def whale_recorders(path: Path) -> pd.DataFrame:
    names = {"Site": "recorder", "Longitude": "longitude", "Latitude": "latitude"}
    return _on_the_globe(pd.read_csv(path)[list(names)].rename(columns=names))


def bat_calls(path: Path) -> pd.DataFrame:
    """A row is a site: its label, a first call at time 0, the other calls, then zeros."""
    times = pd.read_csv(path, index_col=0).to_numpy()[:, 1:]
    called = times > 0
    called[:, 0] = True
    return pd.DataFrame({"site": np.nonzero(called)[0], "time": times[called]})


def bat_sites(path: Path) -> pd.DataFrame:
    foraging = pd.read_csv(path, usecols=["0"])["0"] == 1
    behaviour = np.where(foraging, "foraging", "commuting")
    return pd.DataFrame({"site": np.arange(len(foraging)), "behaviour": behaviour})


def _r_objects(path: Path) -> dict[str, Any]:
    import rdata

    with warnings.catch_warnings():
        # R's dates and points have no converter, and arrive as the plain numbers wanted here.
        warnings.filterwarnings("ignore", category=UserWarning)
        objects = rdata.read_rda(path)
    return {
        name: value.reset_index(drop=True).rename(columns=str)
        if isinstance(value, pd.DataFrame)
        else value
        for name, value in objects.items()
    }


def _moments(seconds: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(np.asarray(seconds) * 1e6).astype("datetime64[us]"))


def _coordinates(source: pd.DataFrame) -> dict[str, Any]:
    longitude, latitude = np.stack(source["geometry"]).T
    return {"longitude": longitude, "latitude": latitude}


def _on_the_globe(table: pd.DataFrame) -> pd.DataFrame:
    import geopandas

    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs="EPSG:4326")
    return geopandas.GeoDataFrame(table, geometry=points)
