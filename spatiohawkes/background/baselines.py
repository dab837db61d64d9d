"""Baselines over time: constant, log-linear in covariates, or a histogram on them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.components.penalised import PenalisedDesign, PenalisedTerm
from spatiohawkes.components.smooths import add_penalised
from spatiohawkes.covariates.series import TIME_NAMES, TimeCovariates
from spatiohawkes.errors import InputError
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.formulas.formula import NOTHING, Design
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.rows import Evaluator, Rows
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.inputs.edges import cell_of
from spatiohawkes.integration.panels import Panels, first_panels, for_integrals
from spatiohawkes.messages import Option, naming
from spatiohawkes.spaces.time.instants import Instants, Spans


class Cells(NamedTuple):
    """A histogram's edges by covariate, and the cells that have a rate."""

    edges: dict[str, Floats]
    cells: Ints


@dataclass(frozen=True)
class Place:
    """Where a baseline stands: the model's parameters and data, and its stream."""

    parameters: Parameters
    timeline: Timeline
    stream: int
    trained: Design | Cells | None = None  # What a saved fit learnt from its data.

    @property
    def rate(self) -> float:
        """The stream's mean rate, and the unit of baselines that the optimiser moves linearly."""
        return max(self.timeline.counts[self.stream], 1) / self.timeline.duration

    @property
    def label(self) -> str:
        """The stream's label, which is empty in a model with only one."""
        return "" if self.timeline.streams is None else str(self.timeline.streams[self.stream])

    def name(self, name: str, *indices: int) -> str:
        """Return a coefficient's name, with the stream's label and any indices in brackets."""
        parts = indices if self.timeline.streams is None else (self.label, *indices)
        return f"{name}[{','.join(map(str, parts))}]" if parts else name

    def add_rate(self, name: str) -> int:
        """Declare a rate that may reach zero, and return its slot."""
        slot = self.parameters.reserve(name, 1.0, lower=0.0)
        self.parameters.define(name, IDENTITY, {slot: self.rate}, interval=LOG)
        return slot

    def study(self, covariates: TimeCovariates) -> tuple[Instants, Floats]:
        """Return instants across the window and at the events, with the time each stands for."""
        timeline = self.timeline
        events = timeline.scored[self.stream]
        panels = first_panels(timeline.window, covariates.breaks(len(timeline.records)), events)
        nodes, operator = panels.rule(timeline.window)
        both = Instants(*map(np.append, nodes, events))
        order = np.argsort(both.keys)
        return both.take(order), np.append(operator.data, np.zeros(len(events.times)))[order]


@dataclass(frozen=True)
class Baseline(ABC):
    slots: Ints
    covariates: TimeCovariates

    @abstractmethod
    def at(self, instants: Instants) -> Evaluator:
        """Return a function from theta to the baseline at these instants."""

    @abstractmethod
    def describe(self) -> str:
        """Return a few words for the summary."""

    def over(self, spans: Spans, panels: Panels) -> Evaluator:
        """Return a function from theta to the baseline's integral over each span."""
        nodes, operator = panels.rule(spans)
        at_nodes = self.at(nodes)
        return lambda theta: at_nodes(theta).combined(operator)

    def values(self, theta: Floats, instants: Instants) -> Floats:
        return self.at(instants)(theta).value

    def rough_panels(self, timeline: Timeline) -> Panels:
        breaks = self.covariates.breaks(len(timeline.records), self._levels)
        if self.stepwise:
            return Panels(breaks, stepwise=True)
        return first_panels(timeline.window, breaks, timeline.events)

    def panels(self, timeline: Timeline, theta: Floats) -> Panels:
        """Return panels that integrate the baseline and its derivatives well near `theta`."""
        return for_integrals(
            self.rough_panels(timeline),
            timeline.window,
            lambda instants: np.vstack(self.at(instants)(theta)[:2]),
        )

    def on(self, covariates: TimeCovariates) -> Self:
        """Return the same baseline on other observations of its covariates."""
        return replace(self, covariates=covariates.using(self.covariates.names))

    @property
    def stepwise(self) -> bool:
        return self.covariates.stepwise

    @property
    def _levels(self) -> dict[str, Floats]:
        return {}


@dataclass(frozen=True)
class Constant(Baseline):
    unit: float

    @classmethod
    def add_to(cls, place: Place, covariates: TimeCovariates) -> "Constant":
        return cls(np.array([place.add_rate(place.name("mu"))]), covariates.using([]), place.rate)

    def at(self, instants: Instants) -> Evaluator:
        jacobian = np.broadcast_to(self.unit, (1, len(instants.times)))
        return lambda theta: Rows.linear(
            np.broadcast_to(self.unit * theta[self.slots], jacobian.shape[1]), jacobian
        )

    def over(self, spans: Spans, panels: Panels) -> Evaluator:
        exposure = self.unit * spans.lengths
        return lambda theta: Rows.linear(theta[self.slots] * exposure, exposure[None])

    def describe(self) -> str:
        return "constant"


