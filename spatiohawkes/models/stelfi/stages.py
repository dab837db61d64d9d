"""The stages of a self-exciting fit, and the spurious maxima that they step round."""

from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.search import Solution, solve
from spatiohawkes.models.spatial_checks import repeated_places
from spatiohawkes.models.stelfi.likelihood import SelfExcitingModel
from spatiohawkes.models.stelfi.result import Evidence, SelfExcitingFit, chance_gain
from spatiohawkes.models.stelfi.starts import starting_points

_KERNEL_SCALES = {"alpha", "beta", "branching_ratio", "xsigma", "ysigma"}
# A search that was cut off sooner than this says nothing about the data.
_FAIR_SEARCH = 50


def fit_in_stages(model: SelfExcitingModel, search: Search, stationary: bool) -> SelfExcitingFit:
    unexcited = _unexcited(model, search)
    starts = starting_points(model, unexcited)
    model, solution = _uncollapsed(model, search, starts)
    if stationary and model.layout.kernel(solution.estimate.theta).ratio > 1 + 1e-9:
        raise InputError(
            "The values in fixed= give a branching ratio above 1, but stationary=True."
        )
    gain = solution.estimate.loglik - unexcited.estimate.loglik
    dropped = _is_chance(model, search, solution, gain)
    if dropped:
        given, search = search, _without_offspring(model, search, starts[0])
        solution = _kernel_unknown(model, given, _solve(model, search, [unexcited.estimate.theta]))
    field_gain = 0.0
    if model.priors:
        fieldless = solve(model.parameters, [], model.terms(), search, starts, rough=True)
        field_gain = solution.estimate.loglik - fieldless.estimate.loglik
    return SelfExcitingFit(model, solution, Evidence(gain, field_gain, dropped))


def _solve(model: SelfExcitingModel, search: Search, starts: list[Floats]) -> Solution:
    return solve(model.parameters, model.priors, model.terms(), search, starts)


def _unexcited(model: SelfExcitingModel, search: Search) -> Solution:
    terms = [model.integral, model.events]
    poisson = solve(model.parameters, [], terms, search, rough=True)
    if not model.priors:
        return poisson
    starts = [poisson.estimate.theta]
    return solve(model.parameters, model.priors, terms, search, starts, rough=True)


def _uncollapsed(
    model: SelfExcitingModel, search: Search, starts: list[Floats]
) -> tuple[SelfExcitingModel, Solution]:
    """A kernel's density is unbounded on repeated places, and along the lines of a grid."""
    solution = _solve(model, search, starts)
    if _collapsed(model, solution) and len(repeated_places(model.catalogue.events.places)[1]):
        apart = model.without_coincident_pairs()
        refit = _solve(apart, search, starts)
        # Under coarse rounding, events at one place are true neighbours and must stay.
        if not apart.blurred_by_rounding(refit.estimate.theta):
            return apart, refit
    if model.blurred_by_rounding(solution.estimate.theta) and _collapsed(model, solution):
        upright = replace(search, fixed={"rho": 0.0, **(search.fixed or {})})
        solution = _solve(model, upright, starts)
    return model, solution


def _collapsed(model: SelfExcitingModel, solution: Solution) -> bool:
    """Whether the kernel has shrunk to a point or a line."""
    estimate, (x, y, rho) = solution.estimate, model.layout.slots[2:]
    thin = np.any(model.layout.widths(estimate.theta) < model.rounding / 2)
    return bool(thin or estimate.at_lower[[x, y, rho]].any() or estimate.at_upper[rho])


def _is_chance(model: SelfExcitingModel, search: Search, solution: Solution, gain: float) -> bool:
    """Whether a kernel that the user left free has fitted only noise."""
    converged = solution.estimate.converged
    if not _KERNEL_SCALES.isdisjoint([*(search.start or {}), *(search.fixed or {})]):
        return False
    if not converged and search.max_iterations < _FAIR_SEARCH:
        return False
    # A needle through one or two pairs gains as much as the kernel's bounds allow.
    needle = not converged or _collapsed(model, solution)
    return gain < (2 if needle else 1) * chance_gain(len(model.catalogue.scored.times))


def _without_offspring(model: SelfExcitingModel, search: Search, start: Floats) -> Search:
    held = {name: model.parameters.value(name, start) for name in ("beta", "xsigma", "ysigma")}
    return replace(
        search, fixed={"branching_ratio": 1e-12, "rho": 0.0, **held, **(search.fixed or {})}
    )


def _kernel_unknown(model: SelfExcitingModel, given: Search, solution: Solution) -> Solution:
    """The kernel was held because the data say nothing of it, not because it is known."""
    estimate, names = solution.estimate, model.parameters.names
    unknown = [slot for slot in model.layout.slots if names[slot] not in (given.fixed or {})]
    axes = np.eye(len(estimate.theta))[:, unknown]
    return replace(solution, estimate=replace(estimate, flat=np.hstack([estimate.flat, axes])))
