"""Independent blocks of a Hessian. Many streams give thousands of parameters in small blocks."""

from typing import NamedTuple, TypeAlias

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints

_WORTH_SPLITTING = 60


class Pieces(NamedTuple):
    """A matrix as a sum of squares, each on its own rows."""

    size: int
    rows: list[Ints]
    squares: list[Floats]


Hessian: TypeAlias = Floats | Pieces


def dense(hessian: Hessian) -> Floats:
    if not isinstance(hessian, Pieces):
        return hessian
    whole = np.zeros((hessian.size, hessian.size))
    for rows, square in zip(hessian.rows, hessian.squares, strict=True):
        whole[np.ix_(rows, rows)] += square
    return whole


def independent_squares(hessian: Hessian, among: Bools) -> list[tuple[Ints, Floats]]:
    """Each of the independent blocks `among` some rows, with its entries."""
    if isinstance(hessian, Pieces) and hessian.size >= _WORTH_SPLITTING:
        uses = np.bincount(np.concatenate(hessian.rows), minlength=hessian.size)
        if (uses[among] == 1).all():
            pieces = zip(hessian.rows, hessian.squares, strict=True)
            kept = [(rows, square, among[rows]) for rows, square in pieces]
            return [(rows[own], square[own][:, own]) for rows, square, own in kept if own.any()]
    whole = dense(hessian)
    return [(rows, whole[np.ix_(rows, rows)]) for rows in independent_blocks(whole, among)]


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
