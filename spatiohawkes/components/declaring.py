"""From the `field()` terms of a formula to components and their parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.components.base import tag_of
from spatiohawkes.components.field import Field
from spatiohawkes.components.in_time import InTime
from spatiohawkes.components.varying_slope import VaryingSlope, centre_and_spread
from spatiohawkes.errors import InputError
from spatiohawkes.fields.in_slices import add_dynamics
from spatiohawkes.fields.matern import add_matern
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.formulas.formula import Design, special_terms
from spatiohawkes.formulas.special_terms import Special
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import naming

_START_STDEV, _START_SLOPE_STDEV = 0.8, 0.3
_START_RATIO = 5.0  # Of the ranges of two scales.
_LEAST_RATIO, _SOFTNESS = 3.0, 0.2  # Of the same, below which a penalty sets in on the log scale.


def count_fields(formula: str | None, *, usual: bool) -> int:
    """Return how many fields a formula has. With no `field()`, it has one if that is `usual`."""
    return len(special_terms(formula, "field")) or int(usual)


@dataclass(frozen=True)
class FieldMaker:
    """What all the fields of one model share. `steps` are those between its time slices."""

    parameters: Parameters
    study: StudyArea
    options: FieldOptions
    steps: Floats | None = None

    def fields_of(
        self,
        formula: str | None,
        design: Design,
        *,
        usual: bool,
        owner: str = "",
        unit: float = 1.0,
    ) -> tuple[Field, ...]:
        """Declare a formula's fields, or if it names none, the `usual` one.

        The usual field changes in time where there are slices. `unit` is that of the predictor.
        """
        terms = special_terms(formula, "field")
        if not terms and usual:
            terms = [Special("field", "", time=None if self.steps is None else "ar1")]
        scales = [term for term in terms if not term.expression and not term.time]
        reach = np.sqrt(self.study.region.area) / 5
        starts = {
            term: reach * _START_RATIO ** ((len(scales) - 1) / 2 - rank)
            for rank, term in enumerate(scales)
        }
        return tuple(self._field(t, design, starts.get(t, reach), owner, unit) for t in terms)

    def _field(self, term: Special, design: Design, reach: float, owner: str, unit: float) -> Field:
        mesh, options = self.study.mesh, self.options
        assert mesh is not None
        # The user's priors are about the common field. A mark's has another scale, and a named
        # field another range too.
        if owner or term.name:
            options = replace(options, stdev_prior=None)
        if term.name:
            options = replace(options, range_prior=None)
        centre, spread = centre_and_spread(term, design) if term.expression else (0.0, 1.0)
        stdev = _START_SLOPE_STDEV if term.expression else _START_STDEV
        tag = tag_of(term.name, owner)
        slots = add_matern(self.parameters, mesh, reach, options, tag, stdev, unit / spread)
        name, unit = term.name, unit / spread
        if term.expression:
            return VaryingSlope(
                name=name,
                owner=owner,
                slots=slots,
                mesh=mesh,
                options=options,
                unit=unit,
                term=term,
                centre=centre,
                spread=spread,
            )
        if term.time is None:
            return Field(name=name, owner=owner, slots=slots, mesh=mesh, options=options, unit=unit)
        if self.steps is None:
            raise InputError(
                naming("{} needs a Cox process in time slices, from {times=}.", term.label)
            )
        rho_tag = tag_of("" if name == "time" else name, owner)
        slots = np.append(slots, add_dynamics(self.parameters, term.time, self.steps, rho_tag))
        return InTime(
            name=name,
            owner=owner,
            slots=slots,
            mesh=mesh,
            options=options,
            unit=unit,
            steps=self.steps,
            dynamics=term.time,
        )


class ScalesApart(NamedTuple):
    """A penalty that keeps the later of two lasting fields in one formula the finer.

    Two fields of one range are one field, so the data cannot say how to share the variance. The
    penalty is zero while the ranges differ threefold or more.
    """

    slots: Ints  # The logarithms of the broad range and of the fine one.
    note: str

    @classmethod
    def among(cls, fields: Sequence[Field]) -> list["ScalesApart"]:
        lasting = [field for field in fields if type(field) is Field]
        return [
            cls(
                np.array([broad.range_slot, fine.range_slot]),
                f"Two scales are weakly identified, so a penalty keeps range{fine.tag} to about a "
                f"third of range{broad.tag} or less.",
            )
            for broad, fine in pairwise(lasting)
            if broad.owner == fine.owner
        ]

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        direction = np.array([1.0, -1.0]) / _SOFTNESS
        shortfall = max(np.log(_LEAST_RATIO) / _SOFTNESS - direction @ theta[self.slots], 0.0)
        hessian = -np.outer(direction, direction) * (shortfall > 0)
        return -(shortfall**2) / 2, shortfall * direction, hessian