@dataclass(frozen=True)
class LogLinear(Baseline):
    """The exponential of a formula, which may have smooths and random effects."""

    regression: PenalisedDesign

    @classmethod
    def add_to(cls, place: Place, covariates: TimeCovariates, formula: str) -> "LogLinear":
        design = place.trained
        level = np.log(place.rate)
        if not isinstance(design, Design):
            instants, weights = place.study(covariates)
            table = covariates.table(instants)
            design = Design.train(formula, table, weights)
            if (design.offset(table[weights == 0]) == NOTHING).any():
                raise InputError(f"The offset in {formula!r} is log(0) at the time of an event.")
            level -= design.level(table, weights)
        names = [place.name(name) for name in design.names]
        slots = place.parameters.add_regression(names, design.transform, level * design.unit_level)
        components = add_penalised(place.parameters, design, place.label)
        terms = tuple(PenalisedTerm.add_to(place.parameters, part) for part in components)
        regression = PenalisedDesign(design, slots, terms)
        return cls(regression.slots, covariates, regression)

    @property
    def design(self) -> Design:
        return self.regression.design

    def at(self, instants: Instants) -> Evaluator:
        columns = np.empty((len(self.slots), 0))
        offset = np.empty(0)
        if len(instants.times):
            table = self.covariates.table(instants)
            columns = self.regression.matrix(table).T.copy()
            offset = self.design.offset(table)

        def evaluate(theta: Floats) -> Rows:
            rate = np.exp(theta[self.slots] @ columns + offset)
            jacobian = rate * columns
            return Rows(rate, jacobian, lambda weights: (weights * jacobian) @ columns.T)

        return evaluate

    def describe(self) -> str:
        return f"log-linear, {self.design.formula}"


@dataclass(frozen=True)
class Histogram(Baseline):
    """One rate for each cell that the covariates visit. The outer cells run on for ever."""

    edges: dict[str, Floats]
    cells: Ints
    unit: float

    @classmethod
    def add_to(cls, place: Place, covariates: TimeCovariates, bins: Any) -> "Histogram":
        known = place.trained
        edges, cells = known if isinstance(known, Cells) else cls._visited(place, covariates, bins)
        slots = [place.add_rate(place.name("mu", k)) for k in range(len(cells))]
        return cls(np.array(slots), covariates, edges, cells, place.rate)

    @classmethod
    def _visited(cls, place: Place, covariates: TimeCovariates, bins: Any) -> Cells:
        window = place.timeline.window
        ends = window.nodes(np.array([0, 1 - 1e-12]))
        table = covariates.table(Instants.union(place.study(covariates)[0], ends))
        dated = np.ndim(bins) == 1 and not pd.api.types.is_numeric_dtype(pd.Series(bins))
        if dated and set(covariates.names) <= set(TIME_NAMES):
            bins = place.timeline.clock.to_numbers(bins, "bins")
        edges = {str(name): _edges(str(name), column, bins) for name, column in table.items()}
        probe = cls(np.empty(0, int), covariates, edges, np.empty(0, int), place.rate)
        nodes, _ = probe.rough_panels(place.timeline).rule(place.timeline.window)
        cells = np.union1d(probe._cell_of(table), probe._cell_of(covariates.table(nodes)))
        return Cells(edges, cells)

    def at(self, instants: Instants) -> Evaluator:
        table = self.covariates.table(instants)
        member = self.cells[:, None] == self._cell_of(table)
        for _, row in table[~member.any(axis=0)].iterrows():
            raise InputError(f"The fit saw no time in the histogram's cell at {row.to_dict()}.")
        return _linear_in(self.slots, self.unit * member)

    def over(self, spans: Spans, panels: Panels) -> Evaluator:
        exposure = super().over(spans, panels)(np.zeros(self.slots.max() + 1)).jacobian
        return _linear_in(self.slots, exposure)

    def bounds(self) -> pd.DataFrame:
        """Return a table with a row for each cell, and its ends along each covariate."""
        indices = np.unravel_index(self.cells, [len(edges) - 1 for edges in self.edges.values()])
        columns: dict[str, Floats] = {}
        for (name, edges), index in zip(self.edges.items(), indices, strict=True):
            columns |= {f"{name}_from": edges[index], f"{name}_to": edges[index + 1]}
        return pd.DataFrame(columns)

    def describe(self) -> str:
        return f"histogram on {' and '.join(self.edges)}, with {len(self.cells)} cells"

    @property
    def stepwise(self) -> bool:
        return not self.covariates.has_functions

    @property
    def _levels(self) -> dict[str, Floats]:
        return {name: edges[1:-1] for name, edges in self.edges.items()}

    def _cell_of(self, table: pd.DataFrame) -> Ints:
        indices = [cell_of(table[name].to_numpy(), inner) for name, inner in self._levels.items()]
        shape = [len(edges) - 1 for edges in self.edges.values()]
        return np.asarray(np.ravel_multi_index(indices, shape))


def _linear_in(slots: Ints, jacobian: Floats) -> Evaluator:
    return lambda theta: Rows.linear(theta[slots] @ jacobian, jacobian)


def _edges(name: str, column: pd.Series, bins: Any) -> Floats:
    if not pd.api.types.is_numeric_dtype(column):
        raise InputError(
            naming("A histogram needs numbers. For labels, use {}.", Option("formula", f"~ {name}"))
        )
    if isinstance(bins, int | np.integer) and not isinstance(bins, bool) and bins > 0:
        return np.linspace(float(column.min()), float(column.max()), bins + 1)
    if np.ndim(bins) != 1 or len(bins) < 2 or np.any(np.diff(finite_numbers(bins, "bins")) <= 0):
        raise InputError(
            naming("{bins} must be 'auto', a count, or rising edges, but is {!r}.", bins)
        )
    return np.array(bins, dtype=float)
