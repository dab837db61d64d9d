"""The products of entries within sparse rows, laid on a pattern."""

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.inference.pattern import Pattern

_Entries = tuple[Ints, Floats]  # Columns and values of equally wide rows, which lie along axis 1.


def row_products(pattern: Pattern, left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """A matrix P with a row for each row a of `left` and b of `right`.

    That row holds aa' on the pattern where `right is left`, and otherwise ab' + ba'. So P'd
    assembles a weighted sum of them, and P (multiplicity * S) gives the quadratic forms in S.
    """
    same = right is left
    widths = np.diff(left.indptr).astype(np.int64)
    other_widths = np.diff(right.indptr)
    counts = widths * (widths + 1) // 2 if same else widths * other_widths
    index_type = np.int32 if max(counts.sum(), len(pattern)) < 2**31 else np.int64
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(index_type)
    positions, products = np.empty(starts[-1], index_type), np.empty(starts[-1])
    for rows in _alike(widths * (other_widths.max(initial=0) + 1) + other_widths, counts > 0):
        first, second = _entries(left, rows), None if same else _entries(right, rows)
        own = starts[rows, None] + np.arange(counts[rows[0]], dtype=index_type)
        positions[own], products[own] = _products(pattern, first, second)
    return sp.csr_array((products, positions, starts), shape=(left.shape[0], len(pattern)))


def _alike(kinds: Ints, wanted: Bools) -> list[Ints]:
    """The wanted rows, in groups of one kind."""
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(kinds[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(kinds[rows])) + 1) if len(rows) else []


def _entries(matrix: sp.csr_array, rows: Ints) -> _Entries:
    width = matrix.indptr[rows[0] + 1] - matrix.indptr[rows[0]]
    own = matrix.indptr[rows].astype(np.int64) + np.arange(width)[:, None]
    return matrix.indices[own], matrix.data[own]


def _products(pattern: Pattern, first: _Entries, second: _Entries | None) -> tuple[Ints, Floats]:
    (i, left), (j, right) = first, second or first
    a, b = np.indices((len(i), len(j))).reshape(2, -1) if second else np.triu_indices(len(i))
    # The points of one triangle follow each other, and one search serves them all.
    new = np.append(True, (i[:, 1:] != i[:, :-1]).any(axis=0) | (j[:, 1:] != j[:, :-1]).any(axis=0))
    i, j, run = i[:, new].T[:, a], j[:, new].T[:, b], np.cumsum(new) - 1
    products, twice = (left[a] * right[b]).T, (i == j) & ((a != b) | (second is not None))
    if twice.any():
        products = products * (1 + twice[run])
    return pattern.locate(i, j).take(run, axis=0), products
