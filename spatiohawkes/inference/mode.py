"""Safeguarded Newton iteration for the mode of the latent vector."""

from contextlib import suppress

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.cholesky import Cholesky
from spatiohawkes.inference.joint import Joint, Point

# Tolerances are on the Newton decrement g'H^-1 g, the squared error in standard deviations.
_TOLERANCE = 1e-14
_ROUNDING_FLOOR = 1e-8
_FULL_STEP_BELOW = 1e-4
# An old factor is kept while each step with it cuts the decrement by this much.
_STALE_RATE = 0.05
_MAX_STEPS = 200
_MAX_MOVE = 4.0
# Shares of the negative curvature to keep. The more is kept, the faster a saddle is left.
_CONCAVE_SHARES = (0.95, 0.8, 0.5)


def find_mode(
    joint: Joint, start: Point, factor: Cholesky, *, factorised: bool, tolerance: float = _TOLERANCE
) -> Point:
    """Return the mode, and leave the Hessian there in `factor`.

    `factorised` says that `factor` holds a nearby Hessian. A solve costs a tenth of a
    factorisation, so that one is used for as long as it converges quickly.
    """
    point, previous, previous_exact = start, np.inf, np.inf
    for _ in range(_MAX_STEPS):
        decrement = np.inf
        if factorised:
            step = -factor.solve(point.gradient)
            decrement = -float(point.gradient @ step)
        if not tolerance < decrement < _STALE_RATE * previous:
            exact = _factorise(joint, point, factor)
            factorised = True
            step = -factor.solve(point.gradient)
            decrement = -float(point.gradient @ step)
            stalled = previous_exact / 4 < decrement < _ROUNDING_FLOOR
            # A loose tolerance is no reason to stop where the way down is only flat.
            if decrement < 10 * (tolerance if exact else _TOLERANCE) or stalled:
                if not exact:
                    raise NumericalError("the latent field stopped at a saddle point")
                return point
            previous_exact = decrement
        point, previous = _descend(joint, point, step, decrement), decrement
    raise NumericalError("the search for the latent field's mode did not converge")


def _factorise(joint: Joint, point: Point, factor: Cholesky) -> bool:
    """Factorise the Hessian, or a definite stand-in where it is not. True for the first."""
    hessian = joint.hessian(point)
    with suppress(NumericalError):
        factor.factorise(hessian)
        return True
    convex = joint.hessian(point, convex=True)
    for share in _CONCAVE_SHARES:
        with suppress(NumericalError):
            factor.factorise(convex + share * (hessian - convex))
            return False
    factor.factorise(convex)
    return False


def _descend(joint: Joint, point: Point, step: Floats, decrement: float) -> Point:
    if not np.isfinite(decrement):
        raise NumericalError("the latent field's gradient is not finite")
    length = min(1.0, _MAX_MOVE / np.abs(step).max())
    while length > 1e-12:
        trial = joint.at(point.latent + length * step)
        # Near the mode the gain is lost in the rounding of the value.
        slack = _FULL_STEP_BELOW if decrement < _FULL_STEP_BELOW else -0.01 * length * decrement
        if trial.value <= point.value + slack:
            return trial
        length /= 2
    raise NumericalError("no step improves the latent field")
