"""The ghost penalty and Nitsche's terms on bricks of second order, applied to tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy import sparse

from fxto.cutfem.element import element
from fxto.cutfem.patch import Data, Patch
from fxto.physics.forms import voigt_index
from fxto.physics.materials import Layout
from fxto.runtime.chunks import chunks
from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.shared import add_rows
from fxto.runtime.tables import by_solve, solves_in
from fxto.solvers.matrix_free.second_order.bricks import lexical_nodes

# The jumps of the first and the second derivative, from the five layers of nodes across a facet.
_JUMPS = np.array([[-1, 4, -6, 4, -1], [4, -8, 0, 8, -4]], dtype=float)
_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30  # of the unit interval
_AT_A_TIME = 100  # supported pieces


@dataclass(frozen=True)
class Ghosts:
    """The ghost penalty, which on bricks is a product of matrices along the axes."""

    unknowns: np.ndarray  # (facets, 45) uint32: five layers of three by three
    factors: np.ndarray  # (facets, 2): of the two jumps

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        _add_ghosts(self.unknowns, self.factors, x, y)

    @staticmethod
    def matrices() -> np.ndarray:
        """(2, 45, 45): those that the factors multiply, for one component."""
        return np.array([np.kron(np.outer(jump, jump), np.kron(_MASS, _MASS)) for jump in _JUMPS])


def make_ghosts(joined: np.ndarray, factor: np.ndarray, depth: np.ndarray, volume: float) -> Ghosts:
    """From the unknowns of `penalized_facets`, their γ E, and their cells' `depth` and `volume`."""
    layers, h = lexical_nodes().reshape(3, 9), volume ** (1 / 3)
    unknowns = joined.take(np.concatenate([layers[::-1], 27 + layers[1:]]).ravel(), axis=1)
    scales = np.column_stack([h / depth**2, h**3 / (4 * depth**4)])
    return Ghosts(unknowns.astype(np.uint32), (factor * volume / depth)[:, None] * scales)


class Supports:
    """Nitsche's terms. A curved support has many facets in a piece, whose weights are added up."""

    def __init__(self, patch: Patch, data: Data, spacing: np.ndarray) -> None:
        assert patch.facets is not None
        cell, facet, self._spacing = patch.cut.reference, patch.facet, spacing
        self._element, self._points = element("hexahedron", 2), patch.space.element.reference.points
        held, normals = data["held"][facet], patch.facets.normal[facet]
        if cell.dim == 3:
            weights = patch.cut_weights * cell.weights * spacing.prod()
        else:
            weights = self._from_faces(patch) * patch.facets.area[facet, None]
        self.piece, first, row = np.unique(patch.piece, return_index=True, return_inverse=True)
        self.cell = patch.cell[first]

        def summed(values: np.ndarray) -> np.ndarray:
            """(pieces, values, points)"""
            count = values.shape[1]
            rows = (count * row[:, None] + np.arange(count)).ravel()
            entries = values.ravel(), (rows, np.arange(len(row)).repeat(count))
            matrix = sparse.csr_array(entries, (count * len(first), len(row)))
            return (matrix @ weights).reshape(len(first), count, len(self._points))

        self._penalty = summed((data["penalty"][facet, None, None] * held).reshape(-1, 9))
        self._flux = summed((held[..., None] * normals[:, None, None]).reshape(-1, 27))

    def penalty(self, i: int, j: int) -> np.ndarray:
        """(pieces, 27, 27): the penalty's matrices between two components."""
        values = self._element.values(self._points)
        return np.tensordot(self._penalty[:, 3 * i + j], _products(values, values), 1)

    def matrices(self, layout: Layout) -> np.ndarray:
        """(pieces, 81, 81): all terms of the symmetric form."""
        values, voigt = self._element.values(self._points), voigt_index(3)
        slopes = self._element.gradients(self._points) / self._spacing
        masses, products = _products(values, values), np.einsum("qa,qbn->nqab", values, slopes)
        matrices = np.empty((len(self.cell), 81, 81))
        for some in chunks(np.arange(len(self.cell)), _AT_A_TIME):
            tensors = layout[self.cell[some]][:, voigt.reshape(9, 1), voigt.ravel()]
            # With n ranging over axes: the traction i of a slope along n of the component m.
            traction = tensors.swapaxes(1, 2)[:, None] @ self._flux[some].reshape(
                len(some), 3, 9, -1
            )
            flux = np.tensordot(traction.reshape(len(some), 3, 3, 3, -1), products, 2)
            penalty = np.tensordot(self._penalty[some], masses, 1).reshape(flux.shape)
            half = (penalty / 2 - flux).transpose(0, 3, 1, 4, 2).reshape(-1, 81, 81)
            matrices[some] = half + half.swapaxes(1, 2)
        return matrices

    def _from_faces(self, patch: Patch) -> np.ndarray:
        """Carry weights on the faces of bricks to the points of those bricks."""
        assert patch.facets is not None
        face, cell = patch.cut.reference, self._element.reference
        orders, kind = np.unique(patch.facets.order[patch.facet], return_inverse=True, axis=0)
        weights = np.empty((len(kind), len(cell.weights)))
        for number, corners in enumerate(cell.vertices[orders]):
            rows, points = (
                kind.ravel() == number,
                corners[0] + face.points @ (corners[1:3] - corners[0]),
            )
            weights[rows] = patch.cut_weights[rows] * face.weights @ cell.lagrange_at(points)
        return weights


def add_dense(
    unknowns: np.ndarray, matrices: np.ndarray, solves: list[int], x: np.ndarray, y: np.ndarray
) -> None:
    """Add the products of `Supports.matrices` on the pieces with these unknowns (n, 27)."""
    solves = solves[: solves_in(x)]
    u = by_solve(x).take(unknowns, axis=0)[:, :, solves, :3].swapaxes(2, 3)
    forces = np.zeros((unknowns.size, solves_in(x), ROW), x.dtype)
    products = matrices @ u.reshape(len(unknowns), 81, len(solves))
    forces[:, solves, :3] = products.reshape(-1, 3, len(solves)).swapaxes(1, 2)
    width = ROW * solves_in(x)
    add_rows(y.reshape(-1, width), unknowns.ravel(), forces.reshape(-1, width))


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, None] * second[:, None]


@intrinsic
def _add_facet(context: Any, unknowns: Any, factors: Any, x: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, factors, x, y = buffers(context, builder, signature, arguments)
        rows = [unknowns.item(n) for n in range(45)]
        u = np.array([x.row(row) for row in rows], dtype=object).reshape(5, 9)
        jumps, mass = (np.frompyfunc(u[0, 0].like, 1, 1)(it) for it in (_JUMPS, _MASS))
        sizes = jumps.dot(u).reshape(2, 3, 3)
        weighted = [mass.dot(sizes[k]).dot(mass) * factors.spread(k, x.width) for k in range(2)]
        for row, force in zip(rows, jumps.T.dot(np.reshape(weighted, (2, 9))).ravel(), strict=True):
            y.set_row(row, y.row(row) + force)

    return types.void(unknowns, factors, x, y), generate


@njit(cache=True)
def _add_ghosts(unknowns: np.ndarray, factors: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    for j in range(len(unknowns)):
        _add_facet(unknowns[j], factors[j], x, y)  # type: ignore[call-arg]
