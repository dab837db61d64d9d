"""Geometric anisotropy is the tensor H = exp([[a, b], [b, -a]]), whose determinant is one.

(a, b) = log(ratio) (cos 2 angle, sin 2 angle). Unlike the ratio and the angle, these two are
smooth at isotropy, so the optimiser moves them.
"""

from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Derived, Local
from spatiohawkes.inference.parameters import Parameters

RATIO, ANGLE = "anisotropy_ratio", "anisotropy_angle"
COMPONENTS = ("anisotropy_cos", "anisotropy_sin")

# No mesh of well-shaped triangles resolves both axes beyond this ratio.
_BOUND = np.log(30.0)


def add_anisotropy(parameters: Parameters, tag: str) -> Ints:
    slots = np.array(
        [parameters.add(name + tag, IDENTITY, 0.0, -_BOUND, _BOUND) for name in COMPONENTS]
    )
    parameters.coefficients[RATIO + tag] = Derived(_AxisRatio(slots), LOG)
    parameters.coefficients[ANGLE + tag] = Derived(_AxisAngle(slots), IDENTITY)
    parameters.list_last(*(name + tag for name in COMPONENTS))
    return slots


def components(ratio: float, degrees: float) -> Floats:
    doubled = 2 * np.radians(degrees)
    return np.log(ratio) * np.array([np.cos(doubled), np.sin(doubled)])


def tensor(pair: Floats) -> tuple[Floats, Floats]:
    """Return h such that H = [[h0 + h1, h2], [h2, h0 - h1]], and its (2, 3) Jacobian in (a, b)."""
    size = float(np.hypot(*pair))
    if size < 1e-3:  # The closed forms cancel here.
        sinhc, slope = 1 + size**2 / 6 + size**4 / 120, 1 / 3 + size**2 / 30
    else:
        sinhc = np.sinh(size) / size
        slope = (np.cosh(size) - sinhc) / size**2
    jacobian = np.column_stack([sinhc * pair, sinhc * np.eye(2) + slope * np.outer(pair, pair)])
    return np.append(np.cosh(size), sinhc * pair), jacobian


@dataclass(frozen=True)
class _AxisRatio:
    slots: Ints

    def __call__(self, theta: Floats) -> Local:
        size, turn = _polar(*theta[self.slots])
        ratio = float(np.exp(size))
        return Local(ratio, self.slots, ratio * np.array([np.cos(turn), np.sin(turn)]))


@dataclass(frozen=True)
class _AxisAngle:
    slots: Ints

    def __call__(self, theta: Floats) -> Local:
        size, turn = _polar(*theta[self.slots])
        gradient = np.array([-np.sin(turn), np.cos(turn)]) / max(size, 1e-12)
        # Rounding must not turn an axis due east into 180 degrees.
        degrees = round(float(np.degrees(turn / 2)), 12) % 180
        return Local(degrees, self.slots, np.degrees(gradient / 2))


def _polar(a: float, b: float) -> tuple[float, float]:
    return float(np.hypot(a, b)), float(np.arctan2(b, a))
