"""A downhill Newton step that respects box bounds and survives flat or indefinite Hessians."""

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats
from spatiohawkes.inference.blocks import Hessian, eigen, independent_squares


def positive_definite(hessian: Floats) -> Floats:
    strengths, axes = eigen(hessian)
    return (axes * np.abs(strengths)) @ axes.T


def bounded_step(
    gradient: Floats, hessian: Hessian, below: Floats, above: Floats, radius: float
) -> Floats:
    """A step between `below` (not positive) and `above` (not negative).

    `radius` is the longest move along any one axis of the Hessian.
    """
    step, movable = np.zeros(len(gradient)), below < above
    for own, square in independent_squares(hessian, movable):
        step[own] = _block_step(gradient[own], square, below[own], above[own], radius)
    return step


def _block_step(
    gradient: Floats, hessian: Floats, below: Floats, above: Floats, radius: float
) -> Floats:
    """Parameters that would cross a bound are pinned to it, and the others solved for again."""
    stuck = ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
    pinned, step = stuck.copy(), np.zeros(len(gradient))
    first = None
    while not pinned.all():
        free = ~pinned
        rows = hessian[free]
        pull = gradient[free] + rows[:, pinned] @ step[pinned]
        step[free] = _newton(pull, rows[:, free], radius)
        first = step.copy() if first is None else first
        crossing = (step < below) | (step > above)
        if not crossing.any():
            break
        step, pinned = np.clip(step, below, above), pinned | crossing
    if first is None or np.array_equal(first, step):
        return step
    # Pinning many at once can undo the descent, which a scaled gradient step never does.
    scale = np.maximum(np.abs(np.diag(hessian)), np.abs(gradient) / radius + 1e-300)
    cautious = np.clip(-gradient / scale, below, above)
    return step if gradient @ step < 1e-3 * (gradient @ cautious) else cautious


def _newton(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    _, step, failed = scipy.linalg.lapack.dposv(hessian, -gradient)
    if not failed and np.abs(step).max() <= radius:
        return step
    strengths, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    return -axes @ (slopes / np.maximum(np.abs(strengths), np.abs(slopes) / radius + 1e-10))
