"""This module holds distance surveys with no map, whose transects lie in strata of known area."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import counted
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.aggregation import Shift
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations import dispersion
from spatiohawkes.observations.multipliers import Multipliers
from spatiohawkes.observations.sightings import Sightings

STRATUM, AREA, TRANSECT, EFFORT = "Region.Label", "Area", "Sample.Label", "Effort"


@dataclass(frozen=True, kw_only=True)
class StratifiedSurvey:
    """A distance survey whose transects have only a length and a stratum.

    A stratum's density is its sightings over the area that its transects in effect searched.
    """

    name: str
    strata: pd.Index
    areas: Floats  # The strata's areas, which are zero where only density is wanted.
    transects: pd.Index
    stratum: Ints  # Each transect's stratum.
    effort: Floats  # A line's length in all, or a point's visits.
    sightings: Sightings
    detection_formula: str | None
    multipliers: Multipliers
    effort_unit: str | None
    area_unit: str | None
    conversion: float  # From an effort times a searched width or area, to the areas' unit.

    def declared(self, parameters: Parameters, design: Design | None = None) -> Self:
        tag = f"[{self.name}]"
        seen = self.sightings.seen
        sightings = self.sightings.declared(parameters, tag, self.detection_formula, seen, design)
        multipliers = self.multipliers.declared(parameters, tag)
        return replace(self, sightings=sightings, multipliers=multipliers)

    def terms(self) -> list[Term]:
        return [self.sightings.term(self.sightings.seen), *self.multipliers.terms()]

    def searched(self) -> Shift:
        """Return the log of what was searched for each sighting, per unit of effort."""
        return self.multipliers.applied_to(self.sightings.searched())

    def describe(self) -> str:
        radial = self.sightings.detection.radial
        where = counted(len(self.effort), "point" if radial else "line")
        if not radial:
            where += f" of length {self.effort.sum():,.6g} {self.effort_unit or ''}".rstrip()
        detection = self.sightings.describe_detection(None)
        return f"{counted(len(self.sightings), 'sighting')} from {where}, {detection}"

    def drawn(self, theta: Floats, rng: np.random.Generator) -> Self:
        """Return a new survey whose strata have the observed rates and their variation."""
        observed = np.bincount(self.sightings.line, minlength=len(self.effort))
        means = np.zeros(len(observed))
        for number in np.unique(self.stratum[observed > 0]):
            rows = self.stratum == number
            expected = self.effort[rows] * observed[rows].sum() / self.effort[rows].sum()
            ratio = dispersion.between(observed[rows], expected, 1).ratio
            means[rows] = dispersion.Dispersion(ratio).clumped(expected, rng)
        line = np.repeat(np.arange(len(means)), rng.poisson(means))
        sightings = self.sightings.drawn(line, pd.DataFrame(index=line), theta, rng)
        return replace(self, sightings=sightings, multipliers=self.multipliers.redrawn(theta, rng))

    def table(self) -> pd.DataFrame:
        """Return the survey as a flat table, with a row for each sighting or empty transect."""
        transects = pd.DataFrame(
            {
                STRATUM: self.strata[self.stratum],
                AREA: self.areas[self.stratum],
                TRANSECT: self.transects,
                EFFORT: self.effort,
            }
        )
        sightings = self.sightings.table().set_axis(self.sightings.line)
        sightings = sightings.drop(columns=transects.columns, errors="ignore")
        return transects.join(sightings).reset_index(drop=True)
