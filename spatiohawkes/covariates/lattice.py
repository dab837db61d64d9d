"""This module says where a raster's pixels lie in the fitting plane."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.spaces.plane.projection import Plane, reproject


@dataclass(frozen=True, eq=False)
class Lattice:
    """The map between a raster's pixels and the plane.

    Pixel coordinates are (column, row), with whole numbers on the pixels' edges.
    """

    affine: Floats  # (2, 3), from (column, row, 1) to coordinates in `crs`.
    crs: Any  # None for the user's.
    plane: Plane
    meridian: float | None = None  # Longitudes are taken within half a turn of this.

    def pixels(self, xy: Floats) -> Floats:
        """Convert places to pixels, not finite where the raster's CRS cannot hold them."""
        with np.errstate(invalid="ignore"):
            offsets = self.coordinates(xy) - self.affine[:, 2]
            return offsets @ np.linalg.inv(self.affine[:, :2]).T

    def coordinates(self, xy: Floats) -> Floats:
        native = reproject(self.plane.for_maps(xy), self.plane.crs, self.crs)
        if self.meridian is None:
            return native
        turns = np.round((native[:, 0] - self.meridian) / 360)
        return np.column_stack([native[:, 0] - 360 * turns, native[:, 1]])

    def places(self, pixels: Floats) -> Floats:
        """Convert pixels to places in the plane, which are not finite beyond the poles."""
        native = pixels @ self.affine[:, :2].T + self.affine[:, 2]
        if self.meridian is not None:
            native[np.abs(native[:, 1]) > 90 + 1e-9] = np.nan
        return self.plane.project(native, self.crs)

    def window(self, corner: Ints, stride: int) -> "Lattice":
        """Return the lattice that starts at this pixel, with `stride` by `stride` pixels as one."""
        linear = self.affine[:, :2]
        origin = self.affine[:, 2] + linear @ corner
        return replace(self, affine=np.column_stack([stride * linear, origin]))
