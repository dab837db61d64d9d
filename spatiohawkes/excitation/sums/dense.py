"""Sums over every pair of events within a kernel's reach. They serve any delay and any spread."""

from collections.abc import Iterator

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.events import Events, Sources
from spatiohawkes.excitation.delays import DelayLaw
from spatiohawkes.excitation.spreads import SpreadLaw
from spatiohawkes.inference.differences import product_rows
from spatiohawkes.inputs.edges import widened
from spatiohawkes.spaces.time.instants import Instants, Spans
from spatiohawkes.spaces.time.window import Exposure

_PAIRS_AT_ONCE = 400_000


def pairs(
    sources: Instants, targets: Instants | Spans, reach: float
) -> Iterator[tuple[Ints, Ints]]:
    """Yield blocks of the rows of each target, and of the strictly earlier sources within reach."""
    begins, ends = (targets.times,) * 2 if isinstance(targets, Instants) else targets[:2]
    limits = (
        Instants(begins - min(reach, 1e300), targets.sequence),
        Instants(ends, targets.sequence),
    )
    several = sources.sequence.any() or targets.sequence.any()
    keys = sources.keys if several else sources.times
    first, last = (np.searchsorted(keys, end.keys if several else end.times) for end in limits)
    counts = last - first
    block = (np.cumsum(counts) - counts) // _PAIRS_AT_ONCE
    for rows in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(block)) + 1):
        target = np.repeat(rows, counts[rows])
        starts = np.cumsum(counts[rows]) - counts[rows]
        yield np.arange(len(target)) + np.repeat(first[rows] - starts, counts[rows]), target


def add_up(totals: Floats, rows: Ints, terms: Floats) -> None:
    for total, row in zip(totals, terms, strict=False):
        total += np.bincount(rows, row, len(total))


def dense_terms(
    delay: DelayLaw,
    spread: SpreadLaw | None,
    theta: Floats,
    sources: Events,
    weights: Floats,
    targets: Events,
    *,
    skip_coincident: bool = False,
    slopes: bool = False,
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield pairs with their terms. With `slopes`, the terms' derivatives are the further rows."""
    ends = Instants.on_one(sources.times), Instants.on_one(targets.times)
    traits = np.empty(0) if spread is None else spread.given(sources)
    farthest = np.inf if spread is None else widened(spread.limit, sources.places)
    for source, target in pairs(*ends, widened(delay.reach(theta), sources.times)):
        factors = []
        if spread is not None:
            offsets = targets.places[target] - sources.places[source]
            squared = offsets[:, 0] ** 2 + offsets[:, 1] ** 2
            kept = (squared <= farthest**2) & ((squared > 0) | (not skip_coincident))
            source = source[kept]
            target = target[kept]
            given = theta, offsets[kept], traits[:, source]
            factors = [
                spread.density_rows(*given) if slopes else np.exp(spread.log_density(*given))[None]
            ]
        lags = targets.times[target] - sources.times[source]
        in_time = (
            delay.density_rows(theta, lags)
            if slopes
            else np.exp(delay.log_density(theta, lags))[None]
        )
        yield source, target, product_rows(in_time, *factors, weights[:, source])


def dense_delay_sums(
    delay: DelayLaw, theta: Floats, sources: Sources, targets: Instants | Spans, reach: float
) -> Floats:
    """Sum the density at instants, or its mass over spans, and its derivative in each slot."""
    totals = np.zeros((1 + len(delay.slots), len(targets.sequence)))
    for source, target in pairs(Instants(*sources[:2]), targets, widened(reach, sources.times)):
        lags = targets[0][target] - sources.times[source]
        if isinstance(targets, Instants):
            rows = delay.density_rows(theta, lags)
        else:
            later = targets.ends[target] - sources.times[source]
            rows = delay.mass_rows(theta, later) - delay.mass_rows(theta, lags)
        add_up(totals, target, sources.marks[source] * rows)
    return totals


def dense_shares(delay: DelayLaw, theta: Floats, times: Floats, exposure: Exposure) -> Floats:
    """Integrate density * exposure after each time. Each fall in exposure counts the mass to it."""
    reach = delay.reach(theta)
    levels = np.pad(exposure.levels, 1)
    shares = np.zeros((1 + len(delay.slots), len(times)))
    falls = -np.diff(levels)
    if np.isfinite(reach):
        distant = levels[np.searchsorted(exposure.edges - reach, times, side="right")]
        shares += delay.mass_rows(theta, np.array([reach])) * distant
    for source, edge in pairs(Instants.on_one(times), Instants.on_one(exposure.edges), reach):
        masses = delay.mass_rows(theta, exposure.edges[edge] - times[source])
        add_up(shares, source, falls[edge] * masses)
    return shares
