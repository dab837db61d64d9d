"""Estimates by name and the latent mean, to and from the optimiser's vector theta."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Bools, Floats
from spatiohawkes.components.penalised import PenalisedTerm, coefficient_slots
from spatiohawkes.estimation.search import APPROXIMATIONS, Solution, posterior_of
from spatiohawkes.inference.cholesky import sparse_cholesky
from spatiohawkes.inference.coefficients import Coefficient
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.pattern import Pattern
from spatiohawkes.inference.posterior import KeptPosterior, LatentPosterior
from spatiohawkes.inference.terms import Term
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.validation import require

_ROUNDING = 1e-14


def save_estimates(parameters: Parameters, estimate: Estimate) -> saved.Estimates:
    slots = _named_slots(parameters)
    values, jacobian = _linearised(parameters, list(slots), estimate.theta)
    lower, upper = _turned(parameters, estimate.theta, estimate.at_lower, estimate.at_upper)
    return saved.Estimates(
        names=list(slots),
        values=values,
        jacobian=jacobian,
        working=estimate.theta,
        root=estimate.root,
        flat=estimate.flat,
        at_lower=[name for name, slot in slots.items() if lower[slot]],
        at_upper=[name for name, slot in slots.items() if upper[slot]],
        loglik=estimate.loglik,
        n_parameters=estimate.n_free,
        converged=estimate.converged,
        iterations=estimate.iterations,
    )


def load_estimate(
    found: saved.Estimates, parameters: Parameters, penalised: Sequence[PenalisedTerm] = ()
) -> Estimate:
    """Return the saved estimate on today's scales, and widen today's bounds to hold it.

    The coefficients of the `penalised` terms have no names, so they are taken by their position.
    """
    require(len(found.names) == len(_named_slots(parameters)), "its estimates are not its model's")
    theta = found.working
    root = found.root
    flat = found.flat
    if not _on_todays_scale(found, parameters):
        theta = _theta_at(parameters, found.names, found.values)
        change = _change_of_scale(found, parameters, theta)
        if len(unnamed := coefficient_slots(penalised)):
            require(len(found.working) == len(theta), "its smooths are not its model's")
            theta[unnamed] = found.working[unnamed]
            change[unnamed, unnamed] = 1.0
        root, flat = change @ root, change @ flat
    ends = (np.isin(parameters.names, names) for names in (found.at_lower, found.at_upper))
    at_lower, at_upper = _turned(parameters, theta, *ends)
    free = root.any(axis=1)
    parameters.lower = np.where(
        at_lower | free & (theta < parameters.lower), theta, parameters.lower
    )
    parameters.upper = np.where(
        at_upper | free & (theta > parameters.upper), theta, parameters.upper
    )
    return Estimate(
        theta=theta,
        loglik=found.loglik,
        converged=found.converged,
        iterations=found.iterations,
        n_free=found.n_parameters,
        root=root,
        flat=flat,
        at_lower=at_lower,
        at_upper=at_upper,
    )


def save_latent(posterior: LatentPosterior | None) -> saved.Latent | None:
    if posterior is None:
        return None
    curvature = None
    if isinstance(posterior, KeptPosterior):
        curvature = saved.Curvature(
            rows=posterior.pattern.rows,
            columns=posterior.pattern.columns,
            precision=posterior.precision,
            sensitivity=posterior.sensitivity,
        )
    return saved.Latent(mode=posterior.mode, skew=posterior.skew, curvature=curvature)


def load_solution(
    document: saved.Document,
    parameters: Parameters,
    priors: Sequence[Prior],
    terms: Callable[[], Sequence[Term]],
    approximation: str,
    penalised: Sequence[PenalisedTerm] = (),
) -> Solution:
    """The latent vector's variances come from the likelihood at the estimates."""
    estimate = load_estimate(document.estimates, parameters, penalised)
    latent = document.latent
    size = sum(prior.pattern.size for prior in priors)
    require(size == (0 if latent is None else len(latent.mode)), "its field is not its model's")
    if latent is None:
        return Solution(parameters, estimate)
    if (kept := latent.curvature) is None:
        marginal = APPROXIMATIONS[approximation](priors, terms())
        posterior = posterior_of(marginal, estimate, latent.mode)
        return Solution(
            parameters, estimate, replace(posterior, mode=latent.mode, skew=latent.skew)
        )
    pattern = Pattern(size, kept.rows, kept.columns)
    sensitivity = kept.sensitivity
    require(len(pattern) == len(kept.precision), "its precision lacks entries")
    if not _on_todays_scale(document.estimates, parameters):
        change = _change_of_scale(document.estimates, parameters, estimate.theta)
        sensitivity = sensitivity @ np.linalg.pinv(change)
    coordinates = np.concatenate([prior.coordinates for prior in priors])
    factor = sparse_cholesky(pattern, coordinates)
    factor.factorise(kept.precision)
    posterior = KeptPosterior(
        mode=latent.mode,
        skew=latent.skew,
        sensitivity=sensitivity,
        pattern=pattern,
        precision=kept.precision,
        covariance=factor.selected_inverse(),
        coordinates=coordinates,
    )
    return Solution(parameters, estimate, posterior)


