"""A temporal model: what the user chose, and the pieces that it becomes on given events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, zip_longest
from typing import Any

import numpy as np

from spatiohawkes._types import Bools, Floats, Held, Ints
from spatiohawkes.background.baselines import Baseline, Cells, Constant, Histogram, LogLinear, Place
from spatiohawkes.background.user_baseline import UserBaseline, UserOptions
from spatiohawkes.components.penalised import PenalisedTerm
from spatiohawkes.covariates.series import TIME_NAMES, TimeCovariates
from spatiohawkes.errors import InputError, require_choice, unknown_name
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.delays import DELAYS
from spatiohawkes.excitation.stream_parameters import DECAYS, KernelBuilder
from spatiohawkes.excitation.streams import StreamKernel, StreamLink
from spatiohawkes.excitation.user_kernels import Delay, is_sum_of_exponentials, require_kernel
from spatiohawkes.formulas.formula import Design, formula_variables, sum_formula
from spatiohawkes.inference.parameters import Parameters, ties_in
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.inputs.checks import positive_count, require_flags
from spatiohawkes.messages import Message, Option, naming
from spatiohawkes.observations.bins import BinnedLikelihood
from spatiohawkes.observations.magnitudes import Magnitudes
from spatiohawkes.observations.streams import Rate, TemporalLikelihood, recorded_pieces
from spatiohawkes.observations.waiting import WAITING, Waiting


@dataclass(frozen=True)
class TemporalChoices:
    """What the user chose for a model in time.

    `formula` and `user` may be mappings by stream. Streams that they leave out have a constant.
    """

    kernel: str | Delay | None = "exponential"
    n_components: int = 2
    decay: str = "receiver"
    waiting: str = "exponential"
    inhibition: bool = False
    formula: Any = None
    histogram: Any = None
    bins: Any = "auto"
    user: UserOptions | Mapping[Any, UserOptions] | None = None
    fixed: Held = field(default_factory=dict)
    max_lag: float = np.inf
    max_magnitude: float | None = None

    def __post_init__(self) -> None:
        require_kernel("kernel", self.kernel, [*DELAYS, "sum_of_exponentials", None])
        if self.kernel == "omori":  # Seismologists' name for the same law.
            object.__setattr__(self, "kernel", "power_law")
        require_choice("decay", self.decay, DECAYS)
        require_choice("waiting", self.waiting, list(WAITING))
        require_flags(inhibition=self.inhibition)
        count = positive_count(self.n_components, "n_components", 100)
        object.__setattr__(self, "n_components", count)
        object.__setattr__(self, "inhibition", bool(self.inhibition))
        if self.inhibition and self.waiting != "exponential":
            raise InputError(
                naming(
                    "{inhibition=True} needs {waiting='exponential'}. A Weibull shape above 1 "
                    "already keeps events apart."
                )
            )
        recursive = is_sum_of_exponentials(self.delay) and np.isinf(self.max_lag)
        if not recursive and (self.inhibition or self.waiting != "exponential"):
            raise InputError(
                naming(
                    "{inhibition=} and {waiting=} need an exponential or Omori kernel with no "
                    "{max_lag}."
                )
            )
        baselines = {"formula": self.formula, "histogram": self.histogram, "background": self.user}
        chosen = [Option(name) for name, given in baselines.items() if given is not None]
        if len(chosen) > 1:
            raise InputError(naming("Choose one baseline: {}.", Message(" or ").join(chosen)))

    @property
    def delay(self) -> str | Delay:
        """The law that each link follows."""
        if self.kernel is None or self.kernel == "sum_of_exponentials":
            return "exponential"
        return self.kernel


@dataclass(frozen=True)
class TemporalModel:
    """A model on given events. Its parameters keep their meaning on any other `timeline`."""

    choices: TemporalChoices
    parameters: Parameters
    timeline: Timeline
    baselines: list[Baseline]
    kernels: list[StreamKernel]  # One for each stream, or none at all.
    waiting: Waiting
    magnitudes: Magnitudes

    @classmethod
    def build(
        cls,
        choices: TemporalChoices,
        timeline: Timeline,
        covariates: TimeCovariates,
        trained: Sequence[Design | Cells | None] = (),
    ) -> "TemporalModel":
        """Declare the model's parameters. A saved fit brings its baselines ready `trained`."""
        parameters = Parameters()
        baselines = [
            _baseline(choices, Place(parameters, timeline, stream, learnt), covariates)
            for stream, learnt in zip_longest(range(timeline.n_streams), trained)
        ]
        kernels = _kernels(choices, parameters, timeline)
        waiting = Waiting.add_to(parameters, choices.waiting)
        magnitudes = Magnitudes(0.0, np.zeros(1))
        if timeline.reference is not None:
            (record,) = timeline.records
            limit = choices.max_magnitude
            magnitudes = Magnitudes.of(
                record.take(record.is_scored), timeline.reference
            ).gutenberg_richter(parameters, record.magnitudes.max(), limit, timeline.completeness)
        return cls(choices, parameters, timeline, baselines, kernels, waiting, magnitudes)

    def on(self, timeline: Timeline, covariates: TimeCovariates | None = None) -> "TemporalModel":
        baselines = [b if covariates is None else b.on(covariates) for b in self.baselines]
        return replace(self, timeline=timeline, baselines=baselines)

    def reading(self, timeline: Timeline, covariates: Any) -> "TemporalModel":
        """Return the model on other events, with the user's covariates or else the fitted ones."""
        fitted = max((b.covariates for b in self.baselines), key=lambda found: len(found.names))
        if covariates is not None:
            if all(set(b.covariates.names) <= set(TIME_NAMES) for b in self.baselines):
                raise InputError("This fit's baseline uses no covariates, so leave them out.")
            new = TimeCovariates.read(
                covariates, timeline.clock, timeline.names, fitted.interpolation
            )
            used = [name for baseline in self.baselines for name in baseline.covariates.names]
            return self.on(timeline, replace(new, names=used))
        if len(fitted.sets) > 1 and set(fitted.names) - set(TIME_NAMES):
            raise InputError(
                naming("Each sequence had covariates of its own, so pass {covariates=} here.")
            )
        return self.on(timeline, replace(fitted, sets=fitted.sets[:1]))

    def only(self, sequence: int) -> "TemporalModel":
        """Return the model on one of its sequences."""
        covariates = self.baselines[0].covariates
        timeline = replace(self.timeline, records=[self.timeline.records[sequence]], names=None)
        return self.on(
            timeline,
            replace(covariates, sets=[covariates.sets[min(sequence, len(covariates.sets) - 1)]]),
        )

    def rate(self, stream: int, near: Floats) -> Rate:
        kernel = self.kernels[stream] if self.kernels else None
        inhibition = self.choices.inhibition
        return Rate(self.timeline, stream, self.baselines[stream], kernel, inhibition, near)

    @property
    def is_binned(self) -> bool:
        return _is_binned(self.choices, self.timeline)

    def binned_likelihood(self, near: Floats) -> BinnedLikelihood:
        return BinnedLikelihood(self.rate(0, near))

    def likelihood(
        self, near: Floats, *, second: bool = True
    ) -> TemporalLikelihood | BinnedLikelihood:
        if self.is_binned:
            return self.binned_likelihood(near)
        rates = [self.rate(stream, near) for stream in range(len(self.baselines))]
        others = [] if self.magnitudes.slot is None else [self.magnitudes.term()]
        return TemporalLikelihood(rates, self.waiting, others, second=second)

    @property
    def penalised(self) -> list[PenalisedTerm]:
        """The smooths and random effects of all the baselines."""
        formulas = [baseline for baseline in self.baselines if isinstance(baseline, LogLinear)]
        return [term for baseline in formulas for term in baseline.regression.terms]

    @property
    def links(self) -> list[StreamLink]:
        return [link for kernel in self.kernels for link in kernel.links]

    @property
    def weight_slots(self) -> Ints:
        return np.array([slot for kernel in self.kernels for slot in kernel.weights], int)

    @property
    def decay_slots(self) -> Ints:
        """The slot that sets the delay's length for each of `weight_slots`, if there is one."""
        return np.array([slot for kernel in self.kernels for slot in kernel.time_scales], int)

    @property
    def open_links(self) -> Bools:
        """Which of `weight_slots` may be other than zero."""
        parameters = self.parameters
        slots = self.weight_slots
        zeros = {name for name, value in self.choices.fixed.items() if value == 0}
        names = [parameters.names[slot] for slot in slots]
        held = [not zeros.isdisjoint({a, a.replace("alpha", "branching_ratio", 1)}) for a in names]
        return ~np.array(held, bool) & (parameters.lower[slots] < parameters.upper[slots])

    def leaders(self, slots: Ints) -> Ints:
        """Return the slot that each slot is tied to, which is itself if it has no tie."""
        names = self.parameters.names
        ties = ties_in(self.choices.fixed)
        slot_of = {name: slot for slot, name in enumerate(names)}
        ties = {
            a.replace("branching_ratio", "alpha"): b.replace("branching_ratio", "alpha")
            for a, b in ties.items()
        }
        return np.array([slot_of.get(ties.get(names[slot], ""), slot) for slot in slots], int)

    def shape_slots(self, links: Bools) -> Ints:
        """Return the slots of these links' delays and productivity, once each."""
        slots = {slot for link in compress(self.links, links) for slot in link.shape_slots}
        return np.array(sorted(slots), int)

    def slots_without(self, links: Bools) -> Ints:
        """Return the weights of these links, and the kernels' parameters that only they use."""
        if not links.any():
            return np.empty(0, int)
        unused = np.setdiff1d(self.shape_slots(links), self.shape_slots(~links))
        return np.append(self.weight_slots[links], unused)

    def slots_of(self, stream: int) -> Ints:
        parts: list[Baseline | StreamKernel] = [
            self.baselines[stream],
            *self.kernels[stream : stream + 1],
        ]
        return np.concatenate([part.slots for part in parts])


