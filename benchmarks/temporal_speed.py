"""Speed of the temporal models, beside tick where that is installed.

tick also needs numpydoc and six. To keep it out of this environment, set TICK_PYTHON to the
interpreter of another that has it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import spatiohawkes as sh
from benchmarks.cases import network
from benchmarks.common import peak_gigabytes, report, timed

END = 500_000.0
TICK = """
import json, sys, time
import numpy as np
from tick.hawkes import ModelHawkesExpKernLogLik, SimuHawkesExpKernels
given = np.load(sys.argv[1])
times, end = given["times"], float(given["end"])

def likelihood():
    ModelHawkesExpKernLogLik(decay=2.0).fit([times], end_times=end).loss(np.array([1.0, 0.5]))

def simulate():
    SimuHawkesExpKernels([[0.5]], [[2.0]], [1.0], end_time=end, seed=1, verbose=False).simulate()

def best(call):
    laps = []
    for _ in range(7):
        started = time.perf_counter()
        call()
        laps.append(time.perf_counter() - started)
    return min(laps)

print(json.dumps([best(likelihood), best(simulate)]))
"""
# It cannot estimate a decay, so it is given the true ones. Least squares is its default.
TICK_NETWORK = """
import json, sys, time
import numpy as np
from tick.hawkes import HawkesExpKern
given = np.load(sys.argv[1])
times, stream, beta, ratios = (given[name] for name in ("times", "stream", "beta", "ratios"))
events = [times[stream == k] for k in range(len(beta))]
learner = HawkesExpKern(np.repeat(beta[:, None], len(beta), axis=1), penalty="none")
started = time.perf_counter()
learner.fit(events)
seconds = time.perf_counter() - started
print(json.dumps([seconds, np.sqrt(np.mean((learner.adjacency - ratios) ** 2))]))
"""


def from_tick(script, **arrays):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "given.npz", **arrays)
        command = [os.environ.get("TICK_PYTHON", sys.executable), "-c", script, path]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        print(f"Skipping tick: {run.stderr.strip().splitlines()[-1]}")
        return None
    return json.loads(run.stdout.splitlines()[-1])


def one_stream():
    simulating, times = timed(lambda: sh.sim_hawkes(1.0, 1.0, 2.0, window=(0, END), seed=1), 7)
    fitting, coefs = timed(lambda: sh.fit_hawkes(times, (0, END)).coefs, 7)
    assert abs(coefs.loc["beta", "estimate"] - 2) < 4 * coefs.loc["beta", "std_error"]
    report(f"Fit of {len(times):,} events", fitting, unit="s")
    report("Simulating them", simulating, unit="s")
    if peer := from_tick(TICK, times=times, end=END):
        report("tick: one likelihood at a fixed decay, with its set-up", peer[0], unit="s")
        report("  our whole fit over that", fitting / peer[0], at_most=3)
        report("tick: simulating", peer[1], unit="s")
        report("  our time over that", simulating / peer[1], at_most=1)


def fifty_streams():
    calls, ratios, beta = network()
    given = {"times": calls["time"], "stream": calls["stream"].astype(int)}
    if peer := from_tick(TICK_NETWORK, beta=beta, ratios=ratios, **given):
        report("tick: 50 streams by least squares, given the true decays", peer[0], unit="s")
        report("  root mean squared error of the branching ratios", peer[1])
    for penalty in (None, "l1"):
        seconds, fit = timed(lambda penalty=penalty: sh.fit_mhawkes(calls, penalty=penalty))
        assert fit.converged
        limit = {} if penalty else {"at_most": 60}
        report(f"50 streams, 500,000 events, penalty={penalty}", seconds, unit="s", **limit)
        error = np.sqrt(np.mean((fit.branching_matrix.to_numpy() - ratios) ** 2))
        report("  root mean squared error of the branching ratios", error)
    wrong = (fit.branching_matrix.to_numpy() > 0) != (ratios > 0)
    report("  links wrongly kept or dropped, of 2,500", wrong.sum())
    report("  peak memory", peak_gigabytes(), unit="GB")


def weibull_mixture():
    shape = {"k1": 2.0, "k2": 0.5, "p": 0.65, "m1": 0.65}
    options = {"waiting": "weibull_mixture"}
    times = sh.sim_hawkes(1.0, 0.05, 0.1, 50_000, parameters=shape, seed=1, **options)
    seconds, fit = timed(lambda: sh.fit_hawkes(times, **options), 2)
    assert fit.converged
    report("Weibull mixture, 50,000 events, all starts", seconds, unit="s", at_most=60)
    seconds, fit = timed(lambda: sh.fit_hawkes(times, formula="~ harmonic(t, 60)", **options))
    assert fit.converged
    report("  with a harmonic baseline", seconds, unit="s", at_most=60)


if __name__ == "__main__":
    one_stream()
    weibull_mixture()
    fifty_streams()
