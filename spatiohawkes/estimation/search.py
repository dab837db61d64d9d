"""This module maximises a sum of likelihood terms, under the options that every fit takes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy

from spatiohawkes._progress import status_line
from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Floats, Held, Ints
from spatiohawkes.components.declaring import ScalesApart
from spatiohawkes.components.penalised import PenalisedTerm
from spatiohawkes.errors import ModelChange, require_choice
from spatiohawkes.estimation.smoothness import maximise_smoothed
from spatiohawkes.inference.estimate import Estimate, Rough, Search
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.marginal import Marginal
from spatiohawkes.inference.optimiser import Objective
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inference.restricted import Restriction
from spatiohawkes.inference.split import Split
from spatiohawkes.inference.terms import DirectLikelihood, Term
from spatiohawkes.inference.variational import Variational
from spatiohawkes.inputs.checks import positive_number
from spatiohawkes.messages import naming
from spatiohawkes.models.self_exciting import SelfExcitingModel

MAX_STARTS = 3
_FAIR_SEARCH = 50  # Steps.
APPROXIMATIONS: dict[str, type[Marginal]] = {
    "variational": Variational,
    "laplace": Laplace,
    "split": Split,
}


@dataclass(frozen=True)
class Solution:
    """An estimate, with the latent posterior where there is one."""

    parameters: Parameters
    estimate: Estimate
    posterior: LatentPosterior | None = None

    @property
    def latent(self) -> Floats | None:
        return None if self.posterior is None else self.posterior.mode


class Penalty(Protocol):
    """A log density on some of the parameters, which is added to the log-likelihood."""

    @property
    def slots(self) -> Ints:
        """The positions in theta of the k parameters that are penalised."""

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log density at theta, with its gradient (k,) and Hessian (k, k) in `slots`."""


class Penalised:
    """The objective that is minus the log posterior of the parameters, up to a constant.

    If `known` is given, it is used as the Hessian at every theta.
    """

    def __init__(
        self, likelihood: Objective, priors: Sequence[Penalty], known: Floats | None = None
    ) -> None:
        self._likelihood = likelihood
        self._priors = priors
        self._known = known
        self.exact_curvature = likelihood.exact_curvature or known is not None

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self._likelihood(theta)
        log_prior, slope, _ = self.log_prior(theta)
        return value - log_prior, gradient - slope

    def curvature(self, theta: Floats) -> Floats:
        # Call this even if the Hessian is known, as it predicts a field's next mode.
        hessian = self._likelihood.curvature(theta)
        return hessian - self.log_prior(theta)[2] if self._known is None else self._known

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        total = 0.0
        gradient = np.zeros(len(theta))
        hessian = np.zeros((len(theta), len(theta)))
        for prior in self._priors:
            value, slope, curvature = prior.log_prior(theta)
            total += value
            gradient[prior.slots] += slope
            hessian[np.ix_(prior.slots, prior.slots)] += curvature
        return total, gradient, hessian


def read_approximation(given: str | None, default: str = "variational") -> str:
    chosen = default if given is None else given
    require_choice("approximation", chosen, ["variational", "laplace"])
    return chosen


def peaks(values: Floats, within: float) -> list[tuple[int, ...]]:
    """Return the best cell of a grid of log-likelihoods, and the local maxima `within` of it.

    They come best first, and there are at most `MAX_STARTS`.
    """
    local = values == scipy.ndimage.maximum_filter(values, size=3, mode="nearest")
    local &= values > values.max() - within
    local.flat[values.argmax()] = True
    return sorted(map(tuple, np.argwhere(local)), key=lambda cell: -values[cell])[:MAX_STARTS]


def is_fair(estimate: Estimate, search: Search) -> bool:
    """Say whether a search went on for long enough that its result says something of the data."""
    return estimate.converged or search.max_iterations >= _FAIR_SEARCH


def dropped_kernel(reason: str) -> ModelChange:
    return ModelChange(
        naming("The kernel was dropped, {}. Pass {keep_kernel=True} to fit it regardless.", reason)
    )