def _is_binned(choices: TemporalChoices, timeline: Timeline) -> bool:
    """Say whether the likelihood is that of counts, and not of times spread over their ticks."""
    return (
        timeline.ticks is not None
        and choices.kernel in ("exponential", None)
        and choices.waiting == "exponential"
        and np.isinf(choices.max_lag)
        and not (choices.inhibition or timeline.marked or timeline.productivity is not None)
    )


def time_scales(timeline: Timeline) -> Floats:
    """Return the shortest gap between events, a typical short one, and the longest lag."""
    span = timeline.longest_lag
    times = timeline.events.times
    gaps = np.diff(times[:50_000])
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return np.full(3, span)
    shortest = gaps.min() / max(len(times) / 50_000, 1)
    return np.array([shortest, np.quantile(gaps, 0.03), span])


def _kernels(
    choices: TemporalChoices, parameters: Parameters, timeline: Timeline
) -> list[StreamKernel]:
    if choices.kernel is None:
        return []
    shortest, _, longest = time_scales(timeline)
    if timeline.ticks is not None and _is_binned(choices, timeline):
        shortest = timeline.ticks.length / 4  # Counts cannot tell delays under a fortieth of a bin.
    by_height = any(str(n).startswith("alpha") and v != 0 for n, v in choices.fixed.items())
    builder = KernelBuilder(
        parameters,
        timeline,
        choices.delay,
        choices.max_lag,
        choices.inhibition,
        by_height,
        (shortest / 10, 100 * longest),
    )
    if timeline.streams is not None:
        return builder.many_streams(choices.decay)
    is_sum = choices.kernel == "sum_of_exponentials"
    return [builder.one_stream(choices.n_components if is_sum else None)]


