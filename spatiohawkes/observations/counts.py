"""Counts or presences, in polygons or at sites."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import shapely
from scipy.special import gammaln

from spatiohawkes._types import Bools, Floats
from spatiohawkes.background.predictor import Predictor
from spatiohawkes.data.checks import refuse_rows
from spatiohawkes.data.formula import Design
from spatiohawkes.data.region import Region
from spatiohawkes.errors import counted
from spatiohawkes.inference.aggregation import Aggregate
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Loss, Term
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.families import COUNT_FAMILIES, Poisson
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf, with_columns
from spatiohawkes.support.polygons import Polygons
from spatiohawkes.support.quadrature import Sites
from spatiohawkes.support.study_area import StudyArea


@dataclass(frozen=True, kw_only=True)
class CountSurvey(Survey):
    """A row's mean is its size times the intensity: at its site, or summed over its polygon."""

    polygons: Polygons | None
    values: Floats
    sizes: Floats
    site_area: float | None  # The median, without the effort.
    area_unit: str | None  # That the user named. The sizes are in the plane's units.
    family: str
    response: str  # The name of the values.
    columns: pd.DataFrame  # What its formula uses of the table, under the table's labels.
    slot: int | None = None  # Of the dispersion.

    located: ClassVar[bool] = False

    @property
    def distribution(self) -> type[Poisson]:
        return COUNT_FAMILIES[self.family]

    @property
    def n_events(self) -> float:
        return float(self.values.sum())

    @property
    def grain(self) -> float:
        # Below this, a polygon's total cannot tell a shorter range from a lower stdev.
        return 0.0 if self.polygons is None else float(np.median(self.polygons.areas)) ** 0.5 / 2

    @property
    def largest_area(self) -> float:
        return 0.0 if self.polygons is None else float(self.polygons.areas.max(initial=0))

    @property
    def is_empty(self) -> bool:
        return not len(self.values)

    @property
    def shapes(self) -> Shapes:
        return shapely.points(self.xy) if self.polygons is None else self.polygons.shapes

    @property
    def _model_key(self) -> tuple[object, ...]:
        return *super()._model_key, self.family

    def like(self, fitted: Survey) -> Self:
        return replace(super().like(fitted), slot=getattr(fitted, "slot", None))

    def describe(self, unit: str | None) -> str:
        units = counted(len(self.values), "site" if self.polygons is None else "polygon")
        if self.site_area is not None:
            units += f" of typically {self.site_area:.6g} {f'{unit}²' if unit else 'square units'}"
        if self.family == "presence":
            return f"present in {self.n_events:,.0f} of {units}"
        return f"{self.n_events:,.0f} counted in {units}, {self.family.replace('_', ' ')}"

    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, Any]) -> Layout:
        if self.polygons is None:
            sites = Sites.of_events(self.xy, study.covariates, study.mesh)
            row, areas = np.arange(len(self.xy)), self.sizes
        else:
            sites, row = self.polygons.sites(study)
            areas = sites.areas * self.sizes[row]
        sites = with_columns(replace(sites, areas=areas), self.columns, row)
        return Layout(sites, np.zeros(len(row)), row)

    def rate(self, layout: Layout, theta: Floats | None = None) -> float:
        if self.family != "presence":
            return super().rate(layout)
        share = (self.n_events + 0.5) / (len(self.values) + 1)
        return float(-np.log1p(-share) * len(self.values) / layout.sites.areas.sum())

    def require_possible(self, layout: Layout, zero_offset: Bools) -> None:
        empty = np.bincount(layout.row, ~zero_offset, len(self.values)) == 0
        problem = "There are events where the offset is log(0)"
        refuse_rows(empty & (self.values > 0), problem, self.columns)

    def declared(
        self, parameters: Parameters, layout: Layout, designs: Mapping[str, Design]
    ) -> Self:
        if (name := self.distribution.dispersion) is None:
            return self
        highest = self.distribution.largest_dispersion
        return replace(self, slot=parameters.add(f"{name}[{self.name}]", LOG, 2.0, 1e-4, highest))

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        y, ones = self.values, np.ones(len(self.values))
        loss: Loss = self.distribution(y, ones, self.slot)
        if self.distribution is Poisson:  # This one has its Gaussian mean in closed form.
            loss = PoissonLoss(y, ones, float(gammaln(y + 1).sum()))
        term = term_of(loss)
        term = replace(term, offset=term.offset + np.log(layout.sites.areas))
        if self.polygons is None:
            return [term]
        return [Aggregate.of(term, np.searchsorted(layout.row, np.arange(len(y) + 1)), start)]

    def means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        return np.bincount(layout.row, layout.sites.areas * rates, len(self.values))

    def expected(self, means: Floats, theta: Floats) -> Floats:
        return self.distribution.moments(means, self.dispersion(theta))[0]

    def dispersion(self, theta: Floats) -> float:
        return 1.0 if self.slot is None else float(np.exp(theta[self.slot]))

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        """A polygon goes whole with its centre."""
        return self.take(shapely.intersects_xy(shape, *self.xy.T))

    def take(self, kept: Bools) -> Self:
        if kept.all():
            return self
        return replace(
            self,
            xy=self.xy[kept],
            polygons=None if self.polygons is None else self.polygons.take(kept),
            values=self.values[kept],
            sizes=self.sizes[kept],
            columns=self.columns[kept],
        )

    def drawn(
        self,
        predictor: Predictor,
        theta: Floats,
        latent: Floats | None,
        rng: np.random.Generator,
        max_events: int,
    ) -> Self:
        layout = self.layout(predictor.study, CoxChoices(), {})
        rates = np.exp(predictor.at(layout.sites, theta, latent).value)
        means = self.means(layout, rates, theta)
        drawn = self.distribution.draw(means, np.ones(len(means)), self.dispersion(theta), rng)
        return replace(self, values=drawn.astype(float))

    def table(self, region: Region) -> pd.DataFrame:
        columns = self.columns.assign(**{self.response: self.values.astype(int)})
        return region.shapes_frame(self.shapes, columns)
