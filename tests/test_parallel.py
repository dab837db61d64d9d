"""Many fits give the same results in this process, in workers and on a Dask cluster."""

import io
import os
import sys
import time
from contextlib import contextmanager
from unittest.mock import Mock

import joblib
import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes import _progress
from spatiohawkes._parallel import replicate

TRUTH = {"mu": 0.5, "alpha": 0.4, "beta": 2.0}


@pytest.fixture(scope="module")
def calls():
    def simulate(rng):
        return sh.sim_hawkes(TRUTH, window=(0, 300), seed=rng)

    def fit(times):
        return sh.fit_hawkes(times, window=(0, 300))

    hawkes, square = fit(simulate(1)), shapely.box(0, 0, 10, 10)
    places = 10 * np.random.default_rng(0).beta(2, 3, (200, 2))
    cox = sh.fit_lgcp(places, square, sh.build_mesh(square, max_edge=2.5), fixed={"range": 5.0})
    return lambda **jobs: [
        hawkes.bootstrap(6, **jobs).replicates,
        hawkes.backtest([200, 250], **jobs),
        pd.DataFrame([vars(hawkes.wald("alpha", n_bootstrap=9, **jobs))]),
        sh.simulation_study(simulate, fit, TRUTH, 6, **jobs).replicates,
        cox.bootstrap(2, **jobs).replicates,
        cox.cross_validate(2, **jobs),
    ]


@pytest.fixture(scope="module")
def serial(calls):
    return calls()


def assert_same(tables, expected):
    for table, other in zip(tables, expected, strict=True):
        pd.testing.assert_frame_equal(table, other, check_exact=True)


def process_ids():
    done = replicate(lambda *_: (time.sleep(0.05), os.getpid())[1], 8, 0, 1, "Processes")
    return set(done.results.values())


def test_two_workers_give_the_serial_results(calls, serial):
    assert_same(calls(n_jobs=2), serial)


def test_one_job_defers_to_joblibs_configuration():
    assert process_ids() == {os.getpid()}
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in process_ids()


def test_the_multiprocessing_backend_runs_closures_in_workers():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert os.getpid() not in process_ids()


def test_a_backend_that_returns_only_lists():
    class ListsOnly(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=ListsOnly(), n_jobs=2):
        assert process_ids() == {os.getpid()}


@contextmanager
def dask_cluster(**options):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1} | options
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"]["allowed_failures"] = 0
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        yield client


def test_a_dask_cluster_gives_the_serial_results_and_survives_a_death(calls, serial):
    with (
        dask_cluster(n_workers=2) as client,
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=60),
    ):
        assert_same(calls(), serial)
        assert process_ids() == set(client.run(os.getpid).values())
        with pytest.warns(sh.InputWarning, match="ZeroDivisionError"):
            assert replicate(lambda k, _: 2 / k, 3, 0, 1, "Halves").results == {1: 2, 2: 1}
        with pytest.warns(sh.InputWarning, match="1 of 6 .* process died"):
            done = replicate(lambda k, _: os._exit(1) if k == 2 else k, 6, 0, 1, "Deaths")
        assert list(done.results.items()) == [(k, k) for k in (0, 1, 3, 4, 5)]


def test_a_dask_cluster_with_no_workers_does_not_hang():
    with (
        dask_cluster(n_workers=0),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.1),
        pytest.raises(sh.InputError, match=r"all 3 replicates failed.*no workers left"),
    ):
        replicate(lambda k, _: k, 3, 0, 1, "Nobody")


def test_a_worker_that_dies_loses_only_its_replicate():
    def task(number, rng):
        return os._exit(1) if number == 0 else rng.random()

    with pytest.warns(sh.InputWarning, match="1 of 3 .* process died"):
        done = replicate(task, 3, 5, 2, "Draws")
    expected = [own.random() for own in np.random.default_rng(5).spawn(3)]
    assert done.results == {1: expected[1], 2: expected[2]}


def test_a_terminal_shows_the_replicates_and_not_the_steps_of_each(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def task(*_):
        with _progress.status_line("Inner") as report:
            report("step")
        time.sleep(0.15)

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    replicate(task, 2, 0, 1, "Outer")
    assert "Outer: 1 of 2" in terminal.getvalue()
    assert "Inner" not in terminal.getvalue()


def test_a_notebook_shows_one_line_and_then_empties_it(monkeypatch):
    ipython = Mock()
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", ipython.display)
    with _progress.status_line("Quick") as report:
        report("step")
    ipython.display.display.assert_not_called()
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN", 0)
    replicate(lambda k, _: k, 2, 0, 1, "Study")
    ipython.display.display.assert_called_once()
    updates = ipython.display.display.return_value.update.call_args_list
    shown = [call.args[0]["text/plain"].partition(" (")[0] for call in updates]
    assert shown == ["Study: 1 of 2", "Study: 2 of 2", ""]
