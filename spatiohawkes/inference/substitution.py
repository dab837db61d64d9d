"""Solves with a thin Cholesky factor, for which CHOLMOD's calls to BLAS cost more than the sums."""

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.selected_inverse import Layout


def substitute(layout: Layout, values: Floats, order: Ints, columns: Floats) -> Floats:
    """Return A^-1 columns, where L L' is A with its rows and columns in this `order`."""
    solved = np.empty(columns.shape[::-1])
    for column, result in zip(columns.T, solved, strict=True):
        result[order] = _forward_and_back(*layout, values, column[order])
    return solved.T


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _forward_and_back(
    value_start: Ints, row_start: Ints, length: Ints, rows: Ints, values: Floats, x: Floats
) -> Floats:
    one = np.uint64(1)  # Unsigned indices spare numba its check for negative ones.
    for j in range(len(x)):
        value, row = np.uint64(value_start[j]), np.uint64(row_start[j])
        x[j] = solved = x[j] / values[value]
        for k in range(one, np.uint64(length[j])):
            x[np.uint64(rows[row + k])] -= values[value + k] * solved
    for j in range(len(x) - 1, -1, -1):
        value, row, total = np.uint64(value_start[j]), np.uint64(row_start[j]), x[j]
        for k in range(one, np.uint64(length[j])):
            total -= values[value + k] * x[np.uint64(rows[row + k])]
        x[j] = total / values[value]
    return x
