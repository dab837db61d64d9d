"""Distance sampling along lines, or at points. The intensity is taken as even across a strip."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.background.spatial import Background
from spatiohawkes.data.checks import refuse_rows
from spatiohawkes.data.covariates import Covariates
from spatiohawkes.data.formula import Design
from spatiohawkes.data.limits import refuse_beyond
from spatiohawkes.data.region import Region
from spatiohawkes.data.sources import Source
from spatiohawkes.errors import InputError, counted
from spatiohawkes.inference.aggregation import Shifted
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Derived, Local
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.observations.detection import Detection, DistanceLoss, Searched
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey, TermOf, with_columns
from spatiohawkes.support.lines import clipped_lines, line_sites, places_along
from spatiohawkes.support.quadrature import Sites
from spatiohawkes.support.study_area import StudyArea

_SIGMA_BOUNDS = np.array([1e-3, 100.0])  # In units of the truncation.


class Scale(NamedTuple):
    """The regression of log sigma, with its design at the sightings that it was fitted to."""

    design: Design
    slots: Ints
    fitted: Floats


@dataclass(frozen=True, kw_only=True)
class TransectSurvey(Survey):
    """`xy` are the places on the lines from which the sightings' distances were measured."""

    lines: Shapes  # Or points.
    effort: Floats  # How often each was covered.
    columns: pd.DataFrame  # What the formulas use of the lines' table, under its labels.
    line: Ints
    distances: Floats
    sizes: Floats | None
    seen: pd.DataFrame  # What the detection's formula takes from the sightings, likewise.
    headings: tuple[str, str]  # The names of the distances and of the sizes.
    detection: Detection
    detection_covariates: Covariates
    scale: Scale | None = None

    @property
    def sources(self) -> dict[str, Source]:
        return {**self.detection_covariates.sources, **super().sources}

    @property
    def is_empty(self) -> bool:
        return not len(self.lines)

    @property
    def _model_key(self) -> tuple[object, ...]:
        detection, formula = self.detection, self.detection_covariates.formula
        return *super()._model_key, detection.curve, detection.radial, formula

    def like(self, fitted: Survey) -> Self:
        own = super().like(fitted)
        assert isinstance(fitted, TransectSurvey)
        detection = replace(self.detection, shape_slot=fitted.detection.shape_slot)
        return replace(own, detection=detection, scale=fitted.scale)

    def describe(self) -> str:
        length = f"{self.effort @ shapely.length(self.lines):,.6g}"
        where = counted(len(self.lines), "point" if self.detection.radial else "line")
        where += "" if self.detection.radial else f" of length {length}"
        curve, reach = self.detection.curve.replace("_", "-"), self.detection.edges[-1]
        return f"{counted(len(self.xy), 'sighting')} from {where}, {curve} to {reach:g}"

    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, Any]) -> Layout:
        along, row, _ = line_sites(self.lines, study.covariates, study.mesh)
        sites = replace(along, areas=along.areas * self.effort[row])
        if len(self.xy):
            sites += Sites.of_events(self.xy, study.covariates, study.mesh)
        row, constant = np.append(row, self.line), -float(np.log(self.effort[self.line]).sum())
        counts = 1.0 * (np.arange(len(row)) >= len(along))
        return Layout(with_columns(sites, self.columns, row), counts, row, constant)

    def rate(self, layout: Layout, theta: Floats | None = None) -> float:
        if theta is not None:
            return self.n_events / self.means(layout, np.ones(len(layout.row)), theta).sum()
        reach = self.detection.edges[-1:]
        return super().rate(layout) / (0.5 * float((reach * self.detection.girth(reach))[0]))

    def require_possible(self, layout: Layout, barren: Bools) -> None:
        problem = "There are sightings where the offset is log(0)"
        refuse_rows(barren[layout.counts > 0], problem, self.seen)

    def declared(
        self, parameters: Parameters, layout: Layout, designs: Mapping[str, Design]
    ) -> Self:
        if not len(self.xy):
            raise InputError("There are no sightings, to fit detection to.")
        table, tag, detection = self._at_sightings(layout), f"[{self.name}]", self.detection
        design = designs.get(f"detection{tag}") or Design.train_on(
            self.detection_covariates.formula, table, np.ones(len(table))
        )
        reach = detection.edges[-1]
        typical = np.clip(np.sqrt(np.mean(self.distances**2)), reach / 20, reach)
        names = [f"detection_{'sigma' if n == 'intercept' else n}{tag}" for n in design.names]
        starts = np.log(typical) * design.unit_level
        slots = np.array([parameters.reserve(*own) for own in zip(names, starts, strict=True)])
        for name, weights in zip(names, design.transform, strict=True):
            link = LOG if name == names[0] else IDENTITY
            parameters.define(name, link, dict(zip(slots, weights, strict=True)))
        parameters.lower[slots[0]], parameters.upper[slots[0]] = np.log(_SIGMA_BOUNDS * reach)
        if detection.curve == "hazard_rate":
            slot = parameters.add(f"detection_shape{tag}", LOG, 2.0, 0.1, 20.0)
            detection = replace(detection, shape_slot=slot)
        own = replace(self, detection=detection, scale=Scale(design, slots, design.matrix(table)))
        name = "effective_radius" if detection.radial else "effective_half_width"
        parameters.coefficients[name + tag] = Derived(own._effective_distance, LOG)
        return own

    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        assert self.scale is not None
        sites, (design, slots, _) = layout.sites, self.scale
        counts = PoissonLoss(layout.counts, sites.areas, layout.constant)
        terms = [term_of(Shifted(counts, self._searched(sites)))]
        if len(self.xy):
            matrix = design.matrix(self._at_sightings(layout))
            terms.append(Term(DistanceLoss(self.detection, self.distances), matrix, slots))
        return terms

    def means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        each = layout.sites.areas * rates * np.exp(self._searched(layout.sites)(theta)[0])
        return np.bincount(layout.row, each, len(self.lines))

    def log_sigmas(self, theta: Floats) -> Floats:
        assert self.scale is not None
        return self.scale.fitted @ theta[self.scale.slots]

    def at_sightings(self, count: int | None = None) -> Searched:
        assert self.scale is not None
        return Searched(self.detection, self.scale.fitted, self.scale.slots, count)

    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        lines = clipped_lines(self.lines, shape)
        kept = ~shapely.is_empty(lines)
        own = self.take(shapely.intersects_xy(shape, *self.xy.T) & kept[self.line])
        return replace(
            own,
            lines=lines[kept],
            effort=self.effort[kept],
            columns=self.columns[kept],
            line=(np.cumsum(kept) - 1)[own.line],
        )

    def take(self, rows: Bools | Ints) -> Self:
        """With these of the sightings."""
        return replace(
            self,
            xy=self.xy[rows],
            line=self.line[rows],
            distances=self.distances[rows],
            sizes=None if self.sizes is None else self.sizes[rows],
            seen=self.seen.iloc[rows],
        )

    def drawn(
        self,
        predictor: Background,
        theta: Floats,
        latent: Floats | None,
        rng: np.random.Generator,
        max_events: int,
    ) -> Self:
        """A sighting takes its size and its other columns from an observed one."""
        assert self.scale is not None
        sites, row, middles = line_sites(self.lines, predictor.covariates, predictor.study.mesh)
        sites = with_columns(sites, self.columns, row)
        eta = predictor.predictor(sites, theta, latent).value + self._searched(sites)(theta)[0]
        means = sites.areas * self.effort[row] * np.exp(eta)
        refuse_beyond(float(means.sum()), max_events)
        site = np.repeat(np.arange(len(means)), rng.poisson(means))
        like = self.take(rng.integers(len(self.xy), size=len(site)))
        seen = like.seen.reset_index(drop=True)
        table = sites.table.iloc[site].reset_index(drop=True).assign(**seen)
        log_sigma = self.scale.design.matrix(table) @ theta[self.scale.slots]
        along = middles[site] + sites.areas[site] * (rng.random(len(site)) - 0.5)
        return replace(
            like,
            xy=places_along(self.lines[row[site]], along),
            line=row[site],
            distances=self.detection.draw(log_sigma, theta, rng),
            seen=seen,
        )

    def table(self, region: Region) -> pd.DataFrame:
        own = dict(zip(self.headings, (self.distances, self.sizes), strict=True))
        columns = self.seen.assign(**{k: v for k, v in own.items() if v is not None})
        return region.shapes_frame(shapely.points(self.xy), columns)

    def _at_sightings(self, layout: Layout) -> pd.DataFrame:
        table = layout.sites.table[layout.counts > 0].reset_index(drop=True)
        return table.assign(**self.seen.reset_index(drop=True))

    def _searched(self, sites: Sites) -> Searched:
        assert self.scale is not None
        if len(self.seen.columns):
            return self.at_sightings(len(sites))
        return Searched(self.detection, self.scale.design.matrix(sites.table), self.scale.slots)

    def _effective_distance(self, theta: Floats) -> Local:
        """To which perfect detection would give as many sightings."""
        shift, power = self.at_sightings(1), 0.5 if self.detection.radial else 1.0
        (log_area,), slopes = shift(theta)
        value = float((np.exp(log_area) / (np.pi if self.detection.radial else 2)) ** power)
        return Local(value, shift.slots, power * value * slopes[:, 0])
