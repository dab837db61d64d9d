"""Presences with a sample of background points, each of which has its own covariates.

The background is a random sample of the domain with a known density rho. Given the places of both
sets, a point is a presence with the odds intensity / rho. That logistic likelihood (Baddeley and
others, 2014) needs no integral, and its standard errors allow for the size of the background.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import counted
from spatiohawkes.inference.terms import Term
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.surveys import CoxChoices, Layout, TermOf
from spatiohawkes.spaces.plane.region import Region


@dataclass(frozen=True, kw_only=True)
class BackgroundSurvey(SiteSurvey):
    """The response has the family of presences. It is 0 for a background point."""

    point_area: float  # The area that one background point stands for, which is 1 / rho.

    @property
    def n_events(self) -> float:
        return float(self.response.values.sum())

    def describe(self, unit: str | None) -> str:
        presences = int(self.n_events)
        background = counted(len(self.xy) - presences, "background point")
        return f"{counted(presences, 'presence')} against {background}"

    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, object]) -> Layout:
        layout = super().layout(study, choices, memo)
        areas = self.point_area * (1 - self.response.values)
        return layout._replace(sites=replace(layout.sites, areas=areas))

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        term = term_of(replace(self.response, family="binomial").loss)
        return [replace(term, offset=term.offset + np.log(self.point_area))]

    def means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        """Return the means whose chance of a presence, 1 - exp(-mean), has each point's odds."""
        return np.log1p(self.point_area * rates)

    def table(self, region: Region) -> pd.DataFrame:
        """Return the presences, with their covariates."""
        present = self.response.values > 0
        return region.shapes_frame(self.shapes[present], self.columns[present])
