"""Maximum likelihood for a temporal model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.estimate import Estimate, Search, maximise, profile
from spatiohawkes.models.temporal.baselines import Constant
from spatiohawkes.models.temporal.likelihood import TemporalLikelihood
from spatiohawkes.models.temporal.model import TemporalModel
from spatiohawkes.models.temporal.starts import starting_points

# The gain in log-likelihood that two more parameters reach by chance one time in twenty.
CHANCE_GAIN = 3.0


class Outcome(NamedTuple):
    estimate: Estimate
    unexcited: Floats
    unexcited_loglik: float
    maximum: float  # Of the log-likelihood, even where the estimate drops the excitation.

    @property
    def excitation_gain(self) -> float:
        return self.maximum - self.unexcited_loglik


def maximum_likelihood(model: TemporalModel, search: Search) -> Outcome:
    """The user's starting values are one start among those that a scan finds."""
    parameters, free = model.parameters, replace(search, start=None)
    given = parameters.without_derived(search.start or {})
    parameters.restrict(search.fixed, "fixed")
    unexcited, floor = _unexcited(model, free)
    starts = starting_points(model, free, unexcited)
    if given:
        starts.append(parameters.started(starts[0], given))
    estimate = refined(model, free, starts)
    return Outcome(estimate, unexcited, floor, estimate.loglik)


def refined(model: TemporalModel, search: Search, starts: list[Floats]) -> Estimate:
    """Climb, and again if the quadrature or the components' order should follow the estimate."""
    estimate = maximise(TemporalLikelihood(model, starts[0]), model.parameters, search, starts)
    theta = estimate.theta if _holds_labels(search) else _in_order(model, estimate.theta)
    exact = all(baseline.stepwise for baseline in model.baselines)
    if not estimate.converged or (exact and np.array_equal(theta, estimate.theta)):
        return estimate
    return maximise(TemporalLikelihood(model, theta), model.parameters, search, [theta])


def simple_if_chance(model: TemporalModel, search: Search, outcome: Outcome) -> Outcome:
    """A free kernel finds some clustering in any sequence. No more than chance counts as none."""
    kernel = {*(search.start or {}), *(search.fixed or {})}
    named = any(name.startswith(("alpha", "beta", "branching")) or name == "c" for name in kernel)
    if named or not model.kernels or model.timeline.streams is not None:
        return outcome
    if outcome.excitation_gain >= CHANCE_GAIN or search.max_iterations < 50:
        return outcome
    plain = replace(model, kernels=[])
    estimate = refined(plain, replace(search, start=None), [outcome.unexcited])
    return outcome._replace(estimate=estimate)


def _unexcited(model: TemporalModel, search: Search) -> tuple[Floats, float]:
    parameters, plain = model.parameters, replace(model, kernels=[])
    start = parameters.start.copy()
    timeline, constant = model.timeline, [isinstance(b, Constant) for b in model.baselines]
    for baseline, count in zip(model.baselines, timeline.counts, strict=True):
        if isinstance(baseline, Constant):
            start[baseline.slots] = count / timeline.duration / baseline.unit
    if all(constant) and model.waiting.memoryless and not search.fixed:
        counts = timeline.counts[timeline.counts > 0]
        return start, float(counts @ (np.log(counts / timeline.duration) - 1))
    held = np.append(model.weight_slots, model.decay_slots)
    return profile(TemporalLikelihood(plain, start), parameters, search, start, held)


def _holds_labels(search: Search) -> bool:
    labelled = ("k1", "k2", "p", "p1", "m1")
    return any(name in labelled or name.endswith("]") for name in search.fixed or {})


def _in_order(model: TemporalModel, theta: Floats) -> Floats:
    """The mixture's larger component first, and the fastest of a sum of exponentials."""
    theta = model.waiting.major_first(theta)
    if model.timeline.streams is None and len(model.decay_slots) > 1:
        order = np.argsort(-theta[model.decay_slots], kind="stable")
        for slots in (model.weight_slots, model.decay_slots):
            theta[slots] = theta[slots[order]]
    return theta
