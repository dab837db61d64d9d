"""Maximum likelihood for a temporal model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.background.baselines import Constant
from spatiohawkes.components.penalised import coefficient_slots
from spatiohawkes.estimation.chance import chance_gain
from spatiohawkes.estimation.search import is_fair
from spatiohawkes.estimation.smoothness import maximise_smoothed, settle
from spatiohawkes.estimation.temporal_starts import overlooked_points, starting_points
from spatiohawkes.inference.estimate import Estimate, Search, profile
from spatiohawkes.inference.parameters import held_names
from spatiohawkes.models.temporal import TemporalModel

_CLEAR_WEIGHT = 8.0  # In standard errors.


class TemporalOutcome(NamedTuple):
    estimate: Estimate
    unexcited: Floats
    unexcited_loglik: float
    maximum: float  # Of the log-likelihood, even where the estimate drops the excitation.

    @property
    def excitation_gain(self) -> float:
        return self.maximum - self.unexcited_loglik


def maximum_likelihood(model: TemporalModel, search: Search) -> TemporalOutcome:
    """Climb from the starts that a scan finds, and from the user's starting values too."""
    parameters = model.parameters
    free = replace(search, start=None)
    given = parameters.without_derived(search.start or {})
    parameters.restrict(search.fixed, "fixed")
    unexcited, floor = _unexcited(model, free)
    origin = unexcited.copy()
    if not np.isfinite(floor):  # With no background, only excitation can explain an event.
        origin[model.weight_slots[model.open_links]] = 0.5
    starts = starting_points(model, free, origin)
    if given:
        starts.append(parameters.started(starts[0], given))
    estimate = refined(model, free, starts)
    if model.kernels and _may_hide_a_mixture(model, estimate):
        start = unexcited.copy()
        start[model.waiting.slots] = estimate.theta[model.waiting.slots]
        found = (unexcited, floor), _without_kernels(model, free, start)
        unexcited, floor = max(found, key=lambda candidate: candidate[1])
    faint = _may_drop_kernel(model) and estimate.loglik - floor < chance_gain(model)
    if faint and not model.is_binned:
        other = refined(model, free, overlooked_points(model, free, unexcited))
        estimate = other if other.loglik > estimate.loglik + 1e-3 else estimate
    return TemporalOutcome(estimate, unexcited, floor, estimate.loglik)


def refined(model: TemporalModel, search: Search, starts: list[Floats]) -> Estimate:
    """Climb, and again if the quadrature or the components' order should follow the estimate."""
    estimate = _maximum(model, search, starts)
    theta = estimate.theta if _holds_labels(search) else _in_order(model, estimate.theta)
    exact = all(baseline.stepwise for baseline in model.baselines)
    if not estimate.converged or (exact and np.array_equal(theta, estimate.theta)):
        return estimate
    return _maximum(model, search, [theta])


def _maximum(model: TemporalModel, search: Search, starts: list[Floats]) -> Estimate:
    likelihood = model.likelihood(starts[0])
    return maximise_smoothed(likelihood, model.penalised, model.parameters, search, starts)


def without_chance_kernel(
    model: TemporalModel, search: Search, outcome: TemporalOutcome
) -> TemporalOutcome | None:
    """Return the fit without its kernel, or None if a 5 % test finds one."""
    if not _may_drop_kernel(model) or not np.isfinite(outcome.unexcited_loglik):
        return None
    # The test's size holds for the fit's own search, and a start must not choose the model.
    unstarted = replace(search, start=None)
    tested = maximum_likelihood(model, unstarted) if search.start else outcome
    if not is_fair(tested.estimate, search) or tested.excitation_gain >= chance_gain(model):
        return None
    estimate = refined(replace(model, kernels=[]), unstarted, [tested.unexcited])
    estimate.theta[model.weight_slots] = 0  # Rounding can nudge what the likelihood ignores.
    return tested._replace(estimate=estimate)


def _may_drop_kernel(model: TemporalModel) -> bool:
    """Say whether the kernel is in doubt. To hold a weight or a time scale is to assert it."""
    if not model.kernels or model.timeline.streams is not None:
        return False
    slots = [slot for link in model.links for slot in (link.weight, *link.delay.scale_slots)]
    names = {model.parameters.names[slot] for slot in slots}
    return names.isdisjoint(
        n.replace("branching_ratio", "alpha") for n in held_names(model.choices.fixed)
    )


def n_estimated(model: TemporalModel, absent: Bools) -> int:
    """Count the free parameters that remain without the `absent` links.

    A smooth or a random effect counts as its stdev, since its coefficients are integrated out.
    """
    subspace = model.parameters.restrict(model.choices.fixed, "fixed")
    uncounted = np.append(model.slots_without(absent), coefficient_slots(model.penalised))
    return subspace.n_moving(np.setdiff1d(np.arange(subspace.size), uncounted))


def _unexcited(model: TemporalModel, search: Search) -> tuple[Floats, float]:
    start = model.parameters.start.copy()
    timeline = model.timeline
    constant = [isinstance(baseline, Constant) for baseline in model.baselines]
    for baseline, count in zip(model.baselines, timeline.counts, strict=True):
        if isinstance(baseline, Constant):
            start[baseline.slots] = count / timeline.duration / baseline.unit
    if (
        all(constant)
        and model.waiting.memoryless
        and not search.fixed
        and timeline.recorded is None
    ):
        counts = timeline.counts[timeline.counts > 0]
        return start, float(counts @ (np.log(counts / timeline.duration) - 1))
    return _without_kernels(model, search, start)


def _without_kernels(model: TemporalModel, search: Search, start: Floats) -> tuple[Floats, float]:
    held = model.slots_without(np.ones(len(model.weight_slots), bool))
    likelihood = replace(model, kernels=[]).likelihood(start)
    if model.penalised:
        return settle(likelihood, model.penalised, model.parameters, search, start, held)
    return profile(likelihood, model.parameters, search, start, held)


def _may_hide_a_mixture(model: TemporalModel, estimate: Estimate) -> bool:
    """Say whether the kernel's gain could come from another maximum of the waits' mixture."""
    if not model.waiting.other_starts(estimate.theta):
        return False
    slots = model.weight_slots
    errors = np.sqrt(estimate.variance(np.eye(len(estimate.theta))[slots]))
    return not np.any(np.abs(estimate.theta[slots]) > _CLEAR_WEIGHT * errors)


def _holds_labels(search: Search) -> bool:
    labelled = ("k1", "k2", "p", "p1", "m1")
    return any(name in labelled or name.endswith("]") for name in search.fixed or {})


def _in_order(model: TemporalModel, theta: Floats) -> Floats:
    """Put a mixture's larger component first, and the fastest of several exponentials."""
    theta = model.waiting.major_first(theta)
    if model.timeline.streams is None and len(model.decay_slots) > 1:
        order = np.argsort(-theta[model.decay_slots], kind="stable")
        for slots in (model.weight_slots, model.decay_slots):
            theta[slots] = theta[slots[order]]
    return theta
