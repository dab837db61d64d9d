"""Does Burkitt's lymphoma cluster in space and time, beyond where people live?

The 188 cases in the West Nile district of Uganda, 1961-1975, are from Williams, Smith, Day, Geser,
Ellice and Tukei (1978). They ship inside the package libpysal, so nothing is downloaded.
"""

import argparse
import importlib.util
from pathlib import Path

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="a coarse mesh")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

libpysal = importlib.util.find_spec("libpysal")
if libpysal is None:
    raise SystemExit("The data come with libpysal: pip install libpysal")
file = Path(libpysal.origin).parent / "examples" / "burkitt" / "burkitt.shp"
cases = sh.read_events(file, time="T")  # days, and km
region = cases.union_all().convex_hull.buffer(5)
mesh = sh.build_mesh(region, max_edge=15 if args.small else 5)

# The field stands in for the population, so that excitation need not explain the villages.
options = {"gmrf": True, "time_unit": "day"}
steady = sh.fit_stelfi("time", cases, region, mesh, kernel=None, **options)
contagious = sh.fit_stelfi("time", cases, region, mesh, **options)
print(contagious.summary())
print(sh.compare({"field": steady, "field and excitation": contagious})[["loglik", "aic"]])
contagious.plot().figure.savefig(args.out / "burkitt.png", bbox_inches="tight")
