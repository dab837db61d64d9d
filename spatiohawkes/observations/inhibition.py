"""This module finds where inhibition makes the intensity negative, and integrates the rest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.rows import Rows
from spatiohawkes.spaces.time.instants import Instants, Spans

Curve = Callable[[Instants], Floats]

_ROOT_TOLERANCE = 1e-7  # An integral's error is of the order of its square.


class Dips(NamedTuple):
    spans: Spans
    piece: Ints
    roots: Instants
    root_piece: Ints
    slopes: Floats  # The intensity's absolute slope in time at each root.


def negative_spans(pieces: Spans, lags: Floats, curve: Curve) -> Dips:
    """Find where a curve is negative, from its sign at these lags into each smooth piece."""
    counts = np.searchsorted(lags, pieces.lengths) + 1
    piece = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
    begins = pieces.begins[piece] + np.append(0.0, lags)[rank]
    ends = np.where(rank + 1 == counts[piece], pieces.ends[piece], np.roll(begins, -1))
    cells = Spans(begins, ends, pieces.sequence[piece])
    # Just inside, so that an event or a jump at either end is on the right side.
    inner = Spans(np.nextafter(begins, ends), np.nextafter(ends, begins), cells.sequence)
    first, last = curve(inner.openings), curve(Instants(inner.ends, inner.sequence))
    crossing = np.flatnonzero((first < 0) != (last < 0))
    roots, slopes = _roots(inner.take(crossing), first[crossing], last[crossing], curve)
    rising = first[crossing] < 0
    ends[crossing[rising]], begins[crossing[~rising]] = roots.times[rising], roots.times[~rising]
    negative = (first < 0) | (last < 0)
    return Dips(cells.take(negative), piece[negative], roots, piece[crossing], slopes)


def without_negative_part(
    signed: Rows, dips: Rows, at_roots: Floats, found: Dips, parent: Ints
) -> Rows:
    """Return the integrals of the intensity's positive part, which are `signed` less `dips`.

    `at_roots` is the intensity's Jacobian at its roots, and `parent` is the row of each piece.
    """
    count = len(found.piece)
    entries = np.ones(count), (parent[found.piece], np.arange(count))
    lost = dips.combined(sp.csr_array(entries, shape=(len(signed.value), count)))

    def curvature(weights: Floats) -> Floats:
        # The roots move with the parameters.
        moving = (at_roots * (weights[parent[found.root_piece]] / found.slopes)) @ at_roots.T
        return signed.curvature(weights) - lost.curvature(weights) + moving

    return Rows(
        np.maximum(signed.value - lost.value, 0), signed.jacobian - lost.jacobian, curvature
    )


def _roots(cells: Spans, first: Floats, last: Floats, curve: Curve) -> tuple[Instants, Floats]:
    """Return the curve's root in each cell, and its absolute slope there.

    It uses the Illinois method, with a bisection every few steps for long flat tails.
    """
    older = cells.begins.copy()
    newer = cells.ends.copy()
    at_older = first
    at_newer = last
    sizes = np.minimum(np.abs(first), np.abs(last))
    for step in range(100):
        open_ = (np.abs(at_newer) > _ROOT_TOLERANCE * sizes) & (
            np.abs(newer - older) > 4 * np.spacing(np.abs(newer))
        )
        if not open_.any():
            break
        a = older[open_]
        b = newer[open_]
        fa = at_older[open_]
        fb = at_newer[open_]
        guess = (a + b) / 2 if step % 4 == 3 else b - fb * (b - a) / (fb - fa)
        value = curve(Instants(guess, cells.sequence[open_]))
        crossed = (value < 0) != (fb < 0)
        older[open_], at_older[open_] = np.where(crossed, b, a), np.where(crossed, fb, fa / 2)
        newer[open_], at_newer[open_] = guess, value
    nudge = 1e-4 * np.maximum(newer - cells.begins, 1e-3 * cells.lengths)
    early, late = np.maximum(newer - nudge, cells.begins), np.minimum(newer + nudge, cells.ends)
    rise = curve(Instants(late, cells.sequence)) - curve(Instants(early, cells.sequence))
    slopes = np.abs(rise) / np.maximum(late - early, 1e-300)
    return Instants(newer, cells.sequence), np.where(slopes > 0, slopes, np.inf)
