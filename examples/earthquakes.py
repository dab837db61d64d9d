"""The Canterbury earthquakes: which were aftershocks, and what the next month would bring.

An ETAS model (Ogata, 1998) is fitted to the sequence from the Darfield earthquake of September 2010
to the end of 2011. It then forecasts January 2012, which it has not seen.
"""

import argparse
from pathlib import Path

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="from magnitude 4, and no latent field")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

quakes = sh.datasets.load("nz_earthquakes")
print("Data:", quakes.attrs["credit"])
region = quakes.dissolve().envelope.scale(1.05, 1.05)

fit = sh.fit_etas(
    "time",
    quakes,
    "magnitude",
    region,
    window=("2010-01-01", "2012-01-01"),
    kernel="tapered_omori",
    spatial_kernel="adaptive",
    gmrf=not args.small,
    completeness=4 if args.small else None,
    resolution="1min",  # The times are rounded to the minute.
)
print(fit.summary())

forecast = fit.forecast("31D", n_simulations=50 if args.small else 1000)
score = fit.score("time", quakes, "magnitude", window=("2012-01-01", "2012-02-01"))
print(forecast, f"{score.n_events} came, with a gain of {score.information_gain:.1f} an event.")
forecast.plot().figure.savefig(args.out / "forecast.png", dpi=80, bbox_inches="tight")
sh.show_families(fit)[0].figure.savefig(args.out / "families.png", dpi=80, bbox_inches="tight")
