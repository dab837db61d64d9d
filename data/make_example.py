"""Writes the simulated example: sightings on an invented island with a lake and an islet."""

from pathlib import Path

import geopandas
import numpy as np
import shapely

import spatiohawkes as sh

# In km and days.
TRUTH = {
    "mu": 1.5e-4,
    "alpha": 0.1,
    "beta": 0.25,
    "xsigma": 1.5,
    "ysigma": 1.0,
    "rho": 0.3,
    "range": 25.0,
    "stdev": 0.9,
}


def island():
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radius = 1 + 0.18 * np.sin(3 * angle + 1) + 0.1 * np.cos(5 * angle) + 0.04 * np.sin(11 * angle)
    coast = np.column_stack(
        [-30 + 0.65 * radius * np.cos(angle), -45 + 0.3 * radius * np.sin(angle)]
    )
    lake, islet = (
        shapely.Point(-30.2, -45.03).buffer(0.06),
        shapely.Point(-29.3, -45.3).buffer(0.07),
    )
    land = shapely.Polygon(coast).difference(lake).union(islet)
    return geopandas.GeoSeries([shapely.set_precision(land, 1e-4)], crs=4326)


if __name__ == "__main__":
    folder, domain = Path(__file__).parent, island()
    events = sh.sim_stelfi(TRUTH, domain, window=("2022-01-01", "2025-01-01"), seed=4)
    table = events.get_coordinates().round(5).set_axis(["longitude", "latitude"], axis=1)
    table.insert(0, "time", events["time"].dt.strftime("%Y-%m-%dT%H:%M:%S"))
    table.to_csv(folder / "sightings.csv", index=False)
    (folder / "island.geojson").write_text(domain.to_json(drop_id=True, show_bbox=False) + "\n")
