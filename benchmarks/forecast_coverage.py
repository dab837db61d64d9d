"""How often a forecast's interval holds the count that comes, after a fit to about 100 events."""

import numpy as np

import spatiohawkes as sh
from benchmarks.common import report

TRUTH = {"mu": 0.5, "alpha": 1.0, "beta": 2.0}
END, PERIODS, REPLICATES = 100, 4, 400


def covered(seed):
    """With and without the parameters' uncertainty, up to each quarter of the fitted span ahead."""
    times = sh.sim_hawkes(**TRUTH, window=(0, 2 * END), seed=seed)
    fit, rows = sh.fit_hawkes(times[times <= END], (0, END)), []
    for uncertainty in (True, False):
        future = fit.forecast(2 * END, level=0.9, n_simulations=200, uncertainty=uncertainty)
        table = future.table(PERIODS, cumulative=True)
        came = np.searchsorted(times[times > END], table["end"])
        rows.append((table["lower"] <= came) & (came <= table["upper"]))
    return rows


if __name__ == "__main__":
    drawn, held = 100 * np.mean([covered(seed) for seed in range(REPLICATES)], axis=0)
    print(f"90 % intervals of the count, over {REPLICATES} series of about {END} events")
    for k in range(PERIODS):
        ahead = f"  {END * (k + 1) // PERIODS} time units ahead"
        report(ahead, drawn[k], at_least=86, at_most=94, unit="%")
        report(f"{ahead}, with uncertainty=False", held[k], unit="%")
