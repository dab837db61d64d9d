"""This module finds a kernel's maximum, avoiding those where it shrinks to a point or a line."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.estimation.knox import TEST_SIZE, knox_p_value
from spatiohawkes.estimation.search import Solution, climb
from spatiohawkes.estimation.starts import kernel_starts
from spatiohawkes.events.repeats import mostly_repeated, repeated_places
from spatiohawkes.excitation.spreads import Gaussian
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.self_exciting import SelfExcitingModel

_LARGE_PILE = 0.03  # As a share of the events.
_NEEDLE = 0.99


class Maximum(NamedTuple):
    """A solution, with the model and the held values that it took to reach it."""

    model: SelfExcitingModel
    search: Search
    solution: Solution

    @property
    def loglik(self) -> float:
        return self.solution.estimate.loglik

    @property
    def theta(self) -> Floats:
        return self.solution.estimate.theta


def uncollapsed(
    model: SelfExcitingModel,
    search: Search,
    starts: list[Floats] | Solution,
    *,
    rough: bool = False,
) -> Maximum:
    """Maximise the likelihood, and refit under restrictions if the kernel collapses.

    The refit skips pairs of events at one place, or holds `rho` at zero, or both.

    A kernel's density is unbounded on repeated places, and along the lines of a grid.
    """
    found = _maximum(model, search, starts, rough)
    upright = search
    if "rho" in model.kernel_names:
        upright = replace(search, fixed={"rho": 0.0, **(search.fixed or {})})
    may_skip = not model.kernel.skip_coincident and model.choices.same_place is None
    if may_skip and _drawn_to_a_pile(found):
        apart = model.without_coincident_pairs()
        fresh = starts
        if model.choices.heavy:  # Its start may have collapsed too.
            poisson = climb(apart.without_field(), search, excited=False, rough=True)
            fresh = kernel_starts(apart, search, poisson)
        refit = _maximum(apart, search, fresh, rough)
        # It lies along a line through two places.
        if upright != search and has_collapsed(apart, refit.solution):
            refit = _maximum(apart, upright, fresh, rough)
        if not _rounded_together(refit):
            return refit
    if upright == search:
        return found
    on_lines = model.kernel.skip_coincident or model.blurred_by_rounding(found.theta)
    # A few chance pairs can also lie on one line.
    needle = abs(model.parameters.value("rho", found.theta)) > _NEEDLE
    stuck = needle and not found.solution.estimate.converged
    if stuck or (on_lines and has_collapsed(model, found.solution)):
        return _maximum(model, upright, starts, rough)
    return found


def has_collapsed(model: SelfExcitingModel, solution: Solution) -> bool:
    """Say whether the kernel has shrunk to a point or a line."""
    estimate = solution.estimate
    spread = model.kernel.spread
    if not isinstance(spread, Gaussian):
        return bool(estimate.at_lower[spread.width_slots].any())
    thin = np.any(spread.widths(estimate.theta) < model.rounding / 2)
    return bool(
        thin or estimate.at_lower[spread.slots].any() or estimate.at_upper[spread.slots[2:]].any()
    )


def _maximum(
    model: SelfExcitingModel, search: Search, starts: list[Floats] | Solution, rough: bool
) -> Maximum:
    if not model.is_grouped:
        return Maximum(model, search, climb(model, search, starts, rough=rough))
    # Distant events are grouped to suit the start, so the start must be near the maximum. A cheap
    # fit with loose groups gets there, and the final search reuses its curvature.
    near = climb(model.loosely_grouped(), search, starts, rough=rough)
    if rough:
        return Maximum(model, search, near)
    root = near.estimate.root
    brief = replace(search, max_iterations=min(search.max_iterations, 10))
    found = climb(
        model, brief, near, curvature=np.linalg.pinv(root @ root.T, 1e-14, hermitian=True)
    )
    return Maximum(
        model, search, found if found.estimate.converged else climb(model, search, found)
    )


def _rounded_together(apart: Maximum) -> bool:
    """Say whether events at one place are true neighbours that rounding has put together.

    They are if the kernel is little wider than a rounding step, or if Knox's test finds no
    excitation between different places.
    """
    model = apart.model
    return bool(model.rounding.any()) and (
        model.blurred_by_rounding(apart.theta)
        or knox_p_value(model.catalogue, skip_coincident=True, steady=model.is_steady) > TEST_SIZE
    )


def _drawn_to_a_pile(found: Maximum) -> bool:
    model = found.model
    collapsed = has_collapsed(model, found.solution)
    places = model.catalogue.events.places
    has_tail = not isinstance(model.kernel.spread, Gaussian)
    if not (collapsed or has_tail) or mostly_repeated(places):
        return False
    # A power law can put a spike on a pile and keep its tail, so it need not reach its bound.
    largest = repeated_places(places)[1].max(initial=0)
    return bool(largest > (0 if collapsed else _LARGE_PILE * len(places)))
