"""Three surveys: dolphins from a ship, gorilla nests counted in cells, and cancers with controls.

The dolphins are from the NOAA Southeast Fisheries Science Center and the nests from Funwi-Gabga and
Mateu, both by way of the R package inlabru. The cancers are Diggle's, from spatstat.data. None is
downloaded: export them to the files named below, in the folder that `SPATIOHAWKES_DATA` names.
"""

import argparse
import os
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="coarse meshes")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
data = Path(os.environ.get("SPATIOHAWKES_DATA", "."))
coarse = {"mesh_budget": 300} if args.small else {}


def layers(file, *names):
    return [gpd.read_file(data / "surveys" / file, layer=name) for name in names]


def save(figure, name):
    figure.savefig(args.out / name, dpi=70, bbox_inches="tight")


sightings, lines, gulf, depth = layers("dolphins.gpkg", "sightings", "transects", "domain", "depth")
ship = sh.Transects(sightings, lines, distance="distance", truncation=8, size="size")
fit = sh.fit_surveys({"ship": ship}, gulf, formula="~ s(depth)", covariates=depth, **coarse)
print(fit.summary())
figure, axes = plt.subplot_mosaic("aa;bc", figsize=(9, 7), layout="constrained")
fit.plot(ax=axes["a"], title="Groups of dolphins")
sh.show_detection(fit, ax=axes["b"])
sh.show_effects(fit, ax=axes["c"])
save(figure, "dolphins.png")

nests, park = layers("gorillas.gpkg", "nests", "domain")
west, south, east, north = park.total_bounds
x, y = np.meshgrid(np.arange(west, east, 780), np.arange(south, north, 780))
cells = gpd.GeoDataFrame(geometry=shapely.box(x, y, x + 780, y + 780).ravel(), crs=park.crs)
cells = cells.clip(park)
cells["nests"] = [nests.within(cell).sum() for cell in cells.geometry]
terrain = {"formula": "~ elevation", "covariates": data / "surveys" / "gorillas_cov.tif"}
counted = sh.fit_surveys({"cells": sh.Counts(cells, "nests")}, park, **terrain, **coarse)
mapped = sh.fit_lgcp(nests, park, **terrain, **coarse)
print(pd.concat({"counts": counted.coefs, "points": mapped.coefs}).xs("elevation", level=1))
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
colours = {"vmin": 1e-7, "vmax": 5e-4}
counted.plot(ax=axes[0], title=f"From counts in {len(cells)} cells", **colours)
mapped.plot(ax=axes[1], title="From the exact places", events=False, **colours)
save(figure, "gorillas.png")

cancers = pd.read_csv(data / "disease" / "chorley_cases.csv")
area = shapely.from_wkt((data / "patterns" / "chorley.wkt").read_text())
near = {"near": lambda x, y: np.exp(-np.hypot(x - 354.5, y - 413.6))}  # Of an old incinerator.
fit = sh.fit_lgcp(
    cancers, area, types="marks", formula={"larynx": "~ near"}, covariates=near, **coarse
)
print(fit.summary(), fit.wald("near[larynx]"), sep="\n")
save(sh.show_relative_risk(fit, "larynx", "lung").figure, "chorley.png")
