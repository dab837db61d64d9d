"""Adaptive quadrature over time, for baselines that may be smooth, kinked or jump anywhere."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Bools, Floats
from spatiohawkes.spaces.time.instants import Instants, Spans

_GAUSS_NODES = 0.5 + np.polynomial.legendre.leggauss(4)[0] / 2
_GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)[1] / 2
# Lobatto's rule has the same degree and reaches the ends, so the two differ at any jump.
_LOBATTO_NODES = 0.5 + np.array([-1 + 1e-6, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1 - 1e-6]) / 2
_LOBATTO_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_PROBES = np.sort(np.append(_GAUSS_NODES, _LOBATTO_NODES))
_MIN_PANELS, _MAX_PANELS = 256, 1_000_000
_EVENTS_PER_PANEL = 16
_INTEGRAL_TOLERANCE = 1e-7
_LINE_TOLERANCE = 1e-4

Curves = Callable[[Instants], Floats]  # A row for each curve.


class Panels(NamedTuple):
    """One rule suffices between these instants: the midpoint if `stepwise`, else Gauss's."""

    edges: Instants
    stepwise: bool

    def rule(self, spans: Spans) -> tuple[Instants, sp.csr_array]:
        """Return nodes, and the matrix that turns values there into integrals over the spans."""
        nodes, weights = ([0.5], [1.0]) if self.stepwise else (_GAUSS_NODES, _GAUSS_WEIGHTS)
        pieces, parent = spans.cut_at(self.edges)
        starts = len(nodes) * np.searchsorted(parent, np.arange(len(spans.begins) + 1))
        entries = np.outer(pieces.lengths, weights).ravel()
        shape = len(spans.begins), len(entries)
        return pieces.nodes(nodes), sp.csr_array((entries, np.arange(len(entries)), starts), shape)


def first_panels(window: Spans, breaks: Instants, events: Instants) -> Panels:
    """Return panels that are finer where events crowd, since a narrow peak shows itself there."""
    counts = np.ceil(_MIN_PANELS * window.lengths / window.lengths.sum()).astype(int)
    span = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(span)) - (np.cumsum(counts) - counts)[span]) / counts[span]
    even = Instants(window.begins[span] + share * window.lengths[span], window.sequence[span])
    sample = events.take(slice(None, None, _EVENTS_PER_PANEL))
    return Panels(Instants.union(even, breaks, sample), stepwise=False)


def for_integrals(panels: Panels, window: Spans, curves: Curves) -> Panels:
    """Halve panels until each curve's integral is right to about 1e-7 of its size."""
    difference = np.append(_GAUSS_WEIGHTS, -_LOBATTO_WEIGHTS)
    difference = difference[np.argsort(np.append(_GAUSS_NODES, _LOBATTO_NODES))]
    return _refined(panels, window, curves, difference[:, None] / _INTEGRAL_TOLERANCE)


def for_lines(panels: Panels, window: Spans, curves: Curves) -> Panels:
    """Halve panels until each curve is a straight line on each, to 1e-4 of its mean."""
    line = np.vander(_PROBES, 2)
    residual = np.eye(len(_PROBES)) - line @ np.linalg.pinv(line)
    return _refined(panels, window, curves, residual / _LINE_TOLERANCE)


def straight_lines(cells: Spans, curves: Curves) -> tuple[Floats, Floats]:
    """Return each curve's level at the start of each cell and its slope there, a row a cell."""
    offset = 0.5 / np.sqrt(3)
    values = curves(cells.nodes(np.array([0.5 - offset, 0.5 + offset])))
    early, late = values[:, ::2].T, values[:, 1::2].T
    mean = (early + late) / 2
    rise = np.clip((late - early) / (2 * offset), -2 * mean, 2 * mean)
    level = mean - rise / 2
    slope = rise / cells.lengths[:, None]
    return np.ascontiguousarray(level), np.ascontiguousarray(slope)


def _refined(panels: Panels, window: Spans, curves: Curves, errors: Floats) -> Panels:
    """Halve panels until every curve is within the tolerance on each.

    `errors` turns a curve's values at the probes into errors, in units of the tolerance.
    """
    if panels.stepwise:
        return panels
    active, _ = window.cut_at(panels.edges)
    edges = [panels.edges]
    count = len(active.begins)
    sizes = None
    # A jump is pinned down to this width, which must stay above the times' rounding.
    narrowest = max(1e-6 * active.lengths.mean(), 64 * np.spacing(np.abs(window[:2]).max()))
    while len(active.begins) and count < _MAX_PANELS:
        values = curves(active.nodes(_PROBES)).reshape(-1, len(active.begins), len(_PROBES))
        local = np.abs(values).mean(axis=2)
        if sizes is None:
            sizes = local @ active.lengths / active.lengths.sum()
        rough: Bools = np.abs(values @ errors).max(axis=2) > np.maximum(sizes[:, None], local)
        active = active.take(rough.any(axis=0) & (active.lengths > narrowest))
        edges.append(active.nodes(np.array([0.5])))
        count += len(active.begins)
        active, _ = active.cut_at(edges[-1])
    return Panels(Instants.union(*edges), stepwise=False)
