"""Run compiled kernels on every core, in pieces short enough for Ctrl-C to be heard.

Plain threads over `nogil` kernels compile faster than numba's `parallel=True`, and stay safe
when the caller forks or fits several models from threads of its own.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

import numba
from threadpoolctl import LibController, ThreadpoolController

Setting = Callable[[], AbstractContextManager[object]]

_CHUNKS_PER_THREAD = 4
# In nanoseconds. The first chunk is short, as it rests on an estimate.
_WORK_WORTH_A_THREAD, _FIRST_CHUNK, _LATER_CHUNK = 5e5, 5e6, 5e7


def over_chunks(kernel: Callable[..., None], count: int, *args: object, work: float) -> None:
    """Call `kernel(start, stop, *args)` on ranges that cover `count` items.

    `work` is a rough cost in nanoseconds. Each item must write only its own output, so that
    the result does not depend on the ranges, which follow the number of threads and the clock.
    """
    threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = int(min(threads, work // _WORK_WORTH_A_THREAD, count))
    if threads < 2 and (work <= _FIRST_CHUNK or count < 2):
        kernel(0, count, *args)
        return
    largest = count if threads < 2 else count / (threads * _CHUNKS_PER_THREAD)
    lock, taken = threading.Lock(), 0

    def take_chunks() -> None:
        nonlocal taken
        size = count * _FIRST_CHUNK / work
        try:
            while True:
                with lock:
                    start = taken
                    stop = taken = min(start + max(int(min(size, largest)), 1), count)
                if start == count:
                    return
                began = time.perf_counter_ns()
                kernel(start, stop, *args)
                size = (stop - start) * min(_LATER_CHUNK / (time.perf_counter_ns() - began + 1), 4)
        finally:
            with lock:
                taken = count  # After an error or an interrupt, the other threads stop too.

    with ThreadPoolExecutor(threads) as pool:
        helpers = [pool.submit(take_chunks) for _ in range(threads - 1)]
        take_chunks()
        for helper in helpers:
            helper.result()


def interruptibly(call: Callable[[], None]) -> None:
    """Run a long call that releases the GIL, so that Ctrl-C can stop the wait for it.

    The call itself then runs on unheeded.
    """
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        wait([outcome], timeout=0.2)  # On Windows, a wait with no timeout is deaf to Ctrl-C.
    outcome.result()


def shared(setting: Setting) -> Setting:
    """Make a process-wide setting safe for threads: the first in sets it, the last out restores."""
    lock, stack, holders = threading.Lock(), ExitStack(), 0

    @contextmanager
    def held() -> Iterator[None]:
        nonlocal holders
        with lock:
            if not holders:
                stack.enter_context(setting())
            holders += 1
        try:
            yield
        finally:
            with lock:
                holders -= 1
                if not holders:
                    stack.close()

    return held


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its idle workers spin, and take cores from our kernels.

    Some libraries have one limit for the process, and others have one for each thread.
    """
    with _serial_for_process(), _blas().limit(limits=1):
        yield


@shared
@contextmanager
def _serial_for_process() -> Iterator[None]:
    libraries = _blas().lib_controllers
    found = {library: library.num_threads for library in libraries if library.num_threads != 1}

    def apply(limits: dict[LibController, int]) -> None:
        # From a thread that ends at once: it keeps no limit of its own, nor the sole right to
        # change the process's, which threadpoolctl gives to the first thread that does.
        if limits:
            with ThreadPoolExecutor(1) as pool:
                list(pool.map(lambda library: library.set_num_threads(limits[library]), limits))

    apply(dict.fromkeys(found, 1))
    try:
        yield
    finally:
        apply(found)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls)

    return ThreadpoolController().select(user_api="blas")
