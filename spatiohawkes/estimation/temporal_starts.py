"""Starting values. The likelihood is concave in the kernel's weights but not in its time scales,
so those are scanned on a grid, with everything else maximised at each."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.baselines import Constant, Histogram, LogLinear
from spatiohawkes.background.penalised import stdev_slots
from spatiohawkes.estimation.search import MAX_STARTS
from spatiohawkes.estimation.smoothness import smoothed
from spatiohawkes.excitation.delays import Omori
from spatiohawkes.excitation.streams import Exponentials, StreamKernel
from spatiohawkes.inference.estimate import Search, profile
from spatiohawkes.models.temporal import TemporalModel, time_scales
from spatiohawkes.observations.streams import TemporalLikelihood

_PILOT_EVENTS, _PILOT_EVENTS_PER_STREAM = 6_000, 1_000
_GRID_RATIO = 4.0
# A network starts this far towards its fit at the scale before: not all the way, as a background
# that was zero there may be needed here.
_FOLLOW = 0.7
_MAX_DECAYS_SCANNED_ALONE = 9
_RATIOS = (0.03, 0.12, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98)

Candidate = tuple[Floats, float]  # Parameters and their log-likelihood.


def starting_points(model: TemporalModel, search: Search, unexcited: Floats) -> list[Floats]:
    """Return the best few starts, given the best parameters without excitation."""
    if model.is_binned:
        return _for_counts(model, search, unexcited)
    if (kernel := _unscannable(model)) is not None:
        return _from_an_exponential(model, kernel, unexcited)
    pilot = _pilot(model, 1)
    scan = _Scan(pilot, unexcited, search)
    if not model.kernels:
        found = [scan.climb(unexcited)]
    elif model.timeline.streams is not None:
        found = scan.network(unexcited)
    else:
        found = scan.components(unexcited)
    found += [scan.climb(start) for start in model.waiting.other_starts(found[0][0])]
    starts = _best_few([scan.climb(theta) for theta, _ in found])
    if pilot.timeline is model.timeline:
        return starts
    # A step on a larger pilot saves a slower one on all the data.
    larger = _pilot(model, 20)
    if larger.timeline is not model.timeline:
        scan = _Scan(larger, unexcited, search)
        starts = _best_few([scan.climb(_lifted(model, start, unexcited)) for start in starts])
    return [_lifted(model, start, unexcited) for start in starts]


def overlooked_points(model: TemporalModel, search: Search, unexcited: Floats) -> list[Floats]:
    """Return starts for a faint kernel, which can hide from a pilot or in the shortest gaps."""
    if (kernel := _unscannable(model)) is not None:
        return _from_an_exponential(model, kernel, unexcited)
    shortest, short, longest = time_scales(model.timeline)
    lags = shortest, short if _pilot(model, 1).timeline is model.timeline else longest
    scan = _Scan(model, unexcited, search, lags)
    return _best_few([scan.climb(theta) for theta, _ in scan.components(unexcited)])


def _for_counts(model: TemporalModel, search: Search, unexcited: Floats) -> list[Floats]:
    """Return starts for counts in bins, from a scan of both the decay and the branching ratio.

    Large counts pin the mean so tightly that a climb from no excitation would crawl. So the scan
    lowers the baseline to keep that mean.
    """
    if not model.kernels:
        return [unexcited]
    (baseline,) = model.baselines
    (kernel,) = model.kernels
    timeline = model.timeline
    assert isinstance(kernel, Exponentials)
    assert timeline.ticks is not None
    objective = model.binned_likelihood(unexcited)
    held = model.parameters.restrict(search.fixed, "fixed")

    def tried(decay: float, ratio: float) -> Candidate:
        theta = unexcited.copy()
        theta[kernel.log_decays] = np.log(decay)
        theta[kernel.weights] = ratio / kernel.scales * decay ** (1 - kernel.power)
        if isinstance(baseline, LogLinear):
            theta[baseline.regression.plain_slots] += np.log1p(-ratio) * baseline.design.unit_level
        elif isinstance(baseline, Constant | Histogram):
            theta[baseline.slots] *= 1 - ratio
        theta = held.expand(theta[held.free])
        return theta, objective.loglik(theta)

    def best_at(decay: float) -> Candidate:
        """Return the best ratio at this decay. The likelihood has one peak along the ratios."""
        best = tried(decay, _RATIOS[0])
        for ratio in _RATIOS[1:]:
            if (found := tried(decay, ratio))[1] < best[1]:
                break
            best = found
        return best

    slowest, fastest = 3 / timeline.longest_lag, 12 / timeline.ticks.length
    count = min(int(np.log(fastest / slowest) / np.log(_GRID_RATIO)) + 2, 16)
    line = [best_at(decay) for decay in np.geomspace(slowest, fastest, max(count, 2))]
    return [theta for theta, _ in _peaks(line)]


def _unscannable(model: TemporalModel) -> StreamKernel | None:
    """Return the kernel if its sums are slow at long scales, or it has much else to estimate."""
    if not model.kernels or not isinstance(kernel := model.kernels[0], StreamKernel):
        return None
    plain = type(kernel.delay) is Omori and np.isinf(kernel.delay.limit)
    return None if plain and not len(kernel.productivity.slots) else kernel


def _from_an_exponential(
    model: TemporalModel, kernel: StreamKernel, unexcited: Floats
) -> list[Floats]:
    """Return starts at which the kernel resembles each of the best exponential ones."""
    parameters = copy.deepcopy(model.parameters)
    timeline = model.timeline
    rate = timeline.n_events / timeline.duration
    shortest, _, longest = time_scales(timeline)
    decay = parameters.reserve("beta", np.log(rate), np.log(0.01 / longest), np.log(10 / shortest))
    first = np.zeros(1, int)
    scales = 1 / timeline.mean_marks
    guide = Exponentials(first, kernel.weights, first + decay, scales, 1)
    guided = replace(model, parameters=parameters, kernels=[guide])
    starts = []
    for found in starting_points(guided, Search(), np.append(unexcited, parameters.start[decay])):
        start = found[:-1]
        scale = min(np.exp(-found[-1]), kernel.delay.limit)
        start[kernel.delay.slots] = kernel.delay.started(start, scale)
        ratio = max(start[kernel.weight], 0.05)
        start[kernel.weight] = 1.0
        mass = kernel.delay.mass_rows(start, np.array([longest / 2]))[0, 0]
        start[kernel.weight] = (
            ratio / max(mass, 0.1) / kernel.offspring(start, timeline.table).mean()
        )
        starts.append(_lifted(model, start, unexcited))
    return starts


def _pilot(model: TemporalModel, multiple: int) -> TemporalModel:
    size = max(_PILOT_EVENTS, _PILOT_EVENTS_PER_STREAM * model.timeline.n_streams)
    constant = all(isinstance(baseline, Constant) for baseline in model.baselines)
    return model.on(model.timeline.pilot(multiple * size)) if constant else model


def _lifted(model: TemporalModel, start: Floats, unexcited: Floats) -> Floats:
    """Lift constant baselines off zero, since the data's first event has no history to blame."""
    linear = [baseline.slots for baseline in model.baselines if isinstance(baseline, Constant)]
    rates = np.concatenate([np.empty(0, int), *linear])
    start = start.copy()
    start[rates] = np.maximum(start[rates], 1e-3 * unexcited[rates])
    return start


