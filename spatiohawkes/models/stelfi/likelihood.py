"""The likelihood of a spatiotemporal self-exciting process."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.boundary import Boundary
from spatiohawkes.excitation.gaussian import GaussianKernel
from spatiohawkes.fields.options import PLAIN, FieldOptions
from spatiohawkes.inference.coefficients import ATANH, LOG
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.inputs.rounding import rounding_steps
from spatiohawkes.models.background import Background, covariate_sample
from spatiohawkes.models.integration import Sites, quadrature_sites
from spatiohawkes.models.losses import Excited, ExcitedEventLoss, PoissonLoss
from spatiohawkes.models.stelfi.catalogue import Catalogue
from spatiohawkes.models.survey import Survey

_MAX_CORRELATION = 0.9999


@dataclass(frozen=True)
class KernelLayout:
    """Where the kernel's parameters stand in theta, and which kernel they make."""

    slots: Ints
    spreading: bool
    skip_coincident: bool = False

    @classmethod
    def add_to(cls, parameters: Parameters, *, spreading: bool) -> "KernelLayout":
        if "intercept" in parameters.coefficients:
            intercept = parameters.linear_part("intercept")
            parameters.define("mu", LOG, dict(zip(intercept.slots, intercept.weights, strict=True)))
            if len(parameters) == 1:
                del parameters.coefficients["intercept"]
                parameters.names[0] = "mu"
        ratio = parameters.add("branching_ratio", LOG, 0.5, 1e-8, 1e6)
        decay = parameters.add("beta", LOG, 1.0)
        parameters.define("alpha", LOG, {ratio: 1, decay: 1})
        parameters.list_last("alpha", "beta", "branching_ratio")
        # The optimiser moves the spread at the mean delay, which the data fix far better.
        per_root_time = {decay: 0.5} if spreading else None
        x, y = (parameters.add(name, LOG, 1.0, plus=per_root_time) for name in ("xsigma", "ysigma"))
        rho = parameters.add("rho", ATANH, 0.0, -_MAX_CORRELATION, _MAX_CORRELATION)
        return cls(np.array([ratio, decay, x, y, rho]), spreading)

    def kernel(self, theta: Floats) -> GaussianKernel:
        return GaussianKernel.from_theta(
            theta[self.slots], spreading=self.spreading, skip_coincident=self.skip_coincident
        )

    def widths(self, theta: Floats) -> Floats:
        """The kernel's standard deviation along each axis, with the other coordinate held."""
        kernel = self.kernel(theta)
        return np.array(kernel.spread) * np.sqrt(1 - kernel.rho**2)


class SpaceTimeExcitation:
    def __init__(self, layout: KernelLayout, catalogue: Catalogue, boundary: Boundary) -> None:
        self.slots = layout.slots
        self._layout, self._catalogue, self._boundary = layout, catalogue, boundary

    def evaluate(self, theta: Floats, tolerance: float) -> Excited:
        kernel, catalogue = self._layout.kernel(theta), self._catalogue
        return Excited(
            *kernel.at_events(catalogue.events, catalogue.scored, tolerance),
            *kernel.expected_offspring(catalogue.events, catalogue.window, self._boundary),
        )


@dataclass(frozen=True)
class SelfExcitingModel:
    parameters: Parameters
    background: Background
    layout: KernelLayout
    priors: list[Prior]
    catalogue: Catalogue
    integral: Term  # Of the background.
    events: Term  # As if nothing excited them.
    rounding: Floats  # The step to which each coordinate was rounded, or zero.
    covariate_sample: pd.DataFrame

    @classmethod
    def build(
        cls,
        survey: Survey,
        catalogue: Catalogue,
        *,
        gmrf: bool,
        spreading: bool,
        stationary: bool,
        options: FieldOptions = PLAIN,
    ) -> "SelfExcitingModel":
        count, duration = len(catalogue.scored.times), catalogue.duration
        area = quadrature_sites(survey.region.domain, survey.covariates, survey.mesh)
        events = Sites.of_events(catalogue.scored.places, survey.covariates, survey.mesh)
        parameters = Parameters()
        background = Background.add_to(
            parameters, survey, area + events, count / duration, gmrf=gmrf, options=options
        )
        layout = KernelLayout.add_to(parameters, spreading=spreading)
        _bound_kernel(parameters, layout, catalogue, survey.region.diameter, stationary)
        rounding = rounding_steps(catalogue.events.places, survey.region.plane)
        _keep_wider_than(rounding, parameters, layout)
        return cls(
            parameters,
            background,
            layout,
            [background.field(parameters)] if gmrf else [],
            catalogue,
            background.term(PoissonLoss(np.zeros(len(area)), duration * area.areas), area),
            background.term(PoissonLoss(np.ones(count), np.zeros(count)), events),
            rounding,
            covariate_sample(area),
        )

    def terms(self) -> list[Term]:
        boundary = Boundary.of(self.background.survey.region.domain)
        excitation = SpaceTimeExcitation(self.layout, self.catalogue, boundary)
        return [self.integral, replace(self.events, loss=ExcitedEventLoss(excitation))]

    def blurred_by_rounding(self, theta: Floats) -> bool:
        """Whether the kernel spans so few steps of the coordinates' grid that they shape it."""
        return bool(np.any(self.layout.widths(theta) < 1.5 * self.rounding))

    def without_coincident_pairs(self) -> "SelfExcitingModel":
        return replace(self, layout=replace(self.layout, skip_coincident=True))


def _bound_kernel(
    parameters: Parameters,
    layout: KernelLayout,
    catalogue: Catalogue,
    diameter: float,
    stationary: bool,
) -> None:
    """Keep the kernel to the scales that the data can tell apart."""
    ratio, decay, x, y, _ = layout.slots
    times, places = catalogue.events
    span = catalogue.window[-1, 1] - min(times[0], catalogue.window[0, 0])
    parameters.lower[decay] = np.log(1e-3 / span)
    parameters.upper[decay] = np.log(10 / _finest_step(times, span))
    for slot, coordinates in zip((x, y), places.T, strict=True):
        # Rounding to that step is an error with this standard deviation.
        parameters.lower[slot] = np.log(_finest_step(coordinates, diameter) / np.sqrt(12))
        parameters.upper[slot] = np.log(10 * diameter)
    if stationary:
        parameters.upper[ratio] = 0.0


def _keep_wider_than(rounding: Floats, parameters: Parameters, layout: KernelLayout) -> None:
    """Below half a step, a Gaussian sums to more than one over a grid, and wins by that alone."""
    slots = layout.slots[2:4][rounding > 0]
    parameters.lower[slots] = np.maximum(
        parameters.lower[slots], np.log(rounding[rounding > 0] / 2)
    )


def _finest_step(values: Floats, extent: float) -> float:
    steps = np.diff(np.unique(values))
    return float(np.clip(steps.min(initial=extent), 1e-9 * extent, extent / 20))
