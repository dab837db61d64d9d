"""This module pools a large raster's pixels, so that a field is evaluated at few places.

Each triangle is cut into 4 x 4 cells. A cell's pixels keep their own covariates, and share one
value of the field.
"""

import numpy as np
import scipy.sparse as sp
from numba import njit

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.aggregation import Aggregate
from spatiohawkes.inference.terms import Effect, Term
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.surveys import Layout

POOLED_FROM, _CELLS = 250_000, 4


def pooled(term: Term, layout: Layout, start: Floats) -> Term:
    """Return the term with its pixels pooled into cells.

    The term is unchanged if it has few sites, or an effect that is not a plain field.
    """
    sites = layout.sites
    if len(sites) < POOLED_FROM or sites.basis is None or not term.effects:
        return term
    if sites.basis.nnz != 3 * len(sites):  # Dual cells have one node each.
        return term
    if not all(np.array_equal(effect.matrix.data, sites.basis.data) for effect in term.effects):
        return term
    shares = sites.basis.data.reshape(-1, 3)
    order, bounds = _cells(sites.basis.indices.reshape(-1, 3), shares, sites.areas)
    if 2 * len(bounds) > len(sites):
        return term
    areas = sites.areas[order]
    firsts = order[bounds[:-1]]
    spread = _spread(shares.take(order, axis=0), areas, bounds).ravel()

    def moved(basis: sp.csr_array) -> Effect:
        nodes = basis.indices.reshape(-1, 3).take(order, axis=0).ravel()
        return Effect(sp.csr_array((spread, nodes, basis.indptr), basis.shape))

    fine = Term(
        PoissonLoss(layout.counts[firsts], 1.0 * (sites.areas[firsts] > 0), layout.constant),
        term.design.take(order, axis=0),
        term.slots,
        tuple(moved(effect.matrix) for effect in term.effects),
        (term.offset + np.log(np.where(sites.areas > 0, sites.areas, 1)))[order],
    )
    return Aggregate.of(fine, bounds, start, follows=False)


@njit(cache=True, nogil=True)
def _cells(nodes: Ints, shares: Floats, areas: Floats) -> tuple[Ints, Ints]:
    """Return the sites in order of their cell, and the cells' bounds. An event is a whole cell."""
    count = len(areas)
    cell, bounds = np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    numbers, cells, first = np.full(_CELLS**3, -1), 0, 0  # `first` is the triangle's first cell.
    for i in range(count):
        key, same = 0, areas[i] > 0 and areas[i - 1] > 0
        for k in range(3):
            key = key * _CELLS + min(max(int(shares[i, k] * _CELLS), 0), _CELLS - 1)
            same = same and nodes[i, k] == nodes[i - 1, k]
        first = first if same else cells
        if numbers[key] < first:
            numbers[key], cells = cells, cells + 1
        cell[i] = numbers[key]
        bounds[cell[i] + 1] += 1
    bounds = np.cumsum(bounds[: cells + 1])
    order, filled = np.empty(count, np.int64), bounds.copy()
    for i in range(count):
        order[filled[cell[i]]] = i
        filled[cell[i]] += 1
    return order, bounds


@njit(cache=True, nogil=True)
def _spread(shares: Floats, areas: Floats, bounds: Ints) -> Floats:
    """Move the sites outward in place, so that their cells' centres spread as widely as they did.

    Otherwise a rough field would lose some of its integral, and look likelier than it is.
    """
    total, between = 0.0, 0.0
    for cell in range(len(bounds) - 1):
        for k in range(3):
            size, moment = 1e-300, 0.0
            for i in range(bounds[cell], bounds[cell + 1]):
                offset = shares[i, k] - 1 / 3
                size, moment = size + areas[i], moment + areas[i] * offset
                total += areas[i] * offset**2
            between += moment**2 / size
    factor = np.sqrt(total / between)
    for i in range(len(areas)):
        for k in range(3 if areas[i] > 0 else 0):
            shares[i, k] = 1 / 3 + factor * (shares[i, k] - 1 / 3)
    return shares
