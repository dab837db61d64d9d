"""This module holds a background that may change in time, and between types of event.

It is a spatial background at one reference moment, times a factor that says how other moments
differ. Where no term mixes time with place, that factor is the same everywhere. So a field's
quadrature is repeated only where the field itself changes, once for each of its slices.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.change import Change, DenseChange, FactoredChange
from spatiohawkes.background.slicing import Evolution, surface_in
from spatiohawkes.background.surface import Surface
from spatiohawkes.components.declaring import FieldMaker
from spatiohawkes.components.penalised import PenalisedDesign, PenalisedTerm
from spatiohawkes.components.smooths import Penalised
from spatiohawkes.covariates.sources import Placeless, Varying
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Events
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.formulas.formula import (
    Design,
    formula_variables,
    offset_level,
    special_terms,
    used_by,
)
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import refuse_above
from spatiohawkes.inputs.limits import refuse_beyond
from spatiohawkes.integration.panels import Panels, for_integrals
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.scatter import Scatter
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.predictor import Predictor, laid_out
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.moments import Moment, Moments
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import Exposure, duration_of, uniform_times

_PANELS = 12
_TRAINING_ROWS = 4000
_PROBES = 6
_MAX_DENSE = 30_000_000  # Distinct places, times moments, times coefficients.
_MAX_PAIRS = 500_000_000  # Distinct places, times moments.
_ROWS_AT_ONCE = 500_000
_MARGIN = 0.2  # Added to the highest log intensity that the quadrature saw.


class TimeRule(NamedTuple):
    """A quadrature over time and types, with the field's slice at each of its moments."""

    moments: Moments
    weights: Floats
    slices: Ints

    def by_slice(self) -> dict[int, "TimeRule"]:
        parts = {int(index): self.slices == index for index in np.unique(self.slices)}
        return {
            index: TimeRule(self.moments.take(rows), self.weights[rows], self.slices[rows])
            for index, rows in parts.items()
        }


class Course(NamedTuple):
    """A quadrature over a window, with the background's integral over the domain at its times."""

    times: Floats
    weights: Floats
    slices: Ints
    totals: Floats  # By type and time.

    def at(self, times: Floats, slices: Ints) -> Floats:
        """Return the total of all types at these times. It jumps between slices."""
        totals = self.totals.sum(axis=0)
        rates = np.empty(len(times))
        for index in np.unique(slices):
            known, wanted = self.slices == index, slices == index
            rates[wanted] = np.interp(times[wanted], self.times[known], totals[known])
        return rates


