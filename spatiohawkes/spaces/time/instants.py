"""This module holds instants and spans on several sequences, sorted by sequence and time."""

from typing import Any, NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Ints


class Instants(NamedTuple):
    times: Floats
    sequence: Ints

    @classmethod
    def on_one(cls, times: Floats, sequence: int = 0) -> "Instants":
        return cls(times, np.full(len(times), sequence))

    @classmethod
    def union(cls, *parts: "Instants") -> "Instants":
        keys = np.unique(np.concatenate([part.keys for part in parts]))
        return cls(keys.imag.copy(), keys.real.astype(np.int64))

    @property
    def keys(self) -> Any:
        """Complex numbers, which NumPy sorts and searches by sequence and then by time."""
        return self.sequence + 1j * self.times

    def take(self, rows: Any) -> "Instants":
        return Instants(self.times[rows], self.sequence[rows])


class Spans(NamedTuple):
    """Intervals of time on several sequences, which may touch but do not overlap."""

    begins: Floats
    ends: Floats
    sequence: Ints

    @classmethod
    def on_one(cls, intervals: Floats) -> "Spans":
        begins, ends = intervals.T.copy()
        return cls(begins, ends, np.zeros(len(begins), np.int64))

    @property
    def lengths(self) -> Floats:
        return self.ends - self.begins

    @property
    def openings(self) -> Instants:
        return Instants(self.begins, self.sequence)

    def take(self, rows: Any) -> "Spans":
        return Spans(self.begins[rows], self.ends[rows], self.sequence[rows])

    def nodes(self, fractions: Any) -> Instants:
        """Return the instants at these fractions of each span, span by span."""
        times = self.begins[:, None] + self.lengths[:, None] * fractions
        return Instants(times.ravel(), np.repeat(self.sequence, len(fractions)))

    def holding(self, instants: Instants) -> Ints:
        """Return the span that holds each instant, or -1. Of two that touch, it is the later."""
        if not len(self.begins):
            return np.full(len(instants.times), -1)
        span = np.searchsorted(self.openings.keys, instants.keys, side="right") - 1
        inside = (self.sequence[span] == instants.sequence) & (instants.times <= self.ends[span])
        return np.where(inside, span, -1)

    def cut_at(self, cuts: Instants, *, keep_empty: bool = False) -> tuple["Spans", Ints]:
        """Return the pieces between sorted cuts, and the span that each belongs to.

        With `keep_empty`, every cut inside a span ends a piece of its own, and so does every span.
        """
        owner = self.holding(cuts)
        inner = cuts.times[owner >= 0]
        owner = owner[owner >= 0]
        spans = np.arange(len(self.begins))
        begins = np.insert(inner, np.searchsorted(owner, spans), self.begins)
        ends = np.insert(inner, np.searchsorted(owner, spans, side="right"), self.ends)
        parent = np.repeat(spans, np.bincount(owner, minlength=len(spans)) + 1)
        kept = slice(None) if keep_empty else ends > begins
        return Spans(begins, ends, self.sequence[parent]).take(kept), parent[kept]