def _named_slots(parameters: Parameters) -> dict[str, int]:
    """Map each coefficient that is a slot to its index. A dropped kernel's slots have none."""
    return {name: k for k, name in enumerate(parameters.names) if name in parameters.coefficients}


def _linearised(
    parameters: Parameters, names: list[str], theta: Floats
) -> tuple[Floats, sp.csr_array]:
    """Return these coefficients' values, and their derivatives with one row each."""
    values, slots, slopes = zip(*(parameters.coefficients[n].at(theta) for n in names), strict=True)
    rows = np.repeat(np.arange(len(names)), list(map(len, slots)))
    entries = np.concatenate(slopes), (rows, np.concatenate(slots))
    return np.array(values), sp.csr_array(entries, (len(names), len(theta)))


def _turned(
    parameters: Parameters, theta: Floats, lower: Bools, upper: Bools
) -> tuple[Bools, Bools]:
    """Turn flags on the slots' bounds into flags on their coefficients' bounds, or back.

    The two swap where a coefficient, such as Omori's c, falls as its slot rises.
    """
    slots = _named_slots(parameters)
    falls = np.zeros(len(theta), bool)
    named = list(slots.values())
    falls[named] = _linearised(parameters, list(slots), theta)[1][:, named].diagonal() < 0
    return np.where(falls, upper, lower), np.where(falls, lower, upper)


def _on_todays_scale(found: saved.Estimates, parameters: Parameters) -> bool:
    if len(found.working) != len(parameters):
        return False
    with np.errstate(all="ignore"):
        values, jacobian = _linearised(parameters, found.names, found.working)
        excess = abs(jacobian - found.jacobian) - _ROUNDING * abs(found.jacobian)
    return bool(np.allclose(values, found.values, _ROUNDING, 0) and excess.max() <= 0)


def _theta_at(parameters: Parameters, names: list[str], values: Floats) -> Floats:
    """Solve for the theta at which the named coefficients have these values.

    Each coefficient is linear in theta on its link's scale, but for a factor that others fix.
    """
    theta = parameters.start.copy()
    slots = list(_named_slots(parameters).values())
    coefficients = [
        coefficient
        for coefficient in map(parameters.coefficients.get, names)
        if isinstance(coefficient, Coefficient)
    ]
    require(len(coefficients) == len(names), "it estimates what its model lacks")
    weights = np.zeros((len(names), len(theta)))
    for row, coefficient in zip(weights, coefficients, strict=True):
        row[coefficient.linear.slots] = coefficient.linear.weights
    for _ in range(2):  # The first pass settles the factors.
        targets = [
            coefficient.link.forward(
                value / np.exp(coefficient.factor(theta) if coefficient.factor else 0.0)
            )
            - coefficient.linear.offset
            for coefficient, value in zip(coefficients, values, strict=True)
        ]
        theta[slots] = np.linalg.solve(weights[:, slots], targets)
    require(bool(np.isfinite(theta).all()), "an estimate is outside its range")
    return theta


def _change_of_scale(found: saved.Estimates, parameters: Parameters, theta: Floats) -> Floats:
    """The derivative of today's theta in the file's."""
    slots = list(_named_slots(parameters).values())
    change = np.zeros((len(theta), len(found.working)))
    today = _linearised(parameters, found.names, theta)[1][:, slots].toarray()
    sizes = np.abs(today).max(axis=1, keepdims=True)  # Coefficients differ wildly in their units.
    change[slots] = np.linalg.solve(today / sizes, found.jacobian.toarray() / sizes)
    return change
