"""Independent blocks of a Hessian. Many streams give thousands of parameters in small blocks."""

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints

_WORTH_SPLITTING = 60


def independent_blocks(matrix: Floats, among: Bools | None = None) -> list[Ints]:
    """The groups of rows that no entry joins, `among` some of them."""
    left = np.ones(len(matrix), bool) if among is None else among.copy()
    if len(matrix) < _WORTH_SPLITTING:
        return [np.flatnonzero(left)]
    joined, blocks = matrix != 0, []
    while left.any():
        found = [np.argmax(left, keepdims=True)]
        while len(found[-1]):
            left[found[-1]] = False
            found.append(np.flatnonzero(left & joined[found[-1]].any(axis=0)))
        blocks.append(np.sort(np.concatenate(found)))
    return blocks


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """A symmetric matrix's eigenvalues and axes, in no particular order."""
    strengths, axes = np.empty(len(matrix)), np.zeros(matrix.shape)
    for block in independent_blocks(matrix):
        square = np.ix_(block, block)
        strengths[block], axes[square] = np.linalg.eigh(matrix[square])
    return strengths, axes
