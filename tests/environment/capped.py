"""Run calls in another process, with a cap on its memory and on each call's time."""

import faulthandler
import importlib
import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import spatiohawkes as sh

MEMORY, SECONDS = 2 * 2**30, 60  # The time allows for compiling a kernel.


def outcomes(cases):
    """By name: "result", or the text of whatever each call that `cases()` yields has raised."""
    if sys.platform != "linux":
        pytest.skip("needs a cap on memory")
    root = Path(__file__).parents[2]
    module = ".".join(Path(cases.__code__.co_filename).relative_to(root).with_suffix("").parts)
    command = [sys.executable, "-m", "tests.environment.capped", module, cases.__name__]
    one_thread = dict.fromkeys(["OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
    done = subprocess.run(command, cwd=root, env=os.environ | one_thread, capture_output=True)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0, f"Died in {lines[-1:]}: {done.stderr.decode()[:2000]}"
    return dict(line for line in lines if len(line) == 2)


def others_than_input_errors(found):
    """As lines of text, which a failed test prints in full."""
    fine = ("result", "InputError")
    return "\n".join(f"{name}: {own}" for name, own in found.items() if not own.startswith(fine))


def _run(cases):
    import resource

    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    warnings.simplefilter("ignore")
    for name, call in cases():
        print(json.dumps([name]), flush=True)
        signal.alarm(SECONDS)
        try:
            call()
            outcome = "result"
        except Exception as error:
            kind = "InputError" if isinstance(error, sh.InputError) else type(error).__name__
            cause = error
            while cause := cause.__context__:  # Memory that ran out is no refusal, however wrapped.
                kind = "MemoryError" if isinstance(cause, MemoryError) else kind
            outcome = f"{kind}: {error}"[:400]
        signal.alarm(0)
        print(json.dumps([name, outcome]), flush=True)


if __name__ == "__main__":
    _run(getattr(importlib.import_module(sys.argv[1]), sys.argv[2]))
