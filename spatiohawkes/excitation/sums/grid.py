"""Sums of exponential-Gaussian terms over earlier events, through a grid and a time cut-off.

Places are whitened, so the kernel is exp(-decay * lag - r^2 / 2), or, where it spreads with
time, exp(-decay * lag - r^2 / (2 lag)) / lag.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from spatiohawkes._threads import over_chunks
from spatiohawkes._types import Floats, Ints
from spatiohawkes.excitation.sums.fast_math import fast_exp

# Cells grow until each holds about this many events within the cut-off, to fill vector lanes.
_EVENTS_PER_CELL = 8


class Fading(NamedTuple):
    decay: float
    spreading: bool
    skip_coincident: bool


def grid_sums(
    sources: Floats, weights: Floats, targets: Floats, kernel: Fading, tolerance: float
) -> Floats:
    """Sum the weighted kernel over the strictly earlier sources of each target.

    Sources and targets have rows (t, u, v), sorted by t. The result has five rows: the sum, and
    the sums with each term multiplied by lag, du^2, du dv and dv^2 (the last three over lag
    where the kernel spreads). Less than `tolerance` is left out of any sum.
    """
    moments = np.zeros((5, len(targets)))
    if not len(sources) or not len(targets) or not weights.any():
        return moments
    if not np.isfinite(sources.sum() + weights.sum()):  # The cells' indices would be wild.
        return moments + np.nan
    longest = targets[-1, 0] - sources[0, 0]
    horizon, radius = _cut_offs(kernel, np.abs(weights).sum() / tolerance, longest)
    span = sources[-1, 0] - sources[0, 0]
    recent = len(sources) * (horizon / span if horizon < span else 1.0)
    grid = _grid(sources, radius, recent)
    source_order, source_starts, source_columns = _by_cell(sources, *grid)
    order, starts, columns = (
        (source_order, source_starts, source_columns)
        if targets is sources
        else _by_cell(targets, *grid)
    )
    over_chunks(
        _accumulate,
        len(targets),
        (source_columns, weights[source_order], source_starts),
        (columns, order, starts),
        grid[-1],
        (float(kernel.decay), float(horizon), kernel.spreading, kernel.skip_coincident),
        moments,
        work=len(targets) * (100 + recent * min(1, 9 / (len(starts) - 1))),
    )
    return moments


def _cut_offs(kernel: Fading, dynamic_range: float, longest_lag: float) -> tuple[float, float]:
    """Return a lag and a distance, beyond either of which the kernel is under 1 / dynamic_range."""
    if not kernel.spreading:
        cut = max(np.log(dynamic_range), 1.0)
        return cut / kernel.decay if kernel.decay else np.inf, np.sqrt(2 * cut)
    # With w = decay * lag, a term matters only if decay r^2 / 2 < w (cut - w - log w).
    cut = max(np.log(dynamic_range) + np.log(kernel.decay), 1.0)
    widest = min(cut / 2, max(kernel.decay * longest_lag, 0.0))
    return cut / kernel.decay, np.sqrt(2 * (widest * (cut - widest) + 1 / np.e) / kernel.decay)


def _grid(sources: Floats, radius: float, recent: float) -> tuple[Floats, Floats, Ints]:
    """Return the corner, cell size and shape of a grid whose cells are at least `radius` wide."""
    corner = np.array([sources[:, 1].min(), sources[:, 2].min()])
    extent = np.array([sources[:, 1].max(), sources[:, 2].max()]) - corner
    cells = max(recent / _EVENTS_PER_CELL, 1.0)
    width = max(radius, np.sqrt(extent.prod() / cells), extent.max() / cells)
    shape = np.maximum(extent // width, 1).astype(np.int64)
    return corner, np.maximum(extent / shape, width), shape


@njit(cache=True, nogil=True)
def _by_cell(
    events: Floats, corner: Floats, size: Floats, shape: Ints
) -> tuple[Ints, Ints, Floats]:
    """Sort events stably by cell. Return the order, each cell's start in it, and the columns."""
    cells = np.empty(len(events), np.int64)
    starts = np.zeros(shape[0] * shape[1] + 2, np.int64)
    for i in range(len(events)):
        across = int(min(max((events[i, 1] - corner[0]) / size[0], 0.0), shape[0] - 1.0))
        up = int(min(max((events[i, 2] - corner[1]) / size[1], 0.0), shape[1] - 1.0))
        cells[i] = across * shape[1] + up
        starts[cells[i] + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    order, columns = np.empty(len(events), np.int64), np.empty((3, len(events)))
    for i in range(len(events)):
        position = starts[cells[i] + 1]
        starts[cells[i] + 1] += 1
        order[position] = i
        for axis in range(3):
            columns[axis, position] = events[i, axis]
    return order, starts[:-1], columns


@njit(cache=True, nogil=True, error_model="numpy")
def _accumulate(
    start: int,
    stop: int,
    sources: tuple[Floats, Floats, Ints],
    targets: tuple[Floats, Ints, Ints],
    shape: Ints,
    settings: tuple[float, float, bool, bool],
    moments: Floats,
) -> None:
    source_columns, weights, source_starts = sources
    columns, order, starts = targets
    decay, horizon, spreading, skip_coincident = settings
    times = source_columns[0]
    # For each neighbouring cell: its oldest source in reach, its first later one, and its end.
    spans = np.empty((9, 3), np.int64)
    cell, neighbours = -1, 0
    for target in range(start, stop):
        if cell < 0 or target >= starts[cell + 1]:
            while target >= starts[cell + 1]:
                cell += 1
            neighbours = _open_neighbours(cell, shape, source_starts, spans)
        t, u, v = columns[0, target], columns[1, target], columns[2, target]
        m0 = m1 = m2 = m3 = m4 = 0.0
        for k in range(neighbours):
            oldest, later, end = spans[k, 0], spans[k, 1], spans[k, 2]
            while later < end and times[later] < t:
                later += 1
            while oldest < later and t - times[oldest] > horizon:
                oldest += 1
            spans[k, 0], spans[k, 1] = oldest, later
            s0, s1, s2, s3, s4 = _sum_span(
                source_columns, weights, oldest, later, (t, u, v), decay, spreading, skip_coincident
            )
            m0, m1, m2, m3, m4 = m0 + s0, m1 + s1, m2 + s2, m3 + s3, m4 + s4
        for row, moment in enumerate((m0, m1, m2, m3, m4)):
            moments[row, order[target]] = moment


@njit(cache=True, nogil=True)
def _open_neighbours(cell: int, shape: Ints, starts: Ints, spans: Ints) -> int:
    across, up = cell // shape[1], cell % shape[1]
    found = 0
    for i in range(max(across - 1, 0), min(across + 2, shape[0])):
        for j in range(max(up - 1, 0), min(up + 2, shape[1])):
            spans[found, 0] = spans[found, 1] = starts[i * shape[1] + j]
            spans[found, 2] = starts[i * shape[1] + j + 1]
            found += 1
    return found


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sum_span(
    sources: Floats,
    weights: Floats,
    start: int,
    stop: int,
    target: tuple[float, float, float],
    decay: float,
    spreading: bool,
    skip_coincident: bool,
) -> tuple[float, float, float, float, float]:
    t, u, v = target
    total = by_lag = by_uu = by_uv = by_vv = 0.0
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    for j in range(np.uint64(start), np.uint64(stop)):
        lag, du, dv = t - sources[0, j], u - sources[1, j], v - sources[2, j]
        sharpness = 1 / lag if spreading else 1.0
        squared = du * du + dv * dv
        # The floor keeps products clear of subnormal numbers, which are slow.
        exponent = max(-decay * lag - 0.5 * sharpness * squared, -400.0)
        term = weights[j] * sharpness * fast_exp(exponent)
        term = 0.0 if skip_coincident & (squared == 0) else term
        total += term
        by_lag += term * lag
        term *= sharpness
        by_uu += term * du * du
        by_uv += term * du * dv
        by_vv += term * dv * dv
    return total, by_lag, by_uu, by_uv, by_vv
