"""The time to import the package, and to compile its kernels on first use."""

import compileall
import os
import subprocess
import sys
import tempfile

from benchmarks.common import ROOT, report, timed

HELP = """
import os, sys
from spatiohawkes.cli.main import main
sys.stdout = open(os.devnull, "w", encoding="utf-8")
main(["--help"])
"""
FIRST_FITS = """
import shapely, spatiohawkes as sh
square = shapely.box(0, 0, 10, 10)
truth = {"mu": 0.05, "alpha": 1, "beta": 2, "xsigma": 0.3, "ysigma": 0.3}
events = sh.sim_stelfi(truth, square, window=(0, 30), seed=1)
sh.fit_lgcp(events, square)
sh.fit_stelfi("time", events, square)
sh.fit_stelfi("time", events, square, time_independent=False)
"""


def seconds_to_run(code, repeats=1, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return timed(lambda: subprocess.run(command, env=environment, check=True), repeats)[0]


if __name__ == "__main__":
    # As pip does on installing, but not in a checkout.
    compileall.compile_dir(ROOT / "spatiohawkes", quiet=1)
    everything = seconds_to_run("from spatiohawkes import *", 5)
    report("Importing every public name", everything, at_most=1.5, unit="s")
    typer, usage = (seconds_to_run(code, 10) for code in ("import typer", HELP))
    report("spatiohawkes --help, over importing typer", usage / typer, at_most=3, unit="x")
    with tempfile.TemporaryDirectory() as cache:
        first, second = (seconds_to_run(FIRST_FITS, NUMBA_CACHE_DIR=cache) for _ in range(2))
    report("Compiling the spatial models' kernels", first - second, at_most=30, unit="s")
    report("The same script in a second process, import and fits included", second, unit="s")
