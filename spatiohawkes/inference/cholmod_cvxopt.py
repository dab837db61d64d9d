"""CHOLMOD through the copy in cvxopt's wheel."""

import ctypes
from typing import Any

import cvxopt
import numpy as np
from cvxopt import cholmod

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.ordering import nested_dissection
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.selected_inverse import Layout, SelectedInverse

# Below this size, CHOLMOD's own minimum-degree ordering is as good.
_DISSECT_FROM = 5_000
_SOLVE_A, _SOLVE_LT, _APPLY_P, _APPLY_PT = 0, 5, 7, 8


class CvxoptCholesky:
    def __init__(self, pattern: Pattern, coordinates: Floats | None = None) -> None:
        self._pattern = pattern
        rows, columns = cvxopt.matrix(pattern.rows), cvxopt.matrix(pattern.columns)
        self._matrix = cvxopt.spmatrix(1.0, rows, columns, (pattern.size, pattern.size))
        self._ordering = {}
        if coordinates is not None and pattern.size >= _DISSECT_FROM:
            self._ordering["p"] = cvxopt.matrix(nested_dissection(pattern, coordinates))
        self._factor = cholmod.symbolic(self._matrix, **self._ordering)
        self._inverse: SelectedInverse | None = None

    def factorise(self, values: Floats) -> None:
        self._matrix.V = cvxopt.matrix(values)
        try:
            cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError as error:
            raise NumericalError("the matrix is not positive definite") from error

    def solve(self, right: Floats) -> Floats:
        return self._apply(right, _SOLVE_A)

    def correlate(self, noise: Floats) -> Floats:
        return self._apply(noise, _SOLVE_LT, _APPLY_PT)

    def log_determinant(self) -> float:
        return 2 * float(np.log(np.asarray(cholmod.diag(self._factor))).sum())

    def selected_inverse(self) -> Floats:
        header = _Header.of(self._factor, self._pattern.size)
        if header is None:
            starts, rows, values = self._exported_factor()
        else:
            values = _view(header.x, header.xsize, ctypes.c_double)
        if self._inverse is None:
            layout = Layout.of_columns(starts, rows) if header is None else header.layout()
            order = self._apply(np.arange(self._pattern.size, dtype=float), _APPLY_P)
            self._inverse = SelectedInverse(self._pattern, layout, order.astype(np.int64))
        return self._inverse(values)

    def _apply(self, right: Floats, *systems: int) -> Floats:
        result = cvxopt.matrix(np.asarray(right, dtype=float))
        for system in systems:
            cholmod.solve(self._factor, result, sys=system)
        return np.array(result).reshape(right.shape)

    def _exported_factor(self) -> list[Any]:
        """L through cvxopt's public call, which spoils the factor that it is given."""
        spare = cholmod.symbolic(self._matrix, **self._ordering)
        cholmod.numeric(self._matrix, spare)
        return [np.array(part).ravel() for part in cholmod.getfactor(spare).CCS]


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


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
        """None unless the struct reads as a whole, real, supernodal L with 64-bit indices."""
        name = b"CHOLMOD FACTOR D L"
        signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        try:
            header = cls.from_address(
                signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
            )
        except ValueError:
            return None
        found = (header.n, header.minor, header.is_ll, header.is_super, header.itype, header.xtype)
        return header if found == (size, size, 1, 1, 2, 1) else None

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
