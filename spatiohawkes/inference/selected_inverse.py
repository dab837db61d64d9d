"""Entries of a sparse matrix's inverse, by Takahashi's recursion on dense panels.

The kernel calls BLAS itself and allocates nothing: it then compiles in a quarter of the time.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from llvmlite.binding import add_symbol
from numba import njit, types
from numba.extending import get_cython_function_address

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.pattern import Pattern

# Wide enough for BLAS to reach its speed, and narrow enough that the triangles cost little.
_PANEL_WIDTH = 48
# Ctrl-C is heard only between calls, and a call takes at least one supernode.
_FLOPS_A_CALL, _MAX_SUPERNODE_WIDTH = 2e9, 10 * _PANEL_WIDTH
_FLOPS_FOR_THREADS, _FLOPS_A_NANOSECOND, _BRANCHES = 1e8, 20, 8
# Fortran takes every argument by its address.
_LETTERS, _NUMBERS = np.frombuffer(b"LNRT", np.uint8).copy(), np.array([0.0, 1.0, -1.0])


def _fortran(library: str, name: str, arguments: int) -> Callable[..., None]:
    """SciPy's routine, linked by name so that a cached kernel finds it again."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(f"spatiohawkes_{name}", address)
    signature = types.void(*[types.intp] * arguments)
    return cast(Callable[..., None], types.ExternalFunction(f"spatiohawkes_{name}", signature))


_dcopy, _dgemm = _fortran("blas", "dcopy", 5), _fortran("blas", "dgemm", 13)
_dsymm, _dtrsm = _fortran("blas", "dsymm", 12), _fortran("blas", "dtrsm", 11)
_dlaset = _fortran("lapack", "dlaset", 7)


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
        rank, bounds = np.argsort(permutation), _supernodes(layout)
        flops = 2.0 * np.diff(bounds) * layout.length[bounds[:-1]] ** 2
        self._layout, self._tallest = layout, int(layout.length.max())
        self._stages = _stages(bounds, flops, layout)
        self._positions = _positions(rank[pattern.rows], rank[pattern.columns], layout)
        self._inverse = np.empty(layout.value_start[-1] + 1)

    def __call__(self, factor: Floats) -> Floats:
        factor = np.ascontiguousarray(factor, float)
        for batches, flops in self._stages:
            over_chunks(self._fill, len(batches), batches, factor, work=flops / _FLOPS_A_NANOSECOND)
        return self._inverse[self._positions]

    def _fill(self, start: int, stop: int, batches: list[Ints], factor: Floats) -> None:
        front, panel = np.empty(self._tallest**2), np.empty(self._tallest * _PANEL_WIDTH)
        offsets, sizes = np.empty(self._tallest, np.int64), np.ones(6, np.int32)
        arrays = factor, self._inverse, front, panel, sizes, _LETTERS, _NUMBERS
        addresses = tuple(array.ctypes.data for array in arrays)
        for bounds in batches[start:stop]:
            _takahashi(bounds, *self._layout, self._inverse, front, offsets, sizes, addresses)


def _stages(bounds: Ints, flops: Floats, layout: Layout) -> list[tuple[list[Ints], float]]:
    """Batches that can run at once, with their flops: each level at the top of the elimination
    tree, and then the subtrees below.

    In postorder, as CHOLMOD leaves the tree, each subtree is one run of supernodes.
    """
    if flops.sum() < _FLOPS_FOR_THREADS:
        return [([bounds], 0.0)]
    firsts, widths, count = bounds[:-1], np.diff(bounds), len(flops)
    has_parent = layout.length[firsts] > widths
    above = layout.rows[layout.row_start[firsts] + widths * has_parent]
    parents = np.where(has_parent, np.searchsorted(bounds, above, side="right") - 1, count)
    below, lowest = np.append(flops, 0.0), np.arange(count + 1)
    for node, parent in enumerate(parents):
        below[parent] += below[node]
        lowest[parent] = min(lowest[parent], lowest[node])
    large = np.append(below[:-1] > min(flops.sum() / _BRANCHES, _FLOPS_A_CALL), True)
    roots = np.flatnonzero(~large[:-1] & large[parents])
    if np.sum(roots + 1 - lowest[roots]) != np.sum(~large):
        large[:], roots = True, roots[:0]
    depths = np.zeros(count + 1, int)
    for node in np.flatnonzero(large[:-1])[::-1]:
        depths[node] = depths[parents[node]] + 1
    levels = (np.flatnonzero(depths == depth) for depth in range(1, depths.max() + 1))
    top = [([bounds[node : node + 2] for node in own], flops[own].sum()) for own in levels]
    return [*top, ([bounds[lowest[root] : root + 2] for root in roots], below[roots].sum())]


