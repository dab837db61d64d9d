"""This module fits a Cox process, on a mesh that refines itself unless the user gave one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.surface import Surface
from spatiohawkes.components.base import priors_of
from spatiohawkes.components.declaring import ScalesApart, count_fields
from spatiohawkes.covariates.rasters import Raster
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.estimation import dispersion
from spatiohawkes.estimation.refinement import Refinement
from spatiohawkes.estimation.search import Penalty, Solution, solve
from spatiohawkes.estimation.tangents import solve_touching
from spatiohawkes.formulas.formula import special_terms
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.inputs.checks import positive_count, require_enough_events
from spatiohawkes.inputs.limits import MAX_UNKNOWNS, MAX_UNKNOWNS_IN_TIME, refuse_size
from spatiohawkes.integration.resolution import edge_near
from spatiohawkes.integration.steep_fields import is_steep
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import naming
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.pixels import POOLED_FROM
from spatiohawkes.observations.surveys import CoxChoices
from spatiohawkes.observations.transects import TransectSurvey

# A gain in log-likelihood that a field reaches on under one uniform pattern in twenty.
FIELD_GAIN = 2.0
_FEWEST_NODES = 300
_SAMPLED_PIXELS = 20_000
_STDEV_SCALE = 2.0
_SPLIT_SLICES, _SPLIT_UNKNOWNS = 8, 8000
_NODES_IN_A_POLYGON = 1000  # They make a dense block of the Hessian.
# A steep field is integrated on smaller pieces until its count settles, or they are too many.
_COUNT_TOLERANCE = 0.01
_MAX_PIECES = 150_000


class CoxOutcome(NamedTuple):
    model: CoxModel
    solution: Solution
    field_gain: float
    notes: list[str]


class Budget(NamedTuple):
    """The unknowns that an automatic mesh may grow to, and those that any model may have."""

    refinement: int
    limit: int | None


class _AlikeFields(NamedTuple):
    """A weak penalty on the fields of types, which few events cannot tell apart.

    Each stdev is gamma with shape 2, which keeps it off zero (Chung and others, 2013), where a map
    of relative risk would claim to be certain. The log ranges are standard normal round their mean.
    """

    slots: Ints  # The ranges, and then the stdevs.

    @classmethod
    def of(cls, model: CoxModel) -> "_AlikeFields":
        usual = [field for field in model.fields if not field.name]
        return cls(np.transpose([field.slots[:2] for field in usual]).ravel())

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        ranges, logs = np.split(theta[self.slots], 2)
        centring = np.eye(len(ranges)) - 1 / len(ranges)
        pulls = np.exp(logs) / _STDEV_SCALE
        value = np.sum(logs - pulls) - ranges @ centring @ ranges / 2
        hessian = -scipy.linalg.block_diag(centring, np.diag(pulls))
        return float(value), np.append(-centring @ ranges, 1 - pulls), hessian


def fit_pattern(
    study: StudyArea, pattern: Pattern, choices: CoxChoices, search: Search, budget: Budget
) -> CoxOutcome:
    require_enough_events(len(pattern.xy), 1)
    if not choices.gmrf and pattern.count_fields(study, choices):
        raise InputError(naming("A formula has field(), but {gmrf=False}. Leave one of them out."))
    copies = choices.n_slices * max(pattern.count_fields(study, choices), 1)
    most = max(positive_count(budget.refinement, "mesh_budget", np.inf) // copies, _FEWEST_NODES)
    if pattern.types is not None:  # Their fields all meet, so the factor fills faster.
        most = max(int(most / np.sqrt(copies / choices.n_slices)), _FEWEST_NODES)
    if largest := max((survey.largest_area for survey in pattern.surveys), default=0):
        most = min(most, int(_NODES_IN_A_POLYGON * study.region.area / largest))
    automatic = study.mesh is None and (choices.gmrf or choices.method == "dual")
    refinement = Refinement(study, pattern, choices, most) if automatic else None
    study = study if refinement is None else refinement.study
    if choices.gmrf and study.mesh is not None:
        limit = budget.limit or (MAX_UNKNOWNS if choices.slices is None else MAX_UNKNOWNS_IN_TIME)
        refuse_size(len(study.mesh.nodes) * copies, "latent unknowns", limit, "max_unknowns")
    pattern, regression = _with_dispersions(study, pattern, choices, search)
    if refinement is None:
        outcome = on_this_mesh(study, pattern, choices, search)
    else:
        outcome = _on_refined_meshes(refinement, pattern, choices, search)
    outcome = _integrated_finely(outcome, search)
    if not outcome.model.components:
        regression = outcome.solution.estimate.theta
    return outcome._replace(
        solution=dispersion.with_plain_loglik(outcome.model, outcome.solution, regression),
        notes=[*(refinement.notes if refinement else []), *outcome.notes],
    )


def _on_refined_meshes(
    refinement: Refinement, pattern: Pattern, choices: CoxChoices, search: Search
) -> CoxOutcome:
    start = _from_sampled_pixels(refinement, pattern, choices, search)
    study = refinement.study
    outcome = on_this_mesh(study, pattern, choices, search, start, refinement.advance)
    while refinement.study is not study:
        search.report("refining the mesh")
        study = refinement.study
        start = outcome.solution.estimate.theta
        search = replace(search, start=None)
        outcome = on_this_mesh(study, pattern, choices, search, start, refinement.advance)
    return outcome


def _from_sampled_pixels(
    refinement: Refinement, pattern: Pattern, choices: CoxChoices, search: Search
) -> Floats | None:
    """Find a start from a sample of a large raster, as the first mesh is seldom kept."""
    study = refinement.study
    rasters = (each for each in study.covariates.sources.values() if isinstance(each, Raster))
    if not choices.gmrf or not any(raster.values.size > POOLED_FROM for raster in rasters):
        return None

    def stops(model: CoxModel, theta: Floats) -> bool:
        return refinement.advance(model, theta) or True

    try:
        sampled = replace(study, max_pixels=_SAMPLED_PIXELS)
        return on_this_mesh(sampled, pattern, choices, search, None, stops).solution.estimate.theta
    except InputError:  # The sample may lack a rare class.
        return None


def on_this_mesh(
    study: StudyArea,
    pattern: Pattern,
    choices: CoxChoices,
    search: Search,
    start: Floats | None = None,
    superseded: Callable[[CoxModel, Floats], bool] = lambda model, theta: False,
) -> CoxOutcome:
    """Fit the pattern on the study's mesh.

    `superseded` sees a rough estimate of a field that matters, and may end the search there.
    """
    choices = _with_affordable_method(study, pattern, choices)
    model, priors, terms = CoxModel.build(study, pattern, choices)
    parameters = model.parameters
    approximation = choices.options.approximation
    _require_estimable(model, terms, search)
    restricted = approximation == "variational"
    climb = partial(solve_touching, parameters, approximation=approximation)
    fieldless = _without_field(model, terms, search, rough=choices.gmrf)
    if not choices.gmrf:
        return CoxOutcome(model, fieldless, 0.0, [])
    penalties: list[Penalty] = [*ScalesApart.among(model.fields)]
    if pattern.types is not None:
        penalties.append(_AlikeFields.of(model))
    chance = fieldless.estimate.loglik + FIELD_GAIN
    verdicts = []

    def with_field(start: Solution, search: Search, *, restricted: bool) -> Solution:
        def stops_early(theta: Floats, loglik: float) -> bool:
            verdicts.append(loglik < chance)
            return restricted if loglik < chance else superseded(model, theta)

        return climb(
            priors,
            terms,
            search,
            start,
            rough=stops_early,
            restricted=restricted,
            penalties=penalties,
        )

    first = fieldless.estimate if start is None else replace(fieldless.estimate, theta=start)
    solution = with_field(Solution(parameters, first), search, restricted=restricted)
    if restricted and any(verdicts):
        # The restriction favours a field, and would make one of noise.
        solution = with_field(solution, replace(search, start=None), restricted=False)
    gain = solution.estimate.loglik - fieldless.estimate.loglik
    return CoxOutcome(model, solution, gain, _notes(model, solution, gain))


def _with_affordable_method(study: StudyArea, pattern: Pattern, choices: CoxChoices) -> CoxChoices:
    """Split the Gaussian over patterns in time, where one factorisation of all slices is slow.

    That needs one changing field, in the common formula. Independent slices need no splitting.
    """
    if not (choices.may_split and choices.jitters) or study.mesh is None:
        return choices
    formula = study.covariates.formula
    changing = [term.time for term in special_terms(formula, "field") if term.time]
    alone = pattern.count_fields(study, choices) == count_fields(formula, usual=True)
    linked = alone and changing in (["ar1"], ["rw"]) if special_terms(formula, "field") else alone
    many = choices.n_slices >= _SPLIT_SLICES
    if linked and many and choices.n_slices * len(study.mesh.nodes) >= _SPLIT_UNKNOWNS:
        return replace(choices, options=replace(choices.options, approximation="split"))
    return choices


def _without_field(model: CoxModel, terms: list[Term], search: Search, *, rough: bool) -> Solution:
    """Fit the regression, and then its smooths and random effects too."""
    parameters = model.parameters
    blocks = model.components[len(model.fields) :]
    solution = solve(parameters, [], terms, search, rough=rough or bool(blocks))
    if not blocks:
        return solution
    laplace = model.choices.options.approximation == "laplace"
    return solve_touching(
        parameters,
        priors_of(blocks),
        [term.beyond(blocks[0].first) for term in terms],
        search,
        solution,
        rough=rough,
        approximation="laplace" if laplace else "variational",
        restricted=not laplace,
    )


def _with_dispersions(
    study: StudyArea, pattern: Pattern, choices: CoxChoices, search: Search
) -> tuple[Pattern, Floats]:
    """Estimate each distance survey's dispersion from fits with no field. Return theta too.

    The first fit has no smooths or random effects either, since they would follow every herd.
    """
    if not any(isinstance(survey, TransectSurvey) for survey in pattern.surveys):
        return pattern, np.empty(0)
    model, _, terms = CoxModel.build(study, pattern, choices)
    _require_estimable(model, terms, search)
    if search.fixed and model.fields:
        # Values that are held beside a field do not describe a fit with none. Free them if we can.
        with suppress(InputError):
            _require_estimable(model, terms, replace(search, fixed=None))
            search = replace(search, fixed=None)
    regression = solve(model.parameters, [], terms, search, rough=True)
    pattern = dispersion.estimated(model, regression)
    if len(model.components) > len(model.fields):
        model, _, terms = CoxModel.build(study, pattern, choices, model.designs)
        pattern = dispersion.estimated(model, _without_field(model, terms, search, rough=True))
    return pattern, regression.estimate.theta


def _require_estimable(model: CoxModel, terms: list[Term], search: Search) -> None:
    needed = len(model.parameters) + 2 * model.choices.gmrf - len(search.fixed or {})
    found = any(survey.n_events for survey, _ in model.surveys)
    require_enough_events(len(model.pattern.xy) * found, needed)
    if model.pattern.surveys:
        _require_identified(model.parameters, terms, search)


def _require_identified(parameters: Parameters, terms: list[Term], search: Search) -> None:
    """Refuse a common regression and a survey's that have full rank apart, but not together."""
    squares = np.zeros((len(parameters),) * 2)
    for term in terms:
        squares[np.ix_(term.slots, term.slots)] += term.design.T @ term.design / len(term.design)
    subspace = parameters.restrict(search.fixed, "fixed")
    used = np.isin(subspace.free, np.concatenate([term.slots for term in terms]))
    moves = subspace.push_forward(np.eye(len(used)))[:, used]
    strengths, axes = np.linalg.eigh(moves.T @ squares @ moves)
    flat = moves @ axes[:, strengths < 1e-11 * strengths.max(initial=0)]
    names = []
    for name, coefficient in parameters.coefficients.items():
        _, slots, slopes = coefficient.at(parameters.start)
        if np.linalg.norm(slopes @ flat[slots]) > 1e-5 * np.linalg.norm(slopes):
            names.append(name)
    if names:
        raise InputError(
            naming(
                "These surveys cannot identify {}: a change in one can be made up for by the "
                "others. A term in both the intensity and a survey's own formula needs another "
                "survey without it. Take it out of one formula, or hold it with {fixed=}.",
                first_few(names, 8),
            )
        )


