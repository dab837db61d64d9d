"""Cox processes, with any marks and time slices."""

from spatiohawkes.data.clock import Clock
from spatiohawkes.data.formula import Design
from spatiohawkes.data.slices import Slices
from spatiohawkes.estimation.cox import CoxOutcome
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.cox import CoxChoices, CoxModel, Pattern
from spatiohawkes.observations.marks import Mark
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.documents import space
from spatiohawkes.results.documents.common import matching, save_search
from spatiohawkes.results.documents.estimates import load_solution
from spatiohawkes.results.marked import MarkedFit
from spatiohawkes.storage import document as saved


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
    study, slices, search = space.load_study_area(cox.space), cox.slices, cox.search
    plane, mesh = study.region.plane, study.mesh
    marks = [
        matching(Mark, mark, covariates=space.load_covariates(mark.regression, plane, mesh))
        for mark in cox.marks
    ]
    choices = matching(
        CoxChoices,
        cox,
        options=space.load_field(cox.field, study.region),
        slices=slices and matching(Slices, slices, clock=matching(Clock, slices.clock)),
    )
    regressions = [cox.space.background, *(mark.regression for mark in cox.marks)]
    model, priors, terms = CoxModel.build(
        study,
        matching(Pattern, cox, xy=cox.places, marks=marks),
        choices,
        [matching(Design, own.terms) for own in regressions],
    )
    solution = load_solution(
        document, model.parameters, priors, lambda: terms, cox.field.approximation
    )
    outcome = matching(CoxOutcome, cox, model=model, solution=solution, notes=[])
    asked = Search(search.parameters, search.fixed, int(search.max_iterations))
    return (MarkedFit if marks else CoxFit)(outcome, document.adjustments, asked)
