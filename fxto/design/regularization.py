"""The paper's regularization: how far φ and ∇φ are from those of a signed distance."""

import numpy as np
import ufl
from numba import njit

from fxto.cutfem.families import by_family
from fxto.cutfem.symbols import Symbols
from fxto.mesh.mesh import Mesh
from fxto.mesh.subdomain import BAND, Subdomain


class Regularizer:
    """A quadratic form in the gap between two level sets, free of units."""

    def __init__(self, mesh: Mesh, subdomain: Subdomain, f: Symbols) -> None:
        """The symbols `f` are of first order."""
        u, v = ufl.TrialFunction(f.scalars), ufl.TestFunction(f.scalars)
        form = (u * v / (2 * BAND * f.h) ** 2 + ufl.inner(ufl.grad(u), ufl.grad(v))) * f.dx_whole
        # The paper's weight 1/|Γ| has units. This length is 1 in its beams, and removes them.
        length = np.sort(mesh.extent)[-2]
        weight = length ** (mesh.dim - 1) / mesh.boundary.area.sum() / mesh.volume
        self._subdomain, self._matrices = subdomain, weight * by_family(subdomain, f, form)

    def __call__(self, gap: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the value, and its gradient at the owned nodes, of a gap at the local ones."""
        subdomain = self._subdomain
        half = _apply(self._matrices, subdomain.family, subdomain.cells, gap)
        half = half[: subdomain.owned_nodes]
        return subdomain.comm.allreduce(half @ gap[: len(half)]), 2 * half


@njit(cache=True)
def _apply(
    matrices: np.ndarray, family: np.ndarray, cells: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """The product with the matrix that the cells' own matrices add up to."""
    y, own = np.zeros(len(x)), np.empty(cells.shape[1])
    for c in range(len(cells)):
        for b in range(len(own)):
            own[b] = x[cells[c, b]]
        for a in range(len(own)):
            total = 0.0
            for b in range(len(own)):
                total += matrices[family[c], a, b] * own[b]
            y[cells[c, a]] += total
    return y
