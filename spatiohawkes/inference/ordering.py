"""A fill-reducing order from the places of the unknowns, for CHOLMOD builds without METIS."""

import numpy as np

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.inference.pattern import Pattern

_LEAF_SIZE = 48


def nested_dissection(pattern: Pattern, coordinates: Floats) -> Ints:
    """Halve the unknowns along the axis with the smallest separator, and order it last."""
    links = pattern.rows != pattern.columns
    order: list[Ints] = []

    def dissect(members: Ints, first: Ints, second: Ints) -> None:
        if len(members) > _LEAF_SIZE:
            cuts = [_cut(axis, first, second) for axis in coordinates[members].T]
            cuts = [cut for cut in cuts if cut[0].any() and cut[1].any()]
            if cuts:
                left, right = max(cuts, key=lambda cut: cut[0].sum() + cut[1].sum())
                for side in (left, right):
                    within, renumbered = side[first] & side[second], np.cumsum(side) - 1
                    dissect(members[side], renumbered[first[within]], renumbered[second[within]])
                members = members[~(left | right)]
        order.append(members)

    dissect(np.arange(pattern.size), pattern.rows[links], pattern.columns[links])
    return np.concatenate(order)


def _cut(position: Floats, first: Ints, second: Ints) -> tuple[Bools, Bools]:
    """Two sides with no link between them; what is in neither separates them."""
    middle = len(position) // 2
    left = position < np.partition(position, middle)[middle]
    right = ~left
    crossing = left[first] != left[second]
    right[first[crossing]] = right[second[crossing]] = False
    return left, right
