"""The guard against a field so steep that it peaks between the points of the usual quadrature.

Such a peak scores its events and escapes the integral. A `Subdivision` says where the quadrature is
finer, and every integral over the domain or a polygon goes through it.

A Cox fit spreads out its piles of events, so its first fit is sound, and it halves the pieces
afterwards if the field `is_steep`. A self-exciting fit keeps its piles, since its kernel needs
their places. Its first fit may then have no maximum, so it subdivides `round_crowds` beforehand.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.integration.quadrature import MAX_PIXELS, Sites, basis_rows, quadrature_sites
from spatiohawkes.meshing import Triangulation
from spatiohawkes.meshing.arrays import barycentric
from spatiohawkes.meshing.subdivision import subdivide

_CROWD = 30  # Events at one node.
_DIVISIONS = 4  # Parts of each edge of a triangle at a crowded node.
# With this share at a corner, the degree-5 rule sees over half of any spike there, and adds under
# 1 % to a moderate one.
_AT_THE_NODE = 0.003
# A field that rises this far across a triangle may peak between the quadrature's points.
_STEEP_RISE = 4.0
_STEEP_SHARE = 0.05


@dataclass(frozen=True)
class Subdivision:
    """No piece has an edge over `max_edge`, and those round the crowded `nodes` are smaller."""

    max_edge: float | None = None
    nodes: Ints | None = None

    def round_crowds(self, mesh: Triangulation, events: Floats) -> "Subdivision":
        nodes = np.flatnonzero(mesh.projector(events).sum(axis=0) > _CROWD)
        return replace(self, nodes=nodes if len(nodes) else None)

    def sites(
        self,
        domain: shapely.MultiPolygon,
        covariates: Covariates,
        mesh: Triangulation | None,
        max_pixels: int = MAX_PIXELS,
    ) -> Sites:
        """Return a quadrature over the domain on these pieces."""
        if self.nodes is None or mesh is None:
            return quadrature_sites(domain, covariates, mesh, max_pixels, self.max_edge)
        divisions = np.where(np.isin(mesh.triangles, self.nodes).any(axis=1), _DIVISIONS, 1)
        pieces, parent = subdivide(mesh.corners, divisions)
        corners = pieces.reshape(-1, 2)
        shares = barycentric(corners, mesh.corners[parent.repeat(3)])
        at_corners = basis_rows(mesh.triangles[parent.repeat(3)], shares, len(mesh.nodes))
        finer = Triangulation(corners, np.arange(len(corners)).reshape(-1, 3))
        sites = quadrature_sites(domain, covariates, finer, max_pixels, self.max_edge)
        assert sites.basis is not None
        # No point of the rule lies near a node, so each crowded one gets a little of the area.
        on_a_node = np.flatnonzero(at_corners[:, self.nodes].max(axis=1).toarray() > 1 - 1e-6)
        near = sp.coo_array(sites.basis[:, on_a_node])
        moved = _AT_THE_NODE * near.data * sites.areas[near.row]
        left = sites.areas - np.bincount(near.row, moved, len(sites))
        at_nodes = Sites(sites.table.iloc[near.row], moved, at_corners[on_a_node[near.col]])
        return replace(sites, areas=left, basis=sites.basis @ at_corners) + at_nodes


def is_steep(mesh: Triangulation, fields: Floats) -> bool:
    """Say whether much of the intensity lies on triangles across which the field rises far.

    `fields` has a row of values at the nodes for each time slice.
    """
    corners = fields[:, mesh.triangles]
    masses = mesh.areas * np.exp(corners.max(axis=2) - corners.max())
    return bool(masses[np.ptp(corners, axis=2) > _STEEP_RISE].sum() > _STEEP_SHARE * masses.sum())
