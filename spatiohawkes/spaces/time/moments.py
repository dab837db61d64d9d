"""The times at which covariates are read: one moment, or one for each row of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.spaces.time.clock import Clock


class Moment(NamedTuple):
    """One time, as a number on a clock. `slice` is None in a model that has no time slices."""

    slice: int | None
    number: float
    clock: Clock


@dataclass(frozen=True)
class Moments:
    """The time of each row of a table, with its time slice and its type where a model has those."""

    times: Floats
    clock: Clock
    slices: Ints | None = None
    types: Ints | None = None

    @classmethod
    def repeated(cls, moment: Moment, count: int) -> "Moments":
        slices = None if moment.slice is None else np.broadcast_to(np.int32(moment.slice), count)
        return cls(np.broadcast_to(moment.number, count), moment.clock, slices)

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> "Moments":
        times = np.concatenate([part.times for part in parts])
        slices = _joined([part.slices for part in parts])
        return cls(times, parts[0].clock, slices, _joined([part.types for part in parts]))

    def __getitem__(self, row: int) -> Moment:
        index = None if self.slices is None else int(self.slices[row])
        return Moment(index, float(self.times[row]), self.clock)

    def take(self, rows: Ints | Bools) -> "Moments":
        slices = None if self.slices is None else self.slices[rows]
        types = None if self.types is None else self.types[rows]
        return Moments(self.times[rows], self.clock, slices, types)


def _joined(parts: list[Ints | None]) -> Ints | None:
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if len(known) == len(parts) else None