def _integrated_finely(outcome: CoxOutcome, search: Search) -> CoxOutcome:
    """Fit again on smaller pieces of the triangles, for as long as those change the count."""
    while outcome.model.choices.jitters and _is_steep(outcome):
        model = outcome.model
        solution = outcome.solution
        study = model.background.study
        pattern = model.pattern
        assert study.mesh is not None
        edge = (study.subdivision.max_edge or edge_near(study.mesh, pattern.xy)) / 2
        if model.choices.n_slices * study.region.area > _MAX_PIECES * edge**2 / 4:
            break
        finer = replace(study, subdivision=replace(study.subdivision, max_edge=edge))
        ratio = _expected_count(model, solution, finer) / _expected_count(model, solution, study)
        if abs(ratio - 1) < _COUNT_TOLERANCE:
            break
        search = replace(search, start=None)
        outcome = on_this_mesh(finer, pattern, model.choices, search, solution.estimate.theta)
    return outcome


def _is_steep(outcome: CoxOutcome) -> bool:
    model = outcome.model
    latent = outcome.solution.latent
    assert model.background.mesh is not None
    assert latent is not None
    for _, predictor in model.maps:
        fields = [model.at(predictor, k).at_nodes(latent) for k in range(model.choices.n_slices)]
        if is_steep(model.background.mesh, np.array(fields)):
            return True
    return False


