"""Entries of a sparse matrix's inverse, by Takahashi's recursion on dense panels."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.pattern import Pattern

# Wide enough for BLAS to reach its speed, narrow enough to invert a triangle by plain loops.
_MAX_PANEL_WIDTH = 64
_FLOPS_A_CALL = 2e9  # Ctrl-C is heard only between calls.


class Layout(NamedTuple):
    """Where each column of a Cholesky factor lies, from its diagonal down.

    This describes both compressed columns and CHOLMOD's supernodes, so neither is copied.
    """

    value_start: Ints
    row_start: Ints
    length: Ints
    rows: Ints

    @classmethod
    def of_columns(cls, starts: Ints, rows: Ints) -> "Layout":
        starts = starts.astype(np.int64)
        return cls(starts[:-1], starts[:-1], np.diff(starts), rows.astype(np.int64))


class SelectedInverse:
    """Reads the inverse on `pattern` off factors that share one layout and permutation."""

    def __init__(self, pattern: Pattern, layout: Layout, permutation: Ints) -> None:
        rank = np.argsort(permutation)
        self._layout = layout
        panels = _panels(*layout)
        flops = np.cumsum(2.0 * np.diff(panels) * layout.length[panels[:-1]] ** 2)
        cuts = [0, *np.flatnonzero(np.diff(flops // _FLOPS_A_CALL)) + 1, len(flops)]
        self._batches = [panels[first : last + 1] for first, last in pairwise(cuts)]
        self._positions = _positions(rank[pattern.rows], rank[pattern.columns], *layout)
        self._inverse = np.empty(layout.value_start[-1] + 1)

    def __call__(self, factor: Floats) -> Floats:
        for panels in reversed(self._batches):
            _takahashi(factor, self._inverse, panels, *self._layout)
        return self._inverse[self._positions]


@njit(cache=True)
def _panels(value_start: Ints, row_start: Ints, count: Ints, rows: Ints) -> Ints:
    """The bounds of runs of columns that share the rows below them."""
    size = len(count)
    bounds = np.zeros(size + 1, np.int64)
    found = 0
    for column in range(1, size):
        nested = count[column - 1] == count[column] + 1
        nested = nested and rows[row_start[column - 1] + 1] == column
        if not nested or column - bounds[found] == _MAX_PANEL_WIDTH:
            found += 1
            bounds[found] = column
    bounds[found + 1] = size
    return bounds[: found + 2]


@njit(cache=True)
def _positions(
    first: Ints, second: Ints, value_start: Ints, row_start: Ints, count: Ints, rows: Ints
) -> Ints:
    positions = np.empty(len(first), np.int64)
    for entry in range(len(first)):
        row, column = max(first[entry], second[entry]), min(first[entry], second[entry])
        low, high = 0, count[column] - 1
        while low < high:
            middle = (low + high) // 2
            if rows[row_start[column] + middle] < row:
                low = middle + 1
            else:
                high = middle
        positions[entry] = value_start[column] + low
    return positions


@njit(cache=True, nogil=True)
def _takahashi(
    factor: Floats,
    inverse: Floats,
    panels: Ints,
    value_start: Ints,
    row_start: Ints,
    count: Ints,
    rows: Ints,
) -> None:
    """For a panel J above rows R, and Y = L_RJ L_JJ^-1, from the last panel to the first:

    Z_RJ = -Z_RR Y  and  Z_JJ = (L_JJ L_JJ')^-1 - Y' Z_RJ.
    """
    tallest = count.max()
    workspace = np.empty(tallest * tallest)
    offsets = np.empty(tallest, np.int64)
    for panel in range(len(panels) - 2, -1, -1):
        first, last = panels[panel], panels[panel + 1] - 1
        width, height = last - first + 1, count[last] - 1
        starts = value_start[first : last + 1]
        triangle = _inverse_transposed(factor, starts)
        corner = np.dot(triangle, triangle.T)
        side = np.empty((width, height))
        if height:
            for j in range(width):
                _copy(factor[starts[j] + width - j :], side[j], height, 1.0)
            below = rows[row_start[last] + 1 : row_start[last] + 1 + height]
            known = workspace[: height * height].reshape(height, height)
            _gather(inverse, below, known, offsets, value_start, row_start, count, rows)
            solved = np.dot(triangle, side)
            np.dot(solved, known, side)
            extra = np.dot(solved, side.T)
            for j in range(width):
                for i in range(j, width):
                    corner[j, i] += extra[j, i]
        for j in range(width):
            _copy(corner[j, j:], inverse[starts[j] :], width - j, 1.0)
            _copy(side[j], inverse[starts[j] + width - j :], height, -1.0)


@njit(cache=True, nogil=True)
def _copy(source: Floats, target: Floats, length: int, sign: float) -> None:
    for i in range(length):
        target[i] = sign * source[i]


@njit(cache=True, nogil=True, fastmath=True)
def _inverse_transposed(factor: Floats, starts: Ints) -> Floats:
    """L_JJ^-T: its row j solves L_JJ z = e_j."""
    width = len(starts)
    result = np.zeros((width, width))
    for j in range(width):
        result[j, j] = 1.0
        for k in range(j, width):
            column, rest = factor[starts[k] :], result[j, k:]
            pivot = rest[0] / column[0]
            rest[0] = pivot
            for i in range(1, width - k):
                rest[i] -= pivot * column[i]
    return result


@njit(cache=True, nogil=True)
def _gather(
    inverse: Floats,
    wanted: Ints,
    known: Floats,
    offsets: Ints,
    value_start: Ints,
    row_start: Ints,
    count: Ints,
    rows: Ints,
) -> None:
    """Fill `known` with the inverse on the rows and columns `wanted`."""
    height = len(wanted)
    anchor = -1
    for a in range(height):
        column = wanted[a]
        # Columns of one supernode end with the same rows, so one search serves them all.
        shift = column - anchor
        shares_rows = (
            anchor >= 0
            and count[anchor] == count[column] + shift
            and rows[row_start[anchor] + shift] == column
        )
        if not shares_rows:
            anchor, shift, offset = column, 0, 0
            for b in range(a, height):
                while rows[row_start[column] + offset] < wanted[b]:
                    offset += 1
                offsets[b] = offset
        base = value_start[column] - shift
        for b in range(a, height):
            known[a, b] = known[b, a] = inverse[base + offsets[b]]
