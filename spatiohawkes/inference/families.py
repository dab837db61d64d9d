"""SciPy's frozen distributions, reduced to a few numbers that compiled code can evaluate."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from spatiohawkes._types import Floats

# With s = (x - loc) / scale, each log density is a weighted sum of these, up to a constant. The
# last is log(1 + s^2 / freedom).
_TERMS = ["log", "linear", "square", "inverse", "log_square", "log_rest", "student", "freedom"]


def _student(df: float) -> dict[str, float]:
    return {"student": -(df + 1) / 2, "freedom": df}


_FAMILIES: dict[str, Callable[..., dict[str, float]]] = {
    "uniform": lambda: {},
    "loguniform": lambda a, b: {"log": -1},
    "norm": lambda: {"square": -0.5},
    "halfnorm": lambda: {"square": -0.5},
    "truncnorm": lambda a, b: {"square": -0.5},
    "lognorm": lambda s: {"log": -1, "log_square": -0.5 / s**2},
    "expon": lambda: {"linear": -1},
    "gamma": lambda a: {"log": a - 1, "linear": -1},
    "invgamma": lambda a: {"log": -a - 1, "inverse": -1},
    "beta": lambda a, b: {"log": a - 1, "log_rest": b - 1},
    "t": _student,
    "cauchy": lambda: _student(1),
    "halfcauchy": lambda: _student(1),
}


def arguments(distribution: Any) -> dict[str, Any]:
    shapes = (distribution.dist.shapes or "").replace(",", " ").split()
    by_position = zip([*shapes, "loc", "scale"], distribution.args, strict=False)
    return dict(by_position) | distribution.kwds


def describe(distribution: Any) -> str:
    given = arguments(distribution).items()
    parts = [f"{k}={v}" if np.ndim(v) else f"{k}={v:.4g}" for k, v in given]
    return f"{distribution.dist.name}({', '.join(parts)})"


def is_compiled(distribution: Any) -> bool:
    ours = type(distribution.dist).__module__.startswith("scipy.")
    return ours and distribution.dist.name in _FAMILIES


def family_row(distribution: Any) -> Floats:
    """The location, the scale and the terms' weights. Other families get a flat density."""
    shapes = arguments(distribution)
    place = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
    terms = _FAMILIES[distribution.dist.name](**shapes) if is_compiled(distribution) else {}
    return np.array([*place, *(terms.get(term, 0.0) for term in _TERMS)], float)


@numba.njit(cache=True, error_model="numpy")
def log_density(x: float, row: Floats) -> tuple[float, float]:
    """Up to a constant, with its derivative."""
    loc, scale, log, linear, square, inverse, log_square, log_rest, student, freedom = row
    s = (x - loc) / scale
    value, slope = (linear + square * s) * s, linear + 2 * square * s
    if log != 0 or log_square != 0:
        log_s = np.log(s)
        value += (log + log_square * log_s) * log_s + inverse / s
        slope += (log + 2 * log_square * log_s - inverse / s) / s
    if log_rest != 0:
        value += log_rest * np.log1p(-s)
        slope -= log_rest / (1 - s)
    if student != 0:
        value += student * np.log1p(s * s / freedom)
        slope += 2 * student * s / (freedom + s * s)
    return value, slope / scale
