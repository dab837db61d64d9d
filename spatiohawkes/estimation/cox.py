"""Estimating a Cox process, on a mesh that refines itself unless the user gave one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.data.checks import positive_count, require_enough_events
from spatiohawkes.data.limits import MAX_UNKNOWNS, MAX_UNKNOWNS_IN_TIME, refuse_size
from spatiohawkes.estimation.refinement import Refinement
from spatiohawkes.estimation.search import Solution, solve
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.cox import CoxChoices, CoxModel, Pattern
from spatiohawkes.support.resolution import edge_near
from spatiohawkes.support.study_area import StudyArea

# The gain in log-likelihood that a field reaches on one uniform pattern in twenty.
FIELD_GAIN = 2.0
_FEWEST_NODES = 300
# A field that rises this far across a triangle may peak between the quadrature's points.
_STEEP_RISE, _COUNT_TOLERANCE, _MAX_PIECES = 4.0, 0.01, 150_000


class CoxOutcome(NamedTuple):
    model: CoxModel
    solution: Solution
    field_gain: float
    notes: list[str]


class Budget(NamedTuple):
    """In unknowns: what an automatic mesh may grow to, and what any model may have."""

    refinement: int
    limit: int | None


def fit_pattern(
    study: StudyArea, pattern: Pattern, choices: CoxChoices, search: Search, budget: Budget
) -> CoxOutcome:
    copies = choices.n_slices * (1 + sum(mark.own_field for mark in pattern.marks))
    most = max(positive_count(budget.refinement, "mesh_budget", np.inf) // copies, _FEWEST_NODES)
    automatic = study.mesh is None and (choices.gmrf or choices.method == "dual")
    refinement = Refinement(study, pattern, choices, most) if automatic else None
    study = study if refinement is None else refinement.study
    if choices.gmrf and study.mesh is not None:
        limit = budget.limit or (MAX_UNKNOWNS if choices.slices is None else MAX_UNKNOWNS_IN_TIME)
        refuse_size(len(study.mesh.nodes) * copies, "latent unknowns", limit, "max_unknowns")
    if refinement is None:
        return _integrated_finely(on_this_mesh(study, pattern, choices, search), search)
    outcome = on_this_mesh(study, pattern, choices, search, None, refinement.advance)
    while refinement.study is not study:
        search.report("refining the mesh")
        study, start = refinement.study, outcome.solution.estimate.theta
        search = replace(search, start=None)
        outcome = on_this_mesh(study, pattern, choices, search, start, refinement.advance)
    outcome = _integrated_finely(outcome, search)
    return outcome._replace(notes=[*refinement.notes, *outcome.notes])


def on_this_mesh(
    study: StudyArea,
    pattern: Pattern,
    choices: CoxChoices,
    search: Search,
    start: Floats | None = None,
    superseded: Callable[[CoxModel, Floats], bool] = lambda model, theta: False,
) -> CoxOutcome:
    """`superseded` sees a rough estimate of a field that matters, and may end the search there."""
    model, priors, terms = CoxModel.build(study, pattern, choices)
    parameters, approximation = model.parameters, choices.options.approximation
    needed = len(parameters) + 2 * choices.gmrf - len(search.fixed or {})
    require_enough_events(len(pattern.xy), needed)
    fieldless = solve(parameters, [], terms, search, rough=choices.gmrf)
    if not choices.gmrf:
        return CoxOutcome(model, fieldless, 0.0, [])
    chance, verdicts = fieldless.estimate.loglik + FIELD_GAIN, []

    def with_field(start: Floats, search: Search, *, restricted: bool) -> Solution:
        def stops_early(theta: Floats, loglik: float) -> bool:
            verdicts.append(loglik < chance)
            return restricted if loglik < chance else superseded(model, theta)

        return solve(
            parameters,
            priors,
            terms,
            search,
            [start],
            rough=stops_early,
            approximation=approximation,
            restricted=restricted,
        )

    restricted = approximation == "variational"
    start = fieldless.estimate.theta if start is None else start
    solution = with_field(start, search, restricted=restricted)
    if restricted and any(verdicts):
        # The restriction favours a field, and would make one of noise.
        search = replace(search, start=None)
        solution = with_field(solution.estimate.theta, search, restricted=False)
    gain = solution.estimate.loglik - fieldless.estimate.loglik
    return CoxOutcome(model, solution, gain, _notes(model, solution, gain))


def _integrated_finely(outcome: CoxOutcome, search: Search) -> CoxOutcome:
    """Fit again on smaller pieces of the triangles, for as long as those change the count."""
    while outcome.model.choices.jitters and _is_steep(outcome):
        model, solution = outcome.model, outcome.solution
        study, pattern = model.background.study, model.pattern
        assert study.mesh is not None
        edge = (study.quadrature_edge or edge_near(study.mesh, pattern.xy)) / 2
        if model.choices.n_slices * study.region.area > _MAX_PIECES * edge**2 / 4:
            break
        finer = replace(study, quadrature_edge=edge)
        coarse, fine = (_expected_count(own, model, solution) for own in (study, finer))
        if abs(fine / coarse - 1) < _COUNT_TOLERANCE:
            break
        search = replace(search, start=None)
        outcome = on_this_mesh(finer, pattern, model.choices, search, solution.estimate.theta)
    return outcome


def _is_steep(outcome: CoxOutcome) -> bool:
    """Whether much of the field's mass lies on triangles across which it rises far."""
    mesh, latent = outcome.model.background.mesh, outcome.solution.latent
    assert mesh is not None
    assert latent is not None
    slices = latent.reshape(-1, len(mesh.nodes))[: outcome.model.choices.n_slices]
    corners = slices[:, mesh.triangles]
    masses = mesh.areas * np.exp(corners.max(axis=2) - corners.max())
    return bool(masses[np.ptp(corners, axis=2) > _STEEP_RISE].sum() > 0.05 * masses.sum())


def _expected_count(study: StudyArea, model: CoxModel, solution: Solution) -> float:
    designs = [model.background.design, *(part.predictor.design for part in model.marks)]
    _, _, (points, *_) = CoxModel.build(study, model.pattern, model.choices, designs)
    theta, posterior = solution.estimate.theta, solution.posterior
    assert posterior is not None
    eta = points.fixed_part(theta) + points.latent_part(theta, posterior.mode)
    eta += posterior.variance(points.effects[0].matrix) / 2
    return float(points.loss.in_predictor(theta, eta).second.sum())


def _notes(model: CoxModel, solution: Solution, gain: float) -> list[str]:
    jitter = model.jitter
    notes: list[str] = [] if jitter is None else [jitter.note]
    if gain >= FIELD_GAIN and solution.estimate.at_lower[model.parameters.names.index("range")]:
        notes.append("The range was held at the shortest that the mesh can show.")
    return notes
