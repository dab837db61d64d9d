"""Starting values. The likelihood is concave in the kernel's weights but not in its time scales,
so those are scanned on a grid, with everything else maximised at each."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.baselines import Constant, Histogram, LogLinear
from spatiohawkes.components.penalised import stdev_slots
from spatiohawkes.estimation.search import MAX_STARTS
from spatiohawkes.estimation.smoothness import smoothed
from spatiohawkes.excitation.delays import DelayLaw, Exponential, Omori
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.streams import Exponentials, StreamLink
from spatiohawkes.inference.estimate import Search, profile
from spatiohawkes.models.temporal import TemporalModel, time_scales
from spatiohawkes.observations.streams import TemporalLikelihood

_PILOT_EVENTS, _PILOT_EVENTS_PER_STREAM = 6_000, 1_000
_GRID_RATIO = 4.0
# A network starts this far towards its fit at the scale before: not all the way, as a background
# that was zero there may be needed here.
_FOLLOW = 0.7
_MAX_DECAYS_SCANNED_ALONE = 9
_LEAST_SHARE = 0.05  # Of a stream's events, which a start takes to be triggered.
_RATIOS = (0.03, 0.12, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98)

Candidate = tuple[Floats, float]  # Parameters and their log-likelihood.


def starting_points(model: TemporalModel, search: Search, unexcited: Floats) -> list[Floats]:
    """Return the best few starts, given the best parameters without excitation."""
    if model.is_binned:
        return _for_counts(model, search, unexcited)
    if not _can_be_scanned(model):
        return _from_exponentials(model, unexcited)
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
    if not _can_be_scanned(model):
        return _from_exponentials(model, unexcited)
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
        theta[kernel.time_scales] = np.log(decay)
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


def _can_be_scanned(model: TemporalModel) -> bool:
    """Say whether the kernels' sums are quick at every time scale, with little else to estimate."""
    if not model.kernels or isinstance(model.kernels[0], Exponentials):
        return True
    link, *others = model.links
    plain = type(link.delay) is Omori and np.isinf(link.delay.limit)
    return plain and not others and not len(link.productivity.slots)


def _from_exponentials(model: TemporalModel, unexcited: Floats) -> list[Floats]:
    """Find the best few fits with exponential delays, and make the model's links like theirs."""
    timeline = model.timeline
    guide = _with_exponentials(model)
    size = len(unexcited)
    starts = []
    origin = np.append(unexcited, guide.parameters.start[size:])
    for found in starting_points(guide, Search(), origin):
        start = found[:size].copy()
        for link, like in zip(model.links, guide.links, strict=True):
            delay = link.delay
            start[delay.slots] = delay.started(start, min(like.delay.scale(found), delay.limit))
            start[link.weight] = 1.0
            triggered = link.offspring(start, timeline.table).sum()
            triggered *= max(delay.mass_up_to(start, np.array([timeline.longest_lag / 2]))[0], 0.1)
            share = max(found[link.weight], _LEAST_SHARE / timeline.n_streams)
            wanted = share * np.sum(timeline.table.stream == link.receiver)
            start[link.weight] = wanted / triggered if triggered else 0.0
        starts.append(_lifted(model, start, unexcited))
    return starts


def _with_exponentials(model: TemporalModel) -> TemporalModel:
    """Give each delay's links an exponential in its place, on a new slot after all the others."""
    parameters = copy.deepcopy(model.parameters)
    timeline = model.timeline
    counts = np.maximum(timeline.counts, 1)
    shortest, _, longest = time_scales(timeline)
    log_rates = np.log([timeline.n_events / timeline.duration, 0.01 / longest, 10 / shortest])
    stand_ins: dict[int, DelayLaw] = {}
    by_marks = Productivity(np.empty(0, int))

    def exponential(link: StreamLink) -> StreamLink:
        if id(link.delay) not in stand_ins:
            slot = parameters.reserve("beta", *log_rates)
            stand_ins[id(link.delay)] = Exponential(np.array([slot]))
        scale = counts[link.receiver] / counts[link.source] / timeline.mean_marks[link.source]
        delay = stand_ins[id(link.delay)]
        return replace(link, scale=scale, delay=delay, productivity=by_marks, by_height=False)

    kernels = [Exponentials(list(map(exponential, kernel.links))) for kernel in model.kernels]
    return replace(model, parameters=parameters, kernels=[*kernels])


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
