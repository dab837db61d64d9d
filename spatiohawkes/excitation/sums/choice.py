"""Sends each sum to a method: a fast one where the laws offer its form, or else the dense one.

Results have the sum in the first row, and below it the derivatives in the slots of the delay, of
the spread and of the weights.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events, Sources
from spatiohawkes.excitation.delays import DelayLaw, Omori, TaperedOmori, TimeShape
from spatiohawkes.excitation.spreads import Gaussian, SpaceShape, SpreadLaw
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.dense import add_up, dense_delay_sums, dense_shares, dense_terms
from spatiohawkes.excitation.sums.forest import Forest, grow_forest, plain_packs, weigh
from spatiohawkes.excitation.sums.grid import Fading, grid_sums
from spatiohawkes.excitation.sums.parents import largest_terms
from spatiohawkes.excitation.sums.rays import Rays
from spatiohawkes.excitation.sums.recursions import mixture_sums, onward_sums
from spatiohawkes.excitation.sums.tree import Moments, Plan, Shape, exact_plan, make_plan, tree_sums
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import Exposure

PRUNING_TOLERANCE = 1e-7  # Excitation may leave out this share of the intensity at any event.
GROUP_TOLERANCE = 1e-3
EXACT_PAIRS = 16_000_000  # Sources times targets. Up to here the tree has no groups.
_FEW_EDGES = 16
_MANY_EVENTS = 2000
_STEP = 1e-5


def method_for(
    delay: DelayLaw, spread: SpreadLaw, theta: Floats, longest_lag: float = np.inf
) -> Literal["dense", "grid", "tree"]:
    """Choose the method of a sum in space and time.

    A grid skips what a Gaussian and an exponential have forgotten. A tree groups heavier tails.
    """
    in_time = delay.as_shape(theta)
    in_space = spread.as_shape(theta, spread.given(Events.of(np.empty(0))))
    if in_time is None or in_space is None or delay.limit < longest_lag or spread.limit < np.inf:
        return "dense"
    return "tree" if in_time.p or in_space[0].q else "grid"


@dataclass
class PairSums:
    """Sums weight * delay * spread over the strictly earlier sources of each target.

    Distant sources are grouped to suit the first call, and stay so.
    """

    delay: DelayLaw
    spread: SpreadLaw
    sources: Events
    targets: Events
    skip_coincident: bool = False
    group_tolerance: float = GROUP_TOLERANCE
    diffusing: bool = False  # The Gaussian's covariance is proportional to the lag.

    def __post_init__(self) -> None:
        self._plan: Plan | None = None
        self._given = self.spread.given(self.sources)

    def __call__(
        self, theta: Floats, weights: Floats, tolerance: float, *, slopes: bool = True
    ) -> Floats:
        """Return the sums, less at most `tolerance`. Without `slopes`, use only the first row."""
        delay = self.delay
        spread = self.spread
        size = len(weights) + len(delay.slots) + len(spread.slots), len(self.targets)
        if not len(self.sources) or not len(self.targets):
            return np.zeros(size)
        method = method_for(delay, spread, theta, self._longest_lag)
        if method == "dense":
            sums = np.zeros(size)
            for _, target, terms in self._dense(theta, weights, slopes):
                add_up(sums, target, terms)
            return sums
        compiled = self._in_tree if method == "tree" else self._on_grid
        moments, by_weights = compiled(theta, weights if slopes else weights[:1], tolerance)
        shape = self._shape(theta, self._given[:, :0])[0]
        total = moments.total
        (first, second, by_lag) = moments.in_time
        power = shape.p or 1.0
        in_time = [total - power * first, power * (first - second), shape.taper * by_lag]
        if self.diffusing:
            in_time[0] += (moments.in_space[0] + moments.in_space[2]) / 2 - total
        in_space = spread.slopes(theta, moments)
        return np.array([total, *in_time[: len(delay.slots)], *in_space, *by_weights])

    def largest(self, theta: Floats, weights: Floats) -> tuple[Ints, Floats]:
        """Return each target's source with the largest term, or -1, and that term."""
        method = method_for(self.delay, self.spread, theta, self._longest_lag)
        if method == "dense" or not len(self.sources):
            return largest_of(self._dense(theta, weights[None], False), len(self.targets))
        shape, slopes, factors = self._shape(theta)
        scales = shape.d * np.exp(slopes @ self._given)
        logs = np.log(weights + 1e-300) + factors
        sources = _rows(self.sources)
        targets = _rows(self.targets)
        parents, best = largest_terms(sources, logs, scales, targets, shape, self.diffusing)
        return parents, np.exp(best)

    @cached_property
    def _longest_lag(self) -> float:
        return self.targets.times.max(initial=-np.inf) - self.sources.times.min(initial=np.inf)

    def _shape(self, theta: Floats, given: Floats | None = None) -> tuple[Shape, Floats, Floats]:
        """Return the kernel's form for the compiled sums, as `SpreadLaw.as_shape` does."""
        in_time = self.delay.as_shape(theta)
        in_space = self.spread.as_shape(theta, self._given if given is None else given)
        assert in_time is not None
        assert in_space is not None
        (*numbers, whitening) = in_space[0]
        factors = in_space[2] + np.log(in_time.height)
        if self.diffusing:
            a, b, c = np.array(whitening) / np.sqrt(in_time.rate)
            whitening = (a, b, c)
            factors = factors - np.log(in_time.rate)
        plain = *map(float, [*in_time[1:], *numbers]), tuple(map(float, whitening))
        return Shape._make([*plain, self.skip_coincident]), in_space[1], factors

    def _dense(
        self, theta: Floats, weights: Floats, slopes: bool
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        given = self.delay, self.spread, theta, self.sources, weights, self.targets
        return dense_terms(*given, skip_coincident=self.skip_coincident, slopes=slopes)

    def _on_grid(self, theta: Floats, weights: Floats, tolerance: float) -> tuple[Moments, Floats]:
        shape, _, factors = self._shape(theta)
        sources = _whitened(self.sources, shape)
        targets = sources if self.targets is self.sources else _whitened(self.targets, shape)
        fading = Fading(shape.rate, self.diffusing, self.skip_coincident)
        weights = weights * np.exp(factors)
        sums, *others = (grid_sums(sources, row, targets, fading, tolerance) for row in weights)
        in_time = np.array([[shape.rate], [shape.rate], [1]]) * sums[1]
        by_weights = np.array([rows[0] for rows in others])
        return Moments(sums[0], sums[2:], in_time, sums[:0], sums[:0]), by_weights

    def _in_tree(self, theta: Floats, weights: Floats, tolerance: float) -> tuple[Moments, Floats]:
        shape, slopes, factors = self._shape(theta)
        targets = _rows(self.targets)
        size = len(self._given)
        logs = np.log(weights[0] + 1e-300) + factors
        ratios = weights[1:] / (weights[0] + 1e-300)
        # The magnitude often sets both the spread and the productivity, and one sum serves both.
        shared = int(size and len(ratios) and np.allclose(ratios[0], self._given[0], 0, 1e-12))
        columns = np.vstack([self._given, ratios[shared:]])

        def weighed(forest: Forest) -> Floats:
            found = weigh(forest, logs, columns, 2 + size)
            if self._plan is None:  # A group's D follows its members' traits by the first weights.
                self._centres = found[:, 2 + size : 2 + 2 * size].copy()
            found[:, 1] = shape.d * np.exp(np.einsum("s,psk->pk", slopes, self._centres))
            found[:, 2 : 2 + size] = self._centres
            return found

        if self._plan is not None:
            packs = weighed(self._plan.forest)
        else:
            sources = np.vstack([_rows(self.sources), slopes @ self._given])
            affordable = EXACT_PAIRS / max(self.group_tolerance / GROUP_TOLERANCE, 1)
            if not self.group_tolerance or len(logs) * len(self.targets) <= affordable:
                packs = weighed(forest := plain_packs(sources))
                self._plan = exact_plan(forest, sources[0], targets)
            else:
                forest = grow_forest(sources, np.exp(logs - logs.max()) + 1e-100, np.sqrt(shape.d))
                limits = tolerance / PRUNING_TOLERANCE, self.group_tolerance
                packs = weighed(forest)
                self._plan = make_plan(forest, packs, sources[0], targets, shape, *limits)
        moments = tree_sums(self._plan, packs, size, targets, shape)
        return moments, np.vstack([moments.means[:shared], moments.means[size:]])


def largest_of(terms: Iterable[tuple[Ints, Ints, Floats]], count: int) -> tuple[Ints, Floats]:
    """Return each target's source with the largest of these terms, or -1, and that term."""
    parents = np.full(count, -1)
    best = np.zeros(count)
    for source, target, (term, *_) in terms:
        np.maximum.at(best, target, term)
        won = (term == best[target]) & (term > 0)
        parents[target[won]] = source[won]
    return parents, best


def largest_in_time(
    delay: DelayLaw, theta: Floats, sources: Events, weights: Floats, targets: Events
) -> Ints:
    """Return each target's source with the largest weight * density in time alone, or -1."""
    if (form := delay.as_shape(theta)) is None or np.isfinite(delay.limit) or not len(sources):
        terms = dense_terms(delay, None, theta, sources, weights[None], targets)
        return largest_of(terms, len(targets))[0]
    return largest_under(form, sources.times, np.log(weights), targets.times)[0]


def largest_under(
    form: TimeShape, times: Floats, logs: Floats, targets: Floats
) -> tuple[Ints, Floats]:
    """Return each target's earlier time with the largest log weight + log shape, and that value."""
    shape = Shape._make([*map(float, form[1:]), *SpaceShape(), False])
    sources, at = (np.vstack([row, np.zeros((2, len(row)))]) for row in (times, targets))
    return largest_terms(sources, logs, np.ones(len(times)), at, shape)


def delay_sums(
    delay: DelayLaw, theta: Floats, sources: Sources, targets: Instants | Spans, order: int
) -> Floats:
    """Sum mark * density over earlier events in time alone, at instants or over spans.

    The rows are those of a `Mixture`, up to this order of derivatives.
    """
    size = len(delay.slots)
    n_rows = (1, 1 + size, (1 + size) * (2 + size) // 2)[order]
    latest = targets.ends if isinstance(targets, Spans) else targets.times
    longest = latest.max(initial=-np.inf) - sources.times.min(initial=np.inf)
    if delay.limit >= longest and (mixture := delay.as_exponentials(theta, longest)) is not None:
        return mixture_sums(sources, targets, *mixture.first(n_rows))
    reach = delay.reach(theta)
    sums = dense_delay_sums(delay, theta, sources, targets, reach)
    second = []
    for k, slot in enumerate(delay.slots if order == 2 else ()):
        moved = theta + _STEP * (np.arange(len(theta)) == slot)
        second += [
            *(dense_delay_sums(delay, moved, sources, targets, reach) - sums)[1 : k + 2] / _STEP
        ]
    return np.array([*sums, *second])[:n_rows]


def delay_shares(delay: DelayLaw, theta: Floats, times: Floats, exposure: Exposure) -> Floats:
    """Return the integral of density * exposure after each of these sorted times."""
    dense_is_slow = isinstance(delay, TaperedOmori) or len(exposure.edges) > _FEW_EDGES
    if isinstance(delay, Omori) and dense_is_slow and np.isinf(delay.limit) and len(times):
        mixture = delay.as_exponentials(theta, exposure.edges[-1] - times[0])
        return onward_sums(times, exposure, *mixture.first(1 + len(delay.slots)))
    return dense_shares(delay, theta, times, exposure)


def spread_masses(
    spread: SpreadLaw, events: Events, boundary: Boundary
) -> Callable[[Floats], Floats]:
    """Return each event's mass inside the boundary, as a function of theta."""
    rays = cache(lambda: Rays.of(events, boundary, spread))
    # A tail reaches all the boundary from every event, which rays do once and not at each theta.
    direct = np.isinf(spread.limit) and (isinstance(spread, Gaussian) or len(events) < _MANY_EVENTS)

    def masses(theta: Floats) -> Floats:
        found = spread.inside(theta, events, boundary) if direct else None
        return rays().masses(spread, theta, events) if found is None else found

    return masses


def _rows(events: Events) -> Floats:
    return np.array([events.times, *events.places.T], dtype=float)


def _whitened(events: Events, shape: Shape) -> Floats:
    # Written out, so that equal places stay exactly equal wherever they stand in the array.
    (a, b, c) = shape.whitening
    (x, y) = events.places.T
    return np.column_stack([events.times, a * x, b * x + c * y])
