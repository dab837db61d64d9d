"""Maximum likelihood: starts, held coefficients, the search, and the estimate's covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from spatiohawkes._types import Bools, Floats, Held, Ints
from spatiohawkes.errors import InputError, NumericalError
from spatiohawkes.inference.blocks import Hessian, eigen, independent_squares
from spatiohawkes.inference.optimiser import (
    NEARLY_THERE,
    TOLERANCE,
    Minimum,
    Objective,
    Optimiser,
    lean_curvature,
)
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.subspace import Subspace
from spatiohawkes.messages import naming

# Less curvature than this means a standard error above 100 on the link's scale.
_FLAT = 1e-4
_ROUGH = 1e-2

Rough = bool | Callable[[Floats, float], bool]


@dataclass(frozen=True)
class Search:
    """What the user asked of the optimiser."""

    start: Mapping[str, float] | None = None
    fixed: Held | None = None
    max_iterations: int = 200
    progress: Callable[[str], None] | None = None

    def report(self, step: str) -> None:
        if self.progress is not None:
            self.progress(step)


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    loglik: float
    converged: bool
    iterations: int
    n_free: int
    root: Floats  # The covariance of theta is root @ root.T.
    flat: Floats  # Columns are directions in which the data say nothing.
    at_lower: Bools
    at_upper: Bools

    def variance(self, jacobian: Floats) -> Floats:
        """By the delta method, for quantities with a row each. Flat directions are left out."""
        return np.square(jacobian @ self.root).sum(axis=-1)


class _Restricted:
    def __init__(self, objective: Objective, subspace: Subspace) -> None:
        self._objective, self._subspace = objective, subspace
        self.exact_curvature = objective.exact_curvature

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self._objective(self._subspace.expand(theta))
        return value, self._subspace.pull_back(gradient)

    def curvature(self, theta: Floats) -> Floats:
        whole = self._objective.curvature(self._subspace.expand(theta))
        return self._subspace.pull_back(self._subspace.pull_back(whole).T)

    def lean_curvature(self, theta: Floats) -> Hessian:
        whole = len(theta) == self._subspace.size
        return lean_curvature(self._objective, theta) if whole else self.curvature(theta)


def maximise(
    objective: Objective,
    parameters: Parameters,
    search: Search,
    starts: Sequence[Floats] | None = None,
    *,
    rough: Rough = False,
    dear: bool = False,
) -> Estimate:
    """Climb from each start, and finish from the best.

    `rough` stops early and skips the true Hessian, for fits that only provide a start. As a
    function of the early theta and its objective, it decides once it has seen them. A `dear`
    objective is spared the descent's last step.
    """
    subspace = parameters.restrict(search.fixed, "fixed")
    free = subspace.free
    optimiser = Optimiser(
        _Restricted(objective, subspace),
        parameters.lower[free],
        parameters.upper[free],
        search.report,
    )
    moved = [
        parameters.started(start, search.start)[free] for start in starts or [parameters.start]
    ]
    distinct = list({start.tobytes(): start for start in moved}.values())
    limit = search.max_iterations
    best = min(_descents(optimiser, distinct, limit), key=lambda found: found.value)
    if callable(rough):
        rough = best.converged and rough(subspace.expand(best.theta), -best.value)
    if not rough:
        # After several starts the objective's caches belong to the last one, not the best.
        tolerance = NEARLY_THERE / 2 if dear else TOLERANCE
        if len(distinct) == 1:
            best = optimiser.resume(best, limit, tolerance)
        else:
            best = optimiser.descend(best.theta, limit, tolerance)
        best = optimiser.polish(best, limit)
    root, flat = _covariance_root(best.hessian, optimiser.held(best))
    at_lower, at_upper = np.zeros((2, len(parameters)), bool)
    at_lower[free], at_upper[free] = best.theta <= optimiser.lower, best.theta >= optimiser.upper
    return Estimate(
        theta=subspace.expand(best.theta),
        loglik=-best.value,
        converged=bool(best.converged),
        iterations=best.iterations,
        n_free=len(free),
        root=subspace.push_forward(root),
        flat=subspace.push_forward(flat),
        at_lower=at_lower,
        at_upper=at_upper,
    )


def profile(
    objective: Objective,
    parameters: Parameters,
    search: Search,
    start: Floats,
    held: Ints,
    tolerance: float = _ROUGH,
) -> tuple[Floats, float]:
    """A rough maximum with the slots in `held` kept at their start, and its log-likelihood."""
    subspace = parameters.restrict(search.fixed, "fixed")
    lower, upper, free = parameters.lower.copy(), parameters.upper.copy(), subspace.free
    lower[held] = upper[held] = start[held]
    optimiser = Optimiser(_Restricted(objective, subspace), lower[free], upper[free], search.report)
    try:
        found = optimiser.descend(start[free], 30, tolerance)
    except NumericalError:
        return start, -np.inf
    return subspace.expand(found.theta), -found.value


def _descents(optimiser: Optimiser, starts: list[Floats], max_iterations: int) -> list[Minimum]:
    found = []
    for start in starts:
        try:
            found.append(optimiser.descend(start, max_iterations, _ROUGH))
        except NumericalError:
            continue
    if not found:
        raise InputError(
            naming(
                "The likelihood cannot be evaluated at the starting values. Check that the values "
                "in {parameters=} and {fixed=} are in the units of the data, or leave them "
                "out."
            )
        )
    return found


def _covariance_root(hessian: Hessian, held: Bools) -> tuple[Floats, Floats]:
    blocks = independent_squares(hessian, np.ones(len(held), bool))
    roots, flats = zip(*[_block_root(square, held[rows]) for rows, square in blocks], strict=True)
    back = np.argsort(np.concatenate([rows for rows, _ in blocks]))
    return block_diag(*roots)[back], block_diag(*flats)[back]


def _block_root(hessian: Floats, held: Bools) -> tuple[Floats, Floats]:
    """Invert the Hessian where it is curved, and list the directions where it is not.

    Parameters on a bound do not move with the data, so the others' errors are conditional on
    them. Their own errors come from the curvature of their profile.
    """
    free = ~held
    strengths, axes = eigen(hessian[np.ix_(free, free)])
    directions = np.zeros_like(hessian)
    directions[np.ix_(free, free)] = axes
    directions[held, held] = 1.0
    curved = strengths > _FLAT
    shared = hessian[np.ix_(held, free)] @ axes[:, curved] / np.sqrt(strengths[curved])
    curvature = np.empty(len(held))
    curvature[free] = strengths
    curvature[held] = np.diag(hessian)[held] - np.square(shared).sum(axis=1)
    known = curvature > _FLAT
    return directions[:, known] / np.sqrt(curvature[known]), directions[:, ~known]
