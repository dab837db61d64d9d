"""Sasquatch sightings as a Cox process and as a self-exciting one.

After Jones-Todd and van Helsdingen's paper on stelfi. The paper takes degrees as plane coordinates
and the outline of the USA as its domain. This fits in km, on a hull around the sightings, so the
estimates differ from the paper's.
"""

import argparse
from pathlib import Path

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="only the Pacific Northwest")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

sightings = sh.datasets.load("sasquatch")
print("Data:", sightings.attrs["credit"])
if args.small:
    sightings = sightings.cx[:-116, 42:]
sightings = sightings.to_crs("+proj=aea +lat_1=29.5 +lat_2=45.5 +lon_0=-96 +datum=WGS84 +units=km")
region = sightings.dissolve().concave_hull(0.3).buffer(50)

cox = sh.fit_lgcp(sightings, region)
print(cox.summary())
cox.plot().figure.savefig(args.out / "sasquatch_cox.png", bbox_inches="tight")

# As in the paper, one sighting a day, since the dates have no time of day.
daily = sightings.drop_duplicates("date")
exciting = sh.fit_stelfi("date", daily, region, stationary=True, time_unit="week")
print(exciting.summary())
exciting.plot().figure.savefig(args.out / "sasquatch_exciting.png", bbox_inches="tight")
