"""Is a site one where bats forage or commute, going by the times of their calls alone?

After Denis, Dion-Blanc, Lacoste, Sansonnet and Bas, on their sites and with their labels. They
report 68 % accuracy over 20 random splits. Needs scikit-learn, the extra `classify`.
"""

import argparse
from pathlib import Path

from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import spatiohawkes as sh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", type=Path, default="output", help="folder for the figures")
parser.add_argument("--small", action="store_true", help="a fifth of the sites")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

calls = sh.datasets.load("bat_calls")
print("Data:", calls.attrs["credit"])
sites = sh.datasets.load("bat_sites").set_index("site").iloc[:: 5 if args.small else 1]
nights = calls.groupby("site")["time"].agg(list).loc[sites.index]
behaviour = sites["behaviour"].to_numpy()

folds = StratifiedKFold(4, shuffle=True, random_state=0)
predicted = cross_val_predict(sh.HawkesClassifier(), nights, behaviour, cv=folds)
print(f"Accuracy on held-out sites: {(predicted == behaviour).mean():.1%} of {len(sites)}")
print(sh.HawkesClassifier(method="ml").fit(nights, behaviour).coefs_)

matrix = ConfusionMatrixDisplay.from_predictions(behaviour, predicted, cmap="Blues")
matrix.figure_.savefig(args.out / "bats.png", bbox_inches="tight")
