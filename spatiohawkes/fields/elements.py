"""This module assembles the finite-element matrices of piecewise linear functions on a mesh."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, grad

from spatiohawkes._types import Floats
from spatiohawkes.meshing import Triangulation


@skfem.LinearForm
def _lumped_mass(v: Any, given: Any) -> Any:
    return given.weight * v


@skfem.BilinearForm
def _stiffness(u: Any, v: Any, given: Any) -> Any:
    return given.weight * dot(grad(u), grad(v))


@skfem.BilinearForm
def _stretch(u: Any, v: Any, given: Any) -> Any:
    return given.weight * (grad(u)[0] * grad(v)[0] - grad(u)[1] * grad(v)[1])


@skfem.BilinearForm
def _shear(u: Any, v: Any, given: Any) -> Any:
    return given.weight * (grad(u)[0] * grad(v)[1] + grad(u)[1] * grad(v)[0])


class Elements:
    """The finite-element matrices of a mesh, each weighted by one number or one per triangle."""

    def __init__(self, mesh: Triangulation) -> None:
        nodes, triangles = map(np.ascontiguousarray, (mesh.nodes.T, mesh.triangles.T))
        self._basis = skfem.Basis(skfem.MeshTri(nodes, triangles), skfem.ElementTriP1(), intorder=1)

    def mass(self, weight: Floats | float = 1.0) -> Floats:
        """Return the diagonal of the lumped mass matrix C."""
        return self._assemble(_lumped_mass, weight)

    def stiffness(self, weight: Floats | float = 1.0) -> sp.csr_array:
        return sp.csr_array(self._assemble(_stiffness, weight))

    def directed_stiffness(self, weight: Floats | float = 1.0) -> list[sp.csr_array]:
        """Return the stiffness under the tensors [[1, 0], [0, -1]] and [[0, 1], [1, 0]]."""
        return [sp.csr_array(self._assemble(form, weight)) for form in (_stretch, _shear)]

    def _assemble(self, form: skfem.LinearForm | skfem.BilinearForm, weight: Floats | float) -> Any:
        at_points = np.broadcast_to(np.reshape(weight, (-1, 1)), self._basis.dx.shape)
        return form.assemble(self._basis, weight=at_points)


def mass_and_stiffness(mesh: Triangulation) -> tuple[Floats, sp.csr_array]:
    """Return the diagonal of the lumped mass matrix C, and the stiffness matrix G."""
    elements = Elements(mesh)
    return elements.mass(), elements.stiffness()
