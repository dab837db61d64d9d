"""The stages of a self-exciting fit, and the spurious maxima that they step round."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.heavy import EXACT_PAIRS, HeavyKernel
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.models.limits import refuse_size
from spatiohawkes.models.search import Solution, solve
from spatiohawkes.models.spatial_checks import repeated_places
from spatiohawkes.models.stelfi.likelihood import SelfExcitingModel, Specification
from spatiohawkes.models.stelfi.starts import starting_points

_KERNEL_SCALES = {"alpha", "beta", "c", "branching_ratio", "xsigma", "ysigma", "d"}
# A search that was cut off sooner than this says nothing about the data.
_FAIR_SEARCH = 50
_PILOT_EVENTS = 2500
_LARGE_PILE = 0.03  # Of the events.
# About the reach of the pruned sums, and the terms an event in the grouped ones.
_DELAYS, _SIGMAS, _GROUPED_TERMS = 30, 8, 1000


class Evidence(NamedTuple):
    """What each part of the model added to the log-likelihood."""

    excitation_gain: float
    field_gain: float
    excitation_dropped: bool


class Outcome(NamedTuple):
    model: SelfExcitingModel
    solution: Solution
    evidence: Evidence


def chance_gain(n_events: int) -> float:
    """As BIC has it: the scan over scales finds some clustering in any pattern."""
    return 2.5 * float(np.log(n_events))


def fit_in_stages(
    specification: Specification, search: Search, max_pairs: float = np.inf
) -> Outcome:
    specification.catalogue.require_scored()
    model, count = specification.build(), len(specification.catalogue.scored.times)
    wanted = specification.kernel.time is not None
    needed = len(model.parameters) + 2 - len(search.fixed or {})
    require_enough_events(count, needed if wanted else needed - 2 - len(model.layout.slots))
    poisson, unexcited = _unexcited(model, search)
    gain, dropped, fieldless = 0.0, True, poisson
    if wanted:
        starts = _kernel_starts(model, search, poisson if model.layout.choices.heavy else unexcited)
        if np.isfinite(max_pairs):
            refuse_size(
                _pairs(model, starts[0]), "pairs of events to sum", int(max_pairs), "max_pairs"
            )
        model, solution = _uncollapsed(model, search, starts)
        if (
            specification.kernel.stationary
            and solution.estimate.theta[model.layout.slots[0]] > 1e-9
        ):
            raise InputError(
                "The values in fixed= give a branching ratio above 1, but stationary=True."
            )
        gain = solution.estimate.loglik - unexcited.estimate.loglik
        dropped = _is_chance(model, search, solution, gain)
        if model.priors and not dropped:
            fieldless = solve(model.parameters, [], model.terms(), search, starts, rough=True)
    if dropped:
        solution = _without_offspring(model, search, unexcited.estimate.theta)
    field_gain = solution.estimate.loglik - fieldless.estimate.loglik if model.priors else 0.0
    return Outcome(model, _without_b(model, search, solution), Evidence(gain, field_gain, dropped))


def _unexcited(model: SelfExcitingModel, search: Search) -> tuple[Solution, Solution]:
    """Without the field, and with any."""
    terms = model.terms(excited=False)
    poisson = solve(model.parameters, [], terms, search, rough=True)
    if not model.priors:
        return poisson, poisson
    return poisson, solve(
        model.parameters,
        model.priors,
        terms,
        search,
        [poisson.estimate.theta],
        rough=True,
        approximation=model.approximation,
    )


def _kernel_starts(model: SelfExcitingModel, search: Search, unexcited: Solution) -> list[Floats]:
    starts = starting_points(model, unexcited)
    if not model.layout.choices.heavy:
        return starts
    # Heavy tails are dear, so their rough shape is found on few events and without the field.
    few = model.pilot(_PILOT_EVENTS) if len(model.events.design) > 2 * _PILOT_EVENTS else model
    return [solve(model.parameters, [], few.terms(), search, starts, rough=True).estimate.theta]


def _pairs(model: SelfExcitingModel, theta: Floats) -> float:
    """About how many a likelihood sums, from a sample of the events."""
    (times, places, _), kernel = model.catalogue.events, model.layout.kernel(theta)
    count, rows = len(times), np.linspace(0, len(times) - 1, 50).astype(int)
    if isinstance(kernel, HeavyKernel):
        return count * (min(count / 2, _GROUPED_TERMS) if kernel.tolerance else count / 2)
    firsts, reach = (
        np.searchsorted(times, times[rows] - _DELAYS / kernel.decay),
        _SIGMAS * max(kernel.spread),
    )
    near = [
        np.sum(np.abs(places[a:b] - places[b]).max(axis=1) < reach)
        for a, b in zip(firsts, rows, strict=True)
    ]
    return count * float(np.mean(near))


def _solve(model: SelfExcitingModel, search: Search, starts: list[Floats]) -> Solution:
    pairs = len(model.catalogue.events.times) * len(model.events.design)
    if model.layout.choices.heavy and pairs > EXACT_PAIRS:
        # Distant events are grouped to suit the start, so that must be near the end.
        rough = solve(
            model.parameters,
            model.priors,
            model.terms(),
            search,
            starts,
            rough=True,
            approximation=model.approximation,
        )
        search, starts = replace(search, start=None), [rough.estimate.theta]
    return solve(
        model.parameters,
        model.priors,
        model.terms(),
        search,
        starts,
        approximation=model.approximation,
    )


def _uncollapsed(
    model: SelfExcitingModel, search: Search, starts: list[Floats]
) -> tuple[SelfExcitingModel, Solution]:
    """A kernel's density is unbounded on repeated places, and along the lines of a grid."""
    solution, gaussian = _solve(model, search, starts), not model.layout.choices.power
    upright = replace(search, fixed={"rho": 0.0, **(search.fixed or {})})
    if _drawn_to_a_pile(model, solution):
        apart = model.without_coincident_pairs()
        if model.layout.choices.heavy:  # Its start may have collapsed too.
            starts = _kernel_starts(apart, search, _unexcited(replace(apart, priors=[]), search)[0])
        refit = _solve(apart, search, starts)
        if gaussian and _collapsed(apart, refit):  # A needle from a neighbour to the address.
            refit = _solve(apart, upright, starts)
        # Under coarse rounding, events at one place are true neighbours and must stay.
        if not apart.blurred_by_rounding(refit.estimate.theta):
            return apart, refit
    if (
        gaussian
        and model.blurred_by_rounding(solution.estimate.theta)
        and _collapsed(model, solution)
    ):
        solution = _solve(model, upright, starts)
    return model, solution


