"""Cox processes, with any marks and time slices."""

from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.formula import Design
from spatiohawkes.inputs.slices import Slices
from spatiohawkes.models.lgcp.estimation import Outcome
from spatiohawkes.models.lgcp.likelihood import CoxChoices, CoxModel, Pattern
from spatiohawkes.models.lgcp.marked_result import MarkedFit
from spatiohawkes.models.lgcp.marks import Mark
from spatiohawkes.models.lgcp.result import CoxFit
from spatiohawkes.storage import document as saved
from spatiohawkes.storage.translation import space
from spatiohawkes.storage.translation.common import matching, save_search
from spatiohawkes.storage.translation.estimates import load_solution


def save(fit: CoxFit) -> saved.Cox:
    model, search, slices = fit._model, fit._search, fit._model.choices.slices
    return matching(
        saved.Cox,
        model.choices,
        model.pattern,
        fit._outcome,
        space=space.save_space(model.background),
        places=model.pattern.xy,
        slices=slices and matching(saved.Slices, slices, clock=matching(saved.Clock, slices.clock)),
        marks=[
            matching(saved.Mark, part.mark, regression=space.save_regression(part.predictor))
            for part in model.marks
        ],
        field=space.save_field(model.choices.options),
        search=save_search(search.start, search.fixed, search.max_iterations),
    )


def load(cox: saved.Cox, document: saved.Document) -> CoxFit:
    survey, slices, search = space.load_survey(cox.space), cox.slices, cox.search
    plane, mesh = survey.region.plane, survey.mesh
    marks = [
        matching(Mark, mark, covariates=space.load_covariates(mark.regression, plane, mesh))
        for mark in cox.marks
    ]
    choices = matching(
        CoxChoices,
        cox,
        options=space.load_field(cox.field, survey.region),
        slices=slices and matching(Slices, slices, clock=matching(Clock, slices.clock)),
    )
    regressions = [cox.space.background, *(mark.regression for mark in cox.marks)]
    model, priors, terms = CoxModel.build(
        survey,
        matching(Pattern, cox, xy=cox.places, marks=marks),
        choices,
        [matching(Design, own.terms) for own in regressions],
    )
    solution = load_solution(
        document, model.parameters, priors, lambda: terms, cox.field.approximation
    )
    outcome = matching(Outcome, cox, model=model, solution=solution, notes=[])
    asked = Search(search.parameters, search.fixed, int(search.max_iterations))
    return (MarkedFit if marks else CoxFit)(outcome, document.adjustments, asked)
