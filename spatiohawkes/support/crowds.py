"""A finer quadrature round the nodes at which many events crowd.

No point of the usual rule lies near a node. So a field could grow a spike there that scores the
events and escapes the integral, and the likelihood would have no maximum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.meshing import Triangulation
from spatiohawkes.meshing.arrays import barycentric
from spatiohawkes.meshing.subdivision import subdivide
from spatiohawkes.support.quadrature import Sites, basis_rows

_CROWD, _DIVISIONS = 30, 4
# With this share at a corner, the degree-5 rule sees over half of any spike there, and adds under
# 1 % to a moderate one.
_AT_THE_NODE = 0.003


def crowded_nodes(mesh: Triangulation, events: Floats) -> Ints:
    return np.flatnonzero(mesh.projector(events).sum(axis=0) > _CROWD)


def finer_round(
    nodes: Ints | None,
    mesh: Triangulation | None,
    sites_on: Callable[[Triangulation | None], Sites],
) -> Sites:
    """The triangles round these nodes are divided, and the nodes get a little of the area."""
    if nodes is None or mesh is None:
        return sites_on(mesh)
    divisions = np.where(np.isin(mesh.triangles, nodes).any(axis=1), _DIVISIONS, 1)
    pieces, parent = subdivide(mesh.corners, divisions)
    corners, parent = pieces.reshape(-1, 2), parent.repeat(3)
    shares = barycentric(corners, mesh.corners[parent])
    at_corners = basis_rows(mesh.triangles[parent], shares, len(mesh.nodes))
    sites = sites_on(Triangulation(corners, np.arange(len(corners)).reshape(-1, 3)))
    assert sites.basis is not None
    on_a_node = np.flatnonzero(at_corners[:, nodes].max(axis=1).toarray() > 1 - 1e-6)
    near = sp.coo_array(sites.basis[:, on_a_node])
    moved = _AT_THE_NODE * near.data * sites.areas[near.row]
    left = sites.areas - np.bincount(near.row, moved, len(sites))
    at_nodes = Sites(sites.table.iloc[near.row], moved, at_corners[on_a_node[near.col]])
    return replace(sites, areas=left, basis=sites.basis @ at_corners) + at_nodes
