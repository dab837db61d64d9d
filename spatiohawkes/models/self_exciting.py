"""This module builds the parameters and terms of a self-exciting process in space and time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.background.space_time import SpaceTimeBackground, Variation
from spatiohawkes.components.base import Prior, priors_of
from spatiohawkes.components.penalised import PenalisedTerm
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.events.isolation import with_isolation
from spatiohawkes.events.repeats import site_spacing
from spatiohawkes.events.rounding import rounding_steps
from spatiohawkes.excitation.delays import Omori
from spatiohawkes.excitation.kernel import Kernel
from spatiohawkes.excitation.space_time_parameters import KernelChoices
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.choice import EXACT_PAIRS, method_for
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Loss, Term
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.observations.events import ChangingPoissonLoss, ExcitedEventLoss, PoissonLoss
from spatiohawkes.observations.magnitudes import Magnitudes
from spatiohawkes.predictor import bound_ranges, covariate_sample
from spatiohawkes.spaces.time.slices import Slices

_LOOSE = 0.15  # A tolerance for groups of distant events.
_LONGEST_SCALE = 1000.0  # As a multiple of the events' span.


@dataclass(frozen=True)
class Specification:
    """Everything that defines a self-exciting model. `field` is None if it has no field."""

    study: StudyArea
    catalogue: Catalogue
    kernel: KernelChoices
    field: FieldOptions | None = None
    gutenberg_richter: bool = False
    max_magnitude: float | None = None
    type_column: str = "type"
    slices: Slices | None = None  # Those of a field that changes in time.

    @property
    def variation(self) -> Variation:
        catalogue = self.catalogue
        study = self.study
        if self.field is not None and self.field.approximation == "variational":
            assert study.mesh is not None
            subdivision = study.subdivision.round_crowds(study.mesh, catalogue.scored.places)
            study = replace(study, subdivision=subdivision)
        middle = float(catalogue.window[0].mean())
        return Variation(study, catalogue.clock, middle, len(catalogue.types or [0]), self.slices)

    def with_catalogue(self, catalogue: Catalogue) -> "Specification":
        """Return the same model of other events, whose window may end sooner."""
        slices = self.slices
        if slices is not None and catalogue.window[-1, 1] < slices.end:
            slices = slices.observed_in(catalogue.window)
        return replace(self, catalogue=catalogue, slices=slices)

    def prepared(self, catalogue: Catalogue) -> Catalogue:
        """Add to the catalogue whatever the kernel needs to know of each event's past."""
        if self.kernel.spread != "adaptive":
            return catalogue
        events = catalogue.events
        diameter = self.study.region.diameter
        return replace(catalogue, events=with_isolation(events, events, diameter))

    def build(self, design: Design | None = None) -> "SelfExcitingModel":
        """Declare the parameters and return the model. A saved fit brings its trained `design`."""
        study = self.study
        catalogue = self.prepared(self.catalogue)
        variation = self.variation
        scored = catalogue.scored
        exposure = catalogue.exposure
        parameters = Parameters()
        at_events = variation.sites_of(scored)
        area = variation.training_sites(exposure) if variation.varying else variation.area
        background = SpaceTimeBackground.add_to(
            parameters,
            variation,
            area + at_events,
            len(scored) / exposure.total,
            self.field,
            design,
        )
        completeness = catalogue.completeness
        name_the_level(parameters)
        scales = catalogue.duration / len(scored), np.sqrt(study.region.area / len(scored))
        before = len(parameters.coefficients)
        kernel = self.kernel.declare(parameters, catalogue.events, scales, completeness)
        kernel_names = list(parameters.coefficients)[before:]
        rounding = rounding_steps(catalogue.events.places, study.region.plane)
        spacing = site_spacing(catalogue.events.places, study.region.area, rounding)
        rounding = np.maximum(rounding, spacing)
        _bound(kernel, parameters, catalogue, study.region.diameter, rounding)
        magnitudes = Magnitudes.of(scored, catalogue.reference)
        if self.gutenberg_richter:
            largest = catalogue.events.magnitudes.max()
            magnitudes = magnitudes.gutenberg_richter(
                parameters, largest, self.max_magnitude, completeness
            )
        background = background.with_fields(parameters, usual=self.field is not None)
        spatial = background.spatial
        bound_ranges(parameters, spatial.fields, scored.places)
        indices = variation.slices_at(scored.times, catalogue.window)
        at_events = variation.in_slices(at_events, indices)
        return SelfExcitingModel(
            replace(self, catalogue=catalogue),
            parameters,
            background,
            kernel,
            kernel_names,
            magnitudes,
            priors_of(spatial.components),
            _integrals(background, catalogue),
            spatial.term(PoissonLoss(np.ones(len(scored)), np.zeros(len(scored))), at_events),
            rounding,
            covariate_sample(area),
        )


