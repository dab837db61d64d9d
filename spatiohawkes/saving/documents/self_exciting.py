"""Self-exciting processes in space and time, ETAS among them."""

from dataclasses import replace

import numpy as np

from spatiohawkes.estimation.self_exciting import Evidence, Outcome
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.events.events import Events
from spatiohawkes.events.stamps import Stamps
from spatiohawkes.excitation.space_time_parameters import KernelChoices
from spatiohawkes.formulas.formula import Design
from spatiohawkes.models.self_exciting import Specification
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents import space
from spatiohawkes.saving.documents.common import matching
from spatiohawkes.saving.documents.estimates import load_solution
from spatiohawkes.saving.documents.kernels import (
    load_detection,
    load_kernel,
    load_productivity,
    save_detection,
    save_kernel,
    save_productivity,
)
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices

_NO_OFFSPRING = np.log(1e-12)


def save(fit: SelfExcitingFit) -> saved.SelfExciting:
    model, catalogue, kernel = fit._model, fit._model.catalogue, fit._model.choices
    specification = model.specification
    return matching(
        saved.SelfExciting,
        catalogue.events,
        catalogue,
        kernel,
        specification,
        fit._evidence,
        space=space.save_space(replace(fit._background, study=specification.study)),
        clock=matching(saved.Clock, catalogue.clock),
        stamps=catalogue.stamps and matching(saved.Stamps, catalogue.stamps),
        completeness=catalogue.reference,
        detection=save_detection(catalogue.completeness),
        kernel=save_kernel(kernel.delay, "kernel"),
        spatial_kernel=save_kernel(kernel.spread, "spatial_kernel"),
        productivity=save_productivity(kernel.productivity, catalogue.events),
        time_independent=not kernel.diffusing,
        field=specification.field and space.save_field(specification.field),
        time_knots=None if specification.slices is None else specification.slices.knots,
        fixed=dict(fit._fixed),
        same_place_excites=not model.kernel.skip_coincident,
        coarse_rounding=fit._coarse_rounding,
        magnitude_step=model.magnitudes.step,
        largest_magnitude=model.magnitudes.largest,
    )


def load(process: saved.SelfExciting, document: saved.Document) -> SelfExcitingFit:
    specification = _specification(process, document.adjustments)
    model = specification.build(matching(Design, process.space.background.terms))
    model = model if process.same_place_excites else model.without_coincident_pairs()
    law = replace(model.magnitudes, step=process.magnitude_step, largest=process.largest_magnitude)
    model = replace(model, magnitudes=law)
    if process.kernel is None:
        model.parameters.start[model.kernel.ratio] = _NO_OFFSPRING
        for name in model.kernel_names:
            del model.parameters.coefficients[name]
    solution = load_solution(
        document,
        model.parameters,
        model.priors,
        lambda: model.terms(excited=not process.excitation_dropped),
        model.background.spatial.options.approximation,
        model.penalised,
    )
    fit = SelfExcitingFit(Outcome(model, solution, matching(Evidence, process)), process.fixed)
    fit._coarse_rounding = process.coarse_rounding
    return fit


def _specification(process: saved.SelfExciting, notes: list[str]) -> Specification:
    study, clock = space.load_study_area(process.space), matching(Clock, process.clock)
    events = Events.of(process.times, places=process.places, magnitudes=process.magnitudes)
    events = events if process.stream is None else replace(events, stream=process.stream)
    design, events = load_productivity(process.productivity, events)
    catalogue = matching(
        Catalogue,
        process,
        events=events,
        clock=clock,
        reference=process.completeness,
        notes=notes,
        stamps=process.stamps and matching(Stamps, process.stamps),
        completeness=None,
    ).recorded_under(load_detection(process.detection, clock, process.completeness))
    kernel = matching(
        KernelChoices,
        process,
        delay=load_kernel(process.kernel),
        spread=load_kernel(process.spatial_kernel),
        diffusing=not process.time_independent,
        productivity=design,
    )
    field = process.field and space.load_field(process.field, study.region)
    knots = process.time_knots
    slices = None if knots is None else Slices(knots, catalogue.window, clock)
    return matching(
        Specification,
        process,
        study=study,
        catalogue=catalogue,
        kernel=kernel,
        field=field,
        slices=slices,
    )
