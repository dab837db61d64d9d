"""The products of entries within sparse rows, laid on a pattern."""

import numpy as np
import scipy.sparse as sp
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.pattern import Pattern


def row_products(pattern: Pattern, left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """A matrix P with a row for each row a of `left` and b of `right`.

    That row holds aa' on the pattern where `right is left`, and otherwise ab' + ba'. So P'd
    assembles a weighted sum of them, and P (multiplicity * S) gives the quadratic forms in S.
    """
    same = right is left
    widths = np.diff(left.indptr).astype(np.int64)
    counts = widths * (widths + 1) // 2 if same else widths * np.diff(right.indptr)
    index_type = np.int32 if max(counts.sum(), len(pattern)) < 2**31 else np.int64
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(index_type)
    positions, products = np.empty(starts[-1], index_type), np.empty(starts[-1])
    _fill(_parts(left), _parts(right), same, pattern.starts, pattern.rows, positions, products)
    return sp.csr_array((products, positions, starts), shape=(left.shape[0], len(pattern)))


def _parts(matrix: sp.csr_array) -> tuple[Ints, Ints, Floats]:
    # One signature, so that the kernel compiles once.
    return (
        np.require(matrix.indptr, np.int64, ["C", "W"]),
        np.require(matrix.indices, np.int64, ["C", "W"]),
        np.require(matrix.data, np.float64, ["C", "W"]),
    )


@njit(cache=True)
def _fill(
    left: tuple[Ints, Ints, Floats],
    right: tuple[Ints, Ints, Floats],
    same: bool,
    column_starts: Ints,
    pattern_rows: Ints,
    positions: Ints,
    products: Floats,
) -> None:
    left_starts, left_columns, left_values = left
    right_starts, right_columns, right_values = right
    filled = 0
    for row in range(len(left_starts) - 1):
        for a in range(left_starts[row], left_starts[row + 1]):
            for b in range(a if same else right_starts[row], right_starts[row + 1]):
                i, j = left_columns[a], right_columns[b]
                position, end = column_starts[min(i, j)], column_starts[min(i, j) + 1]
                while position < end and pattern_rows[position] != max(i, j):
                    position += 1
                if position == end:
                    raise ValueError("a row couples two unknowns that the pattern does not")
                twice = i == j and not (same and a == b)
                positions[filled] = position
                products[filled] = (2.0 if twice else 1.0) * left_values[a] * right_values[b]
                filled += 1