@dataclass(frozen=True)
class SelfExcitingModel:
    specification: Specification
    parameters: Parameters
    background: SpaceTimeBackground
    kernel: Kernel
    kernel_names: list[str]  # The names of the kernel's coefficients.
    magnitudes: Magnitudes
    priors: list[Prior]
    integrals: list[Term]  # The background's integral over space and time, by slice.
    events: Term  # The events' term, as if nothing excited them.
    rounding: Floats  # Each coordinate's step, or the spacing of fixed sites, or zero.
    covariate_sample: pd.DataFrame

    @property
    def catalogue(self) -> Catalogue:
        return self.specification.catalogue

    @property
    def choices(self) -> KernelChoices:
        return self.specification.kernel

    @property
    def penalised(self) -> tuple[PenalisedTerm, ...]:
        """The background's smooths and random effects that change in time."""
        return self.background.spatial.penalised

    @property
    def boundary(self) -> Boundary:
        return Boundary.of(self.specification.study.region.domain)

    @property
    def is_steady(self) -> bool:
        """Whether without excitation the events' times would be uniform, within any slices."""
        return not self.background.variation.varying and self.catalogue.completeness is None

    @property
    def is_grouped(self) -> bool:
        """Whether its sums let groups of distant events stand in for their members."""
        kernel = self.kernel
        pairs = len(self.catalogue.events) * len(self.catalogue.scored)
        in_tree = method_for(kernel.delay, kernel.spread, self.parameters.start) == "tree"
        return in_tree and kernel.tolerance > 0 and pairs > EXACT_PAIRS

    def terms(self, *, excited: bool = True) -> list[Term]:
        events = self.events
        if excited:
            loss = ExcitedEventLoss(self.kernel, self.catalogue, self.boundary, self.choices.heavy)
            events = replace(events, loss=loss)
        others = [] if self.magnitudes.slot is None else [self.magnitudes.term()]
        return [*self.integrals, events, *others]

    def started(self, theta: Floats, ratio: float, delay: float, distance: float) -> Floats:
        """Return `theta` with the kernel most like a Gaussian-exponential one of these scales."""
        kernel = self.kernel
        events = self.catalogue.events
        theta = theta.copy()
        theta[kernel.productivity.slots] = effects = kernel.productivity.started(events)
        theta[kernel.delay.slots] = kernel.delay.started(theta, min(delay, kernel.delay.limit))
        a = effects[0] if kernel.productivity.marked else 0.0
        theta[kernel.spread.slots] = kernel.spread.started(min(distance, kernel.spread.limit), a)
        if isinstance(kernel.delay, Omori):
            ratio /= kernel.delay.mass_rows(theta, np.array([self.catalogue.duration / 2]))[0, 0]
        theta[kernel.ratio] = 0.0
        theta[kernel.ratio] = np.log(ratio / kernel.offspring(theta, events).mean())
        return theta

    def loosely_grouped(self) -> "SelfExcitingModel":
        """Return the model with cheaper sums, for a climb that only provides a start."""
        tolerance = self.kernel.tolerance and max(self.kernel.tolerance, _LOOSE)
        return replace(self, kernel=replace(self.kernel, tolerance=tolerance))

    def without_field(self) -> "SelfExcitingModel":
        """Return the model with no latent part.

        Its parameters are the same, so it gives a start.
        """
        return replace(self, priors=[])

    def without_coincident_pairs(self) -> "SelfExcitingModel":
        return replace(self, kernel=replace(self.kernel, skip_coincident=True))

    def pilot(self, count: int) -> "SelfExcitingModel":
        """Return the model on about its first `count` scored events, and without a field."""
        short = self.catalogue.within(-np.inf, self.catalogue.scored.times[count])
        return replace(
            self,
            specification=replace(self.specification, catalogue=short),
            integrals=_integrals(self.background, short),
            events=self.events.first(len(short.scored)),
            priors=[],
        )

    def blurred_by_rounding(self, theta: Floats) -> bool:
        """Say whether the kernel spans so few steps of the coordinates' grid that they shape it."""
        return bool(np.any(self.kernel.spread.widths(theta) < 1.5 * self.rounding))


def name_the_level(parameters: Parameters) -> None:
    """Define `mu` as the exponential of the intercept. It replaces one that stands alone."""
    if "intercept" in parameters.coefficients:
        intercept = parameters.linear_part("intercept")
        parameters.define("mu", LOG, dict(zip(intercept.slots, intercept.weights, strict=True)))
        if len(parameters) == 1:
            del parameters.coefficients["intercept"]
            parameters.names[0] = "mu"


def _integrals(background: SpaceTimeBackground, catalogue: Catalogue) -> list[Term]:
    """Return the terms of the background's integral, one for each slice of its field.

    Their constant is minus the summed logs of the events' chances of being recorded.
    """
    spatial = background.spatial
    variation = background.variation
    constant = -float(np.log(catalogue.scored.detected).sum())
    rules = background.rule_over(catalogue.exposure).by_slice()
    share = constant / len(rules)
    terms = []
    for index, rule in rules.items():
        area, change = background.over(rule)
        loss: Loss = (
            ChangingPoissonLoss(area.areas, change, spatial.columns.slots, share)
            if variation.varying
            else PoissonLoss(np.zeros(len(area)), rule.weights.sum() * area.areas, share)
        )
        terms.append(spatial.term(loss, variation.in_slices(area, np.full(len(area), index))))
    return terms


def _bound(
    kernel: Kernel, parameters: Parameters, catalogue: Catalogue, diameter: float, rounding: Floats
) -> None:
    """Keep the kernel to the scales that the data can tell apart."""
    events = catalogue.events
    window = catalogue.window
    span = window[-1, 1] - min(events.times[0], window[0, 0])
    kernel.delay.bound(parameters, _finest_step(events.times, span) / 10, _LONGEST_SCALE * span)
    # Rounding is an error with a standard deviation of its step over root 12. Below half a step of
    # a true grid, a kernel sums to more than one over it, and wins by that alone.
    finest = np.array([_finest_step(axis, diameter) for axis in events.places.T]) / np.sqrt(12)
    kernel.spread.bound(parameters, np.maximum(finest, rounding / 2), 10 * diameter)


def _finest_step(values: Floats, extent: float) -> float:
    steps = np.diff(np.unique(values))
    return float(np.clip(steps.min(initial=extent), 1e-9 * extent, extent / 20))
