"""Default Cox fits to ten real patterns: fit one random half, and score the other.

Name patterns to run those alone. The peers are three of spatstat's kernel smoothers and mgcv.
"""

import sys

import numpy as np
import shapely

import spatiohawkes as sh
from benchmarks.common import DATA, has_real_data, real_table, report, timed

# Their events lie in clumps or along lines far finer than a stationary field describes well.
OWN_TARGETS = {"clmfires": 1.3, "copper": 0.3}


def held_out_gain(name):
    events = real_table(f"patterns/{name}")
    window = shapely.from_wkt((DATA / "patterns" / f"{name}.wkt").read_text())
    train, test = (events.loc[events["train"] == half, ["x", "y"]] for half in (1, 0))
    seconds, fit = timed(lambda: sh.fit_lgcp(train, window))
    reach, stdev = fit.coefs.loc[["range", "stdev"], "estimate"]
    print(
        f"{name}: {fit.n_events:,} events, {len(fit.mesh.nodes):,} nodes, range {reach:.3g}, "
        f"stdev {stdev:.3g}, {'converged' if fit.converged else 'NOT CONVERGED'}"
    )
    report("  time", seconds, at_most=60, unit="s")
    error = fit.predict(window)["count"].iloc[0] / fit.n_events - 1
    report("  error of the expected count", 100 * error, at_least=-2, at_most=2, unit="%")
    return fit.score(test).information_gain


if __name__ == "__main__" and has_real_data():
    peers, leads = real_table("patterns/peers").set_index("name").max(axis=1), []
    for name in sys.argv[1:] or peers.index:
        gain = held_out_gain(name)
        least = OWN_TARGETS.get(name, round(peers[name] - 0.03, 3))
        report(f"  gain an event (best peer {peers[name]})", gain, at_least=least)
        if name not in OWN_TARGETS:
            leads.append(gain - peers[name])
    if leads:
        report(f"Mean lead over the best peer, on {len(leads)}", np.mean(leads), at_least=0.03)
