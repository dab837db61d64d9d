"""Maximum likelihood for a Cox process, on a mesh that refines itself unless the user gave one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import positive_count, require_enough_events
from spatiohawkes.mesh import edges_for
from spatiohawkes.models.lgcp.likelihood import CoxChoices, CoxModel, Pattern
from spatiohawkes.models.limits import refuse_size
from spatiohawkes.models.search import Solution, solve
from spatiohawkes.models.spatial_checks import edge_near, extension_of, minor_range
from spatiohawkes.models.survey import Survey

# The gain in log-likelihood that two more parameters reach by chance one time in twenty.
FIELD_GAIN = 3.0
# Unknowns are nodes times slices times fields. Time fills the factor far more than space does.
_MAX_UNKNOWNS, _MAX_UNKNOWNS_IN_TIME = 1_500_000, 200_000
_FEWEST_NODES = 300
_WANTED_EDGES, _ENOUGH_EDGES, _ENOUGH_EXTENSION = 7.0, 4.5, 0.6  # To the range.
_SETTLED = 0.05


class Outcome(NamedTuple):
    model: CoxModel
    solution: Solution
    field_gain: float
    notes: list[str]


class Budget(NamedTuple):
    """In unknowns: what an automatic mesh may grow to, and what any model may have."""

    refinement: int
    limit: int | None


def on_this_mesh(
    survey: Survey,
    pattern: Pattern,
    choices: CoxChoices,
    search: Search,
    earlier: Outcome | None = None,
) -> Outcome:
    model, priors, terms = CoxModel.build(survey, pattern, choices)
    parameters = model.parameters
    needed = len(parameters) + 2 * choices.gmrf - len(search.fixed or {})
    require_enough_events(len(pattern.xy), needed)
    solution = fieldless = solve(parameters, [], terms, search, rough=choices.gmrf)
    if choices.gmrf:
        start = fieldless.estimate.theta if earlier is None else earlier.solution.estimate.theta
        solution = solve(
            parameters, priors, terms, search, [start], approximation=choices.options.approximation
        )
    return Outcome(model, solution, solution.estimate.loglik - fieldless.estimate.loglik, [])


def fit_pattern(
    survey: Survey, pattern: Pattern, choices: CoxChoices, search: Search, budget: Budget
) -> Outcome:
    copies = choices.n_slices * (1 + sum(mark.own_field for mark in pattern.marks))
    most = max(positive_count(budget.refinement, "mesh_budget") // copies, _FEWEST_NODES)
    automatic = survey.mesh is None and (choices.gmrf or choices.method == "dual")
    if automatic:
        nodes = np.clip(2 * len(pattern.xy), 1000, 6000) / choices.n_slices**0.5
        survey = survey.remeshed(edges_for(survey.region, max(min(nodes, most / 1.6), 150)))
    if choices.gmrf and survey.mesh is not None:
        limit = budget.limit or (_MAX_UNKNOWNS if choices.slices is None else _MAX_UNKNOWNS_IN_TIME)
        refuse_size(len(survey.mesh.nodes) * copies, "latent unknowns", limit, "max_unknowns")
    outcome = on_this_mesh(survey, pattern, choices, search)
    return _refined(outcome, search, most) if automatic and choices.gmrf else outcome


def _refined(outcome: Outcome, search: Search, most: int) -> Outcome:
    sizes = [_nodes(outcome)]
    while len(sizes) < 5 and (survey := _better_mesh(outcome, most)) is not None:
        search.report(f"refining the mesh from {sizes[-1]:,} nodes")
        model, before = outcome.model, outcome
        outcome = on_this_mesh(
            survey, model.pattern, model.choices, replace(search, start=None), before
        )
        sizes.append(_nodes(outcome))
        if np.abs(np.log(_scales(outcome) / _scales(before))).max() < _SETTLED:
            break
    if len(sizes) == 1:
        return outcome
    return outcome._replace(
        notes=[f"The first mesh, of {sizes[0]:,} nodes, was refined to suit the range."]
    )


def _better_mesh(outcome: Outcome, most: int) -> Survey | None:
    """None if this mesh will do, or the budget allows no better."""
    survey, estimate = outcome.model.background.survey, outcome.solution.estimate
    assert survey.mesh is not None
    if outcome.field_gain < FIELD_GAIN or not estimate.converged:
        return None
    reach, region = _scales(outcome)[0], survey.region
    edge, extension = (
        edge_near(survey.mesh, outcome.model.pattern.xy),
        extension_of(survey.mesh, region),
    )
    wanted = min(reach, region.diameter)
    reach = minor_range(outcome.model.parameters, estimate.theta)
    coarse, short = reach < _ENOUGH_EDGES * edge, extension < _ENOUGH_EXTENSION * wanted
    short &= outcome.model.choices.options.uses_extension
    finest = edge * np.sqrt(len(survey.mesh.nodes) / most)
    if not short and not (coarse and finest < 0.8 * edge):
        return None
    inner = max(reach / _WANTED_EDGES, edge / 2.5, finest) if coarse else edge
    while True:
        finer = survey.remeshed((inner, max(3 * inner, wanted / 3)), max(wanted, 4 * inner))
        assert finer.mesh is not None
        if len(finer.mesh.nodes) <= max(most, len(survey.mesh.nodes)):
            return finer if short or inner < 0.85 * edge else None
        inner *= 1.02 * np.sqrt(len(finer.mesh.nodes) / most)
        if inner > 1.3 * edge:
            return None


def _scales(outcome: Outcome) -> np.ndarray:
    parameters, theta = outcome.model.parameters, outcome.solution.estimate.theta
    return np.array([parameters.value(name, theta) for name in ("range", "stdev")])


def _nodes(outcome: Outcome) -> int:
    mesh = outcome.model.background.survey.mesh
    assert mesh is not None
    return len(mesh.nodes)
