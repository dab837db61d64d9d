"""A self-exciting fit has stages: a plain rate, the kernel, the field, and the kernel's test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.components.declaring import ScalesApart
from spatiohawkes.components.penalised import coefficient_slots
from spatiohawkes.errors import InputError, ModelChange
from spatiohawkes.estimation.collapse import Maximum, has_collapsed, uncollapsed
from spatiohawkes.estimation.knox import TEST_SIZE, knox_p_value
from spatiohawkes.estimation.search import Solution, climb, dropped_kernel, is_fair
from spatiohawkes.estimation.starts import field_start, kernel_starts
from spatiohawkes.events.repeats import describe_repeats, repeated_places
from spatiohawkes.excitation.kernel import Kernel
from spatiohawkes.excitation.sums.choice import method_for
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.parameters import held_names
from spatiohawkes.inputs.checks import require_enough_events
from spatiohawkes.inputs.limits import refuse_size
from spatiohawkes.messages import naming
from spatiohawkes.models.self_exciting import SelfExcitingModel, Specification

# Chance passes a gain of about 9 one time in twenty, and each further unit divides that by e.
_CONCLUSIVE_GAIN = 25.0
_MANY_REPEATS = 0.1  # As a share of the events.
_SAME_MAXIMUM = 0.01  # In log-likelihood.
# Log-likelihood per event, well above the error of a rough fit's loose groups.
_LOOSE_ERROR = 0.005
_FAINT_STDEV = 0.01
# Pruned sums reach about this many sigmas, and grouped sums have about this many terms per event.
_SIGMAS, _GROUPED_TERMS = 8, 1000


class Evidence(NamedTuple):
    """What each part of the model added to the log-likelihood."""

    excitation_gain: float
    field_gain: float
    excitation_dropped: bool


class Outcome(NamedTuple):
    model: SelfExcitingModel
    solution: Solution
    evidence: Evidence
    adjustments: tuple[str, ...] = ()


def fit_in_stages(
    specification: Specification,
    search: Search,
    max_pairs: float = np.inf,
    *,
    keep_kernel: bool = False,
) -> Outcome:
    """Fit a self-exciting model, and drop its kernel if a test finds no excitation.

    The model is chosen without the user's start, which can then only find a higher maximum.
    """
    specification.catalogue.require_scored()
    model, notes = _with_its_pairs(specification.build())
    wanted = specification.kernel.delay is not None
    count = len(specification.catalogue.scored)
    needed = len(model.parameters) + 2 - len(search.fixed or {})
    needed -= len(coefficient_slots(model.penalised))
    require_enough_events(count, needed if wanted else needed - 2 - len(model.kernel.slots))
    model.parameters.started(model.parameters.start, search.start)  # Refuses a bad one early.
    unstarted = replace(search, start=None)
    notes = [*_left_out(specification), *notes]
    notes += [penalty.note for penalty in ScalesApart.among(model.background.spatial.fields)]
    poisson = unexcited = climb(model.without_field(), unstarted, excited=False, rough=True)
    if model.priors:
        unexcited = climb(model, unstarted, [poisson.estimate.theta], excited=False, rough=True)
    gain = 0.0
    dropped = True
    fieldless = poisson
    if wanted:
        found, plain = _excited(model, unstarted, (poisson, unexcited), max_pairs)
        gain = found.loglik - unexcited.estimate.loglik
        p_value = None
        if not keep_kernel and _is_testable(found):
            p_value = chance_p_value(found.model, gain)
        dropped = p_value is not None
        if p_value is None:
            found = _from_given_start(found, search)
            notes += _kernel_rules(found, search, model.kernel)
            model = found.model
            solution = found.solution
            fieldless = plain.solution
            gain = found.loglik - unexcited.estimate.loglik
        else:
            notes.append(_kernel_dropped(p_value, found.model))
    if dropped:
        solution = _without_offspring(model, search, unexcited.estimate.theta)
    field_gain = solution.estimate.loglik - fieldless.estimate.loglik if model.priors else 0.0
    evidence = Evidence(gain, field_gain, dropped)
    estimate = model.magnitudes.left_out_of(solution.estimate, search.fixed or {})
    return Outcome(model, replace(solution, estimate=estimate), evidence, tuple(notes))


def chance_p_value(model: SelfExcitingModel, gain: float) -> float | None:
    """Return Knox's p-value if the test finds no excitation, and otherwise None."""
    catalogue = model.catalogue
    skip = model.kernel.skip_coincident
    # A kernel also gains from what a mesh cannot resolve, and from repeated places.
    if gain > _CONCLUSIVE_GAIN and not model.background.spatial.has_field:
        places = catalogue.scored.places
        if repeated_places(places)[1].sum() < _MANY_REPEATS * len(places):
            return None
    slices = model.specification.slices
    p_value = knox_p_value(catalogue, skip_coincident=skip, steady=model.is_steady, slices=slices)
    return p_value if p_value > TEST_SIZE else None


