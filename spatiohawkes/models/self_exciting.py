"""The likelihood of a spatiotemporal self-exciting process."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.background.spatial import Background, covariate_sample
from spatiohawkes.data.catalogue import Catalogue
from spatiohawkes.data.formula import Design
from spatiohawkes.data.repeats import site_spacing
from spatiohawkes.data.rounding import rounding_steps
from spatiohawkes.excitation.layout import KernelChoices, KernelLayout
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations.events import Excited, ExcitedEventLoss, PoissonLoss
from spatiohawkes.observations.magnitudes import Magnitudes, bin_width
from spatiohawkes.support.quadrature import Sites
from spatiohawkes.support.study_area import StudyArea

_BEYOND_THE_LARGEST = 0.5  # How far simulated magnitudes may pass the observed, by default.
_LOOSE = 0.03  # A tolerance for groups of distant events.


@dataclass(frozen=True)
class Specification:
    """All that defines a model. `field` is None where there is none."""

    study: StudyArea
    catalogue: Catalogue
    kernel: KernelChoices
    field: FieldOptions | None = None
    gutenberg_richter: bool = False
    max_magnitude: float | None = None

    def build(self, design: Design | None = None) -> "SelfExcitingModel":
        """A saved fit brings its trained `design`."""
        study, catalogue, parameters = self.study, self.catalogue, Parameters()
        count, duration = len(catalogue.scored.times), catalogue.duration
        area = study.integral_sites()
        events = Sites.of_events(catalogue.scored.places, study.covariates, study.mesh)
        background = Background.add_to(
            parameters,
            study,
            area + events,
            count / duration,
            gmrf=self.field is not None,
            options=self.field or FieldOptions(),
            design=design,
        )
        layout = KernelLayout.add_to(parameters, self.kernel, catalogue.events.magnitudes)
        rounding = rounding_steps(catalogue.events.places, study.region.plane)
        spacing = site_spacing(catalogue.events.places, study.region.area, rounding)
        rounding = np.maximum(rounding, spacing)
        layout.bound(parameters, catalogue, study.region.diameter, rounding)
        magnitudes = self._magnitudes(parameters)
        priors: list[Prior] = [background.field(parameters)] if background.has_field else []
        background.bound_ranges(parameters, catalogue.scored.places)
        return SelfExcitingModel(
            self,
            parameters,
            background,
            layout,
            magnitudes,
            priors,
            background.term(PoissonLoss(np.zeros(len(area)), duration * area.areas), area),
            background.term(PoissonLoss(np.ones(count), np.zeros(count)), events),
            rounding,
            covariate_sample(area),
        )

    def _magnitudes(self, parameters: Parameters) -> Magnitudes:
        reference, seen = self.catalogue.reference or 0.0, self.catalogue.scored.magnitudes
        if not self.gutenberg_richter:
            return Magnitudes(reference, seen if self.kernel.marked else np.zeros(1))
        largest = self.catalogue.events.magnitudes.max() + _BEYOND_THE_LARGEST
        largest = largest if self.max_magnitude is None else self.max_magnitude - reference
        # Bins count from the first that is complete, wherever below it the completeness was put.
        step = bin_width(seen)
        law = Magnitudes(
            reference,
            seen - (seen.min() % step if step and seen.min() > 1e-6 else 0),
            None,
            largest,
            step,
        )
        return replace(law, slot=parameters.add("b", LOG, law.b_value()))


class SpaceTimeExcitation:
    """Distant events are grouped to suit the parameters of the first evaluation."""

    def __init__(self, layout: KernelLayout, catalogue: Catalogue, boundary: Boundary) -> None:
        self.slots, self._memo = layout.slots, dict[str, Any]()
        self._layout, self._catalogue, self._boundary = layout, catalogue, boundary
        self._key: Floats = np.empty(0)

    def evaluate(self, theta: Floats, tolerance: float) -> Excited:
        # Heavy sums heed only their first tolerance, so a lower one is no reason to repeat them.
        if self._layout.choices.heavy and np.array_equal(theta[self.slots], self._key):
            return self._latest
        kernel, catalogue = self._layout.kernel(theta, self._memo), self._catalogue
        self._latest: Excited = Excited(
            *kernel.at_events(catalogue.events, catalogue.scored, tolerance),
            *kernel.expected_offspring(catalogue.events, catalogue.window, self._boundary),
        )
        self._key = theta[self.slots]
        return self._latest


@dataclass(frozen=True)
class SelfExcitingModel:
    specification: Specification
    parameters: Parameters
    background: Background
    layout: KernelLayout
    magnitudes: Magnitudes
    priors: list[Prior]
    integral: Term  # Of the background.
    events: Term  # As if nothing excited them.
    rounding: Floats  # Each coordinate's step, or the spacing of fixed sites, or zero.
    covariate_sample: pd.DataFrame

    @property
    def catalogue(self) -> Catalogue:
        return self.specification.catalogue

    def terms(self, *, excited: bool = True) -> list[Term]:
        events, others = (
            self.events,
            [] if self.magnitudes.slot is None else [self.magnitudes.term()],
        )
        if excited:
            boundary = Boundary.of(self.background.study.region.domain)
            events = replace(
                events,
                loss=ExcitedEventLoss(SpaceTimeExcitation(self.layout, self.catalogue, boundary)),
            )
        return [self.integral, events, *others]

    def loosely_grouped(self) -> "SelfExcitingModel":
        """With cheaper sums, for a climb that only provides a start."""
        choices = self.layout.choices
        loose = replace(choices, tolerance=choices.tolerance and max(choices.tolerance, _LOOSE))
        return replace(self, layout=replace(self.layout, choices=loose))

    def without_field(self) -> "SelfExcitingModel":
        """On the same parameters, so that its maximum is a start for this model."""
        return replace(self, priors=[])

    def pilot(self, count: int) -> "SelfExcitingModel":
        """On the first events alone, and without a field."""
        short = self.catalogue.within(-np.inf, self.catalogue.scored.times[count])
        count, whole = len(short.scored.times), self.integral.loss
        assert isinstance(whole, PoissonLoss)
        return replace(
            self,
            specification=replace(self.specification, catalogue=short),
            integral=replace(
                self.integral, loss=whole.scaled(short.duration / self.catalogue.duration)
            ),
            events=self.events.first(count),
        )

    def blurred_by_rounding(self, theta: Floats) -> bool:
        """Whether the kernel spans so few steps of the coordinates' grid that they shape it."""
        return bool(np.any(self.layout.widths(theta) < 1.5 * self.rounding))

    def without_coincident_pairs(self) -> "SelfExcitingModel":
        return replace(self, layout=self.layout.without_coincident_pairs())
