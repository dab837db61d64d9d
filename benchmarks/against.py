"""Time this checkout against an earlier commit, in turn, on the same data, in one run.

    python -m benchmarks.against COMMIT [case ...] [--threads N]

The commit is installed in build/against, where it keeps its compiled kernels for the next run.
On one thread the verdict is on processor time, which other work on the machine disturbs least.
On more it is on wall time.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import spatiohawkes as sh
from benchmarks.cases import CASES
from benchmarks.common import ROOT, has_real_data, report

THREAD_VARIABLES = "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"
# A case is repeated, up to this often and for about this many seconds, and its best counts.
REPEATS, PATIENCE = 15, 20.0


def install(commit):
    """The folder that holds the commit's package. It shares this environment's libraries."""
    git = ["git", "-C", ROOT]
    name = subprocess.check_output([*git, "rev-parse", "--verify", f"{commit}^{{commit}}"])
    folder = ROOT / "build" / "against" / name.decode()[:12]
    if not (folder / "spatiohawkes").is_dir():
        with tempfile.TemporaryDirectory() as source:
            archive = Path(source, "commit.tar")
            subprocess.run([*git, "archive", "--output", archive, commit], check=True)
            with tarfile.open(archive) as files:
                files.extractall(source, filter="data")
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", folder, source], check=True)
    return folder


@contextmanager
def process_for(folder):
    """A process that imports the package from `folder`: it starts with its parent's path."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        sys.path.insert(0, str(folder))
        found = pool.submit(_package_folder).result()
        sys.path.pop(0)
        assert found == folder, f"the package came from {found}"
        yield pool


def _package_folder():
    return Path(sh.__file__).resolve().parents[1]


def _clocks():
    children = os.times()
    processor = time.process_time() + children.children_user + children.children_system
    return np.array([processor, time.perf_counter()])


def _measure(name, inputs):
    """Processor and wall seconds, the work done in them, and the estimates."""
    case = CASES[name]
    call = case.call(**inputs)
    started = _clocks()
    result = call()
    return _clocks() - started, case.work(result), case.estimates(result)


def compare(name, processes, commit, clock):
    case = CASES[name]
    print(f"{name}: {case.title}", flush=True)
    if case.needs_real_data and not has_real_data():
        return
    inputs = case.inputs()

    def in_turn(given):
        return [process.submit(_measure, name, given).result() for process in processes]

    if case.warm_up is not None:
        in_turn(case.warm_up(inputs))
    rounds = [in_turn(inputs)]
    while len(rounds) < REPEATS and sum(theirs[0][0] for theirs, _ in rounds) < PATIENCE:
        rounds.append(in_turn(inputs))
    rates, tables = [], []
    for label, laps in zip((commit, "this checkout"), zip(*rounds, strict=True), strict=True):
        seconds, (_, work, table) = np.min([lap[0] for lap in laps], axis=0), laps[-1]
        done = "" if work == 1 else f", {work:,.0f} effective draws"
        print(f"  {label:<16}{seconds[0]:9.3f} s of processor,{seconds[1]:9.3f} s of wall{done}")
        rates.append(work / seconds[clock])
        tables.append(table)
    report("  times faster", rates[1] / rates[0], at_least=case.speed_up)
    if case.agreement is not None:
        gap = largest_gap(*tables)
        report("  largest change of an estimate, in standard errors", gap, at_most=case.agreement)
        errors = (tables[1]["std_error"] / tables[0]["std_error"]).dropna()
        report("  and of a standard error, in %", 100 * (errors - 1).abs().max())


def largest_gap(theirs, ours):
    """In their standard errors. A coefficient of theirs that we lack is infinitely far."""
    known = theirs[theirs["std_error"].between(0, np.inf, "neither")]
    gaps = (ours["estimate"].reindex(known.index) - known["estimate"]) / known["std_error"]
    return gaps.abs().fillna(np.inf).max()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against", description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--threads", type=int, default=1)
    asked = parser.parse_intermixed_args()
    if unknown := set(asked.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(unknown)}. Choose from {', '.join(CASES)}")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(asked.threads)))
    compileall.compile_dir(ROOT / "spatiohawkes", quiet=1)  # As pip does on installing.
    with process_for(install(asked.commit)) as theirs, process_for(ROOT) as ours:
        for name in asked.cases or CASES:
            compare(name, (theirs, ours), asked.commit, clock=int(asked.threads > 1))


if __name__ == "__main__":
    main()
