"""This module draws sequences from a temporal model, after a history."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Events
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.excitation.streams import Bank, StreamKernel
from spatiohawkes.excitation.sums.recursions import channel_sums
from spatiohawkes.inputs.limits import MAX_EVENTS, refuse_beyond
from spatiohawkes.integration.panels import Panels, for_lines, straight_lines
from spatiohawkes.messages import naming
from spatiohawkes.models.array import ArrayModel
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.simulation.arrivals import Cells, Wiring, by_inversion, by_thinning
from spatiohawkes.simulation.branching import Branching, user_columns
from spatiohawkes.spaces.time.instants import Instants

ENDLESS = 1e100  # The end of a window that only a number of events closes.


class Simulator:
    """Draws one sequence event by event, after a history.

    Each stream draws from its own `marks`. A first Weibull wait has already lasted `waited`.
    """

    def __init__(
        self,
        timeline: Timeline,
        cells: list[Cells],
        wiring: Wiring,
        marks: list[Floats],
        weibulls: Floats | None = None,
        waited: float = 0.0,
    ) -> None:
        (self.history,) = timeline.records
        self._cells = cells
        self._wiring = wiring
        self._inflow = _inflow(timeline, wiring)
        self._marks = np.concatenate(marks, dtype=float), np.cumsum([0, *map(len, marks)])
        self._weibulls = weibulls
        self._waited = waited

    def draw(self, rng: np.random.Generator, max_events: int, stop_at: int | None = None) -> Record:
        """Draw the new events alone. More than `max_events` are refused."""
        decays = self._wiring[0]
        window = self.history.window
        refuse_beyond(stop_at or self._immigrants, max_events)
        carried = np.zeros(len(decays))  # The excitation left by the new events so far.
        parts = [np.empty((0, 3))]
        count = 0
        for k, cells in enumerate(self._cells):
            state = carried + self._inflow[k]
            limit = int(stop_at or max_events + 1) - count
            shared = cells, self._wiring, state, self._marks, limit, rng
            if self._weibulls is None:
                parts.append(by_thinning(*shared))
            else:
                parts.append(by_inversion(*shared, self._weibulls, self._waited * (k == 0)))
            count += len(parts[-1])
            refuse_beyond(count, max_events)
            if k + 1 < len(window):
                carried = state - self._inflow[k] * np.exp(-decays * (window[k, 1] - window[k, 0]))
                carried *= np.exp(-decays * (window[k + 1, 0] - window[k, 1]))
        events = parts[1] if len(parts) == 2 else np.concatenate(parts)
        times, stream, marks = events.T.copy()
        return Record.of(times, stream=stream.astype(int), marks=marks, window=window)

    @property
    def _immigrants(self) -> float:
        return sum(float(np.diff(edges) @ levels.sum(axis=1)) for edges, levels, _ in self._cells)


@dataclass(frozen=True)
class ByBranching:
    """Draws by generations, for a kernel that is no sum of exponentials scaled by marks."""

    background: Simulator
    process: Branching
    history: Record

    def draw(self, rng: np.random.Generator, max_events: int, stop_at: int | None = None) -> Record:
        if self.history.window[-1, 1] == ENDLESS:
            raise InputError(naming("This kernel needs {window=(start, end)}, and not {n=} alone."))
        background = self.background.draw(rng, max_events)
        first = Events.of(background.times, stream=background.stream)
        events = self.process.draw(first, Events(**self.history.columns), rng, max_events).events
        return Record(**events.take(slice(stop_at)).columns, window=self.history.window)


@dataclass(frozen=True)
class WithTraits:
    """A simulator that gives each new event the traits of one of the events in `like`.

    Traits only scale an event's kernel, so `marked` draws their `multiples` as if they were marks.
    """

    marked: Simulator
    like: Events
    multiples: Floats  # For each of `like`, in rising order.
    history: Record

    def draw(self, rng: np.random.Generator, max_events: int, stop_at: int | None = None) -> Record:
        drawn = self.marked.draw(rng, max_events, stop_at)
        # Events with other traits may have the same multiple, and are then equally likely.
        first = np.searchsorted(self.multiples, drawn.marks, side="left")
        last = np.searchsorted(self.multiples, drawn.marks, side="right")
        rows = rng.integers(first, last)
        return replace(drawn, marks=self.like.marks[rows], traits=self.like.traits[rows])


AnySimulator: TypeAlias = Simulator | ByBranching | WithTraits


def simulator_of(
    model: TemporalModel, theta: Floats, like: Timeline, waited: float = 0.0
) -> AnySimulator:
    """Choose a simulator, whose new events carry what those of `like` do."""
    timeline = model.timeline
    cells = _cells(model, theta)
    weibulls = None if model.waiting.memoryless else np.hstack(model.waiting.distribution(theta))
    # Offspring are independent of each other only with exponential waits and no inhibition.
    in_turn = weibulls is not None or np.any(theta[model.weight_slots] < 0)
    by_marks_alone = not any(len(link.productivity.slots) for link in model.links)
    banks = [
        kernel.bank(theta, timeline.longest_lag) if by_marks_alone else None
        for kernel in model.kernels
    ]
    summed = all(bank is not None for bank in banks)
    if model.kernels and like.productivity is not None and (in_turn or summed):
        return _with_traits(model, theta, like.table, cells, weibulls, waited)
    wiring = _wiring([bank for bank in banks if bank is not None], timeline.n_streams)
    simulator = Simulator(timeline, cells, wiring, like.mark_pools, weibulls, waited)
    if summed:
        return simulator
    history = Record(**timeline.table.columns, window=timeline.records[0].window)
    return ByBranching(simulator, branching_of(model, theta, like), history)


def _with_traits(
    model: TemporalModel,
    theta: Floats,
    like: Events,
    cells: list[Cells],
    weibulls: Floats | None,
    waited: float,
) -> WithTraits:
    (link,) = model.links
    timeline = model.timeline
    (history,) = timeline.records
    bank = link.bank(theta, timeline.longest_lag)
    assert bank is not None  # The choices allow these waits and inhibition for no other kernel.
    multiples = link.productivity.rows(theta, like)[0]
    order = np.argsort(multiples, kind="stable")
    past = replace(history, marks=link.productivity.rows(theta, history)[0])
    marked = Simulator(
        timeline.with_records([past]), cells, _wiring([bank], 1), [multiples], weibulls, waited
    )
    return WithTraits(marked, like.take(order), multiples[order], history)


def branching_of(model: TemporalModel, theta: Floats, like: Timeline) -> Branching:
    kernel = StreamKernel(model.links)
    window = model.timeline.records[0].window
    pool = like.table if like.marked or like.productivity is not None else None
    return Branching(kernel, theta, window, model.magnitudes, pool, None, like.completeness)


def history_simulators(model: TemporalModel, theta: Floats) -> list[AnySimulator | None]:
    """Return a simulator for each sequence with a window, whose history is outside it."""
    simulators: list[AnySimulator | None] = []
    for k, record in enumerate(model.timeline.records):
        one = model.only(k)
        past = one.on(one.timeline.with_records([record.take(~record.is_scored)]))
        simulators.append(simulator_of(past, theta, model.timeline) if len(record.window) else None)
    return simulators


def resimulated(
    timeline: Timeline, simulators: list[AnySimulator | None], rng: np.random.Generator
) -> Timeline:
    return timeline.with_records(
        [
            record
            if simulator is None
            else simulator.draw(rng, MAX_EVENTS).merged(simulator.history)
            for record, simulator in zip(timeline.records, simulators, strict=True)
        ]
    )


def event_table(record: Events, timeline: Timeline) -> pd.DataFrame:
    columns = user_columns(record, timeline.clock, timeline.reference, timeline.productivity)
    if timeline.streams is not None:
        columns["stream"] = pd.Categorical.from_codes(record.stream, timeline.streams)
    if timeline.marked:
        columns["mark"] = record.marks
    return pd.DataFrame(columns)


def as_given(record: Record, timeline: Timeline) -> Any:
    """Return the times alone, or a table where the events carry more."""
    carried = timeline.streams, timeline.reference, timeline.productivity
    if not timeline.marked and all(part is None for part in carried):
        return timeline.clock.to_times(record.times)
    return event_table(record, timeline)


def _cells(model: TemporalModel, theta: Floats) -> list[Cells]:
    """Return the baselines as straight pieces, for each interval of the window."""
    window = model.timeline.window
    rough = [baseline.rough_panels(model.timeline) for baseline in model.baselines]

    def curves(instants: Instants) -> Floats:
        return np.array([baseline.values(theta, instants) for baseline in model.baselines])

    edges = Instants.union(*(panels.edges for panels in rough))
    panels = for_lines(Panels(edges, all(panels.stepwise for panels in rough)), window, curves)
    cells, parent = window.cut_at(panels.edges)
    bounds = np.searchsorted(parent, np.arange(1, len(window.begins)))
    columns = (
        np.split(column, bounds) for column in (cells.begins, *straight_lines(cells, curves))
    )
    return [
        (np.append(begins, end), levels, slopes)
        for begins, levels, slopes, end in zip(*columns, window.ends, strict=False)
    ]


def _wiring(banks: list[Bank], size: int) -> Wiring:
    """Merge the banks into states. A receiver's exponentials that decay alike share one."""
    decays = [np.empty(0)]
    receivers = [np.empty(0, int)]
    jumps = [np.empty((size, 0))]
    for receiver, bank in enumerate(banks):
        live = bank.heights != 0
        distinct, state = np.unique(bank.decays[live], return_inverse=True)
        jumps.append(np.zeros((size, len(distinct))))
        np.add.at(jumps[-1], (bank.sources[live], state), bank.heights[live])
        decays.append(distinct)
        receivers.append(np.full(len(distinct), receiver))
    return np.concatenate(decays), np.concatenate(receivers), np.hstack(jumps).copy()


