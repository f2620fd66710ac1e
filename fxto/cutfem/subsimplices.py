"""Fitted weights for simplices that lie anywhere in a cell's split, clipped by the level set.

They are the shards of an envelope, or the signed cones that make up its share of a cell. The
formulas are those of `fitting.py`, with each simplex in the place of a reference cell.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.fitting import determinant, simplex_rule, to_weights
from fxto.cutfem.marching import clipping_cases
from fxto.cutfem.moments import Simplices, clipped_weights
from fxto.mesh.distance import in_3d
from fxto.mesh.reference import Reference


@dataclass(frozen=True)
class Subsimplices:
    """Simplices of any one dimension. Each adds to one row of weights."""

    cell: Reference
    parents: np.ndarray  # (n, dim + 1): the cell's vertices that span the simplex around each
    corners: np.ndarray  # (n, corners, dim + 1): barycentric in that simplex
    size: np.ndarray  # (n,): the signed measure, over the volume of the cell
    row: np.ndarray  # (n,)
    values: np.ndarray  # (rows, vertices): φ at the vertices of each row's cell

    def weights(self) -> np.ndarray:
        """(rows, points): ∫ L_q over the solid, relative to the same over the whole cell."""
        places, phi, *_ = self._arrays
        simplices = Simplices(places[..., : self.cell.dim], phi, self.size, self.row)
        return clipped_weights(self.cell, simplices, len(self.values))

    def derivatives(self) -> np.ndarray:
        """(rows, vertices, points): those of the weights, by `values`."""
        dim = self.corners.shape[1] - 1
        moments = np.zeros((*self.values.shape, 3**self.cell.dim))
        cases, rule = clipping_cases(dim, False), simplex_rule(dim - 1, self._degree + 1)
        _interface_moments(moments, self.parents, self.corners, *self._arrays, *cases, *rule)
        return moments @ to_weights(self.cell)

    @property
    def _degree(self) -> int:
        return int(self.cell.exponents.sum(axis=1).max())

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        """Each simplex's corners in the cell, φ there, its Jacobian and row; the unit simplex."""
        dim = self.corners.shape[1] - 1
        places = self.corners @ in_3d(self.cell.vertices)[self.parents]
        phi = np.einsum("ncv,nv->nc", self.corners, self.values[self.row[:, None], self.parents])
        unit = np.eye(dim + 1, 3, -1)
        return places, phi, math.factorial(dim) * self.size, self.row, unit


@njit(cache=True, inline="always")
def place_corners(
    vertices: np.ndarray, ends: np.ndarray, phi: np.ndarray, corners: np.ndarray, along: np.ndarray
) -> None:
    """Fill in the reference coordinates of a fragment's corners, and how far along their edges."""
    for c in range(len(ends)):
        a, b = ends[c, 0], ends[c, 1]
        along[c] = 0.0 if a == b else phi[a] / (phi[a] - phi[b])
        for i in range(3):
            corners[c, i] = vertices[a, i] + along[c] * (vertices[b, i] - vertices[a, i])


@njit(cache=True, fastmath=True, inline="always")
def _add_monomials(
    corners: np.ndarray, bary: np.ndarray, g: int, weight: float, total: np.ndarray
) -> None:
    """Add weight · x^i y^j z^k, at Gauss point g of a fragment, to total[i + 3j + 9k]."""
    x = y = z = 0.0
    for c in range(len(bary)):
        x += bary[c, g] * corners[c, 0]
        y += bary[c, g] * corners[c, 1]
        z += bary[c, g] * corners[c, 2]
    for k in range(3):
        for j in range(3):
            at = 9 * k + 3 * j
            if at >= len(total):
                return
            factor = weight * (1.0, y, y * y)[j] * (1.0, z, z * z)[k]
            total[at] += factor
            total[at + 1] += factor * x
            total[at + 2] += factor * x * x


@njit(cache=True, inline="always")
def signs_of(phi: np.ndarray) -> int:
    """The bit mask of the solid corners, by which `clipping_cases` goes."""
    signs = 0
    for v in range(len(phi)):
        signs |= (phi[v] < 0) * (1 << v)
    return signs


@njit(cache=True, fastmath=True)
def _interface_moments(
    moments: np.ndarray,
    parents: np.ndarray,
    barycentric: np.ndarray,
    places: np.ndarray,
    phi: np.ndarray,
    jacobian: np.ndarray,
    row: np.ndarray,
    unit: np.ndarray,
    counts: np.ndarray,
    table: np.ndarray,
    bary: np.ndarray,
    gauss: np.ndarray,
) -> None:
    """Integrate the monomials times −N_v / |∇φ|, from each corner c of Γ to the vertices v."""
    dim = len(unit) - 1
    corners, along, total = np.zeros((4, 3)), np.zeros(4), np.zeros(moments.shape[2])
    for s in range(len(places)):
        signs, tip = signs_of(phi[s]), np.abs(phi[s]).argmax()
        for f in range(counts[signs]):
            ends = table[signs, f]
            place_corners(unit, ends, phi[s], corners, along)
            for axis in range(unit.shape[1]):
                corners[dim, axis] = unit[tip, axis]
            size = -jacobian[s] * determinant(corners, dim) / abs(phi[s, tip])
            place_corners(places[s], ends, phi[s], corners, along)
            for c in range(dim):
                total[:] = 0.0
                for g in range(len(gauss)):
                    _add_monomials(corners, bary, g, size * gauss[g] * bary[c, g], total)
                for v in range(parents.shape[1]):
                    first, second = barycentric[s, ends[c, 0], v], barycentric[s, ends[c, 1], v]
                    share = first + along[c] * (second - first)
                    for m in range(len(total)):
                        moments[row[s], parents[s, v], m] += share * total[m]