class _Scan:
    """Makes rough climbs round `near`, with the smooths kept as flexible as they are there.

    `lags` is the range of time scales to scan, if not the usual one.
    """

    def __init__(
        self,
        model: TemporalModel,
        near: Floats,
        search: Search,
        lags: tuple[float, float] | None = None,
    ) -> None:
        self.model = model
        self.search = search
        self.lags = lags
        self.likelihood = model.likelihood(near)
        self.objective = smoothed(self.likelihood, model.penalised, near)

    def climb(self, start: Floats, *held: Ints) -> Candidate:
        slots = np.concatenate([stdev_slots(self.model.penalised), *held])
        tolerance = (0.3 if held else 0.01) * self.model.timeline.n_streams
        return profile(self.objective, self.model.parameters, self.search, start, slots, tolerance)

    def components(self, unexcited: Floats) -> list[Candidate]:
        """Add one exponential at a time, at the scale where it helps most."""
        weights, decays = self.model.weight_slots, self.model.decay_slots
        peaks = [(unexcited, -np.inf)]
        for k, decay in enumerate(decays):
            peaks = _peaks(list(self._along(peaks[0][0], decay, weights[k + 1 :])))
            if k + 1 < len(decays):
                peaks = [self.climb(peaks[0][0], weights[k + 1 :])]
        return peaks

    def network(self, unexcited: Floats) -> list[Candidate]:
        """Scan all the decays together, and then give each stream the scale that suits it."""
        model = self.model
        decays = np.unique(model.decay_slots)
        assert isinstance(self.likelihood, TemporalLikelihood)
        line, by_stream = [], []
        for theta, loglik in self._along(unexcited, decays):
            line.append((theta, loglik))
            usable = np.isfinite(loglik)
            by_stream.append(self.likelihood.by_stream(theta) if usable else -np.inf)
        found = _peaks(line)[: MAX_STARTS if len(decays) <= _MAX_DECAYS_SCANNED_ALONE else 1]
        if model.choices.decay in ("receiver", "pair"):
            mixed = unexcited.copy()
            for stream, best in enumerate(np.argmax(np.broadcast_arrays(*by_stream), axis=0).flat):
                mixed[model.slots_of(stream)] = line[best][0][model.slots_of(stream)]
            found = [self.climb(mixed, decays)]
        if model.choices.decay in ("source", "pair") and len(decays) <= _MAX_DECAYS_SCANNED_ALONE:
            for decay in decays:
                found[0] = _peaks([found[0], *self._along(found[0][0], decay)])[0]
        return found

    def _along(self, theta: Floats, decays: Ints, *held: Ints) -> Iterator[Candidate]:
        short, longest = self.lags or time_scales(self.model.timeline)[1:]
        span = np.log(max(longest / short, 10.0) / 3)
        count = min(int(span / np.log(_GRID_RATIO)) + 2, 16)
        found = theta
        follow = 0.0 if self.model.timeline.streams is None else _FOLLOW
        for log_decay in np.log(3 / longest) + np.linspace(0, span, count):
            start = theta + follow * (found - theta)
            start[decays] = log_decay
            if self.model.choices.inhibition:
                start[self.model.weight_slots] = np.maximum(start[self.model.weight_slots], 0)
            found, loglik = self.climb(start, self.model.decay_slots, *held)
            yield found, loglik


def _peaks(line: list[Candidate]) -> list[Candidate]:
    """Return the best candidate, and other local maxima that a finer grid might raise above it."""
    values = np.array([loglik for _, loglik in line])
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    local = (values > padded[:-2] + 1e-3) & (values >= padded[2:])
    local[values.argmax()] = True
    floor = values[np.isfinite(values)].min(initial=values.max())
    with np.errstate(invalid="ignore"):
        close = ~(values < values.max() - max(0.3 * (values.max() - floor), 2.0))
    order = [k for k in np.argsort(-values, kind="stable") if local[k] and close[k]]
    return [line[k] for k in order[:MAX_STARTS]]


def _best_few(found: list[Candidate]) -> list[Floats]:
    """Return distinct maxima that are near enough to the best to win on all the data."""
    found = sorted(found, key=lambda candidate: -candidate[1])
    kept = found[:1]
    for theta, loglik in found[1:]:
        if found[0][1] - 5 < loglik < kept[-1][1] - 0.05:
            kept.append((theta, loglik))
    return [theta for theta, _ in kept[:MAX_STARTS]]