def _expected_count(model: CoxModel, solution: Solution, study: StudyArea) -> float:
    uncertainty = Uncertainty(solution.estimate, solution.posterior)
    total = 0.0
    for survey, predictor in model.maps:
        sites = model.choices.integral_sites(survey.study_of(study))
        total += float(sites.areas @ Surface(predictor, uncertainty).rate(sites).value)
    return total


def _notes(model: CoxModel, solution: Solution, gain: float) -> list[str]:
    estimate = solution.estimate
    jitter = model.jitter
    notes: list[str] = [] if jitter is None else [jitter.note]
    notes += [penalty.note for penalty in ScalesApart.among(model.fields)]
    if model.choices.options.approximation == "split":
        notes.append(
            naming(
                "With {} slices, the field's errors were taken as independent between smooth and "
                "rough patterns in time, which is far faster. Where time_rho is under 0.5, that "
                "raises it and the range a little. Pass {approximation='variational'} for the "
                "full method.",
                model.choices.n_slices,
            )
        )
    if gain >= FIELD_GAIN and estimate.at_lower[model.leading_field(estimate.theta).range_slot]:
        limit = "polygons" if all(survey.grain for survey, _ in model.surveys) else "mesh"
        notes.append(f"The range was held at the shortest that the {limit} can show.")
    return notes
