"""Timing, real data and report lines for the benchmarks."""

import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
import shapely

import spatiohawkes as sh

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SPATIOHAWKES_DATA", ROOT.parent / "shared" / "data"))

warnings.simplefilter("ignore", sh.InputWarning)
if hasattr(sh, "AdjustmentWarning"):  # `against` imports this beside older commits too.
    warnings.simplefilter("ignore", sh.AdjustmentWarning)


def timed(call, repeats=1):
    """The best time of several calls, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - started)
    return best, result


def peak_gigabytes():
    # On Linux, getrusage also counts the peak of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_fresh_process(function, *args):
    """So that each case has its own peak memory."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def report(label, measured, *, at_most=None, at_least=None, unit=""):
    line = f"{label:<68}{measured:>10.4g} {unit:<3}"
    if at_most is not None or at_least is not None:
        low = -float("inf") if at_least is None else at_least
        high = float("inf") if at_most is None else at_most
        target = (
            f"≤ {high}"
            if at_least is None
            else f"≥ {low}"
            if at_most is None
            else f"{low} to {high}"
        )
        line += f" target {target}: {'met' if low <= measured <= high else 'MISSED'}"
    print(line, flush=True)


def has_real_data():
    if not DATA.is_dir():
        print(f"Skipping the real data: {DATA} is absent. Set SPATIOHAWKES_DATA.")
    return DATA.is_dir()


def real_table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def real_domain(name):
    """The outline, and the nodes and triangles of its reference mesh."""
    outline = shapely.from_wkt((DATA / "meshes" / f"{name}.wkt").read_text())
    return (
        outline,
        real_table(f"meshes/{name}_nodes")[["x", "y"]],
        real_table(f"meshes/{name}_triangles"),
    )