def likelihood_of(
    priors: Sequence[Prior], terms: Sequence[Term], approximation: str
) -> Marginal | DirectLikelihood:
    """Return the likelihood of the terms, with the latent vector integrated out.

    Without priors the terms' latent effects are left out.
    """
    if priors:
        return APPROXIMATIONS[approximation](priors, terms)
    return DirectLikelihood([replace(term, effects=()) for term in terms])


@contextmanager
def searching(
    title: str,
    start: Mapping[str, float] | None,
    fixed: Held | None,
    max_iterations: int,
) -> Iterator[Search]:
    steps = int(positive_number(max_iterations, "max_iterations"))
    with status_line(title) as report, serial_blas():
        yield Search(start, fixed, steps, report)


def solve(
    parameters: Parameters,
    priors: Sequence[Prior],
    terms: Sequence[Term],
    search: Search,
    starts: Sequence[Floats] | None = None,
    *,
    rough: Rough = False,
    penalties: Sequence[Penalty] = (),
    approximation: str = "variational",
    restricted: bool = False,
    near: Solution | None = None,
    curvature: Floats | None = None,
    smooths: Sequence[PenalisedTerm] = (),
) -> Solution:
    """Maximise the likelihood of the terms. Without priors their latent effects are left out.

    Parameters that the terms do not use stay at their start, so a simpler model can be solved
    first with the same `parameters`. Where priors or penalties give those a density, the
    estimate is the posterior mode, and its `loglik` is the plain likelihood there. So it is
    with `restricted`, which allows for the regression in estimating the priors' parameters.
    The search for the latent vector begins at that of `near`. A given `curvature` is trusted.
    The coefficients of `smooths` are in theta, and are integrated out of `loglik`.
    """
    likelihood = likelihood_of(priors, terms, approximation)
    if isinstance(likelihood, Marginal):
        likelihood.hasty = True
        if near is not None and near.latent is not None:
            likelihood.start_near(near.estimate.theta, near.latent)
        if restricted:
            free = parameters.restrict(search.fixed, "fixed").free
            penalties = [*penalties, Restriction(likelihood, parameters.start, free)]
    penalised = Penalised(likelihood, [*priors, *penalties], curvature)

    stopped = not callable(rough) and rough

    def stops_early(theta: Floats, objective: float) -> bool:
        nonlocal stopped
        stopped = callable(rough) and rough(theta, objective - penalised.log_prior(theta)[0])
        return stopped

    estimate = maximise_smoothed(
        penalised,
        smooths,
        parameters,
        search,
        starts,
        rough=stopped or stops_early,
        dear=isinstance(likelihood, Variational),
    )
    estimate = replace(estimate, loglik=estimate.loglik - penalised.log_prior(estimate.theta)[0])
    if not isinstance(likelihood, Marginal):
        return Solution(parameters, estimate)
    return Solution(parameters, estimate, posterior_of(likelihood, estimate, rough=stopped))


def climb(
    model: SelfExcitingModel,
    search: Search,
    starts: list[Floats] | Solution | None = None,
    *,
    excited: bool = True,
    rough: bool = False,
    curvature: Floats | None = None,
) -> Solution:
    """Maximise the likelihood from `starts`. From an earlier solution, begin at its field too."""
    return solve(
        model.parameters,
        model.priors,
        model.terms(excited=excited),
        search,
        [starts.estimate.theta] if isinstance(starts, Solution) else starts,
        near=starts if isinstance(starts, Solution) else None,
        penalties=ScalesApart.among(model.background.spatial.fields) if model.priors else (),
        rough=rough,
        curvature=None if model.penalised else curvature,  # It would hold their penalty twice.
        smooths=model.penalised,
        approximation=model.background.spatial.options.approximation,
    )


def posterior_of(
    likelihood: Marginal, estimate: Estimate, near: Floats | None = None, *, rough: bool = False
) -> LatentPosterior:
    posterior = likelihood.posterior(estimate.theta, near, rough=rough)
    if isinstance(likelihood, Variational):
        # A range on its bound has an error of its own, which the other estimates do not offset.
        slots = np.array([s for prior in likelihood.structure.priors for s in prior.slots], int)
        posterior.sensitivity[:, slots[(estimate.at_lower | estimate.at_upper)[slots]]] = 0
    return posterior
