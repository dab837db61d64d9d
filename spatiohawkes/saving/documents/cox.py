"""Cox processes, with any marks, types, surveys and time slices."""

from spatiohawkes.estimation.cox import CoxOutcome
from spatiohawkes.formulas.formula import Design
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.marks import Mark
from spatiohawkes.observations.surveys import CoxChoices
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.marked import MarkedFit
from spatiohawkes.results.multitype import MultitypeFit
from spatiohawkes.results.survey_fits import fit_class
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents import space, surveys
from spatiohawkes.saving.documents.common import load_search, matching, save_search
from spatiohawkes.saving.documents.estimates import load_solution
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.occasions import Occasions
from spatiohawkes.spaces.time.slices import Slices


def save(fit: CoxFit) -> saved.Cox:
    model = fit._model
    search = fit._search
    slices = fit._model.choices.slices
    types = model.pattern.types
    designs = model.designs
    return matching(
        saved.Cox,
        model.choices,
        model.pattern,
        fit._outcome,
        space=space.save_space(model.background),
        places=model.pattern.xy,
        slices=slices and matching(saved.Slices, slices, clock=matching(saved.Clock, slices.clock)),
        marks=[
            matching(
                saved.Mark,
                mark,
                mark.response,
                regression=space.save_regression(model.steps_of(mark)[0].predictor),
            )
            for mark in model.pattern.marks
        ],
        types=types and surveys.save_types(types, designs),
        surveys=[surveys.save_survey(survey, designs) for survey in model.pattern.surveys],
        field=space.save_field(model.choices.options),
        search=save_search(search.start, search.fixed, search.max_iterations),
    )


def load(cox: saved.Cox, document: saved.Document) -> CoxFit:
    study = space.load_study_area(cox.space)
    slices = cox.slices
    search = cox.search
    plane = study.region.plane
    mesh = study.mesh
    marks = [
        matching(
            Mark,
            mark,
            response=surveys.load_response(mark),
            covariates=space.load_covariates(mark.regression, plane, mesh),
        )
        for mark in cox.marks
    ]
    choices = matching(
        CoxChoices,
        cox,
        options=space.load_field(cox.field, study.region),
        slices=slices
        and matching(
            Occasions if cox.surveys else Slices, slices, clock=matching(Clock, slices.clock)
        ),
    )
    designs = {"": matching(Design, cox.space.background.terms)}
    for mark, saved_mark in zip(marks, cox.marks, strict=True):
        designs |= {
            f"[{step.name}]": matching(Design, saved_mark.regression.terms) for step in mark.steps
        }
    types = None if cox.types is None else surveys.load_types(cox.types, study, designs)
    given = [surveys.load_survey(survey, study, designs) for survey in cox.surveys]
    pattern = matching(Pattern, cox, xy=cox.places, marks=marks, types=types, surveys=given)
    model, priors, terms = CoxModel.build(study, pattern, choices, designs)
    solution = load_solution(
        document, model.parameters, priors, lambda: terms, cox.field.approximation
    )
    outcome = matching(CoxOutcome, cox, model=model, solution=solution, notes=[])
    kind = MarkedFit if marks else MultitypeFit if types else fit_class(given) if given else CoxFit
    return kind(outcome, document.adjustments, load_search(search))