def _inflow(timeline: Timeline, wiring: Wiring) -> Floats:
    """Return the history's part of each state as each interval opens, a row an interval."""
    decays, _, jumps = wiring
    streams, states = (np.ascontiguousarray(index) for index in np.nonzero(jumps))
    begins, sequence = timeline.window.openings
    openings = Instants(np.nextafter(begins, np.inf), sequence)
    sums = channel_sums(
        timeline.sources, openings, streams, decays[states], jumps[streams, states], 0
    )
    inflow = np.zeros((len(decays), len(begins)))
    np.add.at(inflow, states, sums[0])
    return inflow.T


def draw_calls(
    model: ArrayModel,
    theta: Floats,
    latent: Floats | None,
    rng: np.random.Generator,
    max_events: int,
) -> Record:
    """Draw calls in the model's window, after the calls that lie outside it."""
    (record,) = model.timeline.records
    knots = model.knots
    size = len(model.recorders)
    rates = model.backgrounds(theta, latent).T
    cells = []
    for run in np.split(np.arange(len(knots)), np.flatnonzero(knots.widths == 0) + 1):
        slopes = np.diff(rates[run], axis=0) / np.diff(knots.times[run])[:, None]
        cells.append((knots.times[run], rates[run[:-1]].copy(), slopes.copy()))
    wiring = np.empty(0), np.empty(0, int), np.empty((size, 0))
    if model.kernel is not None:
        wiring = (
            np.full(size, model.kernel.decay(theta)),
            np.arange(size),
            model.kernel.jumps(theta).T.copy(),
        )
    history = model.timeline.with_records([record.take(~record.is_scored)])
    return Simulator(history, cells, wiring, [np.ones(1)] * size).draw(rng, max_events)


def call_table(record: Record, timeline: Timeline) -> pd.DataFrame:
    return event_table(record, timeline).rename(columns={"stream": "recorder"})
