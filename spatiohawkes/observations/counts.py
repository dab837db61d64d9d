"""Counts or presences, in polygons or at sites."""

from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.errors import counted
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.observations.sites import SiteSurvey
from spatiohawkes.observations.surveys import Layout, Survey


@dataclass(frozen=True, kw_only=True)
class CountSurvey(SiteSurvey):
    """The values count events. A site's effort includes its area, in the plane's units."""

    site_area: float | None  # The median area, without the effort.
    area_unit: str | None  # The unit that the user named.
    # With expected counts, the name of their column. The intensity is then a relative risk.
    expected_heading: str | None = None

    @property
    def n_events(self) -> float:
        return float(self.response.values.sum())

    @property
    def saturates(self) -> bool:
        return self.response.distribution.saturates

    @property
    def grain(self) -> float:
        # Below this, a polygon's total cannot tell a shorter range from a lower stdev.
        return 0.0 if self.polygons is None else float(np.median(self.polygons.areas)) ** 0.5 / 2

    @property
    def largest_area(self) -> float:
        return 0.0 if self.polygons is None else float(self.polygons.areas.max(initial=0))

    @property
    def _model_key(self) -> tuple[object, ...]:
        return *super()._model_key, self.expected_heading is None

    def describe(self, unit: str | None) -> str:
        units = counted(len(self.xy), "site" if self.polygons is None else "polygon")
        if self.site_area is not None:
            units += f" of typically {self.site_area:.6g} {f'{unit}²' if unit else 'square units'}"
        if self.saturates:
            return f"present in {self.n_events:,.0f} of {units}"
        if self.expected_heading is not None:
            areas = 1.0 if self.polygons is None else self.polygons.areas
            units += f" against {np.sum(self.response.effort * areas):,.1f} expected"
        return f"{self.n_events:,.0f} counted in {units}, {self.response.family.replace('_', ' ')}"

    def rate(self, layout: Layout, theta: Floats | None = None) -> float:
        if self.saturates:
            return self.response.distribution.typical_mean(self.response.values, layout.sites.areas)
        return super().rate(layout)

    def require_possible(self, layout: Layout, zero_offset: Bools) -> None:
        empty = np.bincount(layout.row, ~zero_offset, len(self.xy)) == 0
        problem = "There are events where the offset is log(0)"
        refuse_rows(empty & (self.response.values > 0), problem, self.columns)


def has_expected_counts(survey: Survey) -> bool:
    """Say whether a survey sees the intensity as a relative risk, and not as a density."""
    return isinstance(survey, CountSurvey) and survey.expected_heading is not None
