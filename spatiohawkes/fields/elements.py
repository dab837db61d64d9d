"""Finite-element matrices of piecewise linear functions on a mesh."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, grad

from meshing import Triangulation
from spatiohawkes._types import Floats


@skfem.LinearForm
def _lumped_mass(v: Any, _: Any) -> Any:
    return v


@skfem.BilinearForm
def _stiffness(u: Any, v: Any, _: Any) -> Any:
    return dot(grad(u), grad(v))


def mass_and_stiffness(mesh: Triangulation) -> tuple[Floats, sp.csr_array]:
    """The diagonal of the lumped mass matrix C, and the stiffness matrix G."""
    nodes, triangles = np.ascontiguousarray(mesh.nodes.T), np.ascontiguousarray(mesh.triangles.T)
    basis = skfem.Basis(skfem.MeshTri(nodes, triangles), skfem.ElementTriP1(), intorder=1)
    return _lumped_mass.assemble(basis), sp.csr_array(_stiffness.assemble(basis))
