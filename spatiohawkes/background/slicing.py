"""This module places a background in the time slices of a field that changes."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.background.surface import Surface
from spatiohawkes.components.base import Component
from spatiohawkes.components.in_time import InTime
from spatiohawkes.errors import InputError
from spatiohawkes.formulas.formula import special_terms
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.inputs.checks import refuse_above
from spatiohawkes.messages import naming
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices

_MOST_SLICES = 500


def read_slices(
    formula: str | None, time_knots: object, window: Floats, clock: Clock, *, has_field: bool
) -> Slices | None:
    """Return the slices of a background's changing field, or None if it has no such field.

    With no `field()` in the formula, `time_knots` makes the usual field change.
    """
    listed = special_terms(formula, "field")
    usual_changes = has_field and not listed and time_knots is not None
    if not (usual_changes or any(term.time for term in listed)):
        if time_knots is not None:
            raise InputError(
                naming(
                    "{time_knots=} needs a field that changes in time. Add field(time='ar1') to "
                    "the {formula=}."
                )
            )
        return None
    if isinstance(time_knots, Real):
        refuse_above(float(time_knots), "The number of time slices", _MOST_SLICES)
    slices = Slices.over(np.empty(0), time_knots, window, clock)
    slices.observed_in(window)  # Refuses knots that leave the whole window in one slice.
    return slices


def surface_in(
    predictor: Predictor, uncertainty: Uncertainty, slices: Slices | None, index: int
) -> Surface:
    """Return the predictor with the fields of one slice. Beyond the last, they are forecast."""
    if slices is None:
        return Surface(predictor, uncertainty)
    predictor = replace(predictor, moment=slices.moment(index))
    posterior = uncertainty.posterior
    if index < len(slices) or posterior is None:
        return Surface(predictor, uncertainty)
    estimate = uncertainty.estimate
    later: dict[Component, Component] = {}
    for field in predictor.fields:
        later[field], posterior = field.ahead(posterior, estimate.theta, index - len(slices) + 1)
    return Surface(predictor.moved(later, posterior.pattern.size), Uncertainty(estimate, posterior))


class Evolution:
    """Takes a latent vector through the slices of a window, drawing fields beyond the last."""

    def __init__(self, predictor: Predictor, slices: Slices, window: Floats) -> None:
        self._predictor = predictor
        self._slices = slices
        self._parts = slices.parts_of(window)
        looks_ahead = max(self._parts) >= len(slices)
        changing = [field for field in predictor.fields if isinstance(field, InTime)]
        self._priors = {field: field.prior() for field in changing if looks_ahead}

    def stages(
        self, theta: Floats, latent: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Predictor, Floats, Floats]]:
        """Yield each slice's predictor, its latent vector and its part of the window."""
        reached = len(self._slices) - 1
        for index, window in self._parts.items():
            while reached < index:
                latent = latent.copy()
                for field, prior in self._priors.items():
                    field.evolve(prior, theta, latent, rng)
                reached += 1
            yield replace(self._predictor, moment=self._slices.moment(index)), latent, window
