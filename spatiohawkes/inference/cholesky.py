"""One small interface to Cholesky factorisations, and the choice among its back ends."""

import importlib
import os
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, NumericalError, require_choice
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.messages import Message

BACKEND_VARIABLE = "SPATIOHAWKES_CHOLMOD"


class Cholesky(Protocol):
    """Analyses a pattern once, then factorises any number of matrices A on it."""

    def factorise(self, values: Floats) -> None:
        """Raises NumericalError unless A is positive definite."""

    def solve(self, right: Floats) -> Floats:
        """A^-1 times a vector or the columns of a matrix."""

    def correlate(self, noise: Floats) -> Floats:
        """Turn standard normal columns into draws with covariance A^-1."""

    def log_determinant(self) -> float: ...

    def selected_inverse(self) -> Floats:
        """The entries of A^-1 on the pattern."""


Solver = Callable[[Pattern, Floats | None], Cholesky]


def sparse_cholesky(pattern: Pattern, coordinates: Floats | None = None) -> Cholesky:
    """CHOLMOD from scikit-sparse where a supported version is installed, else from cvxopt.

    `coordinates` give each unknown a place, which helps to order large problems.
    """
    backend = os.environ.get(BACKEND_VARIABLE) or ("scikit-sparse" if has_sksparse() else "cvxopt")
    require_choice(Message(BACKEND_VARIABLE), backend, ["cvxopt", "scikit-sparse"])
    if backend == "cvxopt":
        from spatiohawkes.inference.cholmod_cvxopt import CvxoptCholesky

        return CvxoptCholesky(pattern, coordinates)
    if not has_sksparse():
        raise InputError(
            f"{BACKEND_VARIABLE} asks for scikit-sparse, which is not installed in a version that "
            "works here. "
            'Run pip install "scikit-sparse<0.5", or unset the variable.'
        )
    from spatiohawkes.inference.cholmod_sksparse import SksparseCholesky

    return SksparseCholesky(pattern)


@cache
def has_sksparse() -> bool:
    """Version 0.5 has other calls, and a build for another NumPy fails as it is imported."""
    try:
        return hasattr(importlib.import_module("sksparse.cholmod"), "analyze")
    except (ImportError, ValueError):
        return False


class DenseCholesky:
    """The dense twin that the sparse back ends are tested against."""

    def __init__(self, pattern: Pattern, coordinates: Floats | None = None) -> None:
        self._pattern = pattern

    def factorise(self, values: Floats) -> None:
        try:
            self._factor = np.linalg.cholesky(self._pattern.matrix(values).toarray())
        except np.linalg.LinAlgError as error:
            raise NumericalError("the matrix is not positive definite") from error

    def solve(self, right: Floats) -> Floats:
        return scipy.linalg.cho_solve((self._factor, True), right)

    def correlate(self, noise: Floats) -> Floats:
        return scipy.linalg.solve_triangular(self._factor.T, noise)

    def log_determinant(self) -> float:
        return 2 * float(np.log(np.diag(self._factor)).sum())

    def selected_inverse(self) -> Floats:
        return self.solve(np.eye(self._pattern.size))[self._pattern.rows, self._pattern.columns]
