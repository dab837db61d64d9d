"""CHOLMOD through the copy in cvxopt's wheel."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import cvxopt
import numpy as np
from cvxopt import cholmod

from spatiohawkes._threads import interruptibly
from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.ordering import nested_dissection
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.selected_inverse import Layout, SelectedInverse
from spatiohawkes.inference.substitution import substitute

# Below this size, CHOLMOD's own minimum-degree ordering is as good.
_DISSECT_FROM = 5_000
_SOLVE_A, _SOLVE_LT, _APPLY_P, _APPLY_PT = 0, 5, 7, 8
# A factor with this many entries may take long enough for a user to press Ctrl-C.
_INTERRUPTIBLE_FROM = 2_000_000
_LONG, _REAL = 2, 1
_IN_USE = threading.RLock()


@contextmanager
def _our_turn() -> Iterator[None]:
    """cvxopt's options are global, and its BLAS may not be safe for threads."""
    with _IN_USE:
        theirs, cholmod.options = cholmod.options, {"supernodal": 2}
        try:
            yield
        finally:
            cholmod.options = theirs


class CvxoptCholesky:
    def __init__(self, pattern: Pattern, coordinates: Floats | None = None) -> None:
        self._pattern = pattern
        rows, columns = cvxopt.matrix(pattern.rows), cvxopt.matrix(pattern.columns)
        self._matrix = cvxopt.spmatrix(1.0, rows, columns, (pattern.size, pattern.size))
        self._ordering = {}
        if coordinates is not None and pattern.size >= _DISSECT_FROM:
            self._ordering["p"] = cvxopt.matrix(nested_dissection(pattern, coordinates))
        with _our_turn():
            self._factor = cholmod.symbolic(self._matrix, **self._ordering)
        self._header = _Header.of(self._factor, pattern.size)
        self._inverse: SelectedInverse | None = None

    def factorise(self, values: Floats) -> None:
        try:
            if self._header and self._header.xsize >= _INTERRUPTIBLE_FROM and _library():
                interruptibly(lambda: self._factorise_without_gil(values))
            else:
                self._matrix.V = cvxopt.matrix(values)
                with _our_turn():
                    cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError as error:
            raise NumericalError("the matrix is not positive definite") from error

    def solve(self, right: Floats) -> Floats:
        return self._apply(right, _SOLVE_A)

    def solve_thin(self, columns: Floats) -> Floats:
        """Do as `solve` does, faster where the factor's columns are short."""
        if (header := self._header) is None:
            return self.solve(columns)
        values = _view(header.x, header.xsize, ctypes.c_double)
        return substitute(self._layout, values, self._permutation, columns)

    @cached_property
    def _layout(self) -> Layout:
        assert self._header is not None
        return self._header.layout()

    @cached_property
    def _permutation(self) -> Ints:
        return self._apply(np.arange(self._pattern.size, dtype=float), _APPLY_P).astype(np.int64)

    def correlate(self, noise: Floats) -> Floats:
        return self._apply(noise, _SOLVE_LT, _APPLY_PT)

    def log_determinant(self) -> float:
        with _our_turn():
            return 2 * float(np.log(np.asarray(cholmod.diag(self._factor))).sum())

    def selected_inverse(self) -> Floats:
        header = self._header
        if header is None:
            starts, rows, values = self._exported_factor()
        elif not header.x or header.minor < header.n:
            raise NumericalError("the matrix has not been factorised")
        else:
            values = _view(header.x, header.xsize, ctypes.c_double)
        if self._inverse is None:
            layout = Layout.of_columns(starts, rows) if header is None else self._layout
            self._inverse = SelectedInverse(self._pattern, layout, self._permutation)
        return self._inverse(values)

    def _apply(self, right: Floats, *systems: int) -> Floats:
        result = cvxopt.matrix(np.asarray(right, dtype=float))
        with _our_turn():
            for system in systems:
                cholmod.solve(self._factor, result, sys=system)
        return np.array(result).reshape(right.shape)

    def _exported_factor(self) -> list[Any]:
        """L through cvxopt's public call, which spoils the factor that it is given."""
        with _our_turn():
            spare = cholmod.symbolic(self._matrix, **self._ordering)
            cholmod.numeric(self._matrix, spare)
            return [np.array(part).ravel() for part in cholmod.getfactor(spare).CCS]

    def _factorise_without_gil(self, values: Floats) -> None:
        """What `cholmod.numeric` does, but that holds the GIL and so keeps Ctrl-C waiting."""
        library, factor, size, common = _library(), self._header, self._pattern.size, _Common()
        assert library is not None
        assert factor is not None
        starts, rows, values = self._pattern.starts, self._pattern.rows, np.array(values, float)
        lower = _Sparse(size, size, len(rows), starts.ctypes.data, rows.ctypes.data)
        lower.x, lower.stype, lower.itype, lower.xtype = values.ctypes.data, -1, _LONG, _REAL
        lower.sorted = lower.packed = True
        with _IN_USE:
            library.cholmod_l_start(ctypes.byref(common))
            common.print = 0
            done = library.cholmod_l_factorize(*map(ctypes.byref, (lower, factor, common)))
            library.cholmod_l_finish(ctypes.byref(common))
        if not done:
            raise MemoryError("There is not enough memory for the Cholesky factor.")
        if factor.minor < size:
            raise ArithmeticError(factor.minor)