@dataclass(frozen=True)
class Variation:
    """The covariates at any time and for any type. `study` is as the user gave it.

    `slices` are those of a field that changes. Covariates are still read at their exact times.
    """

    study: StudyArea
    clock: Clock
    reference: float
    n_types: int = 1
    slices: Slices | None = None

    @cached_property
    def varying(self) -> dict[str, Varying]:
        return {n: s for n, s in self.study.covariates.sources.items() if isinstance(s, Varying)}

    @cached_property
    def at_reference(self) -> StudyArea:
        return self.study.at_time(self._moment(self.reference))

    @cached_property
    def area(self) -> Sites:
        """A quadrature over the domain at the reference."""
        return self.at_reference.integral_sites()

    def changes(self, expression: str) -> bool:
        """Say whether an expression uses a covariate that changes with the time or the type."""
        return bool(used_by(f"~ I({expression})", self.varying))

    def moments_of(self, events: Events) -> Moments:
        return Moments(events.times, self.clock, types=events.stream)

    def sites_of(self, events: Events) -> Sites:
        study = self.study
        return Sites.of_events(events.places, study.covariates, study.mesh, self.moments_of(events))

    def slices_at(self, times: Floats, window: Floats | None = None) -> Ints:
        """Return the field's slice at each time, which is 0 where no field changes.

        A time at the very end of an interval of the `window` takes a slice that the window meets.
        """
        if self.slices is None:
            return np.zeros(len(times), int)
        indices = self.slices.index_of(times)
        if window is None:
            return indices
        met = np.array(list(self.slices.parts_of(window)))
        return met[np.maximum(np.searchsorted(met, indices, side="right") - 1, 0)]

    def in_slices(self, sites: Sites, indices: Ints) -> Sites:
        """Return the sites with the field of these slices, one for each site."""
        if self.slices is None:
            return sites
        return replace(sites, moments=self.slices.moments(indices))

    def time_rule(
        self, exposure: Exposure, design: PenalisedDesign | None, stream: int = -1
    ) -> TimeRule:
        """Return a quadrature over time that resolves any `design`. A stream of -1 is all types."""
        times = np.array([self.reference])
        weights = np.array([exposure.total])
        if self.varying or self.slices is not None:
            span = Spans(exposure.edges[:1], exposure.edges[-1:], np.zeros(1, int))
            key = exposure.edges[0], exposure.edges[-1], design is None
            if key not in self._known_panels:
                self._known_panels[key] = self._panels(span, design)
            panels = self._known_panels[key]
            pieces, _ = span.cut_at(panels.edges)
            seen = (exposure.up_to(pieces.ends) - exposure.up_to(pieces.begins)) / pieces.lengths
            nodes, operator = panels.rule(pieces.take(seen > 0))
            times = nodes.times
            weights = operator.T @ seen[seen > 0]
            self._require_cover(pieces.take(seen > 0))
        return self.for_types(times, weights, stream)

    def for_types(self, times: Floats, weights: Floats, stream: int) -> TimeRule:
        types = np.arange(self.n_types) if stream < 0 else np.array([stream])
        size = len(types)
        moments = Moments(np.repeat(times, size), self.clock, types=np.tile(types, len(times)))
        return TimeRule(moments, np.repeat(weights, size), self.slices_at(moments.times))

    def during(self, rule: TimeRule) -> StudyArea:
        """Return the study at the reference, with a covariate for each surface the rule sees."""
        sources = dict(self.at_reference.covariates.sources)
        for name, source in self.varying.items():
            if not isinstance(source, Placeless):
                surfaces, _ = source.surfaces_at(rule.moments)
                sources |= {f"{name} in period {k + 1}": each for k, each in enumerate(surfaces)}
        if sources.keys() == self.study.covariates.sources.keys():
            return self.at_reference
        covariates = replace(self.at_reference.covariates, sources=sources)
        return replace(self.at_reference, covariates=covariates)

    def change(self, design: PenalisedDesign, table: pd.DataFrame, rule: TimeRule) -> Change:
        """Return how the predictor changes over the rule, at the sites of the study `during` it."""
        count = len(rule.weights)
        size = len(design.slots)
        group = np.zeros(len(table), int)
        firsts = np.zeros(1, int)
        if not self.varying or not len(table):
            unchanged = np.zeros((1, count, size)), np.zeros((1, count))
            return DenseChange(group, *unchanged, rule.weights)
        if self._mixes_time_and_place(design.design):
            group = table.groupby(list(table), sort=False, observed=True).ngroup().to_numpy()
            firsts = np.unique(group, return_index=True)[1]
        places = table.iloc[firsts]
        if len(places) * count * size > _MAX_DENSE:
            what = "The number of places times moments at which the formula has a value of its own"
            refuse_above(len(places) * count, what, _MAX_PAIRS)
            blocks = self._blocks(design, places, rule)
            return FactoredChange.of(group, blocks, design.transform, rule.weights)
        moved = self._moved(places, rule)
        columns, offsets = (
            part(moved).reshape(len(places), count, -1) - part(places).reshape(len(places), 1, -1)
            for part in (design.matrix, design.offset)
        )
        return DenseChange(group, columns, offsets[:, :, 0], rule.weights)

    def training_sites(self, exposure: Exposure) -> Sites:
        """Return sites over space and time, in which every level of every covariate appears."""
        rule = self.time_rule(exposure, None)
        rng = np.random.default_rng(0)
        count = max(_TRAINING_ROWS, len(rule.weights))
        places = Scatter.over(self.study.observed.domain, count).points
        each = rng.permutation(np.arange(count) % len(rule.weights))
        table = self.study.covariates.complete_table(places, rule.moments.take(each))
        weights = (rule.weights / np.bincount(each) / rule.weights.sum())[each]
        scattered = Sites(table.infer_objects(), weights * self.area.areas.sum(), None)
        return scattered + replace(self.area, areas=1e-3 * self.area.areas)

    def _moved(self, places: pd.DataFrame, rule: TimeRule) -> pd.DataFrame:
        """Tabulate the covariates of each place at each moment."""
        sites, each = np.divmod(np.arange(len(places) * len(rule.weights)), len(rule.weights))
        moved = places[list(self.study.covariates.sources)].iloc[sites].reset_index(drop=True)
        for name, source in self.varying.items():
            if isinstance(source, Placeless):
                moved[name] = source.over(rule.moments)[each]
            else:
                surfaces, positions = source.surfaces_at(rule.moments)
                names = [f"{name} in period {k + 1}" for k in range(len(surfaces))]
                moved[name] = places[names].to_numpy()[sites, positions[each]]
        return moved

    def _blocks(
        self, design: PenalisedDesign, places: pd.DataFrame, rule: TimeRule
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the plain columns and the offset of some places, by moment and at the reference."""

        def by_place(table: pd.DataFrame, count: int) -> Floats:
            values = np.column_stack([design.plain_columns(table), design.offset(table)])
            return values.reshape(count, -1, values.shape[1])

        step = 1 + _ROWS_AT_ONCE // len(rule.weights)
        for first in range(0, len(places), step):
            block = places.iloc[first : first + step]
            yield by_place(self._moved(block, rule), len(block)), by_place(block, len(block))

    @cached_property
    def _known_panels(self) -> dict[tuple[float, float, bool], Panels]:
        return {}

    def _panels(self, span: Spans, design: PenalisedDesign | None) -> Panels:
        breaks = [source.breaks(self.clock) for source in self.varying.values()]
        stepwise = all(jumps is not None for jumps in breaks)
        even = np.linspace(span.begins[0], span.ends[0], 2 if stepwise else _PANELS + 1)
        if self.slices is not None:
            cuts = self.slices.cuts_within(even[0], even[-1])
            count = -(-(len(even) - 1) // (len(cuts) + 1))  # Of panels in each slice.
            ends = np.concatenate([even[:1], cuts, even[-1:]])
            even = np.linspace(ends[:-1], ends[1:], count + 1).ravel()
        edges = np.unique(np.concatenate([even, *(jumps for jumps in breaks if jumps is not None)]))
        panels = Panels(Instants.on_one(edges), stepwise)
        places = Scatter.over(self.study.observed.domain, _PROBES).points

        def curves(instants: Instants) -> Floats:
            assert design is not None
            count = len(instants.times)
            moments = Moments(np.tile(instants.times, _PROBES), self.clock)
            table = self.study.covariates.complete_table(np.repeat(places, count, axis=0), moments)
            columns = np.clip(design.matrix(table), -4, 4)
            return np.exp(np.vstack([columns.T / 2, design.offset(table)])).reshape(-1, count)

        return panels if design is None or not self.varying else for_integrals(panels, span, curves)

    def _require_cover(self, pieces: Spans) -> None:
        for source in self.varying.values():
            for time in (pieces.begins[0], pieces.ends[-1]):
                source.at_time(self._moment(time))

    def _mixes_time_and_place(self, design: Design) -> bool:
        if not all(isinstance(source, Placeless) for source in self.varying.values()):
            return True
        names = list(self.study.covariates.sources)
        offsets = (f"~ I({term.expression})" for term in special_terms(design.formula, "offset"))
        terms = [variables for variables, _ in design.terms()]
        terms += [set(formula_variables(offset, names)) for offset in offsets]
        return any(used & self.varying.keys() and used - self.varying.keys() for used in terms)

    def _moment(self, time: float) -> Moment:
        return Moment(None, time, self.clock)


@dataclass(frozen=True)
class SummedSurface(Surface):
    """A fitted background, summed over some moments with their weights."""

    variation: Variation
    rule: TimeRule

    def predictor(self, sites: Sites) -> Linearised:
        eta = super().predictor(sites)
        slots = self.background.columns.slots
        change = self.variation.change(self.background.columns, sites.table, self.rule)
        logs, slopes, _ = change.summed(self.uncertainty.estimate.theta[slots])
        eta.by_theta[:, slots] += slopes[change.group]
        return replace(eta, value=eta.value + logs[change.group])


@dataclass(frozen=True)
class SlicedSurface(Surface):
    """A fitted background, summed over moments that lie in several of the fitted slices."""

    variation: Variation
    rule: TimeRule

    def rate(self, sites: Sites) -> Linearised:
        slots = self.background.columns.slots
        coefficients = self.uncertainty.estimate.theta[slots]
        change = self.variation.change(self.background.columns, sites.table, self.rule)

        def in_slice(index: int) -> Linearised:
            surface = surface_in(self.background, self.uncertainty, self.variation.slices, index)
            weights = np.where(self.rule.slices == index, self.rule.weights, 0.0)
            logs, slopes, _ = change.weighted(weights).summed(coefficients)
            rate = surface.rate(sites).scaled(np.exp(logs[change.group]))
            rate.by_theta[:, slots] += rate.value[:, None] * slopes[change.group]
            return rate

        return reduce(add, map(in_slice, np.unique(self.rule.slices).tolist()))


@dataclass(frozen=True)
class SpaceTimeBackground:
    spatial: Predictor  # At the reference moment.
    variation: Variation

    @classmethod
    def add_to(
        cls,
        parameters: Parameters,
        variation: Variation,
        sites: Sites,
        rate: float,
        field: FieldOptions | None,
        design: Design | None = None,
    ) -> "SpaceTimeBackground":
        """Declare the regression, started at `rate` events in each unit of time.

        The `sites` train the formula.
        """
        options = field or FieldOptions()
        study = variation.at_reference
        level = np.log(rate / variation.n_types / sites.areas.sum())
        level -= offset_level(study.covariates.formula, sites.table, sites.areas)
        spatial = Predictor.declared(parameters, study, sites, level, options, design)
        changing = [
            part
            for part in spatial.components
            if isinstance(part, Penalised) and variation.changes(part.basis.term.expression)
        ]
        lasting = tuple(part for part in spatial.components if part not in changing)
        penalised = tuple(PenalisedTerm.add_to(parameters, part) for part in changing)
        return cls(replace(spatial, components=lasting, penalised=penalised), variation)

    def with_fields(self, parameters: Parameters, *, usual: bool) -> "SpaceTimeBackground":
        """Declare the formula's fields, or else the `usual` one, and lay out the latent vector."""
        spatial = self.spatial
        formula = self.variation.study.covariates.formula
        for term in special_terms(formula, "field"):
            if term.expression and self.variation.changes(term.expression):
                raise InputError(f"{term.label} needs a covariate that does not change in time.")
        slices = self.variation.slices
        steps = None if slices is None else slices.steps
        maker = FieldMaker(parameters, spatial.study, spatial.options, steps)
        spatial = spatial.with_components(*maker.fields_of(formula, spatial.design, usual=usual))
        _, place = laid_out(spatial)
        return replace(self, spatial=place(spatial))

    def rule_over(self, exposure: Exposure) -> TimeRule:
        return self.variation.time_rule(exposure, self.spatial.columns)

    def over(self, rule: TimeRule) -> tuple[Sites, Change]:
        """Return a quadrature over the domain, and how its sites change over the rule."""
        study = self.variation.during(rule)
        sites = (
            self.variation.area if study is self.variation.at_reference else study.integral_sites()
        )
        return sites, self.variation.change(self.spatial.columns, sites.table, rule)

    def in_slice(self, uncertainty: Uncertainty, index: int) -> Surface:
        """Return the background with one slice's field, and the covariates of the reference."""
        return surface_in(self.spatial, uncertainty, self.variation.slices, index)

    def surface(self, uncertainty: Uncertainty, rule: TimeRule) -> Surface:
        """Return the background summed over a rule in one slice, or in several fitted ones."""
        variation = self.variation
        spatial = replace(self.spatial, study=variation.during(rule))
        if np.ptp(rule.slices):
            return SlicedSurface(spatial, uncertainty, variation, rule)
        sliced = surface_in(spatial, uncertainty, variation.slices, int(rule.slices[0]))
        return SummedSurface(sliced.background, sliced.uncertainty, variation, rule)

    def course(self, uncertainty: Uncertainty, window: Floats) -> Course:
        """Return each type's total rate through the window."""
        coefficients = uncertainty.estimate.theta[self.spatial.columns.slots]
        rule = self.rule_over(Exposure.of(window))
        size = self.variation.n_types
        totals = []
        for index, part in rule.by_slice().items():
            sites, change = self.over(part)
            rates = sites.areas * self.in_slice(uncertainty, index).rate(sites).value
            totals.append(change.totals(coefficients, np.bincount(change.group, rates)))
        by_type = np.concatenate(totals).reshape(-1, size).T
        return Course(
            rule.moments.times[::size], rule.weights[::size], rule.slices[::size], by_type
        )

    def simulator(
        self, window: Floats
    ) -> Callable[[Floats, Floats | None, int, np.random.Generator, int], Events]:
        """Return a function that draws the background's events in some copies of the window.

        The copies of one call share their field, which evolves beyond the fitted slices.
        """
        variation = self.variation
        slices = variation.slices
        change = self.over(self.rule_over(Exposure.of(window)))[1] if variation.varying else None
        evolution = None if slices is None else Evolution(self.spatial, slices, window)

        def draw(
            theta: Floats, latent: Floats | None, copies: int, rng: np.random.Generator, limit: int
        ) -> Events:
            ceiling = 0.0
            if change is not None:
                ceiling = change.highest(theta[self.spatial.columns.slots]) + _MARGIN
            if evolution is None or latent is None:
                return thinned(self.spatial, latent, window, theta, ceiling, copies, rng, limit)
            parts = list[Events]()
            for stage in evolution.stages(theta, latent, rng):
                parts.append(thinned(*stage, theta, ceiling, copies, rng, limit))
                refuse_beyond(sum(map(len, parts)), limit)
            return parts[0].joined(*parts[1:])

        def thinned(
            spatial: Predictor,
            latent: Floats | None,
            window: Floats,
            theta: Floats,
            ceiling: float,
            copies: int,
            rng: np.random.Generator,
            limit: int,
        ) -> Events:
            while True:
                exposure = copies * duration_of(window) * variation.n_types * np.exp(ceiling)
                places = spatial.simulate(theta, latent, exposure, rng, limit)
                events = Events.of(uniform_times(window, len(places), rng), places=places)
                if variation.n_types > 1:
                    events = replace(
                        events, stream=rng.integers(variation.n_types, size=len(events))
                    )
                if change is None or not len(events):
                    return events
                moments = variation.moments_of(events)
                at_events = variation.study.covariates.complete_table(places, moments)
                at_reference = spatial.covariates.complete_table(places)
                logs = spatial.regression(at_events, theta) - spatial.regression(
                    at_reference, theta
                )
                if logs.max() <= ceiling:
                    return events.take(rng.random(len(events)) < np.exp(logs - ceiling))
                ceiling = logs.max() + _MARGIN

        return draw