def _drawn_to_a_pile(model: SelfExcitingModel, solution: Solution) -> bool:
    collapsed, places = _collapsed(model, solution), model.catalogue.events.places
    if not collapsed and not model.layout.choices.power:
        return False
    # A power law can put a spike on a pile and keep its tail, so it need not reach its bound.
    largest = repeated_places(places)[1].max(initial=0)
    return bool(largest > (0 if collapsed else _LARGE_PILE * len(places)))


def _collapsed(model: SelfExcitingModel, solution: Solution) -> bool:
    """Whether the kernel has shrunk to a point or a line."""
    estimate, spread = solution.estimate, model.layout.slots[2:5]
    if model.layout.choices.power:
        return bool(estimate.at_lower[spread[0]])
    thin = np.any(model.layout.widths(estimate.theta) < model.rounding / 2)
    return bool(thin or estimate.at_lower[spread].any() or estimate.at_upper[spread[2]])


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


def _without_offspring(model: SelfExcitingModel, search: Search, unexcited: Floats) -> Solution:
    """The kernel is held because the data say nothing of it, not because it is known."""
    layout, catalogue, given = model.layout, model.catalogue, search.fixed or {}
    spacing = np.sqrt(model.background.survey.region.area / len(catalogue.events.times))
    start = layout.started(
        unexcited, 1e-12, len(catalogue.events.times) / catalogue.duration, spacing, catalogue
    )
    held = {name: model.parameters.value(name, start) for name in ["alpha", *layout.shape_names]}
    search = replace(search, fixed={**held, **given})
    solution = solve(
        model.parameters,
        model.priors,
        model.terms(excited=False),
        search,
        [start],
        approximation=model.approximation,
    )
    estimate, names = solution.estimate, model.parameters.names
    if layout.choices.time is None:
        for name in [*held, "branching_ratio"]:
            del model.parameters.coefficients[name]
        return solution
    axes = np.eye(len(start))[:, [slot for slot in layout.slots if names[slot] not in given]]
    return replace(solution, estimate=replace(estimate, flat=np.hstack([estimate.flat, axes])))


def _without_b(model: SelfExcitingModel, search: Search, solution: Solution) -> Solution:
    """The log-likelihood is of times and places, so AIC must not count the b-value."""
    estimate, slot = solution.estimate, model.magnitudes.slot
    if slot is None:
        return solution
    own = model.magnitudes.term().loss.in_predictor(estimate.theta, estimate.theta[[slot]]).value
    n_free = estimate.n_free - ("b" not in (search.fixed or {}))
    return replace(
        solution, estimate=replace(estimate, loglik=estimate.loglik + own, n_free=n_free)
    )
