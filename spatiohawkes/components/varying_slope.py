"""A covariate's slope that varies over the map, as `field(by=depth)` asks for."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.components.base import tag_of
from spatiohawkes.components.field import Field
from spatiohawkes.errors import InputError
from spatiohawkes.formulas.formula import Design, finite_values
from spatiohawkes.formulas.special_terms import Special
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.integration.quadrature import Sites


@dataclass(frozen=True, eq=False, kw_only=True)
class VaryingSlope(Field):
    """A field times a covariate. It is the slope's departure from the regression's own slope.

    The covariate is centred and scaled, so the model does not depend on its origin or its unit.
    """

    term: Special
    centre: float
    spread: float

    form: ClassVar[str] = "varying_slope"
    is_additive: ClassVar[bool] = False

    def rows(self, sites: Sites) -> sp.csr_array:
        rows = self.value_rows(sites)
        weights = np.repeat(self._standardised(sites.table), np.diff(rows.indptr))
        return sp.csr_array((rows.data * weights, rows.indices, rows.indptr), rows.shape)

    def mean_at(self, parameters: Parameters, theta: Floats, count: int) -> Linearised:
        """Return the regression's slope, which this field varies about, `count` times over."""
        name = self.term.line + tag_of("", self.owner)
        value, slots, slopes = parameters.coefficients[name].at(theta)
        by_theta = np.bincount(slots, slopes, len(theta))
        return Linearised(np.full(count, value), np.tile(by_theta, (count, 1)), None)

    def _standardised(self, table: pd.DataFrame) -> Floats:
        return (finite_values(self.term, table) - self.centre) / self.spread


def centre_and_spread(term: Special, design: Design) -> tuple[float, float]:
    """Return the mean and the standard deviation of a covariate over what was observed."""
    assert design.sample is not None
    values = finite_values(term, design.sample)
    centre = float(np.average(values, weights=design.repeats))
    spread = float(np.sqrt(np.average((values - centre) ** 2, weights=design.repeats)))
    if not spread > 0:
        raise InputError(f"{term.label} needs a covariate that varies.")
    return centre, spread
