"""Other libraries' versions and global settings do not break a fit, and a fit keeps theirs."""

import sys
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cvxopt import cholmod

import spatiohawkes as sh
from spatiohawkes._parallel import replicate
from spatiohawkes._threads import _blas
from spatiohawkes.inference import cholesky
from spatiohawkes.inference.cholmod_cvxopt import CvxoptCholesky
from tests.inference.test_cholesky import assert_matches_dense, random_system


@pytest.mark.parametrize("options", [{"supernodal": 0}, {"supernodal": 1}, {"dbound": 10.0}])
def test_cvxopts_options_are_neither_heeded_nor_changed(options, monkeypatch):
    monkeypatch.setattr(cholmod, "options", dict(options))
    pattern, values = random_system(1, 30, 0.05)
    assert_matches_dense(CvxoptCholesky(pattern), pattern, values)
    assert cholmod.options == options


def test_a_scikit_sparse_with_other_calls_is_passed_over(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", types.SimpleNamespace(cho_factor=None))
    monkeypatch.setattr(cholesky, "has_sksparse", cholesky.has_sksparse.__wrapped__)
    monkeypatch.delenv(cholesky.BACKEND_VARIABLE, raising=False)
    pattern, _ = random_system(0, 3, 0.5)
    assert isinstance(cholesky.sparse_cholesky(pattern), CvxoptCholesky)
    monkeypatch.setenv(cholesky.BACKEND_VARIABLE, "scikit-sparse")
    with pytest.raises(sh.InputError, match=r"scikit-sparse<0\.5"):
        cholesky.sparse_cholesky(pattern)


def test_work_that_overlaps_in_threads_restores_blas_and_the_warnings():
    libraries = _blas().lib_controllers

    def blas():
        return [own.num_threads for own in libraries]

    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def first():
        replicate(lambda *_: (first_began.set(), second_began.wait(10)), 1, 0, 1, "First")
        first_ended.set()

    def second(*_):
        second_began.set()
        first_ended.wait(10)
        return blas()

    def set_threads(counts):
        with ThreadPoolExecutor(1) as pool:
            list(pool.map(lambda own, count: own.set_num_threads(count), libraries, counts))

    usual = blas()
    set_threads([2] * len(libraries))
    try:
        with ThreadPoolExecutor(1) as pool:
            before = blas(), list(warnings.filters)
            pool.submit(first)
            first_began.wait(10)
            assert set(replicate(second, 1, 0, 1, "Second").results[0]) == {1}
            assert (blas(), warnings.filters) == before
    finally:
        set_threads(usual)


def test_arviz_summarises_a_posterior():
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        arviz = pytest.importorskip("arviz")
    fit = sh.fit_hawkes(np.arange(400.0), window=(0, 400), kernel=None)
    with pytest.warns(sh.ConvergenceWarning, match="effective sample size|R-hat"):
        posterior = fit.sample(100, tune=100, chains=2)
    assert float(arviz.summary(posterior).loc["mu", "mean"]) == pytest.approx(1, abs=0.03)
    assert posterior.priors["source"].to_series().to_dict() == {"mu": "default"}