def _supernodes(layout: Layout) -> Ints:
    """The bounds of runs of columns that share the rows below them."""
    _, row_start, length, rows = layout
    columns = np.arange(len(length))
    nested = (length[:-1] == length[1:] + 1) & (rows[row_start[:-1] + 1] == columns[1:])
    first = np.maximum.accumulate(np.where(np.append(False, nested), 0, columns))
    return np.append(np.flatnonzero((columns - first) % _MAX_SUPERNODE_WIDTH == 0), len(length))


def _positions(first: Ints, second: Ints, layout: Layout) -> Ints:
    """A column's rows ascend, so numbering the ascending runs makes one sorted list of them."""
    column, size = np.minimum(first, second), len(layout.length)
    runs, top = np.append(0, np.cumsum(np.diff(layout.rows) <= 0)), layout.row_start[column]
    found = np.searchsorted(runs * size + layout.rows, runs[top] * size + np.maximum(first, second))
    return layout.value_start[column] + found - top


@njit(cache=True, nogil=True)
def _takahashi(
    bounds: Ints,
    value_start: Ints,
    row_start: Ints,
    count: Ints,
    rows: Ints,
    inverse: Floats,
    front: Floats,
    offsets: Ints,
    sizes: Ints,
    addresses: tuple[int, ...],
) -> None:
    """For a panel J above rows R, with V = L_JJ^-1 and Y = L_RJ V, from the last panel back:

    Z_RJ = -Z_RR Y  and  Z_JJ = V'V - Y' Z_RJ.

    `front` is the lower triangle of Z on the rows of one supernode, by columns. A name that ends
    in _ is an address.
    """
    factor_, inverse_, front_, v_, width_, l_, zero_ = addresses
    tall_, below_, lead_ = width_ + 4, width_ + 8, width_ + 12
    length_, step_ = width_ + 16, width_ + 20
    n_, r_, t_, one_, minus_ = l_ + 1, l_ + 2, l_ + 3, zero_ + 8, zero_ + 16
    for node in range(len(bounds) - 1, 0, -1):
        first, anchor = bounds[node - 1], -1
        height, top, stop = count[first], row_start[first], bounds[node] - first
        for a in range(stop, height):
            column = rows[top + a]
            # Columns of one supernode end with the same rows, so one search serves them all.
            shift = column - anchor
            if not (
                anchor >= 0
                and count[anchor] == count[column] + shift
                and rows[row_start[anchor] + shift] == column
            ):
                anchor, shift, offset, own = column, 0, 0, row_start[column]
                for b in range(a, height):
                    while rows[own + offset] < rows[top + b]:
                        offset += 1
                    offsets[b] = offset
            source, target = value_start[column] - shift, a * height
            for b in range(a, height):
                front[np.uint64(target + b)] = inverse[np.uint64(source + offsets[np.uint64(b)])]
        while stop:
            width = stop if stop < _PANEL_WIDTH else _PANEL_WIDTH
            start = stop - width
            tall, z_ = height - start, front_ + 8 * start * (height + 1)
            y_, z_rj_, z_rr_ = v_ + 8 * width, z_ + 8 * width, z_ + 8 * width * (height + 1)
            sizes[0], sizes[1], sizes[2], sizes[3] = width, tall, tall - width, height
            # L_JJ goes where Z_JJ will be, and the panel is the identity above L_RJ.
            _dlaset(n_, width_, width_, zero_, one_, v_, tall_)
            for j in range(width):
                column_, sizes[4] = factor_ + 8 * value_start[first + start + j], width - j
                _dcopy(length_, column_, step_, z_ + 8 * j * (height + 1), step_)
                _dcopy(below_, column_ + 8 * (width - j), step_, y_ + 8 * j * tall, step_)
            _dtrsm(r_, l_, n_, n_, tall_, width_, one_, z_, lead_, v_, tall_)
            _dsymm(l_, l_, below_, width_, minus_, z_rr_, lead_, y_, tall_, zero_, z_rj_, lead_)
            _dgemm(t_, n_, width_, width_, width_, one_, v_, tall_, v_, tall_, zero_, z_, lead_)
            _dgemm(t_, n_, width_, width_, below_, minus_, y_, tall_, z_rj_, lead_, one_, z_, lead_)
            for j in range(width):
                column_, sizes[4] = inverse_ + 8 * value_start[first + start + j], tall - j
                _dcopy(length_, z_ + 8 * j * (height + 1), step_, column_, step_)
            stop = start
