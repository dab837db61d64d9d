"""This module interpolates covariates measured at scattered points, such as soundings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.covariates.rasters import no_overlap
from spatiohawkes.covariates.sources import called, coded, decoded
from spatiohawkes.errors import InputError, counted
from spatiohawkes.spaces.plane.places import read_points
from spatiohawkes.spaces.plane.region import Region

_NOTABLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Scattered:
    """A covariate known at scattered points, between which its numbers are linear.

    Labels, and numbers beyond the points, are those of the nearest point.
    """

    places: Floats
    values: Floats
    levels: tuple[Any, ...] | None  # With these, the values are positions among them.

    def __call__(self, xy: Floats) -> Any:
        found = np.full(len(xy), np.nan) if self.levels else self._linear(xy)
        if len(beyond := np.flatnonzero(np.isnan(found) & np.isfinite(xy).all(axis=1))):
            gaps, nearest = self._tree.query(xy[beyond])
            reach = np.hypot(*np.ptp(self.places, axis=0))
            found[beyond] = np.where(gaps <= reach, self.values[nearest], np.nan)
        return decoded(found, self.levels)

    @cached_property
    def _linear(self) -> Any:
        from scipy.interpolate import LinearNDInterpolator

        return LinearNDInterpolator(self.places, self.values)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.places)


def read_scattered(
    name: str, layer: pd.DataFrame, column: Any, region: Region, *, labels: bool
) -> tuple[Scattered, list[str]]:
    """Return the covariate, and notes on what was filled in. Numbers at one place are averaged."""
    given = read_points(layer, repr(name))
    (values, levels) = coded(layer[column].array, labels=labels)
    xy = region.plane.project(*given)
    notes = []
    known = ~np.isnan(values) & np.isfinite(xy).all(axis=1)
    if not known.all():
        notes.append(
            f"{called(name)} has no value at {counted(int(np.sum(~known)), 'point')}: left out."
        )
    places, first, place = np.unique(xy[known], axis=0, return_index=True, return_inverse=True)
    values = values[known]
    values = values[first] if levels else np.bincount(place, values) / np.bincount(place)
    hull = shapely.multipoints(places).convex_hull
    if hull.area <= 1e-9 * hull.length**2:
        raise InputError(f"{called(name)} needs values at three points or more, not on one line.")
    if not hull.intersects(region.domain):
        raise no_overlap(name, shapely.multipoints(given.xy).bounds, given.crs, region)
    if (beyond := region.domain.difference(hull).area / region.area) > _NOTABLE_SHARE:
        notes.append(
            f"{called(name)} has no points round {100 * beyond:.0f} % of the domain, where the "
            "nearest value is used."
        )
    return Scattered(places, values, levels), notes
