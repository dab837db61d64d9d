"""Right-whale up-calls in Cape Cod Bay: which are contact calls, and which are answers?

After Kang, Schliep, Gelfand, Yack, Clark and Schick, on their ten recorders. This is the posterior
mode of their full model; `fit.sample()` gives the posterior.
"""

import argparse
from pathlib import Path

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="two days, with no Gaussian process")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

calls = sh.datasets.load("whale_calls")
print("Data:", calls.attrs["credit"])
end = 2880 if args.small else 12930
calls = calls[calls["minute"] <= end]

fit = sh.fit_array_hawkes(
    calls["minute"],
    calls["recorder"],
    sh.datasets.load("whale_recorders"),
    window=(0, end),
    covariates={"noise": sh.datasets.load("whale_noise")},
    gp=not args.small,
    bounds={"eta": (0.15, None)},  # the paper's prior: an answer comes within about 20 minutes
)
print(fit.coefs.loc[["eta", "phi"]])
print(fit.decompose().loc["all"].round())  # contact calls are the background
sh.show_excitation(fit).figure.savefig(args.out / "whales_excitation.png", bbox_inches="tight")
