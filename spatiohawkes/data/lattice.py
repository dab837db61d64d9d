"""Where a raster's pixels lie in the fitting plane."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.plane import Plane, reproject


@dataclass(frozen=True, eq=False)
class Lattice:
    """Pixel coordinates are (column, row), with whole numbers on the pixels' edges."""

    affine: Floats  # (2, 3), from (column, row, 1) to coordinates in `crs`.
    crs: Any  # None for the user's.
    plane: Plane
    meridian: float | None = None  # Longitudes are taken within half a turn of this.

    def pixels(self, xy: Floats) -> Floats:
        """Not finite where the raster's CRS cannot hold a place."""
        with np.errstate(invalid="ignore"):
            offsets = self.coordinates(xy) - self.affine[:, 2]
            return offsets @ np.linalg.inv(self.affine[:, :2]).T

    def coordinates(self, xy: Floats) -> Floats:
        own = reproject(self.plane.for_maps(xy), self.plane.crs, self.crs)
        if self.meridian is None:
            return own
        turns = np.round((own[:, 0] - self.meridian) / 360)
        return np.column_stack([own[:, 0] - 360 * turns, own[:, 1]])

    def places(self, pixels: Floats) -> Floats:
        """Not finite beyond the poles."""
        own = pixels @ self.affine[:, :2].T + self.affine[:, 2]
        if self.meridian is not None:
            own[np.abs(own[:, 1]) > 90 + 1e-9] = np.nan
        return self.plane.project(own, self.crs)

    def window(self, corner: Ints, stride: int) -> "Lattice":
        """Numbered from this pixel, in blocks of `stride` pixels a side."""
        linear = self.affine[:, :2]
        origin = self.affine[:, 2] + linear @ corner
        return replace(self, affine=np.column_stack([stride * linear, origin]))
