"""The parameters and the reported coefficients of kernels in time, on one stream or many."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import scipy

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Events
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.delays import DelayLaw
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.streams import Exponentials, StreamKernel, StreamLink
from spatiohawkes.excitation.user_kernels import Delay, declare_delay
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Derived, Local
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.messages import naming

DECAYS = ["receiver", "source", "pair", "shared"]


@dataclass(frozen=True)
class KernelBuilder:
    """Declares the links of a model in time. `delay` is the law that all of them follow."""

    parameters: Parameters
    timeline: Timeline
    delay: str | Delay
    max_lag: float
    inhibition: bool
    by_height: bool  # Whether a weight is its link's height, where the delay has one.
    lag_bounds: tuple[float, float]  # The shortest and the longest time scale of a delay.
    _delays: dict[str, DelayLaw] = field(default_factory=dict)  # By the tag of their names.

    def one_stream(self, n_components: int | None) -> StreamKernel:
        """Declare one link, or a numbered sum of them."""
        if n_components is not None and not self._is_plain:
            raise InputError(
                naming("A sum of exponentials takes no magnitudes, {productivity=} or {max_lag=}.")
            )
        tags = [""] if n_components is None else [f"[{k + 1}]" for k in range(n_components)]
        before = len(self.parameters.coefficients)
        delays = [self._delay_tagged(tag) for tag in tags]
        events = self.timeline.table if len(self.timeline.table) else Events.of(np.zeros(1))
        events = replace(events, marks=events.marks * self.timeline.typical_mark)
        productivity = self._productivity(events)
        names = list(self.parameters.coefficients)[before:]
        links = []
        for tag, delay in zip(tags, delays, strict=True):
            links.append(self._link(tag, 0, 0, delay, productivity, events))
            tagged = [name for name in names if name.endswith(tag)]
            self.parameters.list_last(*tagged, f"branching_ratio{tag}")
        if n_components is not None:
            parts = [self.parameters.coefficients[f"branching_ratio{tag}"] for tag in tags]
            self._derive("branching_ratio", partial(_total, parts))
        return self._kernel(links)

    def many_streams(self, decay: str) -> list[StreamKernel]:
        """Declare a link to each stream from each. `decay` says which of them share a delay."""
        labels = self.timeline.streams or []
        before = len(self.parameters.coefficients)
        by_marks = Productivity(np.empty(0, int))
        typical = [Events.of(np.zeros(1), marks=mark) for mark in self.timeline.mean_marks[:, None]]
        kernels = []
        for receiver, name in enumerate(labels):
            delays = [self._delay_tagged(_delay_tag(decay, name, source)) for source in labels]
            links = [
                self._link(f"[{name},{source}]", receiver, k, delays[k], by_marks, typical[k])
                for k, source in enumerate(labels)
            ]
            kernels.append(self._kernel(links))
        ratios = [f"branching_ratio[{a},{b}]" for a in labels for b in labels]
        added = list(self.parameters.coefficients)[before:]
        self.parameters.list_last(*(n for n in added if not n.startswith("alpha[")), *ratios)
        entries = [self.parameters.coefficients[name] for name in ratios]
        radius = Derived(partial(_spectral_radius, entries), LOG)
        self.parameters.coefficients["spectral_radius"] = radius
        return kernels

    @cached_property
    def _rate(self) -> float:
        return max(self.timeline.n_events, 1) / self.timeline.duration

    @property
    def _is_plain(self) -> bool:
        """Whether the delays have no limit, and marks alone scale the links."""
        timeline = self.timeline
        return timeline.reference is timeline.productivity is None and self.max_lag == np.inf

    def _kernel(self, links: list[StreamLink]) -> StreamKernel:
        is_fast = self.delay == "exponential" and self._is_plain
        return Exponentials(links) if is_fast else StreamKernel(links)

    def _delay_tagged(self, tag: str) -> DelayLaw:
        """Return the delay whose coefficients have this tag, and declare it if it is new."""
        if tag not in self._delays:
            with self.parameters.tagged(tag):
                delay = declare_delay(self.delay, self.parameters, 1 / self._rate, self.max_lag)
            delay.bound(self.parameters, *self.lag_bounds)
            self._delays[tag] = delay
        return self._delays[tag]

    def _productivity(self, events: Events) -> Productivity:
        timeline = self.timeline
        magnitudes = None if timeline.reference is None else events.magnitudes
        productivity = Productivity.declare(
            self.parameters, magnitudes, timeline.productivity, timeline.completeness
        )
        if magnitudes is not None:
            self.parameters.start[productivity.slots[0]] = productivity.started(events)[0]
            # The weight is that at a magnitude that does much triggering, so `a` hardly moves it.
            productivity.origin[0] = np.average(magnitudes, weights=np.exp(1.5 * magnitudes))
        return replace(productivity, origin=productivity.zero) if self.by_height else productivity

    def _link(
        self,
        tag: str,
        receiver: int,
        source: int,
        delay: DelayLaw,
        productivity: Productivity,
        events: Events,
    ) -> StreamLink:
        """Declare a link's weight, alpha and branching ratio. `events` are like its source's."""
        parameters = self.parameters
        height_slots, height_powers, height_offset = delay.log_height
        height = dict(zip(height_slots, height_powers, strict=True))
        by_height = self.by_height and bool(height)
        # This scale makes the weight about the share of the receiver's events that it triggers.
        counts = self.timeline.counts
        multiple = productivity.rows(parameters.start, events)[0].mean() or 1.0
        scale = max(counts[receiver], 1) / max(counts[source], 1) / multiple * self._rate**by_height
        first, last = self.timeline.sources.starts[source : source + 2]
        most = np.inf if first < last else 0.0  # A stream with no events has no links.
        weight = parameters.reserve(f"alpha{tag}", 0.0, -most if self.inhibition else 0.0, most)
        link = StreamLink(receiver, source, weight, float(scale), delay, productivity, by_height)
        factor = ({} if by_height else height) | productivity.baseline
        self._define(f"alpha{tag}", weight, scale * np.exp(height_offset), factor)
        if delay.has_unit_mass and not len(productivity.slots):
            factor = {slot: -power for slot, power in height.items()} if by_height else {}
            self._define(f"branching_ratio{tag}", weight, scale * multiple, factor)
        else:
            self._derive(f"branching_ratio{tag}", partial(link.branching, events=events))
        return link

    def _define(self, name: str, slot: int, unit: float, factor: Mapping[int, float]) -> None:
        interval = IDENTITY if self.inhibition else LOG
        self.parameters.define(name, IDENTITY, {slot: unit}, interval=interval, factor=factor)

    def _derive(self, name: str, function: Callable[[Floats], Local]) -> None:
        self.parameters.coefficients[name] = Derived(function, IDENTITY if self.inhibition else LOG)


def _delay_tag(decay: str, receiver: Hashable, source: Hashable) -> str:
    tags = {"receiver": f"[{receiver}]", "source": f"[{source}]", "pair": f"[{receiver},{source}]"}
    return tags.get(decay, "")


def _function_of(parts: list[Local], value: float, slopes: Iterable[float]) -> Local:
    """Apply the chain rule to a function of the parts, given its value and its slope in each."""
    gradient = [slope * part.gradient for slope, part in zip(slopes, parts, strict=True)]
    return Local(value, np.concatenate([part.slots for part in parts]), np.concatenate(gradient))


def _total(terms: list[Coefficient | Derived], theta: Floats) -> Local:
    parts = [term.at(theta) for term in terms]
    return _function_of(parts, sum(part.value for part in parts), np.ones(len(parts)))


def _spectral_radius(entries: list[Coefficient | Derived], theta: Floats) -> Local:
    """Return that of the branching matrix's positive part. Below one, the process is stable."""
    parts = [entry.at(theta) for entry in entries]
    size = round(np.sqrt(len(parts)))
    matrix = np.maximum([part.value for part in parts], 0).reshape(size, size)
    if np.isinf(matrix).any():  # An infinite link counts only if it lies on a cycle.
        _, group = scipy.sparse.csgraph.connected_components(matrix > 0, connection="strong")
        matrix[group[:, None] != group] = 0
        if np.isinf(matrix).any():
            return _function_of(parts, np.inf, np.isinf(matrix).ravel())
    values, left, right = scipy.linalg.eig(matrix, left=True)
    k = int(np.argmax(values.real))
    u = np.abs(left[:, k])
    v = np.abs(right[:, k])
    slopes = np.outer(u, v) / max(u @ v, 1e-8) * (matrix > 0)
    return _function_of(parts, max(float(values[k].real), 0.0), slopes.ravel())
