"""Independent blocks of a Hessian. Many streams give thousands of parameters in small blocks."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from spatiohawkes._types import Floats, Ints

_WORTH_SPLITTING = 60


def independent_blocks(matrix: Floats) -> list[Ints]:
    if len(matrix) < _WORTH_SPLITTING:
        return [np.arange(len(matrix))]
    count, labels = connected_components(sp.csr_array(matrix != 0), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """A symmetric matrix's eigenvalues and axes, in no particular order."""
    strengths, axes = np.empty(len(matrix)), np.zeros(matrix.shape)
    for block in independent_blocks(matrix):
        square = np.ix_(block, block)
        strengths[block], axes[square] = np.linalg.eigh(matrix[square])
    return strengths, axes
