"""This module averages a fitted background over each cell of a grid.

A cell's centre stands for it where the surface is plain. Other cells get more points: where the
surface bends, the boundary cuts them, or the mesh or a covariate is finer than they are.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.surface import Surface
from spatiohawkes.covariates.layers import Layer
from spatiohawkes.covariates.rasters import Raster
from spatiohawkes.covariates.sources import FunctionCovariate, NodeCovariate
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.spaces.plane.grid import Grid

# A centre is off by about a 24th of the second difference, so this keeps it within 0.4 %.
_PLAIN_BEND = 0.1
# Pairs of points in a cell: for a bend as large as its value, for each node of a mesh in it, where
# the boundary cuts it, and where a covariate may hide anything between the centres.
_PAIRS_PER_BEND, _PAIRS_PER_NODE, _PAIRS_IF_CUT, _PAIRS_IF_UNSEEN = 16, 4, 8, 3
# Pairs in the whole grid: the fewest, the most that a raster may ask for, and those held at once.
_FEWEST_PAIRS, _MOST_PAIRS, _PAIRS_AT_ONCE = 25_000, 1_000_000, 25_000
# Up to this many cells, each can afford a solve for the variance of its field's mean.
_MOST_SOLVES = 1000


def is_local(grid: Grid) -> bool:
    """Tell whether each row of `mean_rates` depends on one triangle of the mesh alone."""
    return len(grid.places) > _MOST_SOLVES


def mean_rates(surface: Surface, grid: Grid, at_centres: Linearised, known: Ints) -> Linearised:
    """Return the mean rate in the `known` cells, given the rate at their centres.

    In a grid of many cells with a field, a cell has the relative error of its most typical point.
    """
    parts = [at_centres]
    source = np.full(len(grid.places), -1)
    source[known] = np.arange(len(known))
    count = len(known)
    for cells, sites, weights in cell_rules(surface, grid, at_centres.value, known):
        rates = surface.rate(sites)
        if rates.by_latent is not None and is_local(grid):
            means = weights @ rates.value
            parts.append(replace(rates.combined(_typical(weights, rates.value)), value=means))
        else:
            parts.append(rates.combined(weights))
        source[cells] = count + np.arange(len(cells))
        count += len(cells)
    chosen = np.ones(len(known)), source[known], np.arange(len(known) + 1)
    return Linearised.stacked(parts).combined(sp.csr_array(chosen, (len(known), count)))


def mean_rate_map(surface: Surface, grid: Grid) -> Floats:
    """Return each cell's mean rate with no derivatives, and missing where it is unknown."""
    means = surface.rate_at(grid.places)
    known = np.flatnonzero(np.isfinite(means))
    for cells, sites, weights in cell_rules(surface, grid, means[known], known):
        means[cells] = weights @ surface.rate(sites).value
    return means


def cell_rules(
    surface: Surface, grid: Grid, at_centres: Floats, known: Ints
) -> Iterator[tuple[Ints, Sites, sp.csr_array]]:
    """Yield cells that need more than a centre, their sites, and the weights of their means."""
    pieces = grid.pieces
    pairs = _pairs_wanted(surface, grid, at_centres, known)
    boxes = np.flatnonzero((pieces.areas > 0) & (pairs[pieces.cells] > 0))
    batches = (np.cumsum(pairs) // _PAIRS_AT_ONCE)[pieces.cells[boxes]]
    for batch in np.unique(batches):
        chosen = boxes[batches == batch]
        xy, areas, cell = pieces.points(chosen, pairs[pieces.cells[chosen]])
        sites, found = surface.background.sites_at(xy)
        if not found.any():
            continue
        cells, row = np.unique(cell[found], return_inverse=True)
        shares = areas[found] / np.bincount(row, areas[found])[row]
        yield cells, sites, sp.csr_array((shares, (row, np.arange(len(row)))))


def _pairs_wanted(surface: Surface, grid: Grid, at_centres: Floats, known: Ints) -> Ints:
    """Return the pairs of points for each cell, or 0 where its centre will do."""
    background = surface.background
    pieces = grid.pieces
    size = len(grid.places)
    sources = list(background.covariates.sources.values())
    wanted = np.zeros(size)
    if not (sources or background.has_field):
        return wanted.astype(int)
    rates = np.full(size, np.nan)
    rates[known] = at_centres
    bends = _bends(grid.fill(rates))[grid.inside]
    wanted = np.where(bends > _PLAIN_BEND, _PAIRS_PER_BEND * bends.clip(max=1), 0)
    meshes = [source.mesh for source in sources if isinstance(source, NodeCovariate)]
    for mesh in meshes[:1] if background.mesh is None else [background.mesh]:
        nodes = _count_in_cells(grid, mesh.nodes)
        wanted = np.maximum(wanted, _PAIRS_PER_NODE * nodes * (nodes > 1))
    on_boundary = pieces.cells[pieces.is_cut | ((pieces.areas > 0) & ~grid.inside.ravel())]
    wanted[on_boundary] = np.maximum(wanted[on_boundary], _PAIRS_IF_CUT)
    everywhere = max([_FEWEST_PAIRS // size, *(_pairs_for(source, grid) for source in sources)])
    wanted = np.maximum(wanted, min(everywhere, max(_MOST_PAIRS // size, 1)))
    return np.ceil(wanted * np.isfinite(rates)).astype(int)


def _pairs_for(source: object, grid: Grid) -> float:
    """Return the pairs that every cell needs, as this covariate may vary unseen by the centres."""
    if isinstance(source, Raster):
        corners = source.lattice.pixels(grid.pieces.corners[grid.inside.argmax()])
        pixels = abs(np.linalg.det(corners[2:] - corners[:2])) / 2
        return max(pixels, _PAIRS_IF_UNSEEN) if pixels > 1 else 0
    return _PAIRS_IF_UNSEEN if isinstance(source, FunctionCovariate | Layer) else 0


def _bends(image: Floats) -> Floats:
    """Return the size of each cell's second differences, over its value."""
    padded = np.pad(image, 1, constant_values=np.nan)
    across = padded[1:-1, 2:] + padded[1:-1, :-2] - 2 * image
    up = padded[2:, 1:-1] + padded[:-2, 1:-1] - 2 * image
    with np.errstate(all="ignore"):
        return (np.abs(np.nan_to_num(across)) + np.abs(np.nan_to_num(up))) / image


def _count_in_cells(grid: Grid, xy: Floats) -> Ints:
    inside = xy[grid.region.contains(xy)]
    rows, columns = grid.boxes_at(grid.region.plane.for_maps(inside))
    return np.bincount(grid.pieces.cells[rows * len(grid.x) + columns], minlength=len(grid.places))


def _typical(weights: sp.csr_array, rates: Floats) -> sp.csr_array:
    """Return weights that take each cell's point nearest to its mean, and scale it to that mean."""
    means = weights @ rates
    cell = np.repeat(np.arange(len(means)), np.diff(weights.indptr))
    values = rates[weights.indices]
    factors = np.divide(means[cell], values, out=np.zeros(len(cell)), where=values > 0)
    misfit = np.abs(np.log(factors.clip(1e-300)))
    best = np.flatnonzero(misfit == np.fmin.reduceat(misfit, weights.indptr[:-1])[cell])
    best = best[np.unique(cell[best], return_index=True)[1]]
    return sp.csr_array((factors[best], (cell[best], weights.indices[best])), weights.shape)
