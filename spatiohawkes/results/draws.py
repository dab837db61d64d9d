"""Joint draws of a fitted Cox intensity."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.background.cell_means import cell_rules
from spatiohawkes.background.surface import Surface, scattered, warn_missing
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.plane.where import Where


class Drawn(Protocol):
    """What drawing needs of a Cox fit. `SpatialFit` describes each member."""

    _region: Region
    _uncertainty: Uncertainty

    def _surface(self, when: int) -> Surface: ...

    def _over_times(self, time: Any, result: Callable[[int], Any]) -> Any: ...


def intensity_draws(
    fit: Drawn,
    where: Any,
    count: int,
    time: Any,
    shape: Any,
    rng: np.random.Generator,
    max_cells: int,
) -> Any:
    """Draw the intensity `count` times, as a DataArray whose first dimension is `draw`.

    The fitted slices share each draw's deviations, so they are drawn jointly.
    """
    import xarray

    target = (
        Grid.over(fit._region, shape, max_cells, count, thin=True)
        if where is None
        else Where.read(where, fit._region)
    )
    shared = fit._uncertainty.deviations(count, rng)

    def at(index: int) -> Any:
        surface = fit._surface(index)
        fitted = surface.uncertainty is fit._uncertainty
        draws = _draws(
            surface, target, shared if fitted else surface.uncertainty.deviations(count, rng)
        )
        if isinstance(target, Where):
            return xarray.DataArray(
                draws.T, {"place": target.frame({}).index.to_numpy()}, ("draw", "place")
            )
        like = target.dataset({"intensity": draws[:, 0]})["intensity"]
        images = np.array([target.fill(draw) for draw in draws.T])
        return xarray.DataArray(images, like.coords, ("draw", "y", "x"), attrs=like.attrs)

    return fit._over_times(time, at).rename("intensity").transpose("draw", ...)


def _draws(
    surface: Surface, target: Grid | Where, deviations: tuple[Floats, Floats | None]
) -> Floats:
    """Return the intensity at points, or its mean in cells or polygons: (places, draws)."""
    if isinstance(target, Grid) or target.polygons is None:
        xy: Any = target.places if isinstance(target, Grid) else target.xy
        sites, known = surface.sites_at(xy)
        draws = scattered({"": surface.draws(sites, deviations)}, known)[""]
        if isinstance(target, Grid):
            rules = cell_rules(surface, target, surface.rate(sites).value, np.flatnonzero(known))
            for cells, points, weights in rules:
                draws[cells] = weights @ surface.draws(points, deviations)
        return draws
    inside = shapely.area(target.polygons) > 0
    warn_missing(inside, "polygon", "outside the domain")
    means = np.full((len(inside), deviations[0].shape[1]), np.nan)
    for row in np.flatnonzero(inside):
        sites = surface.quadrature(target.polygons[row])
        means[row] = sites.areas @ surface.draws(sites, deviations) / sites.areas.sum()
    return means
