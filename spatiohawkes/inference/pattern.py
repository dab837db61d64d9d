"""The fixed sparsity pattern of a symmetric matrix whose values change."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints


class Pattern:
    """The lower triangle, diagonal included, by columns with sorted rows.

    A matrix on the pattern is a flat array with one value an entry.
    """

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        diagonal = np.arange(size)
        lower = np.concatenate([np.maximum(rows, columns), diagonal])
        upper = np.concatenate([np.minimum(rows, columns), diagonal])
        structure = sp.csc_array((np.ones(len(lower), bool), (lower, upper)), shape=(size, size))
        self.size = size
        self.starts = structure.indptr.astype(np.int64)
        self.rows = structure.indices.astype(np.int64)
        self.columns = np.repeat(diagonal, np.diff(self.starts))

    @classmethod
    def covering(cls, matrices: Iterable[sp.sparray]) -> "Pattern":
        entries = [matrix.tocoo() for matrix in matrices]
        rows = np.concatenate([entry.row for entry in entries])
        columns = np.concatenate([entry.col for entry in entries])
        return cls(entries[0].shape[0], rows, columns)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each entry stands in the whole matrix; weights for traces of products."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    def locate(self, rows: Ints, columns: Ints) -> Ints:
        """The positions of entries that are known to be on the pattern."""
        wanted = np.minimum(rows, columns).astype(np.int64) * self.size + np.maximum(rows, columns)
        keys = self.columns * self.size + self.rows
        positions = np.searchsorted(keys, wanted)
        if (keys[positions] != wanted).any():
            raise ValueError("an entry couples two unknowns that the pattern does not")
        return positions

    def values_of(self, matrix: sp.sparray) -> Floats:
        lower = sp.tril(matrix).tocoo()
        return np.bincount(self.locate(lower.row, lower.col), lower.data, len(self))

    def lower(self, values: Floats) -> sp.csc_array:
        return sp.csc_array((values, self.rows, self.starts), shape=(self.size, self.size))

    def matrix(self, values: Floats) -> sp.csr_array:
        """The whole symmetric matrix."""
        source = self._source
        return sp.csr_array((values[source.data], source.indices, source.indptr), source.shape)

    @cached_property
    def _source(self) -> sp.csr_array:
        """The whole matrix, with each entry holding its position in the lower triangle."""
        lower = self.lower(np.arange(1, len(self) + 1))
        whole = sp.csr_array(lower.maximum(lower.T))
        whole.data -= 1
        return whole