def _with_its_pairs(model: SelfExcitingModel) -> tuple[SelfExcitingModel, list[str]]:
    """Decide whether events at one place excite each other, and return the model with notes.

    Cases in one home would set an outbreak's spread, unless places are cells of a grid.
    """
    choices = model.choices
    if choices.same_place == "ignore":
        return model.without_coincident_pairs(), []
    if choices.same_place == "excite" or not choices.is_epidemic or model.rounding.any():
        return model, []
    if not (count := repeated_places(model.catalogue.events.places)[1].sum()):
        return model, []
    note = f"{count:,} events share their place with another, and do not excite each other there."
    return model.without_coincident_pairs(), [
        naming("{} Pass {same_place='excite'} to let them.", note)
    ]


def _is_testable(found: Maximum) -> bool:
    """Say whether the kernel should be tested: the search was fair and no scale is held.

    A user who holds one of the kernel's scales has said that there is a kernel.
    """
    fair = is_fair(found.solution.estimate, found.search)
    kernel = found.model.kernel
    names = found.model.parameters.names
    slots = [*kernel.delay.scale_slots, *kernel.spread.scale_slots]
    scales = {"alpha", "branching_ratio", *(names[slot] for slot in slots)}
    return fair and scales.isdisjoint(held_names(found.search.fixed))


def _excited(
    model: SelfExcitingModel, search: Search, unexcited: tuple[Solution, Solution], max_pairs: float
) -> tuple[Maximum, Maximum]:
    """Return the maximum with the kernel and the field, and that with the kernel alone.

    `unexcited` holds the fits with no kernel: without the field, and then with it.
    """
    starts = kernel_starts(model, search, unexcited[0])
    if np.isfinite(max_pairs):
        refuse_size(_pairs(model, starts[0]), "pairs of events to sum", int(max_pairs), "max_pairs")
    plain = uncollapsed(model.without_field(), search, starts, rough=bool(model.priors))
    if model.choices.stationary and plain.theta[model.kernel.ratio] > 1e-9:
        raise InputError(
            naming("The values in {fixed=} give a branching ratio above 1, but {stationary=True}.")
        )
    if not model.priors:
        return plain, plain
    model = replace(plain.model, priors=model.priors)
    search = plain.search
    if model.choices.heavy:
        found = uncollapsed(model, search, field_start(model, search, plain.theta))
    else:  # A slow kernel can stand in for the field, so a cheap one is scanned for afresh.
        found = uncollapsed(model, search, kernel_starts(model, search, unexcited[1]))
    if model.is_grouped and found.loglik - plain.loglik < _LOOSE_ERROR * len(
        model.catalogue.scored
    ):
        plain = uncollapsed(plain.model, search, plain.solution)
    # The plain model is the limit at zero stdev, so a field should do no worse.
    if found.loglik < plain.loglik - _SAME_MAXIMUM:
        faint = plain.theta.copy()
        faint[[part.stdev_slot for part in model.background.spatial.components]] = np.log(
            _FAINT_STDEV
        )
        found = max(found, uncollapsed(model, search, [faint]), key=lambda fit: fit.loglik)
    return found, plain


