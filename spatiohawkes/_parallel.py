"""The one path for many fits or simulations: joblib, with seeds that ignore the workers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatiohawkes._progress import status_line
from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError, first_few, warn
from spatiohawkes.inputs.checks import random_generator

Task = Callable[[int, np.random.Generator], Any]


@dataclass(frozen=True)
class Replicated:
    """By replicate number: what each task returned, or else why it failed."""

    results: dict[int, Any]
    failures: dict[int, str]


def replicate(task: Task, count: int, seed: Seed, n_jobs: int, title: str) -> Replicated:
    """Call `task(number, generator)` for each replicate. One that fails is reported and skipped."""
    import joblib

    if not isinstance(n_jobs, int | np.integer) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise InputError(f"n_jobs must be a count, or -1 for every core, but is {n_jobs!r}.")
    generators = random_generator(seed).spawn(count)
    calls = (joblib.delayed(_attempt)(task, *numbered) for numbered in enumerate(generators))
    results, failures = {}, {}
    with status_line(title) as report, joblib.Parallel(n_jobs, return_as="generator") as run:
        for number, (result, failure) in enumerate(run(calls)):
            if failure is None:
                results[number] = result
            else:
                failures[number] = failure
            report(f"{number + 1:,} of {count:,}")
    if failures:
        cause = next(iter(failures.values()))
        if not results:
            raise InputError(f"{title}: all {count:,} replicates failed, the first with {cause}")
        warn(
            f"{title}: {len(failures):,} of {count:,} replicates failed and are left out "
            f"({first_few(failures)}), the first with {cause}"
        )
    return Replicated(results, failures)


def _attempt(task: Task, number: int, rng: np.random.Generator) -> tuple[Any, str | None]:
    try:
        with serial_blas(), warnings.catch_warnings(action="ignore"):
            return task(number, rng), None
    except Exception as error:  # Whatever stops one replicate must not lose the others.
        return None, f"{type(error).__name__}: {error}"
