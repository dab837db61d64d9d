"""The coverage of `fit_stelfi`'s intervals, on patterns from a simulator that shares no code."""

import sys

import spatiohawkes as sh
from benchmarks import plain_branching
from benchmarks.common import report, timed
from benchmarks.stelfi_recovery import KNOWN, SQUARE, TRUTH

PATTERNS, DURATION = 200, 90


def simulate(rng):
    return plain_branching.simulate(TRUTH, 10, DURATION, rng)


def fit(events):
    return sh.fit_stelfi(events[:, 0], events[:, 1:], SQUARE, window=(0, DURATION))


if __name__ == "__main__":
    n_jobs = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    seconds, study = timed(
        lambda: sh.simulation_study(simulate, fit, KNOWN, PATTERNS, n_jobs=n_jobs)
    )
    print(study.round(4).to_string())
    report(f"{PATTERNS} patterns, of which {len(study.failures)} failed", seconds, unit="s")
    for name, coverage in study["coverage"].items():
        report(
            f"  95 % intervals that cover {name}", 100 * coverage, at_least=91, at_most=98, unit="%"
        )