def _from_given_start(found: Maximum, search: Search) -> Maximum:
    if not search.start:
        return found
    model = found.model
    started = replace(found.search, start=search.start)
    rough = climb(model, started, found.solution, rough=True)
    margin = _SAME_MAXIMUM if found.solution.estimate.converged else -_SAME_MAXIMUM
    if rough.estimate.loglik < found.loglik + margin or has_collapsed(model, rough):
        return found
    return found._replace(solution=climb(model, found.search, rough))


def _left_out(specification: Specification) -> list[str]:
    places, counts = repeated_places(specification.catalogue.left_out)
    if not len(counts):
        return []
    repeats = describe_repeats(places, counts, specification.study.region)
    return [
        ModelChange(
            naming(
                "{} They were left out, as a crowded address would distort the fit. Pass "
                "{keep_crowded=True} to keep them.",
                repeats,
            )
        )
    ]


def _kernel_dropped(p_value: float, model: SelfExcitingModel) -> str:
    where = " between different places" if model.kernel.skip_coincident else ""
    test = f"a {100 * TEST_SIZE:g} % test"
    return dropped_kernel(f"as {test} finds no excitation{where} (p = {p_value:.3g})")


def _kernel_rules(found: Maximum, asked: Search, given: Kernel) -> list[str]:
    model = found.model
    notes = list[str]()
    if model.kernel.skip_coincident and not given.skip_coincident:
        notes.append(
            ModelChange(
                "Events at the very same place do not excite each other in this fit, as they "
                "would shrink the kernel to a point."
            )
        )
    if "rho" in (found.search.fixed or {}) and "rho" not in (asked.fixed or {}):
        notes.append(ModelChange("rho was held at 0, as the kernel would shrink to a line."))
    narrowest = found.solution.estimate.at_lower[model.kernel.spread.width_slots]
    if model.rounding.any() and narrowest.any():
        notes.append("The kernel was kept as wide as half the gap between recorded places.")
    return notes


def _pairs(model: SelfExcitingModel, theta: Floats) -> float:
    """Estimate how many pairs of events one likelihood sums, from a sample of the events."""
    times = model.catalogue.events.times
    places = model.catalogue.events.places
    kernel = model.kernel
    count = len(times)
    rows = np.linspace(0, len(times) - 1, 50).astype(int)
    firsts = np.searchsorted(times, times[rows] - kernel.delay.reach(theta))
    method = method_for(kernel.delay, kernel.spread, theta)
    if method == "tree":
        return count * (min(count / 2, _GROUPED_TERMS) if kernel.tolerance else count / 2)
    reach = _SIGMAS * kernel.spread.widths(theta).max() if method == "grid" else np.inf
    near = [
        np.sum(np.abs(places[a:b] - places[b]).max(axis=1) < reach)
        for a, b in zip(firsts, rows, strict=True)
    ]
    return count * float(np.mean(near))


def _without_offspring(model: SelfExcitingModel, search: Search, unexcited: Floats) -> Solution:
    """Fit the background alone, and report any kernel's parameters as undetermined.

    The kernel is held because the data say nothing of it, not because it is known.
    """
    catalogue = model.catalogue
    parameters = model.parameters
    given = search.fixed or {}
    spacing = np.sqrt(model.specification.study.region.area / len(catalogue.events))
    start = model.started(unexcited, 1e-12, catalogue.duration / len(catalogue.events), spacing)
    names = [name for name in model.kernel_names if name != "branching_ratio"]
    held = {name: parameters.value(name, start) for name in names}
    solution = climb(model, replace(search, fixed={**held, **given}), [start], excited=False)
    if model.choices.delay is None:
        for name in model.kernel_names:
            del parameters.coefficients[name]
        return solution
    idle = [slot for slot in model.kernel.slots if parameters.names[slot] not in given]
    flat = np.hstack([solution.estimate.flat, np.eye(len(start))[:, idle]])
    return replace(solution, estimate=replace(solution.estimate, flat=flat))
