"""CHOLMOD through scikit-sparse."""

import numpy as np
import scipy.sparse as sp
from sksparse import cholmod

from spatiohawkes._types import Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.selected_inverse import Layout, SelectedInverse


class SksparseCholesky:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._matrix = sp.csc_matrix(pattern.lower(np.ones(len(pattern))))
        # The simplicial mode is slower, and factorises indefinite matrices without complaint.
        self._factor = cholmod.analyze(self._matrix, mode="supernodal")
        self._inverse: SelectedInverse | None = None

    def factorise(self, values: Floats) -> None:
        self._matrix.data = np.ascontiguousarray(values)
        try:
            self._factor.cholesky_inplace(self._matrix)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise NumericalError("the matrix is not positive definite") from error

    def solve(self, right: Floats) -> Floats:
        return self._factor.solve_A(right)

    def correlate(self, noise: Floats) -> Floats:
        return self._factor.apply_Pt(self._factor.solve_Lt(noise, use_LDLt_decomposition=False))

    def log_determinant(self) -> float:
        return float(self._factor.logdet())

    def selected_inverse(self) -> Floats:
        factor = self._factor.L()
        if self._inverse is None:
            layout = Layout.of_columns(factor.indptr, factor.indices)
            self._inverse = SelectedInverse(self._pattern, layout, self._factor.P())
        return self._inverse(factor.data)
