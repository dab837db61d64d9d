"""An index of abundance of Pacific cod, from nine years of trawls in Queen Charlotte Sound.

The survey is Fisheries and Oceans Canada's, by way of the R package sdmTMB. It is not downloaded:
export `pcod` and `qcs_grid` to the two files that are named below, in the folder that
`SPATIOHAWKES_DATA` names.
"""

import argparse
import os
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd
import shapely

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="a coarse mesh")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
folder = Path(os.environ.get("SPATIOHAWKES_DATA", "."), "surveys")

# Coordinates are in km and densities in kg per km², so totals are in kg.
table = pd.read_csv(folder / "pcod.csv")
tows = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["X"], table["Y"]))
grid = pd.read_csv(folder / "pcod_grid.csv").rename(columns={"X": "x", "Y": "y"})
cells = shapely.box(grid["x"] - 1, grid["y"] - 1, grid["x"] + 1, grid["y"] + 1)
sound = shapely.coverage_union_all(cells).simplify(0)

# Each tow measured its own depth. The map takes the grid's.
fit = sh.fit_surveys(
    {"tows": sh.Measurements(tows, "density", "tweedie", measured=["depth"])},
    sound,
    sh.build_mesh(sound.convex_hull, 25) if args.small else None,
    times="year",
    formula="~ 0 + C(year) + log(depth) + I(log(depth)**2) + field() + field(time='iid')",
    covariates={"depth": grid.set_index(["y", "x"])["depth"].to_xarray()},
    tied=[("range", "range[time]")],
)
print(fit.summary())
index = fit.abundance(by="time")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
sh.show_abundance(fit, ax=left)
left.set_ylabel("Biomass (kg)")
sh.show_quantiles(fit, seed=0, ax=right)
figure.savefig(args.out / "cod.png", dpi=70)
