"""This module models distance sampling, taking the intensity as even across each strip."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.sources import Source
from spatiohawkes.errors import counted
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.aggregation import Shift, Shifted
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.inputs.limits import refuse_beyond
from spatiohawkes.integration.lines import Pieces, clipped_lines, line_sites, places_along
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.observations import dispersion
from spatiohawkes.observations.detection import Searched
from spatiohawkes.observations.dispersion import Dispersion
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.multipliers import Multipliers
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf, with_columns
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.plane.region import Region


@dataclass(frozen=True, kw_only=True)
class TransectSurvey(Survey):
    """A distance survey on a map, along lines or at points.

    `xy` are the places on the lines from which the sightings' distances were measured.
    """

    lines: Shapes  # Or points.
    effort: Floats  # How often each was covered.
    transect: Ints  # Lines with one number are the parts or the repeats of one transect.
    columns: pd.DataFrame  # What the formulas use of the lines' table, under its labels.
    sightings: Sightings
    detection_covariates: Covariates
    unit_length: float = 1.0  # The length of the distances' unit, in the plane.
    multipliers: Multipliers = field(default_factory=Multipliers)
    overdispersion: bool = True  # Whether the fit estimates `dispersion`.
    dispersion: Dispersion = field(default_factory=Dispersion)

    @property
    def sources(self) -> dict[str, Source]:
        return {**self.detection_covariates.sources, **super().sources}

    @property
    def slice_of_places(self) -> Ints:
        return self.slice[self.sightings.line]

    @property
    def is_empty(self) -> bool:
        return not len(self.lines)

    @property
    def _model_key(self) -> tuple[object, ...]:
        detection = self.sightings.detection
        formula = self.detection_covariates.formula
        return *super()._model_key, detection.curve, detection.radial, formula

    def like(self, fitted: Survey) -> Self:
        survey = super().like(fitted)
        assert isinstance(fitted, TransectSurvey)
        sightings = self.sightings.like(fitted.sightings)
        return replace(
            survey, sightings=sightings, multipliers=fitted.multipliers, dispersion=Dispersion()
        )

    def describe(self, unit: str | None) -> str:
        radial = self.sightings.detection.radial
        where = counted(len(self.lines), "point" if radial else "line")
        if not radial:
            where += f" of length {self.effort @ shapely.length(self.lines):,.6g} {unit or ''}"
        detection = self.sightings.describe_detection(unit)
        return f"{counted(len(self.xy), 'sighting')} from {where.strip()}, {detection}"

    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, Any]) -> Layout:
        along, row = self._along(study, choices)
        sites = replace(along, areas=along.areas * self._exposure[row])
        if len(self.xy):
            moments = choices.moments(self.slice_of_places)
            mapped = study.covariates.without(self.columns.columns)
            sites += Sites.of_events(self.xy, mapped, study.mesh, moments)
        row = np.append(row, self.sightings.line)
        constant = -float(np.log(self._exposure[self.sightings.line]).sum())
        counts = 1.0 * (np.arange(len(row)) >= len(along))
        return Layout(with_columns(sites, self.columns, row), counts, row, constant)

    def rate(self, layout: Layout, theta: Floats | None = None) -> float:
        if theta is not None:
            return self.n_events / self.means(layout, np.ones(len(layout.row)), theta).sum()
        detection = self.sightings.detection
        reach = detection.edges[-1:]
        half_of_all = 0.5 * float((reach * detection.girth(reach))[0])
        return super().rate(layout) / (half_of_all * self.multipliers.product)

    def require_possible(self, layout: Layout, zero_offset: Bools) -> None:
        problem = "There are sightings where the offset is log(0)"
        refuse_rows(zero_offset[layout.counts > 0], problem, self.sightings.seen)

    def declared(
        self, parameters: Parameters, layout: Layout, designs: Mapping[str, Design]
    ) -> Self:
        tag = f"[{self.name}]"
        formula = self.detection_covariates.formula
        sightings = self.sightings.declared(
            parameters, tag, formula, self._at_sightings(layout), designs.get(f"detection{tag}")
        )
        multipliers = self.multipliers.declared(parameters, tag)
        return replace(self, sightings=sightings, multipliers=multipliers)

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        sites = layout.sites
        weight = 1 / self.dispersion.counts
        counts = PoissonLoss(weight * layout.counts, weight * sites.areas, layout.constant)
        terms = [term_of(Shifted(counts, self._searched(sites)))]
        if len(self.xy):
            table = self._at_sightings(layout)
            terms.append(self.sightings.term(table, 1 / self.dispersion.distances))
        return terms + self.multipliers.terms()

    def means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        return np.bincount(layout.row, self._site_means(layout, rates, theta), len(self.lines))

    def dispersion_at(
        self, layout: Layout, rates: Floats, theta: Floats, predictor: Predictor
    ) -> Dispersion:
        """Estimate the dispersion from a fit with no field, whose `rates` are at the layout.

        A field takes up variation that is broader than the transects' spacing. Without one,
        all the variation between transects counts.
        """
        sightings = self.sightings
        # Lines have their own widths, unless the widths are known only at the sightings.
        weights = sightings.weights(theta) if len(sightings.seen.columns) else np.ones(len(self.xy))
        least = float(np.mean(weights**2))  # Horvitz and Thompson's variance, over Poisson's.
        if not self.overdispersion:
            return Dispersion(least)
        means = self._site_means(layout, rates, theta)
        region = predictor.study.region
        each = (self.lines[self.slice == index] for index in self.surveyed_slices)
        spacing = float(np.median([dispersion.spacing_of(lines, region.domain) for lines in each]))
        pieces = Pieces(self.lines, dispersion.NEAR * spacing)
        along = layout.counts == 0
        widths = layout.sites.areas[along] / self._exposure[layout.row[along]]
        observed = np.bincount(pieces.holding(self.xy, sightings.line), weights, len(pieces))
        expected = pieces.shares_of(means[along], widths)
        # The times are laid far apart, side by side, so that a piece's neighbours are of its time.
        apart = np.outer(self.slice[pieces.line], [region.diameter + 5 * spacing, 0])
        counts = [dispersion.nearby(pieces.middles + apart, observed, expected, spacing)]
        if not predictor.has_field:
            # Where each time has its own total, a transect is a new sample at each time.
            units = np.column_stack(
                [self.transect, self.slice * predictor.covariates.varies_in_time]
            )
            transect = np.unique(units, axis=0, return_inverse=True)[1].ravel()[pieces.line]
            totals = np.bincount(transect, observed), np.bincount(transect, expected)
            n_coefficients = sum(len(design.names) for design in predictor.designs)
            counts.append(dispersion.between(*totals, n_coefficients))
        stretch = Pieces(self.lines, spacing).holding(self.xy, sightings.line)
        distances = dispersion.within_clusters(sightings.scores(theta), stretch)
        return Dispersion.of(counts, least, len(self.xy), distances)

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        lines = clipped_lines(self.lines, shape)
        inside = shapely.intersects_xy(shape, *self.xy.T)
        return replace(self, lines=lines).take(~shapely.is_empty(lines), inside)

    def during(self, indices: Collection[int]) -> Self:
        return self.take(np.isin(self.slice, list(indices)), np.ones(len(self.xy), bool))

    def take(self, lines: Bools, sightings: Bools) -> Self:
        """Return the survey with only these lines, and these sightings if they are on them."""
        kept = sightings & lines[self.sightings.line]
        found = self.sightings.take(kept)
        return replace(
            self,
            xy=self.xy[kept],
            sightings=replace(found, line=(np.cumsum(lines) - 1)[found.line]),
            lines=self.lines[lines],
            slice=self.slice[lines],
            effort=self.effort[lines],
            transect=self.transect[lines],
            columns=self.columns[lines],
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
        sites, row = self._along(predictor.study, choices)
        middles = (np.arange(len(row)) - np.searchsorted(row, row) + 0.5) * sites.areas
        sites = with_columns(sites, self.columns, row)
        eta = predictor.at(sites, theta, latent).value + self._searched(sites)(theta)[0]
        means = sites.areas * self._exposure[row] * np.exp(eta)
        refuse_beyond(float(means.sum()), max_events)
        site = np.repeat(np.arange(len(means)), rng.poisson(self.dispersion.clumped(means, rng)))
        sightings = self.sightings.drawn(row[site], sites.table.iloc[site], theta, rng)
        along = middles[site] + sites.areas[site] * (rng.random(len(site)) - 0.5)
        return replace(
            self,
            xy=places_along(self.lines[row[site]], along),
            sightings=sightings,
            multipliers=self.multipliers.redrawn(theta, rng),
        )

    def table(self, region: Region) -> pd.DataFrame:
        return region.shapes_frame(shapely.points(self.xy), self.sightings.table())

    @property
    def _exposure(self) -> Floats:
        """Each line's effort, times what turns a searched area into the plane's units."""
        return self.effort * self.unit_length ** (2 if self.sightings.detection.radial else 1)

    def _along(self, study: StudyArea, choices: CoxChoices) -> tuple[Sites, Ints]:
        """Return sites at even steps along each line in turn, and each site's line."""
        return choices.by_slice(
            study.without(self.columns.columns),
            self.slice,
            lambda then, rows: line_sites(self.lines[rows], then.covariates, then.mesh)[:2],
        )

    def _site_means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        return layout.sites.areas * rates * np.exp(self._searched(layout.sites)(theta)[0])

    def _at_sightings(self, layout: Layout) -> pd.DataFrame:
        table = layout.sites.table[layout.counts > 0].reset_index(drop=True)
        return table.assign(**self.sightings.seen.reset_index(drop=True))

    def _searched(self, sites: Sites) -> Shift:
        sightings = self.sightings
        assert sightings.scale is not None
        if len(sightings.seen.columns):
            return self.multipliers.applied_to(sightings.searched(len(sites)))
        design, slots, _ = sightings.scale
        searched = Searched(sightings.detection, design.matrix(sites.table), slots)
        return self.multipliers.applied_to(searched)