@cache
def _library() -> ctypes.CDLL | None:
    """The CHOLMOD behind cvxopt, if it can be called and its defaults lie where we expect."""
    common = _Common()
    try:
        library = ctypes.CDLL(cholmod.__file__)
        library.cholmod_l_start(ctypes.byref(common))
    except (OSError, AttributeError):
        return None
    return library if (common.grow0, common.supernodal, common.print) == (1.2, 1, 3) else None


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Common(ctypes.Structure):
    """The start of CHOLMOD's `cholmod_common`, and ample room for the rest."""

    _fields_ = (
        _fields(ctypes.c_double, "dbound grow0 grow1")
        + _fields(ctypes.c_size_t, "grow2 maxrank")
        + _fields(ctypes.c_double, "supernodal_switch")
        + _fields(ctypes.c_int, "supernodal asis super ll pack monotonic resymbol")
        + _fields(ctypes.c_double * 3, "zrelax")
        + _fields(ctypes.c_size_t * 3, "nrelax")
        + _fields(ctypes.c_int, "zomplex upper quick_return binary print")
        + _fields(ctypes.c_char * 2**16, "rest")
    )


class _Sparse(ctypes.Structure):
    """CHOLMOD's `cholmod_sparse`."""

    _fields_ = (
        _fields(ctypes.c_size_t, "nrow ncol nzmax")
        + _fields(ctypes.c_void_p, "p i nz x z")
        + _fields(ctypes.c_int, "stype itype xtype dtype sorted packed")
    )


class _Header(ctypes.Structure):
    """CHOLMOD's public `cholmod_factor` struct.

    Reading L where it lies saves an export that costs several factorisations.
    """

    _fields_ = (
        _fields(ctypes.c_size_t, "n minor")
        + _fields(ctypes.c_void_p, "Perm ColCount IPerm")
        + _fields(ctypes.c_size_t, "nzmax")
        + _fields(ctypes.c_void_p, "p i x z nz next prev")
        + _fields(ctypes.c_size_t, "nsuper ssize xsize maxcsize maxesize")
        + _fields(ctypes.c_void_p, "super pi px s")
        + _fields(ctypes.c_int, "ordering is_ll is_super is_monotonic itype xtype")
    )

    @classmethod
    def of(cls, capsule: Any, size: int) -> "_Header | None":
        """None unless the struct reads as a supernodal L with 64-bit indices."""
        name = b"CHOLMOD FACTOR D L"
        signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        try:
            header = cls.from_address(
                signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
            )
        except ValueError:
            return None
        found = (header.n, header.minor, header.is_ll, header.is_super, header.itype)
        return header if found == (size, size, 1, 1, _LONG) else None

    def layout(self) -> Layout:
        first, row_start, value_start = (
            _view(address, self.nsuper + 1, ctypes.c_int64)
            for address in (self.super, self.pi, self.px)
        )
        owner: Ints = np.repeat(np.arange(self.nsuper), np.diff(first))
        within = np.arange(self.n) - first[owner]
        height = np.diff(row_start)[owner]
        return Layout(
            value_start[owner] + within * (height + 1),
            row_start[owner] + within,
            height - within,
            _view(self.s, self.ssize, ctypes.c_int64).copy(),
        )


def _view(address: int, length: int, kind: Any) -> Any:
    return np.ctypeslib.as_array((kind * length).from_address(address))
