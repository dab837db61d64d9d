"""Meningococcal disease in Germany: a seasonal background, and cases that lead to others.

After Meyer, Elias and Höhle (2012). The 636 cases of 2002-2008 are from the German Reference Centre
for Meningococci, by way of `imdepi` in the R package surveillance. They are not downloaded: export
them to the two files that are named below, in the folder that `SPATIOHAWKES_DATA` names.
"""

import argparse
import os
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="the first three years")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

folder = Path(os.environ.get("SPATIOHAWKES_DATA", "."), "disease")
cases = pd.read_csv(folder / "meningitis_cases.csv").dropna()  # One has no age.
districts = gpd.read_file(folder / "meningitis_districts.gpkg")
end = 1096 if args.small else 2557  # In days, as the cases' times are.

fit = sh.fit_stelfi(
    "time",
    cases[cases["time"] <= end],
    districts,
    window=(0, end),
    formula="~ offset(log(popdensity)) + I(t / 365 - 3.5) + harmonic(t, 365)",
    covariates=districts,
    types="type",
    productivity="~ type + agegrp",
    kernel="constant",
    max_lag=30,
    max_distance=200,
    isotropic=True,
    same_place="excite",
)
print(fit.summary())
numbers = fit.reproduction_numbers()["reproduction_number"]
print(numbers.groupby([cases["type"], cases["agegrp"]]).mean().round(2))

figure, axes = plt.subplot_mosaic("ab;ac", figsize=(11, 6), layout="constrained")
fit.plot(ax=axes["a"], title="Mean intensity")
for panel, (kind, own) in zip("bc", fit.decluster().groupby("type"), strict=True):
    endemic = own["background_probability"]
    axes[panel].hist(
        [own["time"], own["time"]],
        range(0, end + 91, 91),
        weights=[endemic, 1 - endemic],
        stacked=True,
        label=["Endemic", "From an earlier case"],
    )
    axes[panel].set(title=f"Type {kind}", xlabel="Day", ylabel="Cases a quarter")
    axes[panel].margins(y=0.2)
axes["b"].legend(frameon=False, ncols=2)
figure.savefig(args.out / "meningitis.png", dpi=80, bbox_inches="tight")
