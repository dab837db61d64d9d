"""Stochastic declustering: which events are background, and which triggered the others."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import DelayLaw, Exponential
from spatiohawkes.excitation.sums.choice import largest_in_time, largest_of
from spatiohawkes.models.array import ArrayModel
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.spaces.time.instants import Instants


class Lineage(NamedTuple):
    """The origins of the `scored` events: each one's chance of background, and likeliest parent."""

    scored: Bools
    background: Floats  # The probability of being background.
    parent: Ints  # The row of the likeliest trigger, or -1.
    share: Floats  # The probability of that parent.

    @property
    def parents(self) -> Ints:
        """Return every event's likeliest parent, with -1 for those that are not scored."""
        parents = np.full(len(self.scored), -1)
        parents[self.scored] = self.parent
        return parents

    @property
    def roots(self) -> Ints:
        """Return, for every event, the first of its family."""
        roots = np.arange(len(self.scored))
        joins = (self.background < 0.5) & (self.parent >= 0)
        roots[np.flatnonzero(self.scored)[joins]] = self.parent[joins]
        while not np.array_equal(roots, higher := roots[roots]):
            roots = higher
        return roots

    def columns(self, labels: pd.Index, rng: np.random.Generator) -> dict[str, ArrayLike]:
        names = pd.Series(labels.to_flat_index()).convert_dtypes()
        return {
            "background_probability": self.background,
            "is_background": rng.random(len(self.parent)) < self.background,
            "parent": names.reindex(self.parent).array,
            "parent_probability": np.minimum(self.share, 1),
            "family": names.array[self.roots[self.scored]],
        }


def lineage_in_time(model: TemporalModel, theta: Floats) -> Lineage:
    """Give each event in the timeline's table its background chance and likeliest parent."""
    if np.any(theta[model.weight_slots] < 0):
        raise InputError("With inhibition, events are not either background or triggered.")
    timeline = model.timeline
    table = model.timeline.table
    scored = np.concatenate([record.is_scored for record in timeline.records])
    background = np.ones(len(table))
    share = np.zeros(len(table))
    parent = np.full(len(table), -1)
    for stream, kernel in enumerate(model.kernels):
        in_stream = scored & (table.stream == stream)
        rate = model.rate(stream, theta)
        total = rate.values(theta, timeline.scored[stream])
        background[in_stream] = rate.baseline.values(theta, timeline.scored[stream]) / total
        for sequence in range(len(timeline.records)):
            rows = np.flatnonzero(timeline.events.sequence == sequence)
            targets = rows[in_stream[rows]]
            sources = table.take(rows)
            channels = [(link.delay, link.offspring(theta, sources)) for link in kernel.links]
            found, share[targets] = _likeliest(channels, theta, sources, table.take(targets))
            parent[targets] = np.append(rows, -1)[found]
        share[in_stream] /= total
    return Lineage(scored, background[scored], parent[scored], share[scored])


def lineage_on_array(model: ArrayModel, theta: Floats, backgrounds: Floats) -> Lineage:
    """Trace the calls of the timeline's table, given the `backgrounds` by recorder and knot."""
    (record,) = model.timeline.records
    scored = record.is_scored
    background = np.ones(len(record))
    parent = np.full(len(record), -1)
    share = np.zeros(len(record))
    if (kernel := model.kernel) is not None:
        delay = Exponential(kernel.slots[[kernel.size]])
        for receiver, jumps in enumerate(kernel.jumps(theta)):
            rows = scored & (record.stream == receiver)
            calls = record.take(rows)
            rates = model.knots.interpolation(calls.times) @ backgrounds[receiver]
            sums = kernel.sums(theta, model.timeline.sources, Instants.on_one(calls.times))[0]
            total = rates + jumps @ sums / kernel.unit
            offspring = jumps[record.stream] / kernel.decay(theta)
            parent[rows], terms = _likeliest([(delay, offspring)], theta, record, calls)
            background[rows] = rates / total
            share[rows] = terms / total
    return Lineage(scored, background[scored], parent[scored], share[scored])


def _likeliest(
    kernel: Iterable[tuple[DelayLaw, Floats]], theta: Floats, sources: Events, targets: Events
) -> tuple[Ints, Floats]:
    """Find each target's likeliest parent: each delay proposes one, and the whole kernel judges."""
    channels = [(delay, weights) for delay, weights in kernel if weights.any()]

    def proposed(delay: DelayLaw, weights: Floats) -> tuple[Ints, Ints, Floats]:
        used = np.flatnonzero(weights)
        found = largest_in_time(delay, theta, sources.take(used), weights[used], targets)
        rows = np.flatnonzero(found >= 0)
        parents = used[found[rows]]
        terms = np.zeros((1, len(rows)))
        for law, each in channels:
            if each[parents].any():
                lags = targets.times[rows] - sources.times[parents]
                terms += each[parents] * np.exp(law.log_density(theta, lags))
        return parents, rows, terms

    return largest_of(itertools.starmap(proposed, channels), len(targets))
