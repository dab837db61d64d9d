import os

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings, strategies as st

import spatiohawkes as sh
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference import cholmod_cvxopt, selected_inverse
from spatiohawkes.inference.cholesky import (
    BACKEND_VARIABLE,
    DenseCholesky,
    has_sksparse,
    sparse_cholesky,
)
from spatiohawkes.inference.ordering import nested_dissection
from spatiohawkes.inference.pattern import Pattern


def random_system(seed, size, density):
    rng = np.random.default_rng(seed)
    root = sp.csr_array(rng.random((size, size)) * (rng.random((size, size)) < density))
    matrix = root @ root.T + 0.3 * sp.eye_array(size)
    pattern = Pattern.covering([matrix])
    return pattern, pattern.values_of(matrix)


def lattice_system(side):
    line = sp.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    operator = sp.kronsum(line, line)
    pattern = Pattern.covering([operator @ operator])
    places = np.column_stack(np.divmod(np.arange(side**2), side)).astype(float)
    return pattern, pattern.values_of(operator @ operator), places


def assert_matches_dense(factor, pattern, values):
    dense = DenseCholesky(pattern)
    right = np.random.default_rng(0).normal(size=(pattern.size, 3))
    # Twice, since the second factorisation reuses what the first one set up.
    for scale in (1.0, 2.5):
        factor.factorise(scale * values)
        dense.factorise(scale * values)
        np.testing.assert_allclose(factor.selected_inverse(), dense.selected_inverse(), atol=1e-9)
        np.testing.assert_allclose(factor.solve(right), dense.solve(right), atol=1e-8)
        np.testing.assert_allclose(factor.solve(right[:, 0]), dense.solve(right[:, 0]), atol=1e-8)
        assert factor.log_determinant() == pytest.approx(dense.log_determinant(), abs=1e-8)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 1000), st.integers(1, 150), st.sampled_from([0.0, 0.01, 0.04, 0.3]))
def test_any_pattern_matches_the_dense_twin(seed, size, density):
    pattern, values = random_system(seed, size, density)
    assert_matches_dense(sparse_cholesky(pattern), pattern, values)


def test_supernodes_wider_than_a_panel():
    pattern, values = random_system(1, 400, 0.02)
    assert_matches_dense(sparse_cholesky(pattern), pattern, values)


@pytest.mark.parametrize(("seed", "density"), [(0, 0.002), (1, 0.004), (2, 0.02)])
def test_subtrees_in_threads_match_the_dense_twin(seed, density, monkeypatch):
    monkeypatch.setattr(selected_inverse, "_FLOPS_FOR_THREADS", 0)
    monkeypatch.setattr(selected_inverse, "_FLOPS_A_NANOSECOND", 1e-4)
    for pattern, values in (random_system(seed, 400, density), lattice_system(20 + seed)[:2]):
        assert_matches_dense(sparse_cholesky(pattern), pattern, values)


def test_draws_have_the_inverse_as_their_covariance():
    pattern, values = random_system(2, 40, 0.05)
    for factor in (sparse_cholesky(pattern), DenseCholesky(pattern)):
        factor.factorise(values)
        root = factor.correlate(np.eye(40))
        np.testing.assert_allclose(root @ root.T @ pattern.matrix(values), np.eye(40), atol=1e-10)


def test_an_indefinite_matrix_is_refused_and_the_factor_recovers():
    pattern, values = random_system(3, 60, 0.05)
    factor = sparse_cholesky(pattern)
    with pytest.raises(NumericalError):
        factor.factorise(values - 0.5 * (pattern.rows == pattern.columns))
    assert_matches_dense(factor, pattern, values)


def test_cvxopt_falls_back_on_its_public_export(monkeypatch):
    monkeypatch.setattr(cholmod_cvxopt._Header, "of", lambda *_: None)
    pattern, values = random_system(4, 120, 0.02)
    assert_matches_dense(cholmod_cvxopt.CvxoptCholesky(pattern), pattern, values)


def test_nested_dissection_gives_the_same_answers():
    pattern, values, places = lattice_system(75)
    assert sorted(nested_dissection(pattern, places)) == list(range(pattern.size))
    dissected, plain = sparse_cholesky(pattern, places), sparse_cholesky(pattern)
    dissected.factorise(values)
    plain.factorise(values)
    np.testing.assert_allclose(dissected.selected_inverse(), plain.selected_inverse(), rtol=1e-8)
    trace = pattern.multiplicity @ (values * dissected.selected_inverse())
    assert trace == pytest.approx(pattern.size)


def test_the_back_end_is_the_one_asked_for_or_else_the_one_installed():
    installed = "scikit-sparse" if has_sksparse() else "cvxopt"
    classes = {"scikit-sparse": "SksparseCholesky", "cvxopt": "CvxoptCholesky"}
    factor = sparse_cholesky(random_system(0, 3, 0.5)[0])
    assert type(factor).__name__ == classes[os.environ.get(BACKEND_VARIABLE) or installed]


def test_an_unknown_back_end_is_named(monkeypatch):
    monkeypatch.setenv(BACKEND_VARIABLE, "cvxop")
    with pytest.raises(sh.InputError, match="Did you mean 'cvxopt'"):
        sparse_cholesky(random_system(0, 3, 0.5)[0])
