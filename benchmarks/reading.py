"""`read_events` on a clean CSV, against pandas with geopandas, and at ten times the rows."""

import tempfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

import spatiohawkes as sh
from benchmarks.common import in_fresh_process, peak_gigabytes, report, timed

ROWS = 1_000_000


def write(path, count):
    rng = np.random.default_rng(0)
    times = np.datetime64("2000-01-01", "ms") + np.sort(rng.integers(0, 6e11, count))
    columns = {
        "time": np.datetime_as_string(times),
        "longitude": rng.uniform(-125, -114, count).round(5),
        "latitude": rng.uniform(32, 42, count).round(5),
        "magnitude": (1 + rng.exponential(0.43, count)).round(2),
        "network": rng.choice(["ci", "nc", "nn"], count),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def with_pandas(path):
    table = pd.read_csv(path, parse_dates=["time"], date_format="ISO8601")
    points = geopandas.points_from_xy(table["longitude"], table["latitude"])
    return geopandas.GeoDataFrame(table, geometry=points, crs=4326)


def cost(path, tiny):
    """Seconds, and gigabytes beyond those of the libraries."""
    sh.read_events(tiny)
    before = peak_gigabytes()
    seconds, events = timed(lambda: sh.read_events(path))
    grown = peak_gigabytes() - before
    del events
    return seconds, grown, timed(lambda: with_pandas(path))[0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = paths = [Path(folder, f"{n}.csv") for n in (500, ROWS // 10, ROWS)]
        for path in paths:
            write(path, int(path.stem))
        tenth, whole = (in_fresh_process(cost, path, tiny) for path in (small, large))
    report("read_events, a million rows", whole[0], unit="s")
    report("Over pandas with geopandas", whole[0] / whole[2], at_most=5, unit="x")
    report("Time, for ten times the rows", whole[0] / tenth[0], at_most=13, unit="x")
    report("Peak memory, for ten times the rows", whole[1] / tenth[1], at_most=13, unit="x")
