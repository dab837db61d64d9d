"""The parameters of kernels in time, on one stream or between many, and their coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.events import Events
from spatiohawkes.data.formula import Design
from spatiohawkes.data.timeline import Timeline
from spatiohawkes.excitation.delays import DELAYS
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.streams import Exponentials, StreamKernel
from spatiohawkes.excitation.user_kernels import Delay, declare_delay
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Derived, Local
from spatiohawkes.inference.parameters import Parameters

KERNELS = [*DELAYS, "sum_of_exponentials", None]
DECAYS = ["receiver", "source", "pair", "shared"]


@dataclass(frozen=True)
class KernelBuilder:
    parameters: Parameters
    timeline: Timeline
    inhibition: bool
    power: int
    decay_bounds: tuple[float, float]

    def exponentials(self, n_components: int | None) -> Exponentials:
        """One exponential, or a numbered sum of them."""
        tags = [""] if n_components is None else [f"[{k + 1}]" for k in range(n_components)]
        decays = [self._add_decay(f"beta{tag}") for tag in tags]
        weights = [self._add_weight(tag, slot) for tag, slot in zip(tags, decays, strict=True)]
        for tag in tags:
            self.parameters.list_last(f"alpha{tag}", f"beta{tag}", f"branching_ratio{tag}")
        if n_components is not None:
            parts = [self.parameters.coefficients[f"branching_ratio{tag}"] for tag in tags]
            self._derive("branching_ratio", _Total(parts))
        scales = np.full(len(tags), self._scale(0, 0))
        return Exponentials(
            np.zeros(len(tags), np.int64), np.array(weights), np.array(decays), scales, self.power
        )

    def single(
        self, given: str | Delay, max_lag: float, marked: bool, design: Design | None
    ) -> StreamKernel:
        """Any delay and any productivity, on one stream."""
        parameters, timeline, before = (
            self.parameters,
            self.timeline,
            len(self.parameters.coefficients),
        )
        delay = declare_delay(given, parameters, 1 / self._rate, max_lag)
        delay.bound(parameters, 1 / self.decay_bounds[1], 1 / self.decay_bounds[0])
        events = timeline.table if len(timeline.table) else Events.of(np.zeros(1))
        events = replace(events, marks=events.marks * timeline.typical_mark)
        productivity = Productivity.declare(
            parameters, events.magnitudes if marked else None, design, timeline.completeness
        )
        # The weight is that at a magnitude that does much triggering, so `a` hardly moves it.
        productivity.origin[:marked] = np.average(
            events.magnitudes, weights=np.exp(1.5 * events.magnitudes)
        )
        if not self.power:
            productivity = replace(productivity, origin=productivity.zero)
        parameters.start[productivity.slots[:marked]] = productivity.started(events)[:marked]
        names, (slots, weights, offset) = list(parameters.coefficients)[before:], delay.log_height
        by_height = not self.power and len(slots) > 0
        scale = self._rate**by_height / (productivity.rows(parameters.start, events)[0].mean() or 1)
        weight = parameters.reserve("alpha", 0.0, -np.inf if self.inhibition else 0.0)
        factor = {} if by_height else dict(zip(slots, weights, strict=True))
        self._define("alpha", weight, scale * np.exp(offset), factor | productivity.baseline)
        parameters.list_last(*names)
        kernel = StreamKernel(weight, scale, delay, productivity, by_height)
        whole = delay.total(parameters.start)
        has_unit_mass = whole[0] == 1 and not whole[1:].any()
        if has_unit_mass and not by_height and not len(productivity.slots):
            self._define("branching_ratio", weight, scale * events.marks.mean(), {})
        else:
            self._derive("branching_ratio", partial(kernel.branching, events=events))
        return kernel

    def network(self, decay: str) -> list[Exponentials]:
        """For each receiver, an exponential from every source."""
        labels, parameters = self.timeline.streams or [], self.parameters
        streams, slots, kernels = np.arange(len(labels)), dict[str, int](), []
        for receiver, name in enumerate(labels):
            names = [decay_name(decay, name, source) for source in labels]
            slots |= {new: self._add_decay(new) for new in dict.fromkeys(names) if new not in slots}
            weights = [
                self._add_weight(f"[{name},{labels[k]}]", slots[names[k]], receiver, k)
                for k in range(len(labels))
            ]
            scales = np.array([self._scale(receiver, source) for source in range(len(labels))])
            decays = np.array([slots[name] for name in names])
            kernels.append(Exponentials(streams, np.array(weights), decays, scales, self.power))
        ratios = [f"branching_ratio[{a},{b}]" for a in labels for b in labels]
        parameters.list_last(*slots, *ratios)
        entries = [parameters.coefficients[name] for name in ratios]
        parameters.coefficients["spectral_radius"] = Derived(_SpectralRadius(entries), LOG)
        return kernels

    @property
    def _rate(self) -> float:
        return max(self.timeline.n_events, 1) / self.timeline.duration

    def _scale(self, receiver: int, source: int) -> float:
        """Makes a weight about the share of the receiver's events that the source triggers."""
        counts = np.maximum(self.timeline.counts, 1)
        ratio = counts[receiver] / counts[source] / self.timeline.mean_marks[source]
        return float(ratio * self._rate ** (1 - self.power))

    def _add_decay(self, name: str) -> int:
        return self.parameters.add(name, LOG, self._rate, *self.decay_bounds)

    def _add_weight(self, tag: str, log_decay: int, receiver: int = 0, source: int = 0) -> int:
        reach = np.inf if np.diff(self.timeline.sources.starts)[source] else 0.0  # Or no events.
        slot = self.parameters.reserve(
            f"alpha{tag}", 0.0, -reach if self.inhibition else 0.0, reach
        )
        height = self._scale(receiver, source)
        for name, weight, power in (
            ("alpha", height, self.power),
            ("branching_ratio", height * self.timeline.mean_marks[source], self.power - 1),
        ):
            self._define(name + tag, slot, weight, {log_decay: power} if power else {})
        return slot

    def _define(self, name: str, slot: int, unit: float, factor: Mapping[int, float]) -> None:
        interval = IDENTITY if self.inhibition else LOG
        self.parameters.define(name, IDENTITY, {slot: unit}, interval=interval, factor=factor)

    def _derive(self, name: str, function: Callable[[Floats], Local]) -> None:
        self.parameters.coefficients[name] = Derived(function, IDENTITY if self.inhibition else LOG)


