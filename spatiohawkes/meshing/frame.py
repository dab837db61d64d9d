"""Working coordinates, in which a mesh does not depend on the user's origin or units."""

from dataclasses import dataclass

import numpy as np
import scipy  # Its submodules load on first use.
import shapely

from spatiohawkes.meshing.arrays import Floats

GRID = 2.0**-22


@dataclass(frozen=True, eq=False)
class Frame:
    """An origin and a unit of length."""

    origin: Floats
    unit: float

    def to_working(self, points: Floats) -> Floats:
        return (points - self.origin) / self.unit

    def restore(self, nodes: Floats, originals: Floats) -> Floats:
        """Return nodes in the user's coordinates, bit for bit where they are the user's own."""
        restored = nodes * self.unit + self.origin
        tree = scipy.spatial.KDTree(self.to_working(originals))
        distance, original = tree.query(nodes, distance_upper_bound=GRID / 1000)
        matched = np.isfinite(distance)
        restored[matched] = originals[original[matched]]
        return restored

    def length(self, length: float) -> float:
        """Convert a length, keeping 24 bits so that the user's units leave no trace."""
        mantissa, exponent = np.frexp(length / self.unit)
        return float(np.ldexp(np.round(mantissa * 2**24), exponent - 24))

    def shape(self, geometry: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(geometry, self.to_working)


def snap(points: Floats) -> Floats:
    """Round away the traces of the user's units, which would break ties differently."""
    return np.round(points / GRID) * GRID
