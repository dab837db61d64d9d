"""The parameters of each kind of kernel, and the coefficients that a fit reports for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.timeline import Timeline
from spatiohawkes.excitation.time_kernels import Exponentials, PowerLaw
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Derived, Local
from spatiohawkes.inference.parameters import Parameters

KERNELS = ["exponential", "sum_of_exponentials", "power_law", "omori", None]
DECAYS = ["receiver", "source", "pair", "shared"]
_EXPONENTS = 0.2, 20.0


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

    def power_law(self) -> PowerLaw:
        parameters = self.parameters
        rate = parameters.reserve("c", np.log(self._rate), *np.log(self.decay_bounds))
        weight = self._add_weight("", rate)
        exponent = parameters.add("p", LOG, 2.0, *_EXPONENTS)
        parameters.define("c", LOG, {exponent: 1, rate: -1})
        parameters.list_last("alpha", "c", "p")
        mass = parameters.coefficients.pop("branching_ratio")
        self._derive("branching_ratio", _PowerLawMass(mass, exponent))
        return PowerLaw(np.array([weight, rate, exponent]), self._scale(0, 0), self.power)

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
            self.parameters.define(
                name + tag,
                IDENTITY,
                {slot: weight},
                interval=IDENTITY if self.inhibition else LOG,
                factor={log_decay: power} if power else None,
            )
        return slot

    def _derive(self, name: str, function: Any) -> None:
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
class _PowerLawMass:
    """alpha * c / (p - 1), from alpha * c / p. It is infinite unless p > 1."""

    over_p: Coefficient | Derived
    log_p: int

    def __call__(self, theta: Floats) -> Local:
        part, p = self.over_p.at(theta), np.exp(theta[self.log_p])
        if p <= 1:
            return part._replace(value=np.copysign(np.inf, part.value) if part.value else 0.0)
        by_p = Local(0.0, np.array([self.log_p]), np.array([-part.value * p / (p - 1) ** 2]))
        return _mixed(part.value * p / (p - 1), [part, by_p], [p / (p - 1), 1])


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
