"""Python hears Ctrl-C only between compiled calls, so no such call may be long."""

import signal
import threading
import time

import numba
import numpy as np
import pytest

from spatiohawkes._threads import interruptibly, over_chunks
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference import cholmod_cvxopt, selected_inverse
from tests.inference.test_cholesky import assert_matches_dense, random_system


@pytest.fixture(params=[1, 3])
def threads(request, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", request.param)


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize(("count", "work"), [(1, 1e9), (7, 1e12), (1000, 0), (1000, 1e8)])
def test_chunks_cover_each_item_once(count, work):
    def kernel(start, stop, visits):
        visits[start:stop] += 1

    over_chunks(kernel, count, visits := np.zeros(count), work=work)
    assert (visits == 1).all()


@pytest.mark.usefixtures("threads")
def test_an_interrupt_stops_a_long_kernel_on_every_thread():
    """The kernel would take 100 s, and the estimate is 20 times too low."""
    sizes, caller = [], threading.current_thread()

    def kernel(start, stop):
        sizes.append(stop - start)
        time.sleep(min((stop - start) * 1e-4, 2))
        if len(sizes) > 2 and threading.current_thread() is caller:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        over_chunks(kernel, 10**6, work=5e9)
    assert max(sizes) <= 1000
    assert sum(sizes) < 10**5


def test_a_call_that_cannot_be_split_is_left_behind():
    released, finished = threading.Event(), threading.Event()

    def call():
        signal.raise_signal(signal.SIGINT)
        released.wait(10)
        finished.set()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(call)
        assert not finished.is_set()
    finally:
        signal.signal(signal.SIGINT, usual)
        released.set()


def test_a_large_system_is_solved_by_calls_that_can_be_interrupted(monkeypatch, capfd):
    if cholmod_cvxopt._library() is None:
        pytest.skip("this build of cvxopt hides its CHOLMOD")
    monkeypatch.setattr(cholmod_cvxopt, "_INTERRUPTIBLE_FROM", 0)
    monkeypatch.setattr(cholmod_cvxopt.cholmod, "numeric", None)
    monkeypatch.setattr(selected_inverse, "_FLOPS_A_CALL", 1e4)
    monkeypatch.setattr(selected_inverse, "_FLOPS_FOR_THREADS", 0)
    pattern, values = random_system(3, 200, 0.02)
    factor = cholmod_cvxopt.CvxoptCholesky(pattern)
    with pytest.raises(NumericalError):
        factor.factorise(values - 0.5 * (pattern.rows == pattern.columns))
    assert_matches_dense(factor, pattern, values)
    assert sum(len(batches) for batches, _ in factor._inverse._stages) > 5
    assert capfd.readouterr() == ("", "")