def decay_name(decay: str, receiver: Any, source: Any) -> str:
    tags = {"receiver": f"[{receiver}]", "source": f"[{source}]", "pair": f"[{receiver},{source}]"}
    return "beta" + tags.get(decay, "")


def _mixed(value: float, parts: list[Local], shares: Any) -> Local:
    slots: Ints = np.concatenate([part.slots for part in parts])
    gradient = [share * part.gradient for share, part in zip(shares, parts, strict=True)]
    return Local(value, slots, np.concatenate(gradient))


@dataclass(frozen=True)
class _Total:
    parts: list[Coefficient | Derived]

    def __call__(self, theta: Floats) -> Local:
        parts = [part.at(theta) for part in self.parts]
        return _mixed(sum(part.value for part in parts), parts, np.ones(len(parts)))


@dataclass(frozen=True)
class _SpectralRadius:
    """Of the branching matrix's positive part. Below one, the process is stable."""

    entries: list[Coefficient | Derived]

    def __call__(self, theta: Floats) -> Local:
        parts = [entry.at(theta) for entry in self.entries]
        size = round(np.sqrt(len(parts)))
        matrix = np.maximum([part.value for part in parts], 0).reshape(size, size)
        values, left, right = scipy.linalg.eig(matrix, left=True)
        k = int(np.argmax(values.real))
        u, v = np.abs(left[:, k]), np.abs(right[:, k])
        shares = np.outer(u, v) / max(u @ v, 1e-8) * (matrix > 0)
        return _mixed(max(float(values[k].real), 0.0), parts, shares.ravel())
