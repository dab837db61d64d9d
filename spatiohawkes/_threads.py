"""Run compiled kernels on every core.

Plain threads over `nogil` kernels compile faster than numba's `parallel=True`, and stay safe
when the caller forks or fits several models from threads of its own.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

_CHUNKS_PER_THREAD = 4
_WORK_WORTH_A_THREAD = 500_000


def over_chunks(kernel: Callable[..., None], count: int, *args: Any, work: float) -> None:
    """Call `kernel(start, stop, *args)` on ranges that cover `count` items.

    `work` is a rough cost in nanoseconds. Each item must write only its own output, so that
    the result does not depend on the number of threads.
    """
    threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = int(min(threads, work // _WORK_WORTH_A_THREAD, count))
    if threads < 2:
        kernel(0, count, *args)
        return
    bounds = np.linspace(0, count, threads * _CHUNKS_PER_THREAD + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda start, stop: kernel(start, stop, *args), bounds, bounds[1:]))


def serial_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: its idle workers spin, and take cores from our kernels."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls)

    return ThreadpoolController()
