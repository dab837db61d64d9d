"""The one path for many fits or simulations: joblib, with seeds that ignore the workers."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatiohawkes._progress import no_status, status_line
from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Seed
from spatiohawkes.data.checks import random_generator
from spatiohawkes.errors import InputError, first_few, warn

Task = Callable[[int, np.random.Generator], Any]
Attempt = tuple[Any, str | None]  # A result, or else why there is none.


class NotConvergedError(ArithmeticError):
    """Ends one replicate."""


@dataclass(frozen=True)
class Replicated:
    """By replicate number: what each task returned, or else why it failed."""

    results: dict[int, Any]
    failures: dict[int, str]


def require_converged(fit: Any) -> None:
    """Replicates run with warnings off, so one that stops short of a maximum must fail."""
    if not fit.converged:
        raise NotConvergedError("the fit did not converge.")


def require_jobs(n_jobs: Any) -> None:
    if not isinstance(n_jobs, int | np.integer) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise InputError(f"n_jobs must be a count, or -1 for every core, but is {n_jobs!r}.")


def replicate(task: Task, count: int, seed: Seed, n_jobs: int, title: str) -> Replicated:
    """Call `task(number, generator)` for each replicate. One that fails is reported and skipped.

    `n_jobs=1` asks for no workers of our own, and so defers to any `joblib.parallel_config`.
    """
    require_jobs(n_jobs)
    generators = random_generator(seed).spawn(count)
    results, failures = {}, {}
    # Held here too, because threads that share these settings restore them out of order.
    with status_line(title) as report, _undisturbed():
        for number, (result, failure) in enumerate(_attempts(task, generators, n_jobs)):
            if failure is None:
                results[number] = result
            else:
                failures[number] = failure
            report(f"{number + 1:,} of {count:,}" + f", {len(failures):,} failed" * bool(failures))
    if failures:
        cause = next(iter(failures.values()))
        if not results:
            raise InputError(f"{title}: all {count:,} replicates failed, the first with {cause}")
        warn(
            f"{title}: {len(failures):,} of {count:,} replicates failed and are left out "
            f"({first_few(failures)}), the first with {cause}"
        )
    return Replicated(results, failures)


def _attempts(task: Task, generators: list[np.random.Generator], n_jobs: int) -> Iterator[Attempt]:
    """In order. After a worker dies, the next replicate runs alone to see if it was the cause."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    done, alone, jobs = 0, False, None if n_jobs == 1 else int(n_jobs)
    while done < len(generators):
        numbers = range(done, done + 1 if alone else len(generators))
        # Memory maps are read-only, for which numba would compile every kernel again.
        run = joblib.Parallel(jobs, return_as="generator", max_nbytes=None)
        try:
            for attempt in run(joblib.delayed(_attempt)(task, k, generators[k]) for k in numbers):
                done += 1
                yield attempt
            alone = False
        except TerminatedWorkerError:
            if alone:
                done += 1
                yield None, "TerminatedWorkerError: its process died, perhaps for lack of memory."
            alone = not alone


def _attempt(task: Task, number: int, rng: np.random.Generator) -> Attempt:
    try:
        with _undisturbed():
            return task(number, rng), None
    except Exception as error:  # Whatever stops one replicate must not lose the others.
        return None, f"{type(error).__name__}: {error}"


@contextmanager
def _undisturbed() -> Iterator[None]:
    with serial_blas(), no_status(), warnings.catch_warnings(action="ignore"):
        yield
