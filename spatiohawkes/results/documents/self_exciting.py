"""Self-exciting processes in space and time, ETAS among them."""

from dataclasses import replace

import numpy as np

from spatiohawkes.data.catalogue import Catalogue
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.events import Events
from spatiohawkes.data.formula import Design
from spatiohawkes.estimation.self_exciting import Evidence, Outcome
from spatiohawkes.excitation.layout import KernelChoices
from spatiohawkes.models.self_exciting import Specification
from spatiohawkes.results.documents import space
from spatiohawkes.results.documents.common import matching
from spatiohawkes.results.documents.estimates import load_solution
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.storage import document as saved

_NO_OFFSPRING = np.log(1e-12)


def save(fit: SelfExcitingFit) -> saved.SelfExciting:
    specification, catalogue, kernel = fit._specification, fit._catalogue, fit._layout.choices
    return matching(
        saved.SelfExciting,
        catalogue.events,
        catalogue,
        kernel,
        specification,
        fit._evidence,
        space=space.save_space(fit._background),
        clock=matching(saved.Clock, catalogue.clock),
        completeness=catalogue.reference,
        kernel=kernel.time,
        spatial_kernel=kernel.space,
        time_independent=not kernel.spreading,
        field=specification.field and space.save_field(specification.field),
        fixed=dict(fit._fixed),
        same_place_excites=not fit._layout.skip_coincident,
        coarse_rounding=fit._coarse_rounding,
        magnitude_step=fit._magnitudes.step,
        largest_magnitude=fit._magnitudes.largest,
    )


def load(process: saved.SelfExciting, document: saved.Document) -> SelfExcitingFit:
    specification = _specification(process, document.adjustments)
    model = specification.build(matching(Design, process.space.background.terms))
    layout = replace(model.layout, skip_coincident=not process.same_place_excites)
    law = replace(model.magnitudes, step=process.magnitude_step, largest=process.largest_magnitude)
    model = replace(model, layout=layout, magnitudes=law)
    if process.kernel is None:
        model.parameters.start[layout.slots[0]] = _NO_OFFSPRING
        for name in ["alpha", "branching_ratio", *layout.shape_names]:
            del model.parameters.coefficients[name]
    solution = load_solution(
        document,
        model.parameters,
        model.priors,
        lambda: model.terms(excited=not process.excitation_dropped),
        model.background.options.approximation,
    )
    fit = SelfExcitingFit(Outcome(model, solution, matching(Evidence, process)), process.fixed)
    fit._coarse_rounding = process.coarse_rounding
    return fit


def _specification(process: saved.SelfExciting, notes: list[str]) -> Specification:
    study = space.load_study_area(process.space)
    catalogue = matching(
        Catalogue,
        process,
        events=matching(Events, process),
        clock=matching(Clock, process.clock),
        reference=process.completeness,
        notes=notes,
    )
    kernel = matching(
        KernelChoices,
        process,
        time=process.kernel,
        space=process.spatial_kernel,
        spreading=not process.time_independent,
    )
    field = process.field and space.load_field(process.field, study.region)
    return matching(
        Specification, process, study=study, catalogue=catalogue, kernel=kernel, field=field
    )
