"""This module fits models with sums over polygons, moving the sums' tangents to the estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.estimation.search import Penalty, Solution, solve
from spatiohawkes.inference.aggregation import follows, touching
from spatiohawkes.inference.estimate import Rough, Search
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.posterior import KeptPosterior
from spatiohawkes.inference.terms import Term
from spatiohawkes.inference.uncertainty import Uncertainty

_MAX_ROUNDS = 40
# The tangents have settled once the latent vector moves by less than `_LATENT_STEP`, and the
# likelihood's slope by less than `_SLOPE_STEP` standard errors. Rough rounds may stop at `_ROUGHLY`
# times those.
_LATENT_STEP, _SLOPE_STEP, _ROUGHLY = 0.02, 0.1, 5.0
_STEEP = 10.0  # If unsettled tangents span this much log intensity, the fit is refused.


class TooSteep(InputError):
    """The latent vector varies so much within a polygon that its tangent does not settle."""


def solve_touching(
    parameters: Parameters,
    priors: Sequence[Prior],
    terms: list[Term],
    search: Search,
    start: Solution,
    *,
    rough: Rough,
    approximation: str,
    restricted: bool,
    penalties: Sequence[Penalty] = (),
) -> Solution:
    """Run `solve` from the parameters of `start`, and repeat until the tangents stop moving."""
    stopped = rough is True

    def stops_early(theta: Floats, loglik: float) -> bool:
        nonlocal stopped
        stopped = rough(theta, loglik) if callable(rough) else rough
        return stopped

    def climbed(terms: list[Term], search: Search, near: Solution, rough: Rough) -> Solution:
        return solve(
            parameters,
            priors,
            terms,
            search,
            [near.estimate.theta],
            rough=rough,
            approximation=approximation,
            restricted=restricted,
            near=near,
            penalties=penalties,
        )

    solution = replace(start, posterior=None)
    if not priors or not any(map(follows, terms)):
        return climbed(terms, search, solution, rough)
    terms = touching(terms, Uncertainty(solution.estimate, None))
    centre = np.zeros(sum(prior.pattern.size for prior in priors))
    previous = np.inf
    pace = 1.0
    precision: Rough = True
    for number in range(_MAX_ROUNDS):
        try:
            solution = climbed(terms, search, solution, precision)
        except InputError:
            if not number:
                raise
            raise TooSteep("The field is too steep within some polygons.") from None
        search = replace(search, start=None)
        posterior = solution.posterior
        assert posterior is not None
        if stopped and precision is not True:
            return solution
        step = posterior.mode - centre
        # Steps that do not shrink are circling the estimate.
        pace = float(np.clip(pace * (0.5 if step @ step > 0.8 * previous else 1.5), 0.25, 1))
        centre = centre + pace * step
        previous = float(step @ step)
        moved = touching(terms, Uncertainty(solution.estimate, replace(posterior, mode=centre)))
        error = max(np.abs(step).max() / _LATENT_STEP, _mismatch(terms, moved, solution))
        if precision is not True:
            if error < 1:
                break
            precision = False
        elif error < _ROUGHLY or number == _MAX_ROUNDS // 2:
            if stopped:
                return solution
            precision = stops_early
        terms = moved
    else:
        if np.ptp(centre) > _STEEP:
            raise TooSteep("The field is too steep within some polygons.")
        solution = replace(solution, estimate=replace(solution.estimate, converged=False))
    return replace(solution, posterior=KeptPosterior(**vars(solution.posterior)))


def _mismatch(old: list[Term], new: list[Term], solution: Solution) -> float:
    """Return how far two sets of tangents disagree at the estimate, in units of `_SLOPE_STEP`."""
    theta = solution.estimate.theta
    latent = solution.latent
    total = 0.0
    assert latent is not None
    for pair in zip(old, new, strict=True):
        if follows(pair[0]):
            a, b = (
                term.loss.in_predictor(
                    theta, term.fixed_part(theta) + term.latent_part(theta, latent)
                )
                for term in pair
            )
            total += np.sum(np.square(a.first - b.first) / np.maximum(a.second, 1e-9))
    return float(np.sqrt(total)) / _SLOPE_STEP
