"""Checks of a pattern against a fit: counts in cells, and Ripley's K."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._parallel import replicate
from spatiohawkes._types import Floats, Ints, Seed
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import finite_numbers, normal_quantile, positive_count, tails
from spatiohawkes.inputs.limits import refuse_size
from spatiohawkes.observations.families import Poisson
from spatiohawkes.spaces.plane.projection import polygons_in
from spatiohawkes.spaces.plane.region import Region

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_EVENTS_PER_CELL, _PROBES_PER_SIDE = 10, 500


class Blocks:
    """Squares in the plane, clipped to a region. Those that miss it are left out."""

    def __init__(self, region: Region, side: float) -> None:
        self._low, high = np.reshape(region.domain.bounds, (2, 2))
        self._side, self._shape = side, np.maximum(np.ceil((high - self._low) / side - 1e-9), 1)
        x, y = self._low[:, None] + side * np.indices(self._shape.astype(int)).reshape(2, -1)
        pieces = shapely.intersection(shapely.box(x, y, x + side, y + side), region.domain)
        kept = shapely.area(pieces) > 1e-9 * side**2
        self.polygons = np.array([shapely.MultiPolygon(polygons_in(p)) for p in pieces[kept]])
        self._number = np.maximum(np.cumsum(kept) - 1, 0)

    def holding(self, xy: Floats) -> Ints:
        column, row = np.clip((xy - self._low) // self._side, 0, self._shape - 1).T
        return self._number[(column * self._shape[1] + row).astype(int)]


def cell_residuals(
    region: Region,
    events: Floats,
    density: Callable[[Floats], Floats],
    shape: int | None,
    max_cells: int,
    scattered: tuple[Floats, float] | None = None,
) -> "GeoDataFrame":
    """Tabulate the observed and expected counts in square cells, with their residuals.

    `scattered` adds to the density: places, and the events that each stands for.
    """
    import geopandas

    low, high = np.reshape(region.domain.bounds, (2, 2))
    if shape is None:
        side = np.sqrt(region.area * _EVENTS_PER_CELL / len(events))
        shape = int(np.clip((high - low).max() / side, 3, 40))
    side = (high - low).max() / positive_count(shape, "shape", np.inf)
    refuse_size(np.ceil((high - low) / side).prod(), "cells", max_cells, "max_cells", "grid")
    blocks = Blocks(region, side)
    step = side / max(_PROBES_PER_SIDE // shape, 3)
    axes = (np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))
    probes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    inner = shapely.get_coordinates(shapely.point_on_surface(blocks.polygons))
    probes = np.vstack([probes[region.contains(probes)], inner])
    cell = np.append(blocks.holding(probes[: -len(inner)]), np.arange(len(inner)))
    # The inner points only stand in for slivers that the lattice misses.
    weights = np.where(np.arange(len(cell)) < len(cell) - len(inner), 1.0, 1e-9)
    mean = np.bincount(cell, weights * density(probes)) / np.bincount(cell, weights)
    expected = mean * shapely.area(blocks.polygons)
    if scattered is not None:
        places, each = scattered
        expected += each * np.bincount(blocks.holding(places), minlength=len(expected))
    observed = np.bincount(blocks.holding(events), minlength=len(expected))
    columns = {
        "observed": observed,
        "expected": expected,
        "residual": Poisson().residuals(observed, expected),
    }
    cells = region.plane.shapes_for_maps(shapely.segmentize(blocks.polygons, side / 8))
    return geopandas.GeoDataFrame(columns, geometry=cells, crs=region.plane.crs)


def k_envelope(
    region: Region,
    events: Floats,
    simulate: Callable[[np.random.Generator], Floats],
    radii: Any,
    level: float,
    runs: tuple[int, Seed, int],
) -> pd.DataFrame:
    normal_quantile(level)
    count, seed, n_jobs = runs
    radii = np.sqrt(region.area) / 4 * np.arange(1, 41) / 40 if radii is None else radii
    radii = np.atleast_1d(finite_numbers(radii, "radii"))
    if radii.ndim != 1 or np.any(np.diff(radii, prepend=0) <= 0):
        raise InputError("radii must be positive distances that rise from each to the next.")
    weights = region.area**2 / _overlaps(region, radii - np.diff(radii, prepend=0) / 2)

    def ripley(xy: Floats) -> Floats:
        from scipy.spatial import KDTree

        tree = KDTree(xy)
        pairs = np.diff(tree.count_neighbors(tree, radii), prepend=len(xy))
        return np.cumsum(weights * pairs) / max(len(xy) * (len(xy) - 1), 1)

    count = positive_count(count, "n_simulations")
    done = replicate(lambda _, rng: ripley(simulate(rng)), count, seed, n_jobs, "K function")
    observed = ripley(events)
    simulated = np.array(list(done.results.values()))
    lower, upper = np.quantile(simulated, tails(level), axis=0, method="weibull")
    columns = {"observed": observed, "mean": simulated.mean(axis=0), "lower": lower, "upper": upper}
    table = pd.DataFrame({"radius": radii, **columns})
    roots = np.sqrt(np.vstack([observed, simulated]))
    deviations = np.abs((roots - roots.mean(axis=0)) / (roots.std(axis=0) + 1e-300)).max(axis=1)
    table.attrs = {"p_value": float(np.mean(deviations >= deviations[0])), "level": level}
    return table


def _overlaps(region: Region, distances: Floats) -> Floats:
    """Return the edge correction: the mean area that the domain shares with itself, moved this
    far.
    """
    domain = shapely.make_valid(region.domain.simplify(np.sqrt(region.area) / 300))
    nodes = distances[-1] * np.linspace(0, 1, 9) ** 2
    angles = (np.arange(6) + 0.5) * np.pi / 6
    moves = nodes[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    moved = [shapely.transform(domain, lambda xy, d=d: xy + d) for d in moves.reshape(-1, 2)]
    shares = shapely.area(shapely.intersection(domain, moved)).reshape(len(nodes), -1) / domain.area
    return region.area * np.maximum(np.interp(distances, nodes, shares.mean(axis=1)), 1e-3)
