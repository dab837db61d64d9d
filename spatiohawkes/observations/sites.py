"""What counts, presences and measurements share: one value at each site, or in each polygon."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.measured import Unmapped
from spatiohawkes.covariates.sources import Placeless
from spatiohawkes.formulas.formula import Design, is_label
from spatiohawkes.inference.aggregation import Aggregate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.integration.polygons import Polygons
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.observations.response import Response
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf, with_columns
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.plane.region import Region


@dataclass(frozen=True, kw_only=True)
class SiteSurvey(Survey):
    """A row's mean is its effort times the intensity: at its site, or summed over its polygon."""

    response: Response
    heading: str  # The name of the values.
    columns: pd.DataFrame  # What the formulas use of the table, under the table's labels.
    polygons: Polygons | None = None

    located: ClassVar[bool] = False

    @property
    def is_empty(self) -> bool:
        return not len(self.xy)

    @property
    def shapes(self) -> Shapes:
        return shapely.points(self.xy) if self.polygons is None else self.polygons.shapes

    @property
    def _model_key(self) -> tuple[object, ...]:
        return *super()._model_key, self.response.family

    def like(self, fitted: Survey) -> Self:
        super().like(fitted)
        assert isinstance(fitted, SiteSurvey)
        response = replace(fitted.response, values=self.response.values, sizes=self.response.sizes)
        return replace(self, response=response)

    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, object]) -> Layout:
        study = study.without(self.columns.columns)
        polygons = self.polygons
        if polygons is None:
            sites = Sites.of_events(
                self.xy, study.covariates, study.mesh, choices.moments(self.slice)
            )
            row = np.arange(len(self.xy))
            areas = self.response.effort
        else:
            sites, row = self._quadrature(polygons, study, choices)
            areas = sites.areas * self.response.effort[row]
        sites = with_columns(replace(sites, areas=areas), self.columns, row)
        return Layout(sites, np.zeros(len(row)), row)

    def _quadrature(
        self, polygons: Polygons, study: StudyArea, choices: CoxChoices
    ) -> tuple[Sites, Ints]:
        """Return sites in the polygons, and each one's row. Times share them unless maps change."""
        sources = study.covariates.sources
        placeless = {name: each for name, each in sources.items() if isinstance(each, Placeless)}
        lasting = study.without(placeless)
        if choices.slices is None or lasting.varies_in_time:
            return choices.by_slice(
                study, self.slice, lambda then, rows: polygons.take(rows).sites(then)
            )
        sites, row = polygons.sites(lasting)
        of_time = replace(study.covariates, sources=dict(placeless))
        by_row = of_time.table(self.xy, choices.moments(self.slice))
        dated = replace(sites, moments=choices.moments(self.slice[row]))
        return with_columns(dated, by_row, row), row

    def declared(
        self, parameters: Parameters, layout: Layout, designs: Mapping[str, Design]
    ) -> Self:
        return replace(self, response=self.response.declared(parameters, f"[{self.name}]"))

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        term = term_of(self.response.loss)
        if self.polygons is None:
            return [term]
        areas = layout.sites.areas / self.response.effort[layout.row]
        term = replace(term, offset=term.offset + np.log(areas))
        return [Aggregate.of(term, np.searchsorted(layout.row, np.arange(len(self.xy) + 1)), start)]

    def means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        return np.bincount(layout.row, layout.sites.areas * rates, len(self.xy))

    def expected(self, means: Floats, theta: Floats) -> Floats:
        return self.response.distribution.expected(means)

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        """Return the rows in this shape. A polygon goes whole with its centre."""
        return self.take(shapely.intersects_xy(shape, *self.xy.T))

    def during(self, indices: Collection[int]) -> Self:
        return self.take(np.isin(self.slice, list(indices)))

    def take(self, kept: Bools) -> Self:
        if kept.all():
            return self
        return replace(
            self,
            xy=self.xy[kept],
            slice=self.slice[kept],
            polygons=None if self.polygons is None else self.polygons.take(kept),
            response=self.response.take(kept),
            columns=self.columns[kept],
        )

    def drawn(
        self,
        predictor: Predictor,
        choices: CoxChoices,
        theta: Floats,
        latent: Floats | None,
        rng: np.random.Generator,
        max_events: int,
    ) -> Self:
        layout = self.layout(predictor.study, choices, {})
        rates = self.response.mean_at(predictor.at(layout.sites, theta, latent).value)
        values = self.response.draw(self.means(layout, rates, theta), theta, rng)
        return replace(self, response=replace(self.response, values=values.astype(float)))

    def table(self, region: Region) -> pd.DataFrame:
        values = self.response.values
        values = values if (values % 1).any() else values.astype(int)
        return region.shapes_frame(self.shapes, self.columns.assign(**{self.heading: values}))


def with_columns_mapped(study: StudyArea, surveys: list[Survey]) -> StudyArea:
    """Give a map to each column of polygons that cover the domain with one value at each place."""
    sources = dict(study.covariates.sources)
    for survey in surveys:
        if not isinstance(survey, SiteSurvey) or survey.polygons is None:
            continue
        for name, column in survey.columns.items():
            if isinstance(sources.get(str(name)), Unmapped):
                labels = is_label(str(name), study.covariates.formula or "")
                layer = survey.polygons.layer_of(column, study.region, labels=labels)
                sources[str(name)] = layer or sources[str(name)]
    return replace(study, covariates=replace(study.covariates, sources=sources))
