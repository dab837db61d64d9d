"""A disease map: lip cancer in the districts of Scotland.

The counts are Kemp, Boyle, Smans and Muir's, by way of the R package SpatialEpi. They are not
downloaded: export them to disease/scotland.gpkg, in the folder that `SPATIOHAWKES_DATA` names.
"""

import argparse
import os
from pathlib import Path

import geopandas as gpd

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="a coarse mesh")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
data = Path(os.environ.get("SPATIOHAWKES_DATA", "."))

districts = gpd.read_file(data / "disease" / "scotland.gpkg")
districts = districts.rename(columns={"county.names": "district"})

# AFF is the share of the workforce in agriculture, fishing and forestry.
fit = sh.fit_surveys(
    {"lip": sh.Counts(districts, "cases", expected="expected")},
    districts,
    formula="~ I(10 * AFF) + re(district)",
    mesh_budget=300 if args.small else None,
)
print(fit.summary())

risks = fit.predict(districts).set_axis(districts["district"])
print(risks.nlargest(5, "relative_risk")[["relative_risk", "lower", "upper", "exceedance"]])
fit.plot(title="Lip cancer").figure.savefig(args.out / "scotland.png", dpi=80)
