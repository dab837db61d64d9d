"""Fits both spatial models to the simulated sightings, prints the tables and writes the maps."""

import sys
from pathlib import Path

import geopandas
import pandas as pd

import spatiohawkes as sh

data = Path(__file__).resolve().parents[1] / "data"
output = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
output.mkdir(parents=True, exist_ok=True)

island = geopandas.read_file(data / "island.geojson")
table = pd.read_csv(data / "sightings.csv")
points = geopandas.points_from_xy(table["longitude"], table["latitude"])
sightings = geopandas.GeoDataFrame(table, geometry=points, crs=4326)

cox = sh.fit_lgcp(sightings, island)
print(cox.summary(), end="\n\n")
exciting = sh.fit_stelfi("time", sightings, island, window=("2022-01-01", "2025-01-01"), gmrf=True)
print(exciting.summary(), end="\n\n")

maps = {
    "lgcp": cox.plot(),
    "self_exciting": exciting.plot(),
    "self_exciting_background": sh.show_field(exciting),
}
for name, ax in maps.items():
    ax.figure.savefig(output / f"{name}.png", dpi=150)
    print(f"Wrote {output / name}.png")
