"""The one path for many fits or simulations: joblib, with seeds that ignore the workers."""

import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from spatiohawkes._progress import no_status, status_line
from spatiohawkes._threads import serial_blas, shared
from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError, first_few, warn
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.messages import naming

Task = Callable[[int, np.random.Generator], Any]
Attempt = tuple[int, Any, str | None]  # A replicate, and its result or else why there is none.

_DIED = "its process died, perhaps for lack of memory."
_SECONDS_TO_FETCH = 30  # A finished result is lost if its worker dies before it is fetched.


class NotConvergedError(ArithmeticError):
    """Ends one replicate."""


@dataclass(frozen=True)
class Replicated:
    """By replicate number: what each task returned, or else why it failed."""

    results: dict[int, Any]
    failures: dict[int, str]


class PerThread(threading.local):
    """Gives what `make` first made in this thread. It goes to a worker without that."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self.get = make, cache(make)

    def __reduce__(self) -> tuple[type, tuple[Callable[[], Any]]]:
        return PerThread, (self._make,)


def require_converged(fit: Any) -> None:
    """Replicates run with warnings off, so one that stops short of a maximum must fail."""
    if not fit.converged:
        raise NotConvergedError("the fit did not converge.")


def require_jobs(n_jobs: Any) -> None:
    if not isinstance(n_jobs, int | np.integer) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise InputError(
            naming("{n_jobs} must be a count, or -1 for every core, but is {!r}.", n_jobs)
        )


def replicate(task: Task, count: int, seed: Seed, n_jobs: int, title: str) -> Replicated:
    """Call `task(number, generator)` for each replicate. One that fails is reported and skipped.

    `n_jobs=1` asks for no workers of our own, and so defers to any `joblib.parallel_config`.
    """
    require_jobs(n_jobs)
    generators = random_generator(seed).spawn(count)
    results, failures = {}, {}
    with status_line(title) as report, _undisturbed():
        for done, (number, result, failure) in enumerate(_attempts(task, generators, n_jobs), 1):
            if failure is None:
                results[number] = result
            else:
                failures[number] = failure
            report(f"{done:,} of {count:,}" + f", {len(failures):,} failed" * bool(failures))
    results, failures = dict(sorted(results.items())), dict(sorted(failures.items()))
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
    from joblib.parallel import MultiprocessingBackend, get_active_backend

    backend, _ = get_active_backend()
    if any(kind.__name__ == "DaskDistributedBackend" for kind in type(backend).__mro__):
        return _on_dask(task, generators, backend)
    options: dict[str, Any] = {"n_jobs": None if n_jobs == 1 else int(n_jobs)}
    if isinstance(backend, MultiprocessingBackend):
        # It cannot pickle closures, and forks, which can hang a process that has compiled threads.
        options["backend"] = "loky"
    elif not getattr(backend, "supports_return_generator", False):
        options["return_as"] = "list"
    return _on_joblib(task, generators, options)


def _on_joblib(
    task: Task, generators: list[np.random.Generator], options: dict[str, Any]
) -> Iterator[Attempt]:
    """In order. After a worker dies, the next replicate runs alone to see if it was the cause."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    done, alone = 0, False
    while done < len(generators):
        numbers = range(done, done + 1 if alone else len(generators))
        # Memory maps are read-only, for which numba would compile every kernel again.
        run = joblib.Parallel(**{"return_as": "generator", "max_nbytes": None} | options)
        try:
            for attempt in run(joblib.delayed(_attempt)(task, k, generators[k]) for k in numbers):
                done += 1
                yield attempt
            alone = False
        except TerminatedWorkerError:
            if alone:
                yield done, None, f"TerminatedWorkerError: {_DIED}"
                done += 1
            alone = not alone


def _on_dask(task: Task, generators: list[np.random.Generator], backend: Any) -> Iterator[Attempt]:
    """Straight to the client, since joblib waits for ever on a task whose worker died.

    Dask may blame any task that a dead worker held, so those run again, alone, at the end.
    """
    import cloudpickle
    import distributed

    client, pickled = backend.client, cloudpickle.dumps(task)
    options = {"pure": False} | backend.submit_kwargs
    fresh, suspects, retried = deque(range(len(generators))), deque[int](), set[int]()
    running: dict[distributed.Future, int] = {}
    staffed = time.monotonic()

    def submit(number: int) -> None:
        running[client.submit(_unpickled, pickled, number, generators[number], **options)] = number

    try:
        with backend.retrieval_context():
            while fresh or suspects or running:
                if threads := sum(client.nthreads().values()):
                    staffed = time.monotonic()
                elif 0 < (backend.wait_for_workers_timeout or 0) < time.monotonic() - staffed:
                    lost = "TimeoutError: the Dask cluster has no workers left."
                    yield from ((k, None, lost) for k in (*running.values(), *suspects, *fresh))
                    return
                while fresh and len(running) < 2 * threads + 2:
                    submit(fresh.popleft())
                if suspects and not running:
                    retried.add(suspects[0])
                    submit(suspects.popleft())
                with suppress(TimeoutError, CancelledError):
                    distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
                for future in [task for task in running if task.done()]:
                    number = running.pop(future)
                    try:
                        yield future.result(timeout=_SECONDS_TO_FETCH)
                    except (distributed.KilledWorker, TimeoutError):
                        if number in retried:
                            yield number, None, f"KilledWorker: {_DIED}"
                        else:
                            suspects.append(number)
    finally:
        for future in running:
            future.release()


def _unpickled(task: bytes, number: int, rng: np.random.Generator) -> Attempt:
    """The task is pickled once, and each replicate has a copy of its own."""
    return _attempt(pickle.loads(task), number, rng)


def _attempt(task: Task, number: int, rng: np.random.Generator) -> Attempt:
    try:
        with _undisturbed():
            return number, task(number, rng), None
    except Exception as error:  # Whatever stops one replicate must not lose the others.
        return number, None, f"{type(error).__name__}: {error}"


@shared
def _no_warnings() -> AbstractContextManager[object]:
    return warnings.catch_warnings(action="ignore")


@contextmanager
def _undisturbed() -> Iterator[None]:
    with serial_blas(), no_status(), _no_warnings():
        yield