def _baseline(choices: TemporalChoices, place: Place, covariates: TimeCovariates) -> Baseline:
    if choices.histogram is not None:
        names = [choices.histogram] if isinstance(choices.histogram, str) else choices.histogram
        return Histogram.add_to(place, covariates.using(list(names)), choices.bins)
    if (user := _for_stream(choices.user, place, "background")) is not None:
        return UserBaseline.add_to(place, covariates.using(covariates.names or ["t"]), user)
    formula = _for_stream(choices.formula, place, "formula")
    if choices.formula is None and choices.user is None:
        formula = sum_formula(covariates.names)
    if formula is None:
        return Constant.add_to(place, covariates)
    names = formula_variables(formula, [*covariates.names, *TIME_NAMES])
    if not place.timeline.counts[place.stream] and place.timeline.n_events:
        return Constant.add_to(place, covariates)  # Its rate is zero, which has no logarithm.
    return LogLinear.add_to(place, covariates.using(names), formula)


def _for_stream(given: Any, place: Place, option: str) -> Any:
    streams = place.timeline.streams
    if streams is None or not isinstance(given, Mapping):
        return given
    for label in set(given) - set(streams):
        raise unknown_name(naming("stream in {}", Option(option)), label, streams)
    return given.get(streams[place.stream])


def expected_parts(model: TemporalModel, theta: Floats) -> Linearised:
    """Return each stream's background count, and then its triggered count from each source."""
    if np.any(theta[model.weight_slots] < 0):
        raise InputError("With inhibition, events are not either background or triggered.")
    timeline = model.timeline
    size = timeline.n_streams
    value, by_theta = np.zeros(size + size**2), np.zeros((size + size**2, len(theta)))
    for stream, baseline in enumerate(model.baselines):
        rows = replace(model.rate(stream, theta), kernel=None).over(timeline.window)(theta)
        value[stream], by_theta[stream, baseline.slots] = (
            rows.value.sum(),
            rows.jacobian.sum(axis=1),
        )
    pieces, recorded = recorded_pieces(timeline, timeline.window)
    for stream, kernel in enumerate(model.kernels):
        for source in range(size):
            link = kernel.from_source(source)
            row = size * (1 + stream) + source
            rows = link.rows(theta, timeline, pieces).combined(recorded)
            value[row], by_theta[row, link.slots] = rows.value.sum(), rows.jacobian.sum(axis=1)
    return Linearised(value, by_theta, None)
